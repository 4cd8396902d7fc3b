"""What a quote is on: its instrument, expiry, tenor and periods."""

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._market.instruments import Terms
from ..._market.schedules import schedules
from ..._text import tenors
from ..._text.cells import choice, key, quoted
from ..._text.tenors import Tenor, When
from ..indices import index_period
from ..settings import settings_of
from ..tables.table import Record, Table

INSTRUMENTS = {
    **{
        name + s: name
        for name in ("cap", "caplet", "swaption", "floor", "floorlet", "straddle")
        for s in ("", "s")
    },
    **{side + noun: side for side in ("payer", "receiver") for noun in ("", "swaption")},
    "capfloor": "cap",
    "optionlet": "caplet",
}
# Two times of one thing may differ by holidays and lags, in years.
SLACK = 0.04


def _when(table: Table, record: Record, column: str) -> When | None:
    text = record.get(column)
    return tenors.when(text, table.style, column, table.units.get(column)) if text.strip("-") else None


def _check_redundant(table: Table, record: Record, terms: Terms, conventions: Conventions) -> None:
    """A start beside the expiry, and an end beside the tenor, must agree with them."""
    start, end = (_when(table, record, column) for column in ("start", "end"))
    if conventions.today is None and any(isinstance(when, tenors.Date) for when in (start, end)):
        return
    time = schedules(conventions).time
    begin = time(terms.expiry or Tenor(0))
    if start is not None and abs(time(start) - begin) > SLACK:
        raise ValueError(f"its start, {start}, is not at its expiry, {terms.expiry or 'today'}")
    is_premium_date = "pay" in key(table.headers.get("end", "")) and terms.instrument != "caplet"
    if end is not None and end not in (terms.end, terms.expiry) and not is_premium_date:
        last = begin + terms.end.years if isinstance(terms.end, Tenor) else time(terms.end)
        if abs(time(end) - last) > SLACK:
            raise ValueError(
                f"the {table.headers['end']} {end} is not the expiry plus the tenor, {terms.end}"
            )


def terms_of(table: Table, record: Record, conventions: Conventions) -> tuple[Terms, dict[str, str]]:
    """The terms, and their text as a plain quotes.csv would have it."""
    settings = settings_of(table)
    if "instrument" not in record.cells and not settings.instrument:
        raise ValueError(f"the column 'instrument' is missing; add it, or {settings.advice('instrument')}")
    instrument = choice(record.get("instrument") or settings.instrument or "", INSTRUMENTS, "instrument")
    given, period = record.get("period") or settings.period, index_period(record.get("index"))
    if given:
        period = tenors.period(given, "period", table.units.get("period"))
    elif period == conventions.caplet_tenor:
        period = None
    fixed = tenors.period(record.get("fixed_period"), "fixed_period") if record.get("fixed_period") else None
    expiry, end = _when(table, record, "expiry"), _when(table, record, "tenor")
    text = {"expiry": record.get("expiry"), "tenor": record.get("tenor")}
    if is_cap := instrument in ("cap", "floor"):
        if end is None and expiry is not None:
            expiry, end, text["tenor"] = None, expiry, text["expiry"]
        if expiry not in (None, Tenor(0), end):
            raise ValueError(
                f"a quoted cap starts today and its tenor is its maturity, so the expiry "
                f"{quoted(text['expiry'])} must be left empty"
            )
        expiry, text["expiry"] = None, ""
    else:
        expiry = expiry or _when(table, record, "start") or tenors.tenor("", "expiry")
        if isinstance(expiry, Tenor) and expiry.years < 0:
            raise ValueError(f"the expiry {quoted(text['expiry'])} is negative")
    if end is None and (end := _when(table, record, "end")) and isinstance(end, Tenor) and not is_cap:
        raise ValueError(f"the end {end} could count from today or from the start; give a date, or a `tenor`")
    if end is None:
        end = period or conventions.caplet_tenor if instrument.endswith("let") else tenors.tenor("", "tenor")
    terms = Terms(instrument, expiry, end, period, None if fixed == conventions.fixed_tenor else fixed)
    if record.get("start") or record.get("end"):
        _check_redundant(table, record, terms, conventions)
    row = {"instrument": instrument, "expiry": tenors.label(expiry, text["expiry"])}
    row["tenor"] = tenors.label(end, text["tenor"])
    return terms, row | {name: str(own) for name, own in (("period", period), ("fixed_period", fixed)) if own}


def check_maturities(table: Table, terms: list[Terms], warnings: list[str]) -> None:
    """A swaption's `maturity` is its swap's length in most files, and its swap's end in some."""
    if key(table.headers.get("tenor", "")) != "maturity" or "maturity" in map(key, table.options.columns):
        return
    pairs = {
        (t.expiry.months, t.end.months)
        for t in terms
        if isinstance(t.expiry, Tenor) and isinstance(t.end, Tenor) and not t.instrument.endswith("let")
    }
    if pairs and all(end > expiry and (end - expiry) % 12 == 0 for expiry, end in pairs):
        doubt = (
            f"{table.name}: the maturities are read as the swaps' lengths, but could be their ends; give the "
            f'lengths in a column `tenor`, or {table.options.advice("columns")}, as {{"maturity": "tenor"}}'
        )
        if any(end % 12 for _, end in pairs):
            raise InputError(doubt)
        warnings += [doubt] * (len({expiry for expiry, _ in pairs}) > 1)

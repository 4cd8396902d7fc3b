"""One quote, and what it is on: its instrument, expiry, tenor and periods."""

import re
from typing import NamedTuple

from ..._errors import InputError
from ..._market import Conventions
from ..._market.indices import as_index
from ..._market.schedules import schedules
from ..._market.terms import Terms
from ..._text import Number, Tenor, choice, key, quoted, spellings, tenors
from ..selection import index_in, own_day_count
from ..strikes import Strike
from ..tables import Record, Settings, Table

_INSTRUMENTS = spellings(
    cap="capfloor capsfloor", caplet="optionlet", swaption="swpt swo", floor="", floorlet="",
    **{side: f"{side}swaption swaption{side}" for side in ("payer", "receiver", "straddle")},
)  # fmt: skip
# Two times of one thing may differ by holidays and lags, in years.
SLACK = 0.04


class Quote(NamedTuple):
    """One input row. `row` is its text as a plain quotes.csv would have it; `value` is None if blank.

    `forward` is the one that the file states, if any, which is only checked.
    """

    place: str
    terms: Terms
    strike: Strike
    type: str
    value: float | None
    shift: float
    weight: float
    row: dict[str, str]
    table: Table
    forward: Number | None = None

    @property
    def settings(self) -> Settings:
        return self.table.settings

    @property
    def formula(self) -> str:
        return self.type.split("_")[-1]

    @property
    def label(self) -> str:
        return " ".join(filter(None, map(self.row.get, ("instrument", "expiry", "tenor", "strike"))))


def instrument_of(text: str) -> str:
    """Every quote is of a plain European option, so those words add nothing."""
    name = re.sub(r"^(european|vanilla|plain|interestrate|ir)+|s?(european|vol(atility)?s?)?$", "", key(text))
    return _INSTRUMENTS.get(name) or choice(text, _INSTRUMENTS, "instrument")


def _check_redundant(table: Table, record: Record, terms: Terms, conventions: Conventions) -> None:
    """A start beside the expiry, and an end beside the tenor, must agree with them."""
    start, end = (table.value(record, column) for column in ("start", "end"))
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
            raise ValueError(f"the {table.headers['end']} {end} is not the expiry plus the tenor")


def terms_of(table: Table, record: Record, conventions: Conventions) -> tuple[Terms, dict[str, str]]:
    """The terms, and their text as a plain quotes.csv would have it."""
    settings = table.settings
    if "instrument" not in record.cells and not settings.instrument:
        raise ValueError(f"the column 'instrument' is missing; add it, or {settings.advice('instrument')}")
    instrument = instrument_of(record.get("instrument") or settings.instrument or "")
    period = table.value(record, "period") or (settings.period and tenors.period(settings.period, "period"))
    if period is None and not conventions.backward_looking and (index := as_index(index_in(record))):
        period = index.period
    fixed = table.value(record, "fixed_period")
    expiry, end = table.value(record, "expiry"), table.value(record, "tenor")
    text = {"expiry": record.get("expiry"), "tenor": record.get("tenor")}
    if is_cap := instrument in ("cap", "floor"):
        if end is None and expiry is not None:
            expiry, end, text["tenor"] = None, expiry, text["expiry"]
        if expiry not in (None, Tenor(0), end):
            raise ValueError(f"a quoted cap starts today, so the expiry {expiry} must be left empty")
        expiry, text["expiry"] = None, ""
    else:
        expiry = expiry or table.value(record, "start") or tenors.tenor("", "expiry")
        if isinstance(expiry, Tenor) and expiry.years < 0:
            raise ValueError(f"the expiry {quoted(text['expiry'])} is negative")
    if end is None and (end := table.value(record, "end")) and isinstance(end, Tenor) and not is_cap:
        raise ValueError(f"the end {end} could count from today or from the start; give a date, or a `tenor`")
    if end is None:
        end = period or conventions.caplet_tenor if instrument.endswith("let") else tenors.tenor("", "tenor")
    legs = ("float",) if re.match("cap|floor", instrument) else ("float", "fixed")
    day_count = own_day_count(record.get("day_count"), conventions, legs)
    own = None if fixed == conventions.fixed_tenor else fixed
    terms = Terms(instrument, expiry, end, period or None, own, fixed_day_count=day_count)
    if record.get("start") or record.get("end"):
        _check_redundant(table, record, terms, conventions)
    row = {"instrument": instrument, "expiry": tenors.label(expiry, text["expiry"])}
    row["tenor"] = tenors.label(end, text["tenor"])
    return terms, row | {name: str(own) for name, own in (("period", period), ("fixed_period", fixed)) if own}


def check_maturities(table: Table, terms: list[Terms], warnings: list[str]) -> None:
    """A swaption's `maturity` is its swap's length in most files, and its swap's end in some."""
    if key(table.headers.get("tenor", "")) != "maturity" or "maturity" in map(key, table.settings.columns):
        return
    swaps = [(t.expiry, t.end) for t in terms if not t.instrument.endswith("let")]
    pairs = {(a.months, b.months) for a, b in swaps if isinstance(a, Tenor) and isinstance(b, Tenor)}
    if pairs and all(end > expiry and (end - expiry) % 12 == 0 for expiry, end in pairs):
        doubt = f"{table.name}: the maturities are read as the swaps' lengths, but could be their ends"
        doubt += f"; if they are lengths, say so {table.settings.entry({'maturity': 'tenor'})}"
        if any(end % 12 for _, end in pairs):
            raise InputError(doubt)
        warnings += [doubt] * (len({expiry for expiry, _ in pairs}) > 1)

"""The dates and periods of a row of a blotter. Any other term must be as the trade is priced."""

import re

from ..._market import Conventions
from ..._market.indices import Relation, as_index
from ..._market.instruments import INSTRUMENTS
from ..._market.schedules import schedules
from ..._market.terms import Terms
from ..._text import Tenor, When, clean, number, quoted, tenors
from ..quotes.terms import SLACK
from ..selection import index_in, misfit, own_day_count
from ..tables import Record, Table

# One projection curve serves every period of the market's index.
ACCEPTED = (Relation.OWN, Relation.OTHER_PERIOD)
_ONLY = {
    "fixing": "a fixing",
    "exercises": "exercises; only a Bermudan or a callable can",
    "spread": "a spread",
}
_ONLY |= {name: f"a floor or a cap on its coupon (`{name}`); only a note can" for name in ("lower", "upper")}


def _end(table: Table, record: Record, begin: When | None, conventions: Conventions) -> When | None:
    """The tenor or the last date, whichever is given. If both are, they must agree."""
    length, end = table.value(record, "tenor"), table.value(record, "end")
    if isinstance(end, Tenor) and length is None and begin not in (None, Tenor(0)):
        doubt = f"the {table.headers['end']} {end} could count from today or from the start"
        raise ValueError(f"{doubt}; give a date, or the length in a column `tenor`")
    if isinstance(length, Tenor) and end is not None:
        time = schedules(conventions).time
        if end != length and abs(time(begin or Tenor(0)) + length.years - time(end)) > SLACK:
            raise ValueError(f"the tenor {length} and the {table.headers['end']} {end} disagree")
    return end if isinstance(end, tenors.Date) or length is None else length


def _exercises(table: Table, record: Record) -> tuple[When, ...]:
    """Semicolons, bars or lines part the dates. Failing those commas do, and failing those spaces."""
    listing = record.get("exercises").strip("[]()")
    if re.fullmatch(r"\d+,\d+ ?[a-zA-Z]*", listing) and table.sheet.separator != ",":
        raise ValueError(f"the exercises {quoted(listing)} could be one time or two; write 2.5Y, or 2Y;5Y")
    parts = [listing]
    for separator in r"[;|\n]", r",(?! ?\d{4}(?:,|$))", r"\s+":
        parts = re.split(separator, listing) if len(parts) == 1 and not tenors.is_date(listing) else parts
    unit = table.units.get("exercises") or table.unit("expiry")
    return tuple(tenors.when(part, table.style, "exercise date", unit) for part in parts if part.strip())


def _cms_tenors(table: Table, record: Record, instrument: str) -> tuple[Tenor, ...]:
    """From their own column, or from an index such as `SOFR CMS 10Y`."""
    count = INSTRUMENTS[instrument].cms_tenors
    of_index = re.findall(r"\d+ ?y", clean(index_in(record))) if count else []
    parts = clean(record.get("cms_tenor")).split("-") if record.has("cms_tenor") else of_index
    if len(parts) != count and not (instrument.endswith("note") and len(parts) == 2):
        wanted = ("no `cms_tenor`", "a `cms_tenor` such as 10Y", "a `cms_tenor` such as 10Y-2Y")[count]
        raise ValueError(f"a {instrument} has {wanted}" + f", got {quoted('-'.join(parts))}" * bool(parts))
    found = tuple(tenors.tenor(part, "cms_tenor", table.unit("cms_tenor")) for part in parts)
    if any(tenor.years <= 0 for tenor in found) or tuple(map(tenors.as_tenor, of_index)) not in ((), found):
        raise ValueError(f"the cms_tenor {'-'.join(parts)!r:.40} must be positive, and that of the index")
    return found


def _periods(table: Table, record: Record, name: str, conventions: Conventions) -> tuple[Tenor | None, ...]:
    """The floating and the fixed period, where the row has its own. Its index must be the market's."""
    instrument, text = INSTRUMENTS[name], index_in(record)
    if instrument.cms_tenors:
        text = re.sub(r"cms|isda(fix)?|swap ?rate|\d+ ?y\w*", " ", clean(text)).strip(" -_/")
    if cause := misfit(record.get("currency"), text, conventions, ACCEPTED):
        raise ValueError(f"it is {cause}")
    period, fixed, either = (table.value(record, c) for c in ("period", "fixed_period", "frequency"))
    if (index := as_index(text)) and not instrument.cms_tenors and index.period:
        if period not in (None, index.period):
            raise ValueError(f"its period, {period}, is not that of its index, {quoted(text)}")
        period = index.period
    if "spread" in instrument.takes:  # A bond has only the fixed leg.
        fixed = fixed or either
    elif not instrument.has_fixed_leg:
        period = period or either
    fixed_leg = instrument.has_fixed_leg and (fixed or conventions.fixed_tenor)
    if either not in (None, period or conventions.float_tenor, fixed_leg):
        raise ValueError(f"no leg has the frequency {either}; give each in `period` and `fixed_period`")
    return period, fixed


def _fixed_day_count(record: Record, name: str, conventions: Conventions) -> str | None:
    instrument = INSTRUMENTS[name]
    legs = ("float",) * ("spread" not in instrument.takes) + ("fixed",) * instrument.has_fixed_leg
    sides = {"fixed_day_count": ("fixed",), "day_count": legs, "float_day_count": ("float",)}
    found = [own_day_count(record.get(c), conventions, legs) for c, legs in sides.items() if record.has(c)]
    return next(filter(None, found), None)


def _check_as_priced(table: Table, record: Record, name: str, conventions: Conventions) -> None:
    instrument = INSTRUMENTS[name]
    is_compounded = conventions.backward_looking and not (
        instrument.cms_tenors or "lower" in instrument.takes
    )
    priced = {
        "reset": "arrears" if is_compounded else "advance",
        "roll": conventions.roll,
        "payment_lag": conventions.payment_lag,
        "fixing_lag": 0 if is_compounded else conventions.spot_lag,
        "gearing": 1,
    }
    for column, usual in priced.items():
        if column not in instrument.takes and table.value(record, column) not in (None, usual):
            raise ValueError(f"the {column} {quoted(record.get(column))} is not supported: only {usual}")
    table.value(record, "stub")
    settlements = {table.value(record, column) for column in ("settlement", "cash_method")} - {None}
    is_swaption = not instrument.starts_at_expiry and not instrument.is_callable
    if settlements == {"cash"} and is_swaption and not conventions.backward_looking:
        advice = "if it is at the swap's value, write `collateralized cash price`"
        raise ValueError(f"on an Ibor rate `cash` may mean par yield, which is not supported; {advice}")


def terms_of(table: Table, record: Record, name: str, conventions: Conventions) -> Terms:
    instrument = INSTRUMENTS[name]
    period, fixed = _periods(table, record, name, conventions)
    _check_as_priced(table, record, name, conventions)
    expiry, start, spread = (table.value(record, column) for column in ("expiry", "start", "spread"))
    is_share = name.endswith("range_accrual") and record.has("fixing")  # Of the days so far in the range.
    fixing = (
        number(record.get("fixing"), table.style, "fixing").value()
        if is_share
        else table.value(record, "fixing")
    )
    exercises = _exercises(table, record) if record.has("exercises") else ()
    bounds = table.value(record, "lower"), table.value(record, "upper")
    given = fixing is not None, exercises, spread, *(bound is not None for bound in bounds)
    for term, is_given in zip(_ONLY, given, strict=True):
        if is_given and term not in instrument.takes:
            raise ValueError(f"a {name} cannot have {_ONLY[term]}")
    if instrument.starts_at_expiry:
        if start and expiry and start != expiry:
            raise ValueError(f"a {name}'s expiry is its start, but it has both {expiry} and {start}")
        expiry, start = start or expiry, None
    is_single, is_bond = name.endswith("let"), instrument.is_callable
    if expiry is None and (is_bond or (start is None and (is_single or not instrument.starts_at_expiry))):
        raise ValueError(f"a {name} needs an expiry")
    if settled := table.value(record, "value_date"):  # That of the premium, or else the start itself.
        gap = schedules(conventions).time(settled) - schedules(conventions).time(start or expiry or Tenor(0))
        if gap > SLACK or (gap < -SLACK and not (start or expiry)):
            raise ValueError(f"if {settled} is its start, give it in the column `start`")
    end = _end(table, record, expiry if is_bond else start or expiry, conventions)
    if end is None and not is_single:
        raise ValueError("the tenor is empty")
    end, cms = end or period or conventions.caplet_tenor, _cms_tenors(table, record, name)
    basis = _fixed_day_count(record, name, conventions)
    more = (
        cms,
        spread or 0.0,
        basis,
        bounds,
        1.0 if (gearing := table.value(record, "gearing")) is None else gearing,
    )
    return Terms(name, expiry, end, period, fixed, start, exercises, fixing, None, *more)

"""What a row of a trades file is: its instrument, dates and periods."""

import re

from ..._market.conventions import Conventions
from ..._market.instruments import INSTRUMENTS, Terms
from ..._market.schedules import schedules
from ..._text import tenors
from ..._text.cells import choice, clean, key, listed, quoted, rate
from ..._text.tenors import Tenor, When
from ..indices import check_day_count, describe_index, index_period, is_foreign
from ..quotes.terms import SLACK
from ..tables.table import Record, Table

SIDES = {
    **dict.fromkeys(("payer", "pay", "payfixed"), "payer"),
    **dict.fromkeys(("receiver", "receive", "rec", "receivefixed"), "receiver"),
}
_NAMES = {
    **{key(name): name for name in INSTRUMENTS},
    **{
        form.format(side): name.format(side)
        for name, forms in {
            "{}": ("{}swaption", "swaption{}", "european{}"),
            "bermudan_{}": ("bermudan{}swaption", "{}bermudan"),
            "{}_swap": ("swap{}", "irs{}", "ois{}", "{}irs", "{}ois"),
        }.items()
        for side in ("payer", "receiver")
        for form in forms
    },
}
# Names that need another column to say which side they are.
_SIDELESS = {
    "swaption": "{}",
    **dict.fromkeys(("bermudan", "bermudanswaption"), "bermudan_{}"),
    **dict.fromkeys(("swap", "irs", "ois"), "{}_swap"),
}
_AT_SWAP_VALUE = ("", "physical", "swap", "cleared", "cash", "cashprice", "collateralizedcashprice", "ccp")
_ONLY = {
    "fixing": "a fixing",
    "exercises": "exercise dates; only a Bermudan or a bond does",
    "spread": "a spread",
}


def instrument_of(record: Record) -> str:
    name, option = record.get("instrument"), key(record.get("option"))
    option = {"p": "payer", "r": "receiver"}.get(option, option)
    sides = {SIDES[text] for text in (option, key(record.get("side"))) if text in SIDES}
    if key(name) in _SIDELESS:
        if len(sides) != 1:
            raise ValueError(f"{quoted(name)} does not say which side: write payer or receiver")
        name = _SIDELESS[key(name)].format(*sides)
    instrument = choice(name, _NAMES, "instrument")
    if option not in ("", *SIDES, key(instrument)):
        raise ValueError(f"the option type {quoted(record.get('option'))} is not payer or receiver")
    # A call on a rate is a put on a bond, so for a swaption those words settle nothing.
    right = {"c": "cap", "p": "floor"}.get(key(record.get("call_put"))[:1])
    if right and re.search("cap|floor", instrument) and right not in instrument:
        sides.add(record.get("call_put"))
    if sides - set(instrument.split("_")):
        raise ValueError(f"it is a {instrument}, but another column says {listed(sorted(sides))}")
    if record.get("style"):
        style = choice(
            record.get("style"), {name: name for name in ("european", "bermudan")}, "exercise style"
        )
        if style == "bermudan" and instrument in SIDES:
            return f"bermudan_{instrument}"
        if (style == "bermudan") != ("exercises" in INSTRUMENTS[instrument].takes):
            raise ValueError(f"it is a {instrument}, but its exercise style is {style}")
    return instrument


def _end(table: Table, record: Record, begin: When | None, conventions: Conventions) -> When | None:
    """The tenor or the last date, whichever is given. If both are, they must agree."""
    length, end = (
        tenors.when(record.get(c), table.style, c, table.units.get(c)) if record.get(c) else None
        for c in ("tenor", "end")
    )
    if isinstance(end, Tenor) and length is None and begin not in (None, Tenor(0)):
        raise ValueError(
            f"the {table.headers['end']} {end} could count from today or from the start; "
            "give a date, or the length in a column `tenor`"
        )
    if isinstance(length, Tenor) and end is not None:
        time = schedules(conventions).time
        if end != length and abs(time(begin or Tenor(0)) + length.years - time(end)) > SLACK:
            raise ValueError(f"the tenor {length} and the {table.headers['end']} {end} disagree")
    return end if isinstance(end, tenors.Date) or length is None else length


def _exercises(table: Table, record: Record) -> tuple[When, ...]:
    # Spaces separate tenors such as `1Y 2Y`, unless something else does, as between `1 Mar 2030; ...`.
    listing = record.get("exercises").strip("[]")
    parts = re.split(r"[;|\n]|(?<=[a-zA-Z]),|, |(?<=\d{4}-\d\d-\d\d),", listing)
    parts = listing.split() if len(parts) == 1 and not tenors.is_date(listing) else parts
    return tuple(tenors.when(part, table.style, "exercise date") for part in parts if part.strip())


def _cms_tenors(table: Table, record: Record, instrument: str) -> tuple[Tenor, ...]:
    text, count = record.get("cms_tenor"), INSTRUMENTS[instrument].cms_tenors
    parts = clean(text).split("-") if text.strip("-") else []
    if len(parts) != count:
        wanted = ("no `cms_tenor`", "a `cms_tenor` such as 10Y", "a `cms_tenor` such as 10Y-2Y")[count]
        raise ValueError(f"a {instrument} has {wanted}" + f", got {quoted(text)}" * bool(text))
    found = tuple(tenors.tenor(part, "cms_tenor", table.units.get("cms_tenor")) for part in parts)
    if any(tenor.years <= 0 for tenor in found):
        raise ValueError(f"the cms_tenor must be positive, got {quoted(text)}")
    return found


def _check_market(record: Record, conventions: Conventions) -> None:
    if key(record.get("settlement")) not in _AT_SWAP_VALUE:
        raise ValueError(
            f"the settlement {quoted(record.get('settlement'))} is not supported: only physical, or "
            "cash at the swap's value"
        )
    if conventions.currency and key(record.get("currency")) not in ("", key(conventions.currency)):
        raise ValueError(
            f"it is in {quoted(record.get('currency'))}, and the market is in {conventions.currency}"
        )
    if is_foreign(record.get("index"), conventions):
        raise ValueError(
            f"it is on {quoted(record.get('index'))}, and the market is on {describe_index(conventions)}"
        )
    check_day_count(record.get("day_count"), conventions)


def terms_of(table: Table, record: Record, conventions: Conventions) -> Terms:
    name, style = instrument_of(record), table.style
    instrument = INSTRUMENTS[name]
    _check_market(record, conventions)
    expiry, start = (
        tenors.when(record.get(c), style, c, table.units.get(c)) if record.get(c).strip("-") else None
        for c in ("expiry", "start")
    )
    period, fixed = (
        tenors.period(record.get(c), c, table.units.get(c)) if record.get(c) else None
        for c in ("period", "fixed_period")
    )
    if period is None and (of_index := index_period(record.get("index"))) != conventions.caplet_tenor:
        period = of_index
    fixing, spread = (
        rate(record.get(c), style, c, table.rate_unit(c)) if record.get(c).strip("-") else None
        for c in ("fixing", "spread")
    )
    exercises = _exercises(table, record)
    for term, is_given in (("fixing", fixing is not None), ("exercises", exercises), ("spread", spread)):
        if is_given and term not in instrument.takes:
            raise ValueError(f"a {name} cannot have {_ONLY[term]}")
    if instrument.starts_at_expiry:
        if start and expiry and start != expiry:
            raise ValueError(f"a {name}'s expiry is its start, but it has both {expiry} and {start}")
        expiry, start = start or expiry, None
    is_single, is_bond = name.endswith("let"), "spread" in instrument.takes
    if expiry is None and (is_bond or (start is None and (is_single or not instrument.starts_at_expiry))):
        raise ValueError(f"a {name} needs an expiry")
    end = _end(table, record, expiry if is_bond else start or expiry, conventions)
    if end is None and not is_single:
        raise ValueError("the tenor is empty")
    end, cms = end or period or conventions.caplet_tenor, _cms_tenors(table, record, name)
    return Terms(name, expiry, end, period, fixed, start, exercises, fixing, None, cms, spread or 0.0)

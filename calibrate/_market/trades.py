"""A file of trades, resolved on a market's dates and curve."""

import dataclasses
import re
from typing import Any

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME

from . import cells, limits, tenors
from .cells import Strike, at, choice, key, listed, quoted
from .conventions import Conventions
from .fixings import read_fixings
from .instruments import STRIPS, Terms, build, span
from .portfolio import Portfolio
from .schedules import Fixings, schedules
from .settings import Settings
from .strips import Strips
from .tables import Record, Schema, Source, Table, rate_unit, read_table
from .tenors import Tenor, When

_COLUMNS = {
    "id": "tradeid trade tradeno dealid deal ref reference tradereference",
    "instrument": "instrumenttype product producttype tradetype kind",
    "expiry": "expiration expirydate optionexpiry exp",
    "start": "startdate effectivedate effective",
    "tenor": "term swaptenor length",
    "end": "enddate maturity maturitydate terminationdate",
    "strike": "k strikerate fixedrate",
    "notional": "nominal amount principal notionalamount size",
    "side": "direction position buysell longshort",
    "option": "payreceive payerreceiver payrec optiontype",
    "period": "floatperiod floatingperiod indextenor frequency",
    "fixed_period": "swapfixedperiod fixedfrequency",
    "exercises": "exercisedates exerciseschedule calldates",
    "style": "exercisestyle exercisetype",
    "fixing": "lastfixing currentfixing",
    "settlement": "settlementtype settlementmethod",
    "currency": "ccy",
}
_VAGUE = {"type": ("instrument", "option"), "name": ("id",), "exercise": ("exercises",)}
_REQUIRED = (("instrument",), ("tenor", "end"), ("strike",))
_SIDES = {"payer": "payer", "pay": "payer", "receiver": "receiver", "receive": "receiver", "rec": "receiver"}
_INSTRUMENTS = {
    **{name: name for name in STRIPS},
    **{
        form.format(side): style + side
        for style, forms in {
            "": ("{}", "{}swaption", "swaption{}", "european{}"),
            "bermudan_": ("bermudan{}", "bermudan{}swaption", "{}bermudan"),
        }.items()
        for side in ("payer", "receiver")
        for form in forms
    },
}
_SIGNS = {
    **dict.fromkeys(("long", "buy", "bought", "b"), "long"),
    **dict.fromkeys(("short", "sell", "sold"), "short"),
}
_AT_SWAP_VALUE = ("", "physical", "swap", "cleared", "cash", "cashprice", "collateralizedcashprice", "ccp")


def _instrument(record: Record) -> str:
    name = record.get("instrument")
    sides = {_SIDES[key(record.get(c))] for c in ("option", "side") if key(record.get(c)) in _SIDES}
    if key(name) in ("swaption", "bermudan", "bermudanswaption"):
        if len(sides) != 1:
            raise ValueError(f"{quoted(name)} does not say which side: write payer or receiver")
        name = "bermudan" * key(name).startswith("bermudan") + next(iter(sides))
    instrument = choice(name, _INSTRUMENTS, "instrument")
    if record.get("option") and key(record.get("option")) not in (*_SIDES, instrument):
        raise ValueError(f"the option type {quoted(record.get('option'))} is not payer or receiver")
    if sides - {instrument.split("_")[-1]}:
        raise ValueError(f"it is a {instrument}, but another column says {listed(sorted(sides))}")
    if record.get("style"):
        style = choice(
            record.get("style"), {name: name for name in ("european", "bermudan")}, "exercise style"
        )
        if style == "bermudan" and instrument in _SIDES:
            return f"bermudan_{instrument}"
        if (style == "bermudan") != instrument.startswith("bermudan"):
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
        if end != length and abs(time(begin or Tenor(0)) + length.years - time(end)) > 0.04:
            raise ValueError(f"the tenor {length} and the {table.headers['end']} {end} disagree")
    return end if isinstance(end, tenors.Date) or length is None else length


def _terms(table: Table, record: Record, conventions: Conventions) -> Terms:
    instrument, style = _instrument(record), table.style
    expiry, start = (
        tenors.when(record.get(c), style, c, table.units.get(c)) if record.get(c).strip("-") else None
        for c in ("expiry", "start")
    )
    period, fixed = (
        tenors.period(record.get(c), c, table.units.get(c)) if record.get(c) else None
        for c in ("period", "fixed_period")
    )
    # Spaces separate tenors such as `1Y 2Y`, unless something else does, as between `1 Mar 2030; ...`.
    listing = record.get("exercises").strip("[]")
    parts = re.split(r"[;|\n]|(?<=[a-zA-Z]),|, |(?<=\d{4}-\d\d-\d\d),", listing)
    parts = listing.split() if len(parts) == 1 and not tenors.is_date(listing) else parts
    exercises = tuple(tenors.when(part, style, "exercise date") for part in parts if part.strip())
    fixing = (
        cells.rate(record.get("fixing"), style, "fixing", rate_unit(table, "fixing"))
        if record.get("fixing")
        else None
    )
    if exercises and not instrument.startswith("bermudan"):
        raise ValueError(f"a {instrument} has no exercise dates; only a Bermudan does")
    if fixing is not None and instrument not in STRIPS:
        raise ValueError("a swaption has no fixing")
    if key(record.get("settlement")) not in _AT_SWAP_VALUE:
        raise ValueError(
            f"the settlement {quoted(record.get('settlement'))} is not supported: only physical, or "
            "cash at the swap's value"
        )
    if conventions.currency and key(record.get("currency")) not in ("", key(conventions.currency)):
        raise ValueError(
            f"it is in {quoted(record.get('currency'))}, and the market is in {conventions.currency}"
        )
    if instrument in STRIPS:
        if start and expiry and start != expiry:
            raise ValueError(f"a {instrument}'s expiry is its start, but it has both {expiry} and {start}")
        expiry, start = start or expiry, None
    if expiry is None and start is None and instrument not in ("cap", "floor"):
        raise ValueError(f"a {instrument} needs an expiry")
    end = _end(table, record, start or expiry, conventions)
    if end is None and not instrument.endswith("let"):
        raise ValueError("the tenor is empty")
    end = end or period or conventions.caplet_tenor
    return Terms(instrument, expiry, end, period, fixed, start, exercises, fixing)


def _notional(table: Table, record: Record) -> float:
    parsed = cells.number(record.get("notional"), table.style, "notional", large=True)
    unit = table.units.get("notional")
    if parsed.unit or unit not in (None, "k", "mm"):
        raise ValueError(f"the notional {quoted(record.get('notional'))} must be an amount of money")
    value = parsed.value() * (1 if parsed.power else {None: 1, "k": 1e3, "mm": 1e6}[unit])
    if abs(value) > 1e18:
        raise ValueError(f"the notional {quoted(record.get('notional'))} is above the limit, 1e18")
    if not record.get("side") or key(record.get("side")) in _SIDES:
        return value
    side = choice(record.get("side"), _SIGNS | {"s": "short"}, "side")
    if value < 0 and side == "long":
        raise ValueError("the notional is negative, but the side is long")
    return abs(value) if side == "long" else -abs(value)


def _template(terms: Terms, conventions: Conventions, curve_end: float, fixings: Fixings | None) -> Any:
    def of_another_index(date: tenors.Date) -> float | None:
        if date == conventions.today:
            return None
        raise ValueError(
            f"the fixings are of the {conventions.period} index and this trade is not; give its rate of "
            f"{date} in a column `fixing`"
        )

    length = terms.end if terms.instrument.endswith("let") and isinstance(terms.end, Tenor) else terms.period
    is_other = not conventions.backward_looking and length and str(length) != conventions.period
    trade = build(terms, conventions, of_another_index if fixings and is_other else fixings)
    if (last := span(trade)[1]) > curve_end + SAME_TIME:
        raise ValueError(
            f"its last payment, at {last:.6g} years, is past the end of the curve, {curve_end:.6g}"
        )
    return trade


def read_trades(
    path: Source,
    conventions: Conventions,
    curve: jl.Curve,
    *,
    fixings: Source | None = None,
    notional: float | None = None,
    skip_bad: bool = False,
) -> Portfolio:
    """Read trades from a file or a data frame. Live caps and floors take their past rates from `fixings`.

    With a default `notional`, as for a list of hedges, that column is optional.
    """
    schema = Schema(_COLUMNS, _VAGUE, _REQUIRED + (("notional",),) * (notional is None), limits.TRADES)
    table = read_table(path, Settings(day_first=conventions.day_first), schema.parse, "trades")
    history = None if fixings is None else read_fixings(fixings, conventions).get
    curve_end = float(np.asarray(curve.times)[-1])
    places: dict[str, str] = {}
    templates: dict[Terms, Any] = {}
    parsed: list[tuple[Terms, Strike, float]] = []
    for count, record in enumerate(table.records, 1):
        name = record.get("id") if "id" in table.headers else str(count)
        with at(f"{record.place} (trade {quoted(name)})" if record.get("id") else record.place):
            if not name or name in places:
                raise ValueError(f"its id is also that of {places[name]}" if name else "the id is empty")
            places[name] = record.place
            terms = _terms(table, record, conventions)
            if terms not in templates:
                templates[terms] = _template(terms, conventions, curve_end, history)
            strike = cells.strike(record.get("strike"), table.style, rate_unit(table, "strike"))
            begin = terms.expiry or terms.start
            if strike.relative and begin and schedules(conventions).time(begin) < 0:
                raise ValueError("it began in the past, so its strike must be a number, not ATM")
            size = (
                notional if notional is not None and not record.get("notional") else _notional(table, record)
            )
            parsed.append((terms, strike, size))
    relative = list(dict.fromkeys(terms for terms, strike, _ in parsed if strike.relative))
    forwards = (
        Strips.of([templates[terms] for terms in relative], curve).forward() if relative else np.zeros(0)
    )
    atm = dict(zip(relative, map(float, forwards), strict=True))
    trades = [
        dataclasses.replace(templates[terms], strike=strike.resolve(atm.get(terms, 0.0)), notional=size)
        for terms, strike, size in parsed
    ]
    warnings = list(table.warnings)
    if ignored := [quoted(name) for name in table.records[0].extra]:
        warnings.append(f"{table.sheet.name}: ignored the column {listed(ignored)}")
    kinds = [terms.instrument for terms, _, _ in parsed]
    return Portfolio(list(places), trades, list(places.values()), kinds, tuple(warnings))

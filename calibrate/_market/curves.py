"""Curve files: discount factors, or deposits, zero rates and par swap rates to bootstrap."""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import jaxlibor as jl

from .._errors import InputError
from . import limits, tenors
from .bootstrap import CurveInput, CurveSource
from .cells import at, choice, key, listed, number, quoted, rate
from .conventions import Conventions
from .history import parse_history
from .schedules import schedules
from .settings import Settings
from .tables import NoTable, Record, Schema, Sheet, Source, Table, rate_unit, read_table
from .tenors import Tenor, When

_SCHEMA = Schema(
    {
        "time": "t tenor term maturity maturitydate enddate pillar pillardate year years yearfraction ttm",
        "discount": "df discounts discountfactor discountfactors discountdf disc oisdf discountcurve",
        "projection": "projectionfactor projectiondf proj projectioncurve forecast forwardingfactor",
        "instrument": "type instrumenttype product",
        "rate": "quote value mid parrate",
        "zero": "zerorate zerorates",
        "swap": "swaprate swaprates parswaprate",
        "curve": "curvename curvetype",
        "date": "dates asof asofdate curvedate valuationdate",
    },
    {},
    (("time", "date"), ("discount", "rate", "zero", "swap")),
)
_INSTRUMENTS = {
    **dict.fromkeys(("deposit", "depo", "cash", "mm"), "deposit"),
    **dict.fromkeys(("zero", "zerorate"), "zero"),
    **dict.fromkeys(("swap", "irs", "ois", "parswap"), "swap"),
    **dict.fromkeys(("discount", "df", "factor", "discountfactor"), "discount"),
}
_CURVES = {
    **dict.fromkeys(("", "discount", "discounting", "ois"), "discount"),
    **dict.fromkeys(("projection", "forward", "forwarding", "forecast", "index"), "projection"),
}
# Continuously compounded forwards between pillars: outside the first range, a warning; the second, an error.
_USUAL, _POSSIBLE = (-0.04, 0.3), (-0.5, 1.5)


def _parse(sheet: Sheet) -> Table:
    try:
        table = _SCHEMA.parse(sheet)
    except NoTable as error:
        try:
            table = parse_history(sheet)
        except NoTable:
            raise error from None
        for record in table.records:
            record.cells.update(time=record.get("tenor"), rate=record.get("quote"), instrument="")
        table.headers["rate"] = "rate"
        return table
    # A date on each row is either that of the whole curve, or the pillar's own.
    dates = {record.get("date") for record in table.records}
    if "time" not in table.headers or (len(dates) == len(table.records) > 1):
        for record in table.records:
            date = record.cells.pop("date", "")
            if not record.get("time") or (
                date and tenors.as_tenor(record.get("time")) and not _is_bare(record)
            ):
                record.cells["time"] = date
    return table


def _is_bare(record: Record) -> bool:
    return key(record.get("time")).replace("e", "").isdigit()


def load_curve(path: Source, settings: Settings) -> Table:
    return read_table(path, settings, _parse, "curve points")


def _values(table: Table, record: Record) -> list[tuple[str, str, str]]:
    """The curve, the instrument and the column of each number in a row."""
    if "discount" in table.headers and "curve" not in table.headers:
        given = [(column, "discount", column) for column in ("discount", "projection") if record.get(column)]
        return given or [("discount", "discount", "discount")]
    column = next(column for column in ("discount", "rate", "zero", "swap") if column in table.headers)
    instrument = record.get("instrument") or (table.sheet.settings.instrument if column == "rate" else column)
    if column == "discount" or (column == "zero" and "rate" not in table.headers):
        instrument = column
    if not instrument:
        raise ValueError(
            "the rate could be a deposit, zero or swap rate; say which in a column `instrument`, or with "
            '"instrument" for this file in market.json'
        )
    return [
        (
            choice(record.get("curve"), _CURVES, "curve"),
            choice(instrument, _INSTRUMENTS, "instrument"),
            column,
        )
    ]


def _par_input(
    head: tuple[str, str], instrument: str, end: When, value: float, conventions: Conventions
) -> CurveInput:
    dates = schedules(conventions)
    if instrument == "deposit":
        # Both sides are paid at the end, so no discounting is needed.
        p = dates.deposit(end)
        return CurveInput(*head, "par", p.end, value, ((0.0, p.year_fraction),), ((p.start, p.end, 0.0),))
    swap = dates.swap(None, None, end, conventions.fixed_tenor, conventions.float_tenor)
    fixed = tuple((p.paid, p.year_fraction) for p in swap.fixed)
    floating = tuple((p.start, p.end, p.paid) for p in swap.floating)
    return CurveInput(*head, "par", fixed[-1][0], value, fixed, floating)


def _inputs(table: Table, record: Record, conventions: Conventions, two_curves: bool) -> Iterator[CurveInput]:
    end = tenors.when(record.get("time"), table.style, "time", table.units.get("time"))
    is_years = isinstance(end, Tenor) and _is_bare(record)
    time = end.years if isinstance(end, Tenor) and is_years else schedules(conventions).time(end)
    if not 0 <= time <= limits.YEARS:
        problem = "before the market's date" if time < 0 else f"more than {limits.YEARS} years away"
        raise ValueError(f"the time {quoted(record.get('time'))} is {problem}")
    for curve, instrument, column in _values(table, record):
        unit = rate_unit(table, column) or table.sheet.settings.unit
        if instrument == "discount":
            factor = number(record.get(column), table.style, f"{curve} factor").value(unit)
            if factor <= 0 or (time == 0 and abs(factor - 1) > 1e-7):
                expected = "positive" if time else "1 at time zero"
                raise ValueError(f"the {curve} factor must be {expected}, got {quoted(record.get(column))}")
            if time > 0:
                yield CurveInput(f"{curve} {end}", curve, "factor", time, factor)
            continue
        value = rate(record.get(column), table.style, "rate", unit, "unit")
        head = f"{curve} {instrument} {end}", curve
        if instrument == "zero":
            yield from [CurveInput(*head, "zero", time, value)] * (time > 0)
        elif time == 0:
            raise ValueError(f"a {instrument} must end after today")
        elif two_curves and curve == "discount" and conventions.calendar:
            # Beside an Ibor curve, the discount curve's swaps are annual overnight index swaps.
            overnight = dataclasses.replace(
                conventions,
                swap_fixed_period="1Y",
                swap_float_period="1Y",
                fixed_day_count=conventions.day_count,
            )
            yield _par_input(head, instrument, end, value, overnight)
        else:
            yield _par_input(head, instrument, end, value, conventions)


def _in_order(found: list[tuple[CurveInput, str]], table: Table) -> list[tuple[CurveInput, str]]:
    """Sorted by curve and time, with one input at each pillar."""
    keep = table.sheet.settings.duplicates
    pillars: dict[tuple[str, float], tuple[CurveInput, str]] = {}
    for item, place in found:
        other, there = pillars.setdefault(pillar := (item.curve, round(item.time, 8)), (item, place))
        if keep == "last":
            pillars[pillar] = item, place
        elif other._replace(label=item.label) != item and keep is None:
            raise InputError(
                f"{place}: {item.label} ({item.value:.10g}) ends at the same time as {other.label} "
                f'({other.value:.10g}) in {there}; remove one, or set "duplicates" to "first" or "last" for '
                "this file in market.json"
            )
    return [pillars[pillar] for pillar in sorted(pillars)]


def _check_forwards(source: CurveSource, places: list[str]) -> list[str]:
    warnings = []
    pillars = list(zip(source.inputs, source.factors, places, strict=True))
    for (before, earlier, _), (item, factor, place) in pairwise([pillars[0], *pillars]):
        if not np.isfinite(factor) or factor <= 0:
            raise InputError(
                f"{place}: no curve has {item.label} at {item.value:g} after the rates before it"
            )
        start, level = (
            (before.time, earlier) if before.curve == item.curve and before is not item else (0.0, 1.0)
        )
        forward = (np.log(level) - np.log(factor)) / (item.time - start)
        finding = (
            f"{place}: {item.label} at {item.value:.10g} makes the forward rate from {start:.4g} to "
            f"{item.time:.4g} years {100 * forward:.4g}%"
        )
        if not _POSSIBLE[0] < forward < _POSSIBLE[1]:
            raise InputError(f"{finding}; check the number and its unit")
        if not _USUAL[0] < forward < _USUAL[1]:
            warnings.append(finding)
    return warnings[:3]


def _check_date(table: Table, first: Record, conventions: Conventions) -> None:
    """A dated curve that starts at exactly 1 on another day is that day's curve."""
    if first.get("discount") and tenors.is_date(first.get("time")) and conventions.today:
        date = tenors.date(first.get("time"), table.style)
        if date != conventions.today and number(first.get("discount"), table.style, "factor").value() == 1:
            raise ValueError(f"the curve starts on {date}, but the market's date is {conventions.today}")


def curve_on(table: Table, conventions: Conventions) -> CurveSource:
    """The curve of the market's date."""
    records = table.on(conventions.today)
    if len(records) > limits.CURVE_FACTORS:
        raise InputError(
            f"{table.sheet.name}: {len(records):,} points pass the limit of {limits.CURVE_FACTORS:,}"
        )
    with at(records[0].place):
        _check_date(table, records[0], conventions)
    two_curves = any(_CURVES.get(key(record.get("curve"))) == "projection" for record in records)
    found: list[tuple[CurveInput, str]] = []
    solved = 0
    for record in records:
        with at(record.place):
            for item in _inputs(table, record, conventions, two_curves):
                found.append((item, record.place))
                if (solved := solved + (item.kind == "par")) > limits.BOOTSTRAP_INPUTS:
                    raise ValueError(f"the limit is {limits.BOOTSTRAP_INPUTS} deposits and swaps")
    found = _in_order(found, table)
    ends = {item.curve: item.time for item, _ in found}
    if "discount" not in ends:
        raise InputError(f"{table.sheet.name}: the discount curve has no point after today")
    for item, place in found:
        if item.fixed and item.fixed[-1][0] > ends["discount"] + 0.02:
            raise InputError(
                f"{place}: {item.label} needs the discount curve past its end, {ends['discount']:g}"
            )
    source = CurveSource(tuple(item for item, _ in found))
    warnings = [*table.warnings, *_check_forwards(source, [place for _, place in found])]
    if ignored := [quoted(name) for name in records[0].extra]:
        warnings.append(f"{table.sheet.name}: ignored the column {listed(ignored)}")
    for column in ("discount", "projection"):
        if "projection" in table.headers and (blank := [r.place for r in records if not r.get(column)]):
            effect = "interpolated" if column in ends else "that of the discount curve"
            warnings.append(
                f"{blank[0]}: the {column} factor is empty in {len(blank)} rows, so it is {effect}"
            )
    if max(ends.values()) - min(ends.values()) > 0.02:
        warnings.append(
            f"{table.sheet.name}: the curves stop at {min(ends.values()):g} years, where one ends"
        )
    return dataclasses.replace(source, warnings=tuple(warnings))


def read_curve(path: Source | jl.Curve, conventions: Conventions) -> CurveSource:
    """Read a curve file, as of the date in `conventions`."""
    if isinstance(path, jl.Curve):
        return CurveSource.of(path)
    return curve_on(load_curve(path, Settings(day_first=conventions.day_first)), conventions)

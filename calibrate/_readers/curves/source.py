"""Today's curves from their files: discount factors, or rates to bootstrap."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

import jaxlibor as jl

from ..._errors import InputError
from ..._market import Conventions
from ..._market.bootstrap import CURVES, CurveInput, CurveSource
from ..._market.curve_checks import check_curve
from ..._market.indices import Relation, mentions, relation
from ..._text import Findings, as_number, key, listed, quoted, tenors
from ..selection import index_in, of_the_market
from ..tables import Files, Record, Table, limits
from ..tables.entries import Entry, given_entries
from .files import INSTRUMENTS, TIMES, load_curve
from .par_rates import par_input
from .rows import CurveRows, curve_of, log_growth

# That of futures, where a curve is read with no quotes to take it from.
_USUAL_VOL = "100bp"
# A stated zero rate may differ from the curve's by 5 bp, by five days' interest, and by a factor's rounding.
_ZERO_SLACK, _DAYS_SLACK, _ROUNDING = 5e-4, 5 / 365, 1e-4


class _Pillar(NamedTuple):
    item: CurveInput
    record: Record
    rows: CurveRows


def _inputs(rows: CurveRows, record: Record) -> list[CurveInput]:
    if unit := record.get("tenor_unit"):
        raise ValueError(f"the unit {quoted(unit)} is not one of time, such as M or Y")
    if (instrument := rows.instrument(record)) == "discount":
        return list(rows.factors(record))
    return list(rows.zero(record)) if instrument == "zero" else [par_input(rows, record, instrument)]


def _in_order(found: list[_Pillar], findings: Findings) -> list[_Pillar]:
    """Sorted by curve and time, with one input at each pillar."""
    kept: dict[tuple[str, float], _Pillar] = {}
    for pillar in found:
        item, settings = pillar.item, pillar.rows.settings
        other = kept.setdefault(where := (item.curve, round(item.time, 8)), pillar)
        if settings.duplicates == "last":
            kept[where] = pillar
        elif other.item._replace(label=item.label) != item and settings.duplicates is None:
            theirs = f"{other.item.label} ({other.item.value:.10g}) in {other.record.place}"
            advice = settings.advice("duplicates", "first", "last")
            cause = f"{item.label} ends at the same time as {theirs}; remove one, or {advice}"
            findings.fault(pillar.record.place, cause)
    return [kept[where] for where in sorted(kept)]


def _check_zeros(table: Table, pillars: list[tuple[_Pillar, float]], findings: Findings) -> None:
    """Zero rates beside the numbers that were used must agree with the curve, in some usual convention."""
    own = [(p, factor) for p, factor in pillars if p.item.curve == p.rows.curve(p.record)]
    stated = [(p, zero, -np.log(factor)) for p, factor in own if (zero := as_number(p.record.get("zero")))]

    def contradicted(unit: str, compounding: str, days: int) -> Iterator[_Pillar]:
        for pillar, zero, log in stated:
            rate, time = zero.value(unit), pillar.item.time
            growth = log_growth(max(rate, -0.9 / time, -0.5), time * 365 / days, compounding)
            slack = _ZERO_SLACK * time + _DAYS_SLACK * abs(rate) + _ROUNDING
            if abs(rate) > 0.5 or abs(growth - log) > slack:
                yield pillar

    units = [unit] if (unit := table.units.get("zero")) else ["decimal", "%", "bp"]
    ways = product(units, ("continuous", "annual", "semiannual", "simple"), (365, 360))
    if wrong := min((list(contradicted(*way)) for way in ways), key=len):
        times, header = listed([p.item.label.split()[-1] for p in wrong]), quoted(table.headers["zero"])
        findings.warn(wrong[0].record.place, f"the column {header} contradicts the curve, at {times}")


def _check_table(rows: CurveRows, records: list[Record], findings: Findings) -> None:
    table, first, today = rows.table, records[0], rows.conventions.today
    start = next(filter(tenors.is_date, map(first.get, TIMES)), None)
    with findings.at(first.place):
        # A dated curve that starts at exactly 1 on another day is that day's curve.
        is_one = (factor := as_number(first.get("discount"))) and factor.value() == 1
        if start and is_one and today and (date := tenors.date(start, table.style)) != today:
            raise ValueError(f"the curve starts on {date}, but the market's date is {today}")
        if "curve" in rows.settings.own and rows.settings.curve not in {curve_of(table, r) for r in records}:
            raise ValueError(f'the setting "curve" is "{rows.settings.curve}", but every row says otherwise')
        if rows.titles.all("rates") == ["forward"] and rows.column in ("zero", "swap"):
            raise rows.titles.refusal("rates", "speaks of forward rates")
    for column in CURVES if rows.column == "discount" and "projection" in table.headers else ():
        if blank := [record.place for record in records if not record.get(column)]:
            effect = "interpolated" if len(blank) < len(records) else "that of the discount curve"
            findings.warn(blank[0], f"the {column} factor is empty in {len(blank)} rows, so it is {effect}")


def _check_settings(tables: Sequence[Table], pillars: list[_Pillar], findings: Findings) -> None:
    """A file's own setting must have something to apply to."""
    for settings in {id(table.settings): table.settings for table in tables}.values():
        own = [pillar for pillar in pillars if pillar.rows.settings is settings]
        kinds = {"discount" if p.item.kind == "factor" else p.item.label.split()[1] for p in own}
        needs = {"compounding": "zero", "futures_vol": "future"}
        needs["instrument"] = INSTRUMENTS.get(key(given := settings.instrument or ""), given)
        for name in sorted(settings.own & needs.keys()):
            if own and needs[name] not in kinds:
                cause = f'"{name}" is for {needs[name]} rates, and the file reads as {listed(sorted(kinds))}'
                findings.fault(own[0].rows.table.name, f"{cause}; remove that, or check the header")


def _require_the_index(tables: Sequence[Table], conventions: Conventions) -> None:
    """A market's only curve gives its forwards, so it cannot be one that is named for another index."""
    named = {name for table in tables for name in (*table.titles.all("index"), *map(index_in, table.records))}
    names = sorted(filter(mentions, named))
    if names and Relation.OWN not in (relation(name, conventions) for name in names):
        raise InputError(f"{tables[0].name}: it has {listed(names)}, and no curve of the market's own index")


def _read(tables: Sequence[Table], conventions: Conventions, vol: str, findings: Findings) -> list[_Pillar]:
    chosen = of_the_market(tables, conventions, (Relation.OWN, Relation.DISCOUNTING), findings)
    if (count := sum(len(records) for _, records in chosen)) > limits.CURVE_FACTORS:
        raise InputError(f"{tables[0].name}: {count:,} points pass the limit of {limits.CURVE_FACTORS:,}")
    roles = set()
    for table, records in chosen:
        for record in records:
            with Findings().at(record.place):  # A bad name is reported with its row, below.
                is_projection = "projection" in table.headers and "discount" not in table.headers
                roles.add("projection" if is_projection else curve_of(table, record))
    is_single = roles == {"discount"} and not any("projection" in table.headers for table in tables)
    if is_single and not conventions.backward_looking:
        _require_the_index(tables, conventions)
    found: list[_Pillar] = []
    solved = 0
    for table, records in chosen:
        rows = CurveRows(table, conventions, len(roles) > 1, vol or _USUAL_VOL)
        _check_table(rows, records, findings)
        for record in records:
            with findings.at(record.place):
                items = _inputs(rows, record)
                found += [_Pillar(item, record, rows) for item in items]
                solved += sum(item.kind == "par" for item in items)
            if solved > limits.BOOTSTRAP_INPUTS:
                raise InputError(f"{record.place}: the limit is {limits.BOOTSTRAP_INPUTS} rates to bootstrap")
        findings.warnings += table.findings.warnings
        if "futures_vol" in table.read_as and not (vol or rows.settings.futures_vol):
            advice = rows.settings.advice("futures_vol")
            findings.warnings.append(f"{table.name}: futures are adjusted at {_USUAL_VOL}; {advice}")
    return found


def curve_on(tables: Sequence[Table], conventions: Conventions, futures_vol: str = "") -> CurveSource:
    """The curve of the market's date. `futures_vol` serves where a file's settings give none."""
    findings, name = Findings(), tables[0].name
    pillars = _in_order(found := _read(tables, conventions, futures_vol, findings), findings)
    findings.check()
    _check_settings(tables, found, findings)
    ends = {pillar.item.curve: pillar.item.time for pillar in pillars}
    if "discount" not in ends:
        hint = "; a lone curve must not be marked as the projection curve" * bool(ends)
        raise InputError(f"{name}: the discount curve has no point after today{hint}")
    vol = {"futures_vol": futures_vol} if futures_vol else {}
    names = {id(t.settings): (t.settings, PurePath(t.name.partition(", sheet ")[0]).name) for t in tables}
    files = tuple(vol | settings.to_json() | {"file": file} for settings, file in names.values())
    pairs = {(what, getattr(t.settings, what)) for t in tables for what in ("interpolation", "extrapolation")}
    shape: dict[str, Any] = {what: how for what, how in pairs if how}
    if clash := [what for what, how in pairs if how not in (None, shape.get(what))]:
        raise InputError(f'{name}: both curves have one "{clash[0]}", and two are given')
    source = CurveSource(tuple(pillar.item for pillar in pillars), files=files, **shape)
    if source.interpolation == "smooth" and len(pillars) > 2 * limits.BOOTSTRAP_INPUTS:
        raise InputError(f"{name}: a smooth curve has at most {2 * limits.BOOTSTRAP_INPUTS} points")
    for item, record, rows in pillars if source.extrapolation == "none" else ():
        if item.fixed and item.fixed[-1][0] > ends["discount"] + 0.02:
            cause = f"{item.label} needs the discount curve past its end, {ends['discount']:g}; extend that"
            findings.fault(record.place, f"{cause}, or {rows.settings.advice('extrapolation', 'flat')}")
    findings.check()
    check_curve(source, [pillar.record.place for pillar in pillars], findings)
    findings.check()
    for table in tables:
        own = [pair for pair in zip(pillars, source.factors, strict=True) if pair[0].rows.table is table]
        if own and "zero" in table.headers and own[0][0].rows.column != "zero":
            _check_zeros(table, own, findings)
    if max(ends.values()) - min(ends.values()) > 0.02 and source.extrapolation == "none":
        findings.warnings.append(f"{name}: the curves stop at {min(ends.values()):g} years, where one ends")
    return dataclasses.replace(source, warnings=tuple(dict.fromkeys(findings.warnings)))


def _inherited(entries: list[Entry], files: Sequence[Mapping]) -> list[tuple[Entry, Mapping]]:
    """Each new file with the settings of the file that it replaces, or else with those that all had."""
    settings = [{name: value for name, value in file.items() if name != "file"} for file in files]
    if len(entries) == 1 and len({file.get("file") for file in files}) == 1 and not entries[0].own:
        entries = entries * len(files)  # The sheets of one workbook.
    if len(entries) == len(settings):
        return list(zip(entries, settings, strict=True))
    common = {k: v for k, v in next(iter(settings), {}).items() if all(s.get(k) == v for s in settings)}
    return [(entry, common) for entry in entries]


def read_curve(
    path: Files | jl.Curve, conventions: Conventions, like: CurveSource | None = None
) -> CurveSource:
    """Read a curve as of the date in `conventions`, with the settings that `like` was read with."""
    if isinstance(path, jl.Curve):
        return CurveSource.of(path)
    shape = {} if like is None else {"interpolation": like.interpolation, "extrapolation": like.extrapolation}
    tables: list[Table] = []
    for entry, inherited in _inherited(given_entries(path, "the curve"), like.files if like else ()):
        settings = entry.settings({"day_first": conventions.day_first, **shape, **inherited})
        tables += load_curve(entry.source, settings)
    return curve_on(tables, conventions)

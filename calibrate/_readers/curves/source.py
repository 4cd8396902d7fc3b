"""Today's curves from their files: discount factors, or rates to bootstrap."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxlibor as jl

from ..._errors import InputError
from ..._market.bootstrap import CURVES, CurveInput, CurveSource
from ..._market.conventions import Conventions
from ..._market.curve_checks import check_curve
from ..._text import tenors
from ..._text.cells import key, listed, number, quoted
from ..._text.findings import Findings
from .. import limits
from ..entries import Entry, Files, given_entries
from ..indices import of_the_market
from ..settings import settings_of
from ..strikes import as_number
from ..tables.table import Record, Table
from ..titles import Titles
from .files import TIMES, VALUES, load_curve
from .par_rates import par_input
from .rows import CurveRows, curve_of, instrument_of, log_growth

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
    curve = curve_of(rows.table, record)
    return (
        list(rows.zero(record, curve))
        if instrument == "zero"
        else [par_input(rows, record, curve, instrument)]
    )


def _in_order(found: list[_Pillar], findings: Findings) -> list[_Pillar]:
    """Sorted by curve and time, with one input at each pillar."""
    kept: dict[tuple[str, float], _Pillar] = {}
    for pillar in found:
        item, settings = pillar.item, pillar.rows.settings
        other = kept.setdefault(where := (item.curve, round(item.time, 8)), pillar)
        if settings.duplicates == "last":
            kept[where] = pillar
        elif other.item._replace(label=item.label) != item and settings.duplicates is None:
            cause = (
                f"{item.label} ({item.value:.10g}) ends at the same time as {other.item.label} "
                f"({other.item.value:.10g}) in {other.record.place}; remove one, or "
                + settings.advice("duplicates", "first", "last")
            )
            findings.faults.append((pillar.record.place, cause))
    return [kept[where] for where in sorted(kept)]


def _check_zeros(table: Table, pillars: list[tuple[_Pillar, float]], warnings: list[str]) -> None:
    """Zero rates beside the numbers that were used must agree with the curve, in some usual convention."""
    stated = [
        (pillar, zero, -np.log(factor))
        for pillar, factor in pillars
        if (zero := as_number(pillar.record.get("zero")))
        and pillar.item.curve == curve_of(table, pillar.record)
    ]

    def contradicted(unit: str, compounding: str, days: int) -> list[_Pillar]:
        return [
            pillar
            for pillar, zero, log in stated
            if abs(rate := zero.value(unit)) > 0.5
            or abs(
                log_growth(max(rate, -0.9 / (time := pillar.item.time)), time * 365 / days, compounding) - log
            )
            > _ZERO_SLACK * time + _DAYS_SLACK * abs(rate) + _ROUNDING
        ]

    units = [unit] if (unit := table.rate_unit("zero")) else ["decimal", "%", "bp"]
    ways = ("continuous", "annual", "semiannual", "simple")
    if wrong := min(
        (contradicted(u, way, days) for u in units for way in ways for days in (365, 360)), key=len
    ):
        warnings.append(
            f"{wrong[0].record.place}: the column {quoted(table.headers['zero'])} contradicts the "
            f"{quoted(table.headers.get(wrong[0].rows.column, 'rates'))} that the curve is built from, at "
            + listed([pillar.item.label.split()[-1] for pillar in wrong])
        )


def _check_table(
    rows: CurveRows, records: list[Record], conventions: Conventions, findings: Findings
) -> None:
    table, first, settings = rows.table, records[0], rows.settings
    start = next(filter(tenors.is_date, map(first.get, TIMES)), None)
    with findings.at(first.place):
        # A dated curve that starts at exactly 1 on another day is that day's curve.
        if start and first.get("discount") and conventions.today:
            date = tenors.date(start, table.style)
            if (
                date != conventions.today
                and number(first.get("discount"), table.style, "factor").value() == 1
            ):
                raise ValueError(f"the curve starts on {date}, but the market's date is {conventions.today}")
    spare = [c for c in VALUES if c in table.headers and c not in (rows.column, "zero")]
    spare += [c for c in ("projection",) if c in table.headers and rows.column not in ("discount", c)]
    if spare := [
        c for c in spare if c != "market" or not any("fut" in key(r.get("instrument")) for r in records)
    ]:
        names = [quoted(table.headers[column]) for column in spare]
        table.unread += [name for name in names if name not in table.unread]
        findings.warnings.append(f"{table.name}: ignored the column {listed(names)}")
    for column in CURVES if rows.column == "discount" and "projection" in table.headers else ():
        if blank := [record.place for record in records if not record.get(column)]:
            effect = "interpolated" if len(blank) < len(records) else "that of the discount curve"
            findings.warnings.append(
                f"{blank[0]}: the {column} factor is empty in {len(blank)} rows, so it is {effect}"
            )
    if Titles(table).all("rates") == ["forward"] and rows.column in ("zero", "swap"):
        findings.faults.append(("", str(Titles(table).refusal("rates", "speaks of forward rates"))))
    if "curve" in settings.own and "curve" in table.headers and all(r.get("curve") for r in records):
        with findings.at(first.place):
            if settings.curve not in {curve_of(table, record) for record in records}:
                raise ValueError(f'the setting "curve" is "{settings.curve}", but every row says otherwise')


def _check_settings(tables: Sequence[Table], pillars: list[_Pillar], findings: Findings) -> None:
    """A file's own setting must have something to apply to."""
    for settings in {id(table.options): settings_of(table) for table in tables}.values():
        own = [pillar for pillar in pillars if pillar.rows.settings is settings]
        kinds = {"discount" if p.item.kind == "factor" else p.item.label.split()[1] for p in own}
        needs = {
            "compounding": "zero",
            "futures_vol": "future",
            "instrument": instrument_of(settings.instrument or ""),
        }
        for name in sorted(settings.own & needs.keys()):
            if own and needs[name] not in kinds:
                cause = f'"{name}" is for {needs[name]} rates, and the file reads as {listed(sorted(kinds))}'
                findings.faults.append((own[0].rows.table.name, f"{cause}; remove that, or check the header"))


def _shape(tables: Sequence[Table], name: str) -> dict[str, Any]:
    given = {getattr(table.options, name) for table in tables} - {None}
    if len(given) > 1:
        raise InputError(
            f'{tables[0].name}: both curves have one "{name}", but {listed(sorted(given))} are given'
        )
    return {name: given.pop()} if given else {}


def _pillars(tables: Sequence[Table], conventions: Conventions, findings: Findings) -> list[_Pillar]:
    chosen = [(table, of_the_market(table, conventions, findings.warnings)) for table in tables]
    if (count := sum(len(records) for _, records in chosen)) > limits.CURVE_FACTORS:
        raise InputError(f"{tables[0].name}: {count:,} points pass the limit of {limits.CURVE_FACTORS:,}")
    roles = {
        "projection" for table in tables if "projection" in table.headers and "discount" not in table.headers
    }
    for table, records in chosen:
        for record in records:
            with Findings().at(record.place):  # A bad name is reported with its row, below.
                roles.add(curve_of(table, record))
    found: list[_Pillar] = []
    solved = 0
    for table, records in chosen:
        rows = CurveRows(table, conventions, "projection" in roles)
        if records:
            _check_table(rows, records, conventions, findings)
        for record in records:
            with findings.at(record.place):
                items = _inputs(rows, record)
                found += [_Pillar(item, record, rows) for item in items]
                solved += sum(item.kind == "par" for item in items)
            if solved > limits.BOOTSTRAP_INPUTS:
                raise InputError(f"{record.place}: the limit is {limits.BOOTSTRAP_INPUTS} rates to bootstrap")
        findings.add(table.findings)
    return found


def curve_on(tables: Sequence[Table], conventions: Conventions) -> CurveSource:
    """The curve of the market's date."""
    findings, name = Findings(), tables[0].name
    pillars = _in_order(found := _pillars(tables, conventions, findings), findings)
    findings.check()
    _check_settings(tables, found, findings)
    ends = {pillar.item.curve: pillar.item.time for pillar in pillars}
    if "discount" not in ends:
        hint = "; a lone curve must not be marked as the projection curve" * bool(ends)
        raise InputError(f"{name}: the discount curve has no point after today{hint}")
    files = {id(t.options): settings_of(t).to_json() | {"file": _stem(t)} for t in tables}
    shape = _shape(tables, "interpolation") | _shape(tables, "extrapolation")
    source = CurveSource(tuple(pillar.item for pillar in pillars), files=tuple(files.values()), **shape)
    if source.interpolation == "smooth" and len(pillars) > 2 * limits.BOOTSTRAP_INPUTS:
        raise InputError(f"{name}: a smooth curve has at most {2 * limits.BOOTSTRAP_INPUTS} points")
    for item, record, rows in pillars if source.extrapolation == "none" else ():
        if item.fixed and item.fixed[-1][0] > ends["discount"] + 0.02:
            cause = (
                f"{item.label} needs the discount curve past its end, {ends['discount']:g}; extend that, or "
            )
            findings.faults.append((record.place, cause + rows.settings.advice("extrapolation", "flat")))
    findings.check()
    check_curve(source, [pillar.record.place for pillar in pillars], findings)
    findings.check()
    for table in tables:
        own = [
            (p, factor) for p, factor in zip(pillars, source.factors, strict=True) if p.rows.table is table
        ]
        if own and "zero" in table.headers and own[0][0].rows.column != "zero":
            _check_zeros(table, own, findings.warnings)
    if max(ends.values()) - min(ends.values()) > 0.02 and source.extrapolation == "none":
        findings.warnings.append(f"{name}: the curves stop at {min(ends.values()):g} years, where one ends")
    return dataclasses.replace(source, warnings=tuple(dict.fromkeys(findings.warnings)))


def _stem(table: Table) -> str:
    return table.name.partition(", sheet ")[0].replace("\\", "/").rpartition("/")[2]


def _inherited(
    entries: list[Entry], files: Sequence[Mapping[str, Any]]
) -> list[tuple[Entry, Mapping[str, Any]]]:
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
        settings = entry.apart({"day_first": conventions.day_first, **shape, **inherited})
        tables += load_curve(entry.source, settings)
    return curve_on(tables, conventions)

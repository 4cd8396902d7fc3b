"""Named moves of the curve, the quotes and the correlations."""

import numpy as np
import pandas as pd

from .._text import clean, number, quoted, rate, spellings, tenors
from .tables import File, Record, Schema, Table, one_file, read_tables
from .tables import columns as c

COLUMNS = ["scenario", "kind", "expiry", "tenor", "pair", "shift"]

_KINDS = spellings(curve="rate rates", vol="vols volatility volatilities", correlation="corr correlations")
_COLUMNS = {
    "scenario": c.TEXT.called("name scenarioname"),
    "kind": c.one_of(_KINDS).called("type factor riskfactor"),
    "expiry": c.EXPIRY._replace(parse=c.LENGTH.parse),
    "tenor": c.TENOR._replace(parse=c.LENGTH.parse).called("maturity"),
    "shift": c.RATE.stated_by("unit", *c.RATE_TOPICS).called("move bump shock"),
}
_SCHEMA = Schema(_COLUMNS, (("scenario",), ("kind",), ("shift",)), most=10_000)
# Nobody shifts a rate by this many per cent, so bare numbers as large show that all are in bp.
_PLAINLY_BP = 10


def _unit(table: Table) -> str | None:
    """That of the bare shifts of rates and volatilities."""
    own = (r.get("shift") for r in table.records if _KINDS.get(clean(r.get("kind"))) != "correlation")
    is_bp = any(text.lstrip("+-").isdecimal() and abs(int(text)) >= _PLAINLY_BP for text in own)
    return table.unit("shift") or ("bp" if is_bp else None)


def _row(table: Table, record: Record, unit: str | None) -> tuple:
    if not record.get("scenario"):
        raise ValueError("the scenario has no name")
    kind, expiry, text = table.value(record, "kind", True), table.value(record, "expiry"), record.get("shift")
    expiry, tenor, pair = np.nan if expiry is None else expiry.years, np.nan, tuple[float, ...]()
    if kind == "correlation":
        if record.has("tenor"):
            pair = tuple(
                sorted(tenors.tenor(x, "tenor").years for x in clean(record.get("tenor")).split("-"))
            )
            if len(set(pair)) != 2:
                raise ValueError("a correlation's tenor is a pair such as 10Y-2Y, or blank for all pairs")
        if abs(shift := number(text, table.style, "shift").value()) > 2:
            raise ValueError(f"no correlation can move by {quoted(text)}; write 5% or 0.05")
        return record.get("scenario"), kind, expiry, tenor, pair, shift
    tenor = table.value(record, "tenor").years if record.has("tenor") else np.nan
    if kind == "curve":
        if not np.isnan(expiry + tenor):
            raise ValueError("a curve moves by its inputs' maturity: give a tenor, and no expiry")
        expiry, tenor = np.nan, np.fmax(expiry, tenor)
    return record.get("scenario"), kind, expiry, tenor, pair, rate(text, table.style, "shift", unit)


def read_scenarios(file: File) -> pd.DataFrame:
    """`COLUMNS`, in years and decimals. A blank is NaN, and stands for every expiry or tenor."""
    (table,) = read_tables(*one_file(file, "the scenarios"), "scenarios", _SCHEMA.parse)
    table.require_honoured("scenarios", "unit expiry_unit")
    rows: list[tuple] = []
    seen: dict[tuple, dict[tuple, str]] = {}
    unit, names = _unit(table), dict[str, str]()
    for record in table.records:
        with table.findings.at(record.place):
            name, kind, expiry, tenor, pair, _ = row = _row(table, record, unit)
            name = names.setdefault(clean(name), name)
            point, others = (
                tuple(np.nan_to_num([expiry, tenor], nan=-1)),
                seen.setdefault((name, kind, pair), {}),
            )
            for (e, t), place in others.items():
                if (e < 0) != (point[0] < 0) or (e == point[0] and (t == point[1] or min(t, point[1]) < 0)):
                    raise ValueError(f"{place} moves this point of {quoted(name)} too")
            others[point] = record.place
            rows.append((name, *row[1:]))
    table.findings.check()
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame.attrs["warnings"] = tuple(table.findings.warnings)
    return frame

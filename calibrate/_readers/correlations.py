"""Correlations between pairs of swap rates, each at one expiry."""

import pandas as pd

from .._text import tenors
from .._text.cells import number, quoted
from .entries import File, one_file
from .settings import require_honoured
from .tables.schema import Schema
from .tables.table import read_tables
from .titles import Titles

_TIMES = ("expiry", "tenor1", "tenor2")
_SCHEMA = Schema(
    {
        "expiry": "expiration optionexpiry",
        "tenor1": "swaptenor1 cms1 firsttenor",
        "tenor2": "swaptenor2 cms2 secondtenor",
        "correlation": "corr correl rho",
    },
    {},
    tuple((column,) for column in (*_TIMES, "correlation")),
    weighty=r"units?|scal\w+|multipl\w+|weights?",
    telling=r"%|percent",
)


def read_correlations(file: File) -> pd.DataFrame:
    """`expiry`, `tenor1` and `tenor2` in years, and `correlation`. Warnings are in `attrs["warnings"]`."""
    (table,) = read_tables(*one_file(file, "the correlations", None), "correlations", _SCHEMA.parse)
    require_honoured(table, "correlations", "unit")
    titles, findings = Titles(table), table.findings
    unit = titles.unit("correlation", "rate unit" if titles.all("rate unit") else "unit", "unit")
    rows: dict[tuple[float, frozenset[float]], tuple[float, ...]] = {}
    for record in table.records:
        with findings.at(record.place):
            expiry, *pair = (
                tenors.tenor(record.get(c), c, table.units.get(c) or titles.one("time unit")).years
                for c in _TIMES
            )
            value = number(text := record.get("correlation"), table.style, "correlation").value(unit)
            if min(expiry, *pair) <= 0 or pair[0] == pair[1]:
                raise ValueError("the expiry and both tenors must be positive, and the tenors must differ")
            if abs(value) > 1:
                raise ValueError(f"the correlation {quoted(text)} is not from -1 to 1; write 85% or 0.85")
            if (first := rows.setdefault((expiry, frozenset(pair)), (expiry, *pair, value))[-1]) != value:
                raise ValueError(f"this pair has two correlations, {first:g} and {value:g}")
    findings.check()
    frame = pd.DataFrame(list(rows.values()), columns=[*_TIMES, "correlation"])
    frame.attrs["warnings"] = tuple(findings.warnings)
    return frame

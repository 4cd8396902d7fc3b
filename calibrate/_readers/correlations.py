"""Correlations between pairs of swap rates, each at one expiry."""

import pandas as pd

from .._text import quoted
from .tables import File, Schema, one_file, read_tables
from .tables import columns as c

_TENOR = c.LENGTH.stated_by("tenor_unit", "tenor unit", "time unit")
_COLUMNS = {
    "expiry": c.EXPIRY._replace(parse=c.LENGTH.parse),
    "tenor1": _TENOR.called("swaptenor1 cms1 firsttenor"),
    "tenor2": _TENOR.called("swaptenor2 cms2 secondtenor"),
    "correlation": c.NUMBER.stated_by("unit", *c.RATE_TOPICS).called("corr correl rho"),
}
_SCHEMA = Schema(_COLUMNS, tuple((column,) for column in _COLUMNS), "date asof pair")


def read_correlations(file: File) -> pd.DataFrame:
    """`expiry`, `tenor1` and `tenor2` in years, and `correlation`. Warnings are in `attrs["warnings"]`."""
    (table,) = read_tables(*one_file(file, "the correlations"), "correlations", _SCHEMA.parse)
    table.require_honoured("correlations", "unit expiry_unit")
    rows: dict[tuple[float, frozenset[float]], tuple[float, ...]] = {}
    for record in table.records:
        with table.findings.at(record.place):
            *times, value = (table.value(record, column, required=True) for column in _COLUMNS)
            expiry, *pair = (time.years for time in times)
            if min(expiry, *pair) <= 0 or pair[0] == pair[1]:
                raise ValueError("the expiry and both tenors must be positive, and the tenors must differ")
            if abs(value) > 1:
                text = quoted(record.get("correlation"))
                raise ValueError(f"the correlation {text} is not from -1 to 1; write 85% or 0.85")
            if (first := rows.setdefault((expiry, frozenset(pair)), (expiry, *pair, value))[-1]) != value:
                raise ValueError(f"this pair has two correlations, {first:g} and {value:g}")
    table.findings.check()
    frame = pd.DataFrame(list(rows.values()), columns=list(_COLUMNS))
    frame.attrs["warnings"] = tuple(table.findings.warnings)
    return frame

"""Each counterparty's credit spreads and recovery rate."""

from itertools import pairwise

import pandas as pd

from .._text import clean, quoted
from .tables import File, Schema, one_file, read_tables
from .tables import columns as c

_COLUMNS = {
    "counterparty": c.TEXT.called("cpty ctpy name entity nettingset"),
    "tenor": c.TENOR._replace(parse=c.LENGTH.parse).called("term maturity"),
    "spread": c.RATE.stated_by("unit", *c.RATE_TOPICS).called("creditspread cdsspread cds parspread"),
    "recovery": c.NUMBER.called("recoveryrate"),
}
_SCHEMA = Schema(_COLUMNS, tuple((column,) for column in _COLUMNS), "date asof")


def read_credit(file: File) -> pd.DataFrame:
    """In years and decimals, sorted by counterparty and tenor. Warnings are in `attrs["warnings"]`."""
    (table,) = read_tables(*one_file(file, "the credit spreads"), "credit spreads", _SCHEMA.parse)
    table.require_honoured("credit spreads", "unit")
    rows, names = [], dict[str, str]()
    for record in table.records:
        with table.findings.at(record.place):
            name, tenor, spread, recovery = (
                table.value(record, column, required=True) for column in _COLUMNS
            )
            if not name or tenor.years <= 0 or spread < 0:
                raise ValueError("it needs a counterparty, a positive tenor, and a spread of zero or more")
            if not 0 <= recovery < 1:
                raise ValueError(
                    f"the recovery {quoted(record.get('recovery'))} is not under 1; write 40% or 0.4"
                )
            rows.append((names.setdefault(clean(name), name), tenor.years, spread, recovery, record.place))
    rows.sort(key=lambda row: row[:2])
    for (name, before, lower, first, other), (same, tenor, spread, recovery, place) in pairwise(rows):
        if name == same and (tenor == before or recovery != first):
            table.findings.fault(place, f"{other} has this tenor too, or another recovery for {quoted(name)}")
        elif name == same and spread * tenor < lower * before:
            table.findings.fault(place, f"after {other}, so low a spread means a negative chance of default")
    table.findings.check()
    frame = pd.DataFrame([row[:-1] for row in rows], columns=list(_COLUMNS))
    frame.attrs["warnings"] = tuple(table.findings.warnings)
    return frame

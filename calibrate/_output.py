"""Tables as CSV, in which a spreadsheet runs nothing."""

import re

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_QUANTITY = re.compile(r"[+\-]?[\d.]+([eE][+\-]?\d+)?\s*(bp|%)?")


def as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _QUANTITY.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """At full precision. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    safe = table.apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text)
    )
    return safe.rename(columns=as_text).to_csv(index=False, header=header, lineterminator="\n")

"""Workbooks and data frames as the same rows of text that a CSV file gives."""

import datetime
import io
import numbers
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

import pandas as pd

from .._errors import InputError
from . import limits
from .cells import key, listed, quoted
from .text import Rows, check_size


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ";".join(map(as_text, value))
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        shown = str(value).removesuffix(".0")
        # A fourth decimal keeps a true number from being taken for thousands.
        return shown + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", shown))
    return str(value).strip()


def frame_rows(frame: pd.DataFrame) -> Rows:
    """The header is row 0, so the first trade is row 1."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    rows = [[as_text(value) for value in row] for row in [list(frame.columns), *frame.to_numpy(object)]]
    return [(number, cells) for number, cells in enumerate(rows) if any(cells)]


def _cell(cell: Any, formula: Any) -> str:
    if cell.value is None:
        return "a formula never calculated" if formula.data_type == "f" and cell.data_type == "n" else ""
    if cell.data_type == "n" and "%" in (shown := cell.number_format or ""):
        # A cell shown as 25% holds 0.25, unless the sign is only a literal in its format.
        scale = 2 if "%" in re.sub(r'"[^"]*"|\\.', "", shown) else 0
        return as_text(float(Decimal(str(cell.value)).scaleb(scale))) + "%"
    return as_text(cell.value)


def _sheet_rows(values: Any, formulas: Any, name: str) -> Rows:
    rows: Rows = []
    size = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs record the wrong size, which would hide rows.
    for number, (row, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = [_cell(cell, source) for cell, source in zip(row, sources, strict=True)]
        size += len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells or size > limits.CELLS or number > 2**20:
            check_size(name, number, len(cells), size)
            rows.append((number, cells))
    return rows


def _read(data: bytes, name: str, sheet: str | None) -> dict[str, Rows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNZIPPED_BYTES:
            raise InputError(f"{name}: unzipped, it passes the limit of {limits.UNZIPPED_BYTES // 2**20} MB")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    titles = [page.title for page in values.worksheets if sheet or page.sheet_state == "visible"]
    if sheet is not None:
        chosen = [sheet] if sheet in titles else [title for title in titles if key(title) == key(sheet)]
        if len(chosen) != 1:
            raise InputError(f"{name}: there is no sheet {quoted(sheet)}; it has {listed(titles)}")
        titles = chosen
    return {title: _sheet_rows(values[title], formulas[title], name) for title in titles}


def workbook_rows(data: bytes, name: str, sheet: str | None) -> dict[str, Rows]:
    """The named sheet, or every visible one, by title."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(data, name, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"{name}: not a readable .xlsx workbook ({error!s:.100})") from None

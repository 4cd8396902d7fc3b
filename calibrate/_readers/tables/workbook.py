"""Workbooks and data frames as the same rows of text that a CSV file gives."""

import datetime
import io
import numbers
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ..._errors import InputError
from ..._text import key, listed, quoted
from . import limits
from .text import Rows, check_size

UNCALCULATED = "a formula never calculated"
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row(?=[^>]* (?:hidden="(?:1|true)"|ht="0"))[^>]* r="(\d+)"')
# What a number format shows as it stands, or pads with; and the commas that each divide by a thousand.
_LITERAL, _PADDING, _SCALING = r'"[^"]*"|\\.|\[[^]]*]', r"[_*].", r"[0#?.](,+)(?![,0#?])"
SCALES = ("thousands", "millions", "billions")


class Page(NamedTuple):
    title: str
    rows: Rows
    is_hidden: bool
    hidden_rows: set[int]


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


def _cell(cell: Any, formula: Any, is_stale: bool) -> str:
    # A program that cannot calculate saves nothing, or else 0 and a request that the workbook be calculated.
    if formula.data_type == "f" and cell.data_type == "n" and cell.value in (None, 0 if is_stale else None):
        return UNCALCULATED
    if cell.value is None or cell.data_type != "n" or cell.number_format in (None, "General"):
        return as_text(cell.value)
    shown, value = re.sub(_PADDING, "", cell.number_format), Decimal(str(cell.value))
    code = re.sub(_LITERAL, "", shown)
    if "%" in shown:  # A cell shown as 25% holds 0.25, unless the sign is only a literal in its format.
        return as_text(float(value.scaleb(2 * ("%" in code)))) + "%"
    if commas := re.search(_SCALING, code):  # It keeps its own multiple, so that no header scales it again.
        count = min(len(commas[1]), len(SCALES))
        return f"{as_text(float(value.scaleb(-3 * count)))} {SCALES[count - 1]}"
    return as_text(cell.value)


def _sheet_rows(values: Any, formulas: Any, name: str, is_stale: bool) -> Rows:
    rows: Rows = []
    size = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs record the wrong size, which would hide rows.
    for number, (row, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = [_cell(cell, source, is_stale) for cell, source in zip(row, sources, strict=True)]
        size += len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells or size > limits.CELLS or number > 2**20:
            check_size(name, number, len(cells), size)
            rows.append((number, cells))
    return rows


def _fill_merged(rows: Rows, ranges: Iterable[tuple[int, int, int, int]]) -> None:
    """Give a merged cell's text to each row and column that it spans. A title on its own stays one cell."""
    numbers, width = [number for number, _ in rows], max((len(cells) for _, cells in rows), default=0)
    for left, top, right, bottom in ranges:
        spanned = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if not spanned or spanned[0][0] != top or not any(text := spanned[0][1][left - 1 : left]):
            continue
        right = min(right, width) if sum(map(bool, spanned[0][1])) > 1 else left
        for _, cells in spanned:
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = text * (right - left + 1)


def _read(data: bytes, name: str, sheet: str | None) -> tuple[list[Page], bool]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.UNZIPPED_BYTES:
        raise InputError(f"{name}: unzipped, it passes the limit of {limits.UNZIPPED_BYTES // 2**20} MB")
    load = partial(openpyxl.load_workbook, read_only=True)
    values, formulas = load(io.BytesIO(data), data_only=True), load(io.BytesIO(data))
    titles = [page.title for page in values.worksheets]
    if sheet is not None:
        chosen = [sheet] if sheet in titles else [title for title in titles if key(title) == key(sheet)]
        if len(chosen) != 1:
            raise InputError(f"{name}: there is no sheet {quoted(sheet)}; it has {listed(titles)}")
        titles = chosen
    # Streaming, which bounds the memory used, openpyxl tells of no stale, merged or hidden cells.
    is_stale = any(_STALE.search(archive.read(n)) for n in archive.namelist() if n.endswith("workbook.xml"))
    pages = []
    for title in titles:
        page, rows = values[title], _sheet_rows(values[title], formulas[title], name, is_stale)
        xml = archive.read(page._worksheet_path)
        _fill_merged(rows, (openpyxl.utils.range_boundaries(span.decode()) for span in _MERGED.findall(xml)))
        hidden = set(map(int, _HIDDEN_ROW.findall(xml))).intersection(number for number, _ in rows)
        pages.append(Page(title, rows, page.sheet_state != "visible", hidden))
    return pages, values.epoch.year == 1904


def read_workbook(data: bytes, name: str, sheet: str | None) -> tuple[list[Page], bool]:
    """The named sheet or every one, and whether the workbook counts dates from 1904."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(data, name, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"{name}: not a readable .xlsx workbook ({error!s:.100})") from None

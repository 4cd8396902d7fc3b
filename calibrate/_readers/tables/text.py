"""Bytes to text, and text to cells or to JSON."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import chardet

from ..._errors import InputError
from ..._text import at, quoted
from . import limits

Rows = list[tuple[int, list[str]]]

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# A string, to be kept; or a comment or a trailing comma, to be blanked.
_NOT_JSON = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|^```.*|,(?=\s*[}\]])', re.MULTILINE)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit, {limits.FILE_BYTES // 2**20} MB")
    if not data.strip():
        raise InputError(f"{path}: the file is empty")
    return data


def decode(data: bytes, name: str) -> str:
    if encoding := chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"]:
        with at(name):
            return data.decode(encoding)
    raise InputError(f"{name}: this is neither text nor an .xlsx workbook; save it as CSV or .xlsx")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, value in pairs:
        if data.setdefault(name, value) is not value and data[name] != value:
            raise ValueError(f"{quoted(name)} is given twice, as {quoted(data[name])} and {quoted(value)}")
    return data


def read_json(path: Path) -> Any:
    source = decode(read_bytes(path), str(path)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return json.loads(_NOT_JSON.sub(lambda m: m[1] or "", source), object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return (line.split() for line in io.StringIO(text, newline=None))
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t")


def separators(text: str, name: str) -> list[str]:
    """The separators that the text may have, likeliest first."""
    if max(text.count("\n"), text.count("\r")) > limits.ROWS:
        raise InputError(f"{name}: the file has more rows than the limit, {limits.ROWS:,}")
    if declared := re.match(r'"?sep=([^\w\r\n"])', text):
        return [declared[1]]
    lines = text[:20_000].splitlines()
    counts = {separator: sum(separator in line for line in lines) for separator in "\t;|,"}
    return [*sorted(filter(counts.__getitem__, counts), key=lambda separator: -counts[separator]), " "]


def split(text: str, separator: str, name: str) -> Rows:
    """Each row that is not blank, with its number."""
    rows: Rows = []
    number = size = 0
    try:
        for number, cells in enumerate(_reader(text, separator), 1):
            size += len(cells)
            check_size(name, number, len(cells), size)
            cells = [cell.strip("\0\x1a").strip() for cell in cells]
            if any(cells) and not cells[0].startswith("```"):
                rows.append((number, cells))
    except csv.Error as error:
        raise InputError(f"{name}, row {number + 1}: {error}; is a quotation mark left open?") from None
    if separator != " " and text.count('"') % 2:
        for number, cells in rows:
            if any("\n" in cell and cell.count(separator) > 1 for cell in cells):
                raise InputError(f"{name}, row {number}: a quotation mark is left open, and hides later rows")
    return rows


def check_size(name: str, row: int, columns: int, cells: int) -> None:
    if row > limits.ROWS or columns > limits.COLUMNS or cells > limits.CELLS:
        most = f"{limits.ROWS:,} rows, {limits.COLUMNS:,} columns and {limits.CELLS:,} cells"
        raise InputError(f"{name}, row {row}: the table passes the limits of {most}")

"""Bytes to text, and text to cells."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import chardet

from ..._errors import InputError
from . import limits

Rows = list[tuple[int, list[str]]]

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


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
    if encoding := chardet.detect(data, include_encodings=_ENCODINGS)["encoding"]:
        return data.decode(encoding, "replace")
    raise InputError(f"{name}: this is neither text nor an .xlsx workbook; save it as CSV or .xlsx")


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
        raise InputError(
            f"{name}, row {row}: the table passes the limits of {limits.ROWS:,} rows, "
            f"{limits.COLUMNS:,} columns and {limits.CELLS:,} cells"
        )

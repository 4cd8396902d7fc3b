"""From a file or a data frame to sheets of text."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..._errors import InputError
from ..._text import quoted
from .settings import Settings
from .text import Rows, decode, read_bytes, separators, split
from .workbook import frame_rows, read_workbook

Source = str | os.PathLike[str] | pd.DataFrame


class Note(NamedTuple):
    """A title, a footnote or a stray cell: any text that is in no column."""

    place: str
    text: str


class Sheet(NamedTuple):
    """Rows of text. `separator` is empty for a workbook or a data frame, and only a workbook has a title.

    Where a sheet is cut into several tables, each after the first has `inherited` the text around that one.
    """

    name: str
    rows: Rows
    settings: Settings
    separator: str = ""
    title: str = ""
    from_1904: bool = False
    is_hidden: bool = False
    hidden_rows: Sequence[int] = ()
    inherited: Sequence[Note] = ()

    def place(self, row: int) -> str:
        return f"{self.name}, row {row}"


def sheets_of(source: Source, settings: Settings, name: str) -> Iterator[Sheet]:
    """Each sheet of a workbook, or each way to split a text file, likeliest first."""
    if isinstance(source, pd.DataFrame):
        yield Sheet(name, frame_rows(source), settings)
        return
    name, data = str(source), read_bytes(Path(source))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an .xls or encrypted workbook cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        pages, from_1904 = read_workbook(data, name, settings.sheet)
        for title, rows, is_hidden, hidden in pages:
            shown = f"{name}, sheet {quoted(title)}" if len(pages) > 1 or settings.sheet else name
            if settings.hidden == "skip":
                rows = [] if is_hidden and not settings.sheet else [r for r in rows if r[0] not in hidden]
            yield Sheet(shown, rows, settings, "", title, from_1904, is_hidden, sorted(hidden))
        return
    text = decode(data, name)
    if form := re.match(r'\s*(?:(?P<JSON>\{\s*["}]|\[\s*[\[{"\]])|(?P<XML><[?!a-zA-Z]))', text):
        raise InputError(f"{name}: {form.lastgroup} is not read; save it as CSV or .xlsx")
    for separator in separators(text, name):
        yield Sheet(name, split(text, separator, name), settings, separator)

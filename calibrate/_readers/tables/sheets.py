"""From a file or a data frame to sheets of text, and from a sheet to the blocks that each hold a table."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..._errors import InputError
from ..._text import tenors
from ..._text.cells import Style, quoted
from .text import Rows, decode, read_bytes, separators, split
from .workbook import frame_rows, read_workbook

Source = str | os.PathLike[str] | pd.DataFrame
# Whether a row is a header, given the row below it and the last header above it, if any.
IsHeader = Callable[[list[str], list[str], list[str] | None], bool]


@dataclass(frozen=True)
class Options:
    """What the user says about a file's form. `home` tells them where they can say it.

    `own` names the settings that were given for this very file, and so must be honoured. The others are
    defaults, which it may have no use for.
    """

    sheet: str | None = None
    day_first: bool | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    titles: str | None = None
    home: str = ""
    own: frozenset[str] = frozenset()

    def advice(self, setting: str, *values: str) -> str:
        choices = " to " * bool(values) + " or ".join(f'"{value}"' for value in values)
        return f'set "{setting}"{choices} {self.home}'.strip()


class Sheet(NamedTuple):
    """Rows of text. `separator` is empty for a workbook or a data frame, and only a workbook has a title."""

    name: str
    rows: Rows
    options: Options
    separator: str = ""
    title: str = ""
    from_1904: bool = False

    def place(self, row: int) -> str:
        return f"{self.name}, row {row}"

    def style(self) -> Style:
        cells, options = [cells for _, cells in self.rows], self.options
        return Style(cells, self.separator, options.day_first, self.from_1904, options.home)


def sheets_of(source: Source, options: Options, name: str) -> Iterator[Sheet]:
    """Each sheet of a workbook, or each way to split a text file, likeliest first."""
    if isinstance(source, pd.DataFrame):
        yield Sheet(name, frame_rows(source), options)
        return
    name, data = str(source), read_bytes(Path(source))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an .xls or encrypted workbook cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        sheets, from_1904 = read_workbook(data, name, options.sheet)
        for title, rows in sheets.items():
            shown = f"{name}, sheet {quoted(title)}" if len(sheets) > 1 or options.sheet else name
            yield Sheet(shown, rows, options, "", title, from_1904)
        return
    text = decode(data, name)
    if form := re.match(r'\s*(?:(?P<JSON>\{\s*["}]|\[\s*[\[{"\]])|(?P<XML><[?!a-zA-Z]))', text):
        raise InputError(f"{name}: {form.lastgroup} is not read; save it as CSV or .xlsx")
    for separator in separators(text, name):
        yield Sheet(name, split(text, separator, name), options, separator)


def _is_note(cells: list[str]) -> bool:
    """A title is one cell, or a name and its value."""
    first, *rest = filter(None, cells)
    if not rest:
        return not (tenors.as_tenor(first) and first[-1].isalpha())
    return len(rest) == 1 and not (tenors.as_tenor(first) or tenors.as_pair(first) or tenors.is_date(first))


def blocks(sheet: Sheet, is_header: IsHeader) -> list[Sheet]:
    """The sheet, cut above the titles of each later header. A header that only repeats is no cut."""
    rows, cuts = sheet.rows, [0]
    last: int | None = None
    for i, ((_, cells), (_, below)) in enumerate(pairwise(rows)):
        if not is_header(cells, below, None if last is None else rows[last][1]):
            continue
        if last is not None:
            top = i
            while top > last + 1 and _is_note(rows[top - 1][1]):
                top -= 1
            # Notes that a blank row parts from the titles are the footer of the table above.
            top = next((j for j in range(top, i) if rows[j][0] > rows[j - 1][0] + 1), top)
            if top > last + 1 and (top < i or cells != rows[last][1]):
                cuts.append(top)
        last = i
    return [sheet._replace(rows=rows[a:b]) for a, b in pairwise([*cuts, len(rows)])]

"""The one reader behind quotes, curves, trades and fixings: from any file to records of named cells."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._errors import InputError
from . import limits, tenors
from .cells import UNITS, Style, at, clean, key, listed, quoted
from .settings import Settings
from .text import Rows, decode, read_bytes, separators, split
from .workbook import frame_rows, workbook_rows

Source = str | os.PathLike[str] | pd.DataFrame

_UNITS = {**UNITS, "years": "y", "yrs": "y", "months": "m", "days": "d", "k": "k", "mm": "mm"}
_UNIT_SUFFIX = re.compile(r"(.+?)(?:[ _(\[,]+(?:in[ _])?([a-z%]+|basis points)|(%))[)\]]?")
_NO_UNIT = {"", "-", "[-]", "(-)"}


class Sheet(NamedTuple):
    """Rows of text. `separator` is empty for a workbook or a data frame."""

    name: str
    rows: Rows
    settings: Settings
    separator: str = ""
    title: str = ""

    def place(self, row: int) -> str:
        return f"{self.name}, row {row}"

    def style(self) -> Style:
        return Style([cells for _, cells in self.rows], self.separator, self.settings.day_first)


class Record(NamedTuple):
    place: str
    cells: dict[str, str]
    extra: Mapping[str, str] = {}

    def get(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass
class Table:
    """Records, whatever the layout. `units` are those that the file states for whole columns."""

    sheet: Sheet
    records: list[Record] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The text above the table, which may state the type and unit of its quotes.
    caption: str = ""
    layout: str = "list"

    @cached_property
    def style(self) -> Style:
        return self.sheet.style()

    @cached_property
    def by_date(self) -> dict[tenors.Date, list[Record]]:
        """Empty unless the records carry dates."""
        dates: dict[str, tenors.Date] = {}
        groups: dict[tenors.Date, list[Record]] = {}
        for record in self.records if any(record.get("date") for record in self.records) else ():
            if (text := record.get("date")) not in dates:
                with at(record.place):
                    dates[text] = tenors.date(text, self.style)
            groups.setdefault(dates[text], []).append(record)
        return groups

    def on(self, date: tenors.Date | None) -> list[Record]:
        """The records of one date, or all of them if they carry none."""
        if not self.by_date or (date is None and len(self.by_date) == 1):
            return self.records
        if date in self.by_date:
            return self.by_date[date]
        first, last = min(self.by_date), max(self.by_date)
        held = (
            f"it is dated {first}"
            if first == last
            else f"it has {len(self.by_date)} dates, {first} to {last}"
        )
        problem = f"there is nothing for {date}: {held}" if date else held
        raise InputError(f'{self.sheet.name}: {problem}; choose the market\'s "date" in market.json')


class NoTable(InputError):
    """This sheet, or this way to split the file, shows no table. `score` says how near it came."""

    def __init__(self, message: str, score: int = 0):
        super().__init__(message)
        self.score = score


def _sheets(source: Source, settings: Settings, name: str) -> Iterator[Sheet]:
    if isinstance(source, pd.DataFrame):
        yield Sheet(name, frame_rows(source), settings)
        return
    name, data = str(source), read_bytes(Path(source))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an .xls or encrypted workbook cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        sheets = workbook_rows(data, name, settings.sheet)
        for title, rows in sheets.items():
            named = len(sheets) > 1 or settings.sheet
            yield Sheet(f"{name}, sheet {quoted(title)}" if named else name, rows, settings, "", title)
        return
    text = decode(data, name)
    for separator in separators(text, name):
        yield Sheet(name, split(text, separator, name), settings, separator)


def read_table(source: Source, settings: Settings, parse: Callable[[Sheet], Table], name: str) -> Table:
    """The table that `parse` finds: under the first separator that shows one, or on the only such sheet."""
    found: dict[str, Table | InputError] = {}
    nearest = NoTable(f"{source if isinstance(source, str | os.PathLike) else name}: there is no table", -1)
    for sheet in _sheets(source, settings, name):
        try:
            found[sheet.title] = parse(sheet)
        except NoTable as error:
            nearest = max(nearest, error, key=lambda miss: miss.score)
        except InputError as error:
            found[sheet.title] = error
        if found and sheet.separator:
            break
    if len(found) > 1:
        raise InputError(
            f"{source}: several sheets hold {name} ({listed([quoted(title) for title in found])}); "
            'choose one with "sheet" for this file in market.json, or save it as a file of its own'
        )
    table = next(iter(found.values()), InputError(str(nearest)))
    if isinstance(table, InputError):
        raise table
    if not table.records:
        raise InputError(f"{table.sheet.name}: there is a header, but no {name}")
    return table


def name_and_unit(header: str) -> tuple[str, str | None]:
    """`Vol (bp)` and `vol_bp` are both the column `vol` in basis points."""
    match = _UNIT_SUFFIX.fullmatch(clean(header)[:200])
    if match and (unit := _UNITS.get(key(match[2] or match[3]))):
        return key(match[1]), unit
    return key(header), None


def _is_footer(cells: list[str]) -> bool:
    first, *rest = filter(None, cells)
    if re.fullmatch(r"(grand|sub)?(totals?|sum)", key(first)):
        return not any(re.search(r"[a-df-z]{3}", clean(cell)) for cell in rest)
    return not rest and " " in first and not tenors.is_date(first) and not tenors.as_tenor(first)


def body(table: Table, header: int, *, comments: bool = True) -> Iterator[tuple[str, list[str]]]:
    """Each row of data, as wide as the header. Comments and footers are skipped, with a warning."""
    sheet = table.sheet
    names, rows = sheet.rows[header][1], sheet.rows[header + 1 :]
    width = max(i for i, name in enumerate(names, 1) if name)
    end = len(rows)
    while end and _is_footer(rows[end - 1][1]):
        end -= 1
    skipped = []
    for i, (number, cells) in enumerate(rows):
        is_comment = re.match(r"#(?![A-Z/0]+[!?]?$)|//", cells[0]) and (comments or not any(cells[1:]))
        if i >= end or is_comment:
            skipped.append(number)
        elif cells != names:
            if (sheet.separator and any(cells[width:])) or (sheet.separator == " " and len(cells) < width):
                raise InputError(
                    f"{sheet.place(number)}: {len(cells)} cells lie under {width} headers; is a separator "
                    "missing, or is there one inside a number?"
                )
            yield sheet.place(number), (cells + [""] * (width - len(cells)))[:width]
    if skipped:
        table.warnings.append(f"{sheet.name}: skipped the comment or total in row {listed(skipped)}")


class Schema(NamedTuple):
    """The columns of a list with one record per row.

    `synonyms` has the other names of each column. A `vague` name stands for the first of its columns that
    is otherwise missing. `required` has, for each thing that is needed, the columns that can give it. `most`
    limits the rows of a list that has no dates.
    """

    synonyms: Mapping[str, str]
    vague: Mapping[str, tuple[str, ...]]
    required: tuple[tuple[str, ...], ...]
    most: int = limits.ROWS

    def match(self, sheet: Sheet, cells: list[str]) -> dict[str, list[int]]:
        """The positions that could hold each column. Its own name beats a synonym."""
        chosen = {key(header): column for header, column in sheet.settings.columns.items()}
        if wrong := set(chosen.values()) - {None, *self.synonyms}:
            raise InputError(
                f'{sheet.name}: "columns" names {quoted(wrong.pop())}; '
                f"the columns are {', '.join(self.synonyms)}"
            )
        names = [None if key(cell) in chosen else name_and_unit(cell)[0] for cell in cells]
        found = {}
        for column, others in self.synonyms.items():
            if positions := (
                [i for i, cell in enumerate(cells) if chosen.get(key(cell)) == column]
                or [i for i, name in enumerate(names) if name == key(column)]
                or [i for i, name in enumerate(names) if name in others.split()]
            ):
                found[column] = positions
        for vague, columns in self.vague.items():
            if vague in names and (missing := [column for column in columns if column not in found]):
                found[missing[0]] = [i for i, name in enumerate(names) if name == vague]
        return found

    def find(self, sheet: Sheet) -> tuple[int, dict[str, int]]:
        """The header's index among the rows, and each column's position in it."""
        nearest = NoTable(
            f"{sheet.name}: no header names the columns {', '.join(c[0] for c in self.required)}"
        )
        for index, (number, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
            found = self.match(sheet, cells)
            if missing := [columns[0] for columns in self.required if not found.keys() & set(columns)]:
                if len(found) > nearest.score:
                    nearest = NoTable(
                        f"{sheet.place(number)}: the column {missing[0]!r} is missing"
                        + "".join(f", and {column!r}" for column in missing[1:])
                        + f"; the header has {listed([quoted(cell) for cell in cells if cell], 12)}",
                        len(found),
                    )
                continue
            for column, positions in found.items():
                if len(positions) > 1:
                    raise InputError(
                        f"{sheet.place(number)}: {listed([quoted(cells[i]) for i in positions])} could "
                        f'each be the column {column!r}; rename one, or set "columns" in market.json'
                    )
            return index, {column: positions[0] for column, positions in found.items()}
        raise nearest

    def parse(self, sheet: Sheet) -> Table:
        header, positions = self.find(sheet)
        if "date" not in positions and (count := len(sheet.rows) - header - 1) > self.most:
            raise InputError(f"{sheet.name}: {count:,} rows pass the limit of {self.most:,}")
        names = sheet.rows[header][1]
        table = Table(sheet, headers={column: names[i] for column, i in positions.items()})
        table.caption = caption(sheet, header)
        table.units = {c: unit for c, name in table.headers.items() if (unit := name_and_unit(name)[1])}
        others = {name: i for i, name in enumerate(names) if name and i not in positions.values()}
        for place, cells in body(table, header, comments=positions.get("id") != 0):
            record = Record(
                place, {c: cells[i] for c, i in positions.items()}, {n: cells[i] for n, i in others.items()}
            )
            if not table.records and all(
                text in _NO_UNIT or key(text) in _UNITS for text in record.cells.values()
            ):
                table.units |= {c: _UNITS[key(text)] for c, text in record.cells.items() if key(text)}
            else:
                table.records.append(record)
        return table


def caption(sheet: Sheet, rows: int) -> str:
    return clean(" ".join([sheet.title, *(cell for _, cells in sheet.rows[:rows] for cell in cells)]))


def rate_unit(table: Table, column: str) -> str | None:
    """The unit that the file states for a column of rates or volatilities."""
    if (unit := table.units.get(column)) not in (None, *UNITS.values()):
        raise InputError(
            f"{table.sheet.name}: the unit of {quoted(table.headers[column])} must be %, bp or decimal"
        )
    return unit

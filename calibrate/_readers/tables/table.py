"""A table as records of named cells, with an account of all that lies around them."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..._errors import InputError
from ..._text import tenors
from ..._text.cells import UNITS, Style, at, clean, key, listed, quoted
from ..._text.findings import Findings
from .sheets import IsHeader, Options, Sheet, Source, blocks, sheets_of
from .workbook import UNCALCULATED

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|//")


class Note(NamedTuple):
    """A title, a footnote or a stray cell: any text that is in no column."""

    place: str
    text: str


class Record(NamedTuple):
    """`extra` has the cells of the columns that no value is taken from, by header."""

    place: str
    cells: dict[str, str]
    extra: Mapping[str, str] = {}

    def get(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(eq=False)
class Table:
    """Records, whatever the layout.

    Attributes:
        headers, units: The header of each column in use, and any unit that the file states for all of it.
        labels, unread: The headers of harmless columns, and of those that are dismissed or not known.
        notes, inherited: The text around this table, and that above the first table of its sheet.
        findings: What is wrong or doubtful in its form.
        read_as: What the reader made of it, for a person to check.
    """

    sheet: Sheet
    layout: str = "a list"
    records: list[Record] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    inherited: list[Note] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    read_as: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def options(self) -> Options:
        return self.sheet.options

    @cached_property
    def style(self) -> Style:
        return self.sheet.style()

    def add(self, record: Record) -> None:
        if UNCALCULATED in record.cells.values():
            cause = "a formula was never calculated; open the workbook, recalculate it and save it"
            self.findings.faults.append((record.place, cause))
        else:
            self.records.append(record)

    def doubt(self, place: str, text: str) -> None:
        """Warn of the first row that has this wrong with it."""
        if not any(warning.endswith(text) for warning in self.findings.warnings):
            self.findings.warnings.append(f"{place}: {text}")

    def add_titles(self, rows: int) -> None:
        """Note the name of the sheet, and so many rows from its top."""
        sheet = self.sheet
        self.notes += [Note(sheet.name, sheet.title)] * bool(sheet.title)
        self.notes += [Note(sheet.place(n), " ".join(filter(None, cells))) for n, cells in sheet.rows[:rows]]

    def rate_unit(self, column: str) -> str | None:
        """The unit that the file states for a column of rates."""
        if (unit := self.units.get(column)) not in (None, *UNITS.values()):
            raise InputError(
                f"{self.name}: the unit of {quoted(self.headers[column])} must be %, bp or decimal"
            )
        return unit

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


class NoTable(InputError):
    """This sheet, or this way to split the file, shows no table. `score` says how near it came."""

    def __init__(self, message: str, score: int = 0):
        super().__init__(message)
        self.score = score


def _tables_of(sheet: Sheet, parse: Callable[[Sheet], Table], is_header: IsHeader) -> list[Table]:
    first, *later = blocks(sheet, is_header)
    tables = [parse(first)]
    for block in later:
        try:
            tables.append(parse(block._replace(title="")))
        except NoTable as error:
            raise InputError(str(error)) from None
        tables[-1].inherited = tables[0].notes
    return tables


def read_tables(
    source: Source,
    options: Options,
    name: str,
    parse: Callable[[Sheet], Table],
    is_header: IsHeader = lambda cells, below, last: False,
    together: Callable[[list[list[Table]]], bool] = lambda sheets: False,
) -> list[Table]:
    """The tables that `parse` finds under the first separator that shows one, or on the only such sheet.

    Several sheets are taken only if they belong `together`. `name` is what the tables hold, in the plural.
    """
    found: dict[str, list[Table] | InputError] = {}
    nearest, others = NoTable(f"{name}: there is no table", -2), []
    for sheet in sheets_of(source, options, name):
        try:
            found[sheet.title] = _tables_of(sheet, parse, is_header)
        except NoTable as error:
            nearest = max(nearest, error, key=lambda miss: miss.score)
            others += [quoted(sheet.title)] * bool(sheet.title and sheet.rows)
        except InputError as error:
            found[sheet.title] = error
        if found and sheet.separator:
            break
    sheets = [tables for tables in found.values() if isinstance(tables, list)]
    if len(found) > 1 and (len(sheets) < len(found) or not together(sheets)):
        titles = listed([quoted(title) for title in found])
        raise InputError(f"{source}: several sheets hold {name} ({titles}); {options.advice('sheet')}")
    if not sheets:
        raise InputError(str(next(iter(found.values()), nearest)))
    tables = [table for tables in sheets for table in tables if table.records or table.findings.faults]
    if not tables:
        raise InputError(f"{sheets[0][0].name}: there is a header, but no {name}")
    if others:
        tables[0].findings.warnings.append(f"{source}: ignored the sheet {listed(others)}: it has no {name}")
    return tables


def _is_footer(cells: list[str]) -> bool:
    first, *rest = filter(None, cells)
    if re.fullmatch(r"(grand|sub)?(totals?|sum)", key(first)):
        return not any(re.search(r"[a-df-z]{3}", clean(cell)) for cell in rest)
    return not rest and " " in first and not tenors.is_date(first) and not tenors.as_tenor(first)


def _miscount(cells: list[str], names: list[str], width: int, separator: str, used: Collection[int]) -> str:
    """Why the cells of a text file's row do not lie under their headers, if they do not."""
    if any(cells[width:]) or (separator == " " and len(cells) < width):
        return (
            f"{len(cells)} cells lie under {width} headers; is a separator missing, or is there one inside "
            "a number?"
        )
    # The end of a number that a comma has split can hide in a column of comments.
    tail = r"\d+(\.\d+)? ?\S{0,2}" if len(cells) > len(names) else r"000(\.\d+)?"
    for i in range(1, len(cells)) if separator == "," else ():
        spills = i - 1 in used and (i not in used or re.match(r"0\d\d", cells[i]))
        if spills and re.fullmatch(tail, cells[i]) and re.fullmatch(r"\W{0,2}\d{1,3}", cells[i - 1]):
            number = quoted(f"{cells[i - 1]},{cells[i]}")
            return (
                f"the row has too many cells, as the separator splits {number}; put that in quotation marks"
            )
    return ""


def body(
    table: Table, header: int, used: Collection[int], is_id: Callable[[str], bool] = lambda text: False
) -> Iterator[tuple[str, list[str]]]:
    """Each row of data, as wide as the header. Comments, footers and stray cells become notes.

    `used` are the positions that values are taken from. A first cell that `is_id` starts no comment.
    """
    sheet = table.sheet
    names, rows = sheet.rows[header][1], sheet.rows[header + 1 :]
    width = max(i for i, name in enumerate(names, 1) if name)
    end = len(rows)
    while end and _is_footer(rows[end - 1][1]):
        end -= 1
    skipped, strays = [], []
    for i, (number, cells) in enumerate(rows):
        place = sheet.place(number)
        if i >= end or (_COMMENT.match(cells[0]) and not (any(cells[1:]) and is_id(cells[0]))):
            skipped.append(number)
            if len(text := list(filter(None, cells))) <= 2:
                table.notes.append(Note(place, " ".join(text)))
        elif cells == names:
            continue
        elif sheet.separator and (cause := _miscount(cells, names, width, sheet.separator, used)):
            table.findings.faults.append((place, cause))
        else:
            if any(cells[width:]):
                strays.append(Note(place, " ".join(filter(None, cells[width:]))))
            if any(cells[:width]):
                yield place, (cells + [""] * (width - len(cells)))[:width]
    table.notes += strays
    if skipped:
        table.findings.warnings.append(f"{sheet.name}: skipped the comment or total in row {listed(skipped)}")
    if strays:
        more = f", and those of {len(strays) - 1} more rows" * (len(strays) > 1)
        table.findings.warnings.append(
            f"{strays[0].place}: the cells beside the table, {quoted(strays[0].text)}{more}, are in no column"
        )

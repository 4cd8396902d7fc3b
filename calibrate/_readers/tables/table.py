"""A table as records of named cells, with an account of all that lies around them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..._errors import InputError
from ..._text import UNITS, Findings, Style, at, clean, tenors
from .columns import Column
from .settings import Settings
from .sheets import Note, Sheet
from .titles import Titles
from .workbook import UNCALCULATED


class Record(NamedTuple):
    """`extra` has the cells of the columns that no value is taken from, by header."""

    place: str
    cells: dict[str, str]
    extra: Mapping[str, str] = {}

    def get(self, column: str) -> str:
        return self.cells.get(column, "")

    def has(self, column: str) -> bool:
        """A dash or `n/a` says that a term does not apply. `#N/A` is a look-up that failed."""
        return self.cells.get(column, "").strip("-–—").lower() not in ("", "n/a", "na")


class NoTable(InputError):
    """This sheet, or this way to split the file, shows no table. `score` says how near it came."""

    def __init__(self, message: str, score: int = 0):
        super().__init__(message)
        self.score = score


@dataclass(eq=False)
class Table:
    """Records, whatever the layout.

    Attributes:
        columns: Those that this kind of file can have.
        headers, units: The header of each column in use, and any unit that the header states.
        labels, unread: The headers of the labels that are carried to the results, and of the others.
        unknown: The place of each header that is neither a column nor a label.
        notes: The text around the table.
        findings: What is wrong or doubtful in its form.
        read_as: What the reader made of it, for a person to check.
    """

    sheet: Sheet
    columns: Mapping[str, Column]
    layout: str = "a list"
    records: list[Record] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    unknown: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    read_as: dict[str, str] = field(default_factory=dict)
    _settled: dict[str, str | None] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def settings(self) -> Settings:
        return self.sheet.settings

    @cached_property
    def style(self) -> Style:
        sheet, rows = self.sheet, [cells for _, cells in self.sheet.rows]
        return Style(rows, sheet.separator, sheet.settings.day_first, sheet.from_1904, sheet.settings.home)

    @cached_property
    def titles(self) -> Titles:
        return Titles(self.sheet, self.notes)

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

    def add(self, record: Record) -> None:
        if UNCALCULATED in record.cells.values():
            cause = "a formula was never calculated; open the workbook, recalculate it and save it"
            self.findings.fault(record.place, cause)
        else:
            self.records.append(record)

    def add_titles(self, rows: int) -> None:
        """Note the name of the sheet, and so many rows from its top."""
        sheet = self.sheet
        self.notes += [Note(sheet.name, sheet.title)] * bool(sheet.title)
        self.notes += [Note(sheet.place(n), " ".join(filter(None, cells))) for n, cells in sheet.rows[:rows]]

    def doubt(self, place: str, text: str) -> None:
        """Warn of the first row that has this wrong with it."""
        if not any(warning.endswith(text) for warning in self.findings.warnings):
            self.findings.warnings.append(f"{place}: {text}")

    def value(self, record: Record, column: str, required: bool = False) -> Any:
        """The cell as its column's type, or None if it is blank and need not be given."""
        if not (required or record.has(column)):
            return None
        return self.columns[column].parse(record.get(column), self.style, column, self.unit(column))

    def unit(self, column: str) -> str | None:
        """That of bare numbers: from the header, or else from the settings and titles, which must agree."""
        if column not in self._settled:
            self._settled[column] = self.units.get(column) or self._stated_unit(column)
        return self._settled[column]

    def _stated_unit(self, column: str) -> str | None:
        (*_, setting, topics, doubtful), titles = self.columns[column], self.titles
        given, cells = getattr(self.settings, setting, None), {r.get(column) for r in self.records if topics}
        bare = [m[1] for cell in cells if (m := re.fullmatch(r"(?:atmf?)? ?[+-]? ?([\d.,]+)", clean(cell)))]
        if not re.search(r"[1-9]", "".join(bare)):
            return given
        topic = next(filter(titles.all, topics), "")
        if (said := titles.one(topic)) and given not in (None, said):
            raise titles.refusal(topic, f'gives the unit as {said}, but "{setting}" is "{given}"')
        doubtful = "loose unit" if "time unit" in topics and titles.all("loose unit") else doubtful
        if not (said or given) and (said := titles.only(doubtful)) not in (None, "decimal", "years"):
            usual = "decimal" if said in UNITS else "years"
            if usual == "years" or all(re.match(r"0*([.,]([01]|2[0-4])|$)", cell) for cell in bare):
                advice = self.settings.advice(setting, str(said), usual)
                raise titles.refusal(doubtful, f"may or may not give the unit of the {column}; {advice}")
        self.read_as |= {f"bare {column}": unit for unit in (said, given) if unit}
        return given or said

    def require_honoured(self, what: str, honoured: str) -> None:
        """Refuse a setting of the file's own that is not among those `honoured` by `what` it is."""
        own, side = self.settings.own, self.settings.side
        always = "day_first titles columns tenor_unit" + " sheet hidden" * (not self.sheet.separator)
        if idle := sorted(own - {*always.split(), *honoured.split()}):
            problem = f'it is read as {what}, which cannot honour the setting "{idle[0]}"'
            raise InputError(f"{self.name}: {problem}; remove that, or check the file's header")
        if "side" in own and side not in ("mid", *self.headers):
            raise InputError(f'{self.name}: "side" is "{side}", and there is no such column')

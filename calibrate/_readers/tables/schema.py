"""Which header is which column. Any other must be a label."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ..._errors import InputError
from ..._text import CURRENCIES, key, listed, quoted, words
from . import limits
from .body import Body, body, headers_of
from .columns import Column, name_and_unit
from .labels import is_label, is_tag
from .sheets import Sheet
from .table import NoTable, Record, Table

# What `columns` calls a label that is to be carried through to the results. Null is one that is not.
_LABEL = "label"


def _currencies(header: str) -> set[str]:
    return set(words(header).split()).intersection(CURRENCIES)


class Schema(NamedTuple):
    """The columns of one kind of file. Of two that a header could name, it names the first that is missing.

    Attributes:
        required: For each thing that is needed, the columns that can give it.
        labels: Words that mark a label in this kind of file, beside those that do so in any.
        most: The most rows of a list that has no dates.
    """

    columns: Mapping[str, Column]
    required: tuple[tuple[str, ...], ...]
    labels: str = ""
    most: int = limits.ROWS

    def match(self, sheet: Sheet, cells: Sequence[str]) -> dict[str, int]:
        """The position of each column: that which the user names, or else its own name, or else another."""
        chosen = {key(header): column for header, column in sheet.settings.columns.items()}
        if wrong := set(chosen.values()) - {None, _LABEL, *self.columns}:
            known = ", ".join(self.columns)
            raise InputError(f'{sheet.name}: "columns" names {quoted(wrong.pop())}; the columns are {known}')
        found = {c: i for i, cell in enumerate(cells) if (c := chosen.get(key(cell)) or "") in self.columns}
        offers: dict[str, list[tuple[int, str | None]]] = {}
        for i, cell in enumerate(cells):
            for name, unit in (name_and_unit(cell), (key(cell), None)) if key(cell) not in chosen else ():
                offers.setdefault(name, []).append((i, unit))
        own = [(name, (name.replace("_", ""),)) for name in self.columns]
        for name, others in (*own, *((name, column.names) for name, column in self.columns.items())):
            offered = [offer for other in others for offer in offers.get(other, ())]
            fitting = [i for i, unit in offered if unit in (None, *self.columns[name].units)]
            if free := [i for i in fitting if i not in found.values()]:
                # Beside `Notional`, `Notional USD` is a conversion.
                found.setdefault(name, min(free, key=lambda i: bool(_currencies(cells[i]))))
        return found

    def _missing(self, found: Collection[str]) -> list[str]:
        return [columns[0] for columns in self.required if not any(column in found for column in columns)]

    def is_header(self, sheet: Sheet, cells: list[str], *_: object) -> bool:
        mostly_words = 2 * sum(cell[-1:].isdigit() or cell[:1].isdigit() for cell in cells) < len(cells)
        has_number = any(re.fullmatch(r"[-+]?[\d.,]+ ?(%|[a-zA-Z]{1,2})?", cell) for cell in cells)
        return mostly_words and not has_number and not self._missing(self.match(sheet, cells))

    def _find(self, sheet: Sheet) -> int:
        """The header's index among the rows."""
        nearest = NoTable(f"{sheet.name}: no header names the columns {', '.join(self._missing(()))}")
        for index, (number, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
            found = self.match(sheet, [cell or f"column {i}" for i, cell in enumerate(cells, 1)])
            if not (missing := self._missing(found)):
                return index
            if len(found) > nearest.score:
                spare = [cell for i, cell in enumerate(cells) if cell and i not in found.values()]
                entry = spare and sheet.settings.entry({spare[-1][:40]: missing[0]})
                nearest = NoTable(
                    f"{sheet.place(number)}: the column {missing[0]!r} is missing"
                    + "".join(f", and {column!r}" for column in missing[1:])
                    + f"; the header has {listed([quoted(cell) for cell in cells if cell], 12)}"
                    + f". If one of those is it, rename it, or name it {entry}" * bool(spare),
                    len(found),
                )
        raise nearest

    def parse(self, sheet: Sheet) -> Table:
        names = headers_of(sheet, header := self._find(sheet))
        positions = self.match(sheet, names)
        if "date" not in positions and (count := len(sheet.rows) - header - 1) > self.most:
            raise InputError(f"{sheet.name}: {count:,} rows pass the limit of {self.most:,}")
        table = Table(sheet, self.columns)
        table.add_titles(header)
        rows = list(body(table, header, set(positions.values()), positions.get("id") == 0))
        self.name(table, names, positions)
        if rows and self._take_units(table, {column: rows[0][1][i] for column, i in positions.items()}):
            del rows[0]
        others = self.account(table, header, rows, set(positions.values()))
        for place, cells in rows:
            own = {column: cells[i] for column, i in positions.items()}
            table.add(Record(place, own, {name: cells[i] for name, i in others.items()}))
        return table

    def name(self, table: Table, names: Sequence[str], positions: Mapping[str, int]) -> None:
        for column, i in positions.items():
            table.headers[column] = names[i]
            # A header that the user has named may be only a unit, such as `Months`.
            unit = name_and_unit(names[i])[1] or key(names[i]) * (len(names[i]) > 2)
            if unit in (units := self.columns[column].units):
                table.units[column] = units[unit]

    def _take_units(self, table: Table, cells: Mapping[str, str]) -> bool:
        """Whether a row holds only the units of its columns. A merged header fills its second row too."""
        own = {c: cell for c, cell in cells.items() if key(cell) and cell != table.headers[c]}
        given = {c: name_and_unit(f"x {cell}") for c, cell in own.items()}
        if any(x != "x" or unit not in (None, *self.columns[c].units) for c, (x, unit) in given.items()):
            return False
        table.units |= {c: self.columns[c].units[unit] for c, (_, unit) in given.items() if unit}
        return True
        return True

    def account(self, table: Table, header: int, rows: Body, used: Collection[int]) -> dict[str, int]:
        """Sort out the columns that are not `used`. Returns the positions of those that have a header."""
        settings, (number, written) = table.settings, table.sheet.rows[header]
        place, names = table.sheet.place(number), headers_of(table.sheet, header)
        chosen = {key(name): column for name, column in settings.columns.items()}
        for name, column in settings.columns.items() if "columns" in settings.own else ():
            if column in self.columns and key(name) not in map(key, names):
                raise InputError(f'{place}: "columns" names the header {quoted(name)}, which is not there')
        for i, name in enumerate(names):
            if i in used or not any(cells := [row[i] for _, row in rows]):
                continue
            title = "".join(written[i : i + 1])
            if chosen.get(key(name), _LABEL * is_tag(title)) == _LABEL:
                table.labels.append(name)
            elif key(name) in chosen or (title and is_label(title, self.labels)):
                table.unread.append(quoted(name))
            elif not (i == 0 and _are_row_numbers(title, cells)):
                beside = ((names[j], [row[j] for _, row in rows]) for j in used)
                if not any(self._repeats(table.sheet, title, cells, *other) for other in beside):
                    table.unknown[name] = place
        return {name: i for i, name in enumerate(names) if i not in used and any(written[i : i + 1])}

    def _repeats(self, sheet: Sheet, header: str, cells: list[str], other: str, others: list[str]) -> bool:
        """Whether it names the same column as the `other`, with the same cells or in another currency."""
        is_same = (named := self.match(sheet, [header])) and named == self.match(sheet, [other])
        agrees = cells == others and name_and_unit(header)[1] == name_and_unit(other)[1]
        return bool(is_same and (agrees or _currencies(header) - _currencies(other)))


def _are_row_numbers(header: str, cells: list[str]) -> bool:
    """As pandas writes them, under no header."""
    return not header and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)

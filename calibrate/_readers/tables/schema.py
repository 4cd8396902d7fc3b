"""Which column is which. Each one is used, is a harmless label, is dismissed, or is objected to."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ..._errors import InputError
from ..._text.cells import CURRENCIES, MULTIPLES, UNITS, clean, key, listed, quoted
from . import limits
from .sheets import Sheet
from .table import NoTable, Record, Table, body

Body = list[tuple[str, list[str]]]

_UNITS = {
    **UNITS,
    **{name: name for name in MULTIPLES if name != "b"},
    **dict.fromkeys(("years", "yrs", "y"), "y"),
    **dict.fromkeys(("000", "000s"), "k"),
    "months": "months",
    "days": "d",
}
_SUFFIX = re.compile(
    r"(.+?)(?:[ _(\[,'$€£¥]+(?:in[ _])?(basis points|[a-z%]+|000s?)|(%)|[ _(\[]*[$€£¥])[)\]]?"
)
_LABEL = re.compile(
    r"(^| )(book|subbook|portfolio|folder|desk|trader|sales|entity|account|strategy|counterparty|cpty|client|"
    r"customer|broker|dealer|contributor|vendor|source|ticker|ric|symbol|isin|cusip|uti|comments?|notes?|"
    r"remarks?|description|label|tags?|name|id|ref|reference|code|row|"
    r"business unit|trade date|timestamp|updated|unnamed \d+)$"
)
# A column of results or of comparisons changes no value, whatever else its header says.
_RESULT = re.compile(
    r"\b(bid|ask|change|chg|prev|previous|high|low|n?pv|mtm|[dp]v01|delta|gamma|vega|theta|pnl|fee|error|"
    r"equiv|equivalent|notice|(discount|risk) factor|strike vol|" + "|".join(CURRENCIES) + r")\b"
)
_NOTHING = re.compile(r"[-+]?(0+|0*[.,]0+) ?(%|bps?)?|-+|no|none|false|#?n/?a")
# Under these headers it is 1 or yes that changes nothing.
_AFFIRMS = re.compile(
    r"scal|multipl|factor|gearing|leverage|particip|quantity|qty|lots|sign|long|buy|bought|absolute|active|live"
)
_ONE = re.compile(r"1([.,]0*)?|100 ?%|y|yes|true|b|buy|long")


@lru_cache(4096)
def name_and_unit(header: str) -> tuple[str, str | None]:
    """`Vol (bp)` and `vol_bp` are both the column `vol` in basis points. A currency is no part of a name."""
    name, unit = clean(header)[:200], None
    while match := _SUFFIX.fullmatch(name):
        suffix = key(match[2] or match[3] or "")
        if suffix in _UNITS and unit is None:
            unit = _UNITS[suffix]
        elif suffix and suffix not in CURRENCIES:
            break
        name = match[1]
    return key(name), unit


def words(header: str) -> str:
    """`ShiftSize`, `shift_size` and `Shift (size)` are all `shift size`."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", clean(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]))))


def is_label(header: str) -> bool:
    """Whether it is known to name something that changes no value."""
    return _LABEL.search(words(header)) is not None


class Schema(NamedTuple):
    """The columns of one kind of file.

    Attributes:
        synonyms: The other names of each column.
        vague: Names that stand for the first of their columns that is otherwise missing.
        required: For each thing that is needed, the columns that can give it.
        weighty: Words that, in the header of an unknown column, show that it could change a value.
        telling: Cells that show the same, under any header.
        aliases: The standard spelling of any cell that has several.
        most: The most rows of a list that has no dates.
    """

    synonyms: Mapping[str, str]
    vague: Mapping[str, str]
    required: tuple[tuple[str, ...], ...]
    weighty: str = ""
    telling: str = ""
    aliases: Mapping[str, str] = {}
    most: int = limits.ROWS

    def match(self, sheet: Sheet, cells: Sequence[str]) -> dict[str, list[int]]:
        """The positions that could hold each column. Its own name beats a synonym."""
        chosen = {key(header): column for header, column in sheet.options.columns.items()}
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
                # Beside `Notional`, `Notional USD` is a conversion.
                own = [i for i in positions if not set(words(cells[i]).split()) & set(CURRENCIES)]
                found[column] = own or positions
        for spellings, columns in self.vague.items():
            for vague in filter(names.__contains__, spellings.split()):
                if missing := [column for column in columns.split() if column not in found]:
                    found[missing[0]] = [i for i, name in enumerate(names) if name == vague]
        return found

    def _missing(self, found: Collection[str]) -> list[str]:
        return [columns[0] for columns in self.required if not any(column in found for column in columns)]

    def is_header(self, sheet: Sheet, cells: list[str]) -> bool:
        mostly_words = 2 * sum(cell[-1:].isdigit() or cell[:1].isdigit() for cell in cells) < len(cells)
        return (
            mostly_words and not any(map(_is_number, cells)) and not self._missing(self.match(sheet, cells))
        )

    def single(self, sheet: Sheet, row: int, found: Mapping[str, list[int]]) -> dict[str, int]:
        number, cells = sheet.rows[row]
        for column, positions in found.items():
            if len(positions) > 1:
                raise InputError(
                    f"{sheet.place(number)}: {listed([quoted(cells[i]) for i in positions])} could each be "
                    f"the column {column!r}; rename one, or {sheet.options.advice('columns')}"
                )
        return {column: positions[0] for column, positions in found.items()}

    def find(self, sheet: Sheet) -> tuple[int, dict[str, int]]:
        """The header's index among the rows, and each column's position in it."""
        nearest = NoTable(f"{sheet.name}: no header names the columns {', '.join(self._missing(()))}")
        for index, (number, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
            found = self.match(sheet, cells)
            if not (missing := self._missing(found)):
                return index, self.single(sheet, index, found)
            if len(found) > nearest.score:
                taken = {i for positions in found.values() for i in positions}
                spare = [cell for i, cell in enumerate(cells) if cell and i not in taken]
                advice = f". If one of those is it, rename it, or {sheet.options.advice('columns')}"
                nearest = NoTable(
                    f"{sheet.place(number)}: the column {missing[0]!r} is missing"
                    + "".join(f", and {column!r}" for column in missing[1:])
                    + f"; the header has {listed([quoted(cell) for cell in cells if cell], 12)}"
                    + (f'{advice}, as {{"{spare[-1]:.40}": "{missing[0]}"}}' if spare else ""),
                    len(found),
                )
        raise nearest

    def parse(self, sheet: Sheet) -> Table:
        header, positions = self.find(sheet)
        if "date" not in positions and (count := len(sheet.rows) - header - 1) > self.most:
            raise InputError(f"{sheet.name}: {count:,} rows pass the limit of {self.most:,}")
        table = Table(sheet)
        table.add_titles(header)
        firsts = [cells[0] for _, cells in sheet.rows[header + 1 :] if any(cells[1:])]
        is_id = _hash_ids(firsts if positions.get("id") == 0 else []).__contains__
        names, rows = sheet.rows[header][1], list(body(table, header, set(positions.values()), is_id))
        name_columns(table, names, positions)
        if rows and (units := _units_row(rows[0][1], names, positions)) is not None:
            table.units |= units
            del rows[0]
        others = self.account(table, header, rows, set(positions.values()))
        for place, cells in rows:
            own = {column: cells[i] for column, i in positions.items()}
            table.add(Record(place, own, {name: cells[i] for name, i in others.items()}))
        return table

    def account(self, table: Table, header: int, rows: Body, used: Collection[int]) -> dict[str, int]:
        """Sort out the columns that are not `used`. Returns the positions of those that have a header."""
        options, (number, names) = table.options, table.sheet.rows[header]
        place, chosen = table.sheet.place(number), {key(h): column for h, column in options.columns.items()}
        absent = [h for h, column in options.columns.items() if column and key(h) not in map(key, names)]
        if absent and "columns" in options.own:
            raise InputError(f'{place}: "columns" names the header {quoted(absent[0])}, which is not there')
        unknown, objections = [], []
        for i, name in enumerate(names):
            if i in used or not (given := [cells for _, cells in rows if any(cells[i : i + 1])]):
                continue
            shown = quoted(name) if name else f"number {i + 1}"
            if key(name) in chosen:
                table.unread.append(f"{shown} (dismissed)")
            elif is_label(name):
                table.labels.append(name)
            elif cell := self._objection(table, name, i, given, used):
                objections.append(
                    f"{place}: the column {shown}, which holds {quoted(cell)}, could change a value and "
                    f"is not understood; if it is one of {', '.join(self.synonyms)}, name it so; to leave "
                    f'it out, remove it or {options.advice("columns")}, as {{"{name:.40}": null}}'
                )
            else:
                unknown.append(shown)
        if objections:
            raise InputError("\n".join(objections))
        if unknown:
            table.unread += unknown
            table.findings.warnings.append(f"{table.name}: ignored the column {listed(unknown)}")
        return {name: i for i, name in enumerate(names) if name and i not in used}

    def _objection(
        self, table: Table, name: str, i: int, rows: list[list[str]], used: Collection[int]
    ) -> str:
        """The first cell of an unknown column that says something which the reader has not been told."""
        spaced = words(name)
        is_weighty = (
            self.weighty and re.search(rf"\b({self.weighty})\b", spaced) and not _RESULT.search(spaced)
        )
        told = {key(value) for value in vars(table.options).values() if isinstance(value, str)}
        for cells in rows:
            plain = clean(cells[i])
            if not (is_weighty or (self.telling and re.fullmatch(self.telling, key(plain)))):
                continue
            is_neutral = (_ONE if _AFFIRMS.search(spaced) else _NOTHING).fullmatch(plain)
            known = {*told, *(self.aliases.get(key(cells[j]), clean(cells[j])) for j in used)}
            if not is_neutral and not {key(plain), self.aliases.get(key(plain), plain)} & known:
                return cells[i]
        return ""


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+ ?(%|[a-zA-Z]{1,2})?", text) is not None


def name_columns(table: Table, names: Sequence[str], positions: Mapping[str, int]) -> None:
    table.headers |= {column: names[i] for column, i in positions.items()}
    for column, i in positions.items():
        # A header that the user has named may be only a unit, such as `Months`.
        if unit := name_and_unit(names[i])[1] or (_UNITS.get(key(names[i])) if len(names[i]) > 2 else None):
            table.units[column] = unit


def _units_row(cells: list[str], names: list[str], positions: Mapping[str, int]) -> dict[str, str] | None:
    """The unit of each column, if the row holds nothing else. A merged header fills its second row too."""
    given = {c: key(cells[i]) for c, i in positions.items() if key(cells[i]) and cells[i] != names[i]}
    units = {column: name_and_unit(f"x {cells[positions[column]]}") for column in given}
    if any(name != "x" for name, _ in units.values()):
        return None
    return {column: unit for column, (_, unit) in units.items() if unit}


def _hash_ids(ids: list[str]) -> set[str]:
    """The ids that start with `#`, and yet are no comments: all if all do so, and else those like `#5`."""
    marked = {text for text in ids if re.match(r"#\w", text)}
    others = [text for text in ids if not text.startswith("#")]
    if not others:
        return marked
    return set() if all(map(str.isdigit, others)) else {text for text in marked if text[1:].isdigit()}

"""Quotes laid out in two dimensions: cap grids, swaption matrices and rows of smiles."""

import re
import statistics
from collections.abc import Iterable
from itertools import pairwise

from .._errors import InputError
from . import limits
from .cells import UNITS, Number, Style, clean, key, listed, number, quoted
from .tables import NoTable, Record, Sheet, Table, body, caption, name_and_unit
from .tenors import as_pair, as_tenor

# For each column of quotes, by position: its heading, and the cells that the heading stands for.
Columns = dict[int, tuple[str, dict[str, str]]]

_GAP = re.compile(r"-+|#?n/?a( [a-z/ ]+)?|n\.a\.|nan|null|none")
_ROW_LABEL = re.compile(r"(option|swap|cap)?(expiry|tenor|term|maturity)|date")
_EXPIRY = re.compile(r"exp|option")
_TENOR = re.compile(r"tenor|swap(?!tion)|underlying|tail")


def as_number(text: str) -> Number | None:
    try:
        return number(text, Style(), "")
    except ValueError:
        return None


def add_row(table: Table, place: str, cells: list[str], row: dict[str, str], columns: Columns) -> list[str]:
    """Add a record for each value in a row. Returns the places of cells that say there is none."""
    gaps = []
    for i, (heading, terms) in columns.items():
        if cells[i] and _GAP.fullmatch(clean(cells[i])):
            gaps.append(f"{place}, column {heading}")
        elif cells[i]:
            table.records.append(Record(f"{place}, column {heading}", {**row, **terms, "quote": cells[i]}))
    return gaps


def _is_atm(text: str) -> bool:
    return name_and_unit(text)[0] in ("atm", "atmf", "atmvol")


def _is_strike(text: str) -> bool:
    return _is_atm(text) or as_number(re.sub(r"^atmf?", "", clean(text))) is not None


def _is_label(text: str) -> bool:
    return _is_strike(text) or as_tenor(text) is not None


def _has_short(texts: Iterable[str]) -> bool:
    return any(tenor and tenor.years < 1 for tenor in map(as_tenor, texts))


def tidy(sheet: Sheet) -> Sheet:
    """Move named columns of row labels to the front, and a row of units into the title."""
    rows, title = [], sheet.title
    for row, cells in sheet.rows[: limits.TITLE_ROWS]:
        units = {UNITS.get(key(cell)) for cell in cells if key(cell) not in ("", "years")}
        if len(units) < 2 and None not in units and any(cells[1:]):
            title = " ".join([title, *filter(None, units)])
        else:
            rows.append((row, cells))
    rows += sheet.rows[limits.TITLE_ROWS :]
    for _, cells in rows[: limits.TITLE_ROWS]:
        named = [i for i, cell in enumerate(cells) if _ROW_LABEL.fullmatch(key(cell))]
        if named and any(map(_is_label, cells[: named[-1]])):
            order = [*named, *(i for i in range(len(cells)) if i not in named)]
            padded = ((n, row + [""] * (len(order) - len(row))) for n, row in rows)
            rows = [(n, [row[i] for i in order] + row[len(order) :]) for n, row in padded]
            break
    return sheet._replace(rows=rows, title=title)


def _find_header(sheet: Sheet) -> tuple[int, int]:
    """The header's index among the rows, and the column that holds the row labels."""
    for index, ((_, cells), (_, below)) in enumerate(pairwise(sheet.rows[: limits.TITLE_ROWS + 1])):
        first = next(i for i, cell in enumerate(below) if cell)
        corner = "".join(cells[first : first + 1])
        if as_tenor(corner) or as_pair(corner):
            break
        headings = [cell for cell in cells[first + 1 :] if cell]
        labels = sum(map(_is_label, headings))
        if labels and 2 * labels >= len(headings) - 1 and (as_tenor(below[first]) or as_pair(below[first])):
            return index, first
    raise NoTable(f"{sheet.name}: there is no grid", -1)


class _Grid:
    """A header of strikes or tenors over rows that start with one label, or two."""

    def __init__(self, sheet: Sheet):
        header, self.first = _find_header(sheet)
        row, self.names = sheet.rows[header]
        self.place, self.settings, self.corner = (
            sheet.place(row),
            sheet.settings,
            clean(self.names[self.first]),
        )
        self.table = Table(sheet, caption=f"{caption(sheet, header)} {self.corner}", layout="grid")
        self.rows = list(body(self.table, header))
        self.down = [cells[self.first] for _, cells in self.rows]
        dropped = {key(name) for name, column in self.settings.columns.items() if column is None}
        width = max(i for i, name in enumerate(self.names, 1) if name)
        kept = {i: self.names[i] for i in range(self.first + 1, width) if key(self.names[i]) not in dropped}
        self.labels = {i: name for i, name in kept.items() if _is_label(name)}
        self.others = {i: name for i, name in kept.items() if not _is_label(name) and self._is_used(i)}
        second = clean(self.others.get(self.first + 1, "none"))
        names_time = _EXPIRY.search(second) or _TENOR.search(second) or second in ("", "term", "maturity")
        self.second = self.first + 1 if names_time else None

    def _is_used(self, column: int) -> bool:
        return any(cells[column] for _, cells in self.rows)

    def _ask(self, doubt: str, setting: str, *answers: str) -> InputError:
        options = " or ".join(f'"{answer}"' for answer in answers)
        return InputError(f'{self.place}: {doubt}; set "{setting}" to {options} for this file in market.json')

    def _headings(self) -> str:
        return f"the columns {listed(list(self.labels.values()), 4)}"

    def shape(self) -> str:
        instrument = key(self.settings.instrument or "")
        if instrument.startswith(("cap", "floor")):
            return "caps"
        if self.second is not None or any(map(as_pair, self.down)):
            return "smiles"
        tenors = [as_tenor(text) for text in self.labels.values()]
        is_bare = all(map(as_number, self.labels.values()))
        if not all(tenors) or (is_bare and any(tenor and tenor.years < 0.2 for tenor in tenors)):
            if instrument or re.search(r"caplet|optionlet|swaption", self.table.caption):
                doubt = "strikes across and one label down make a grid of caps or caplets, not of swaptions"
                raise self._ask(doubt, "instrument", "cap", "caplet")
            return "caps"
        if is_bare and not instrument and not re.search(r"swaption|exp.*tenor", self.table.caption):
            raise self._ask(
                f"{self._headings()} could be swap tenors or strikes", "instrument", "swaption", "cap"
            )
        return "matrix"

    def strikes(self, smile: bool) -> Columns:
        if wrong := [text for text in self.labels.values() if not _is_strike(text)]:
            raise InputError(f"{self.place}: the column {quoted(wrong[0])} should be a strike, such as 2.5%")
        numbers = {i: value for i, text in self.labels.items() if (value := as_number(text))}
        sizes = [value.value() for value in numbers.values()]
        in_bp = all(value.unit == "bp" for value in numbers.values()) or (
            all(size % 1 == 0 for size in sizes) and max(map(abs, sizes)) >= 25
        )
        signed = any(clean(self.labels[i]).startswith("+") for i in numbers)
        kind = self.settings.strikes
        if numbers and kind is None:
            if smile and (signed or (in_bp and min(sizes) < 0)):
                kind = "offset"
            elif smile or in_bp or signed:
                doubt = f"{self._headings()} could be strikes or offsets from ATM"
                raise self._ask(doubt, "strikes", "absolute", "offset")
        if numbers and in_bp and self.settings.strike_unit is None:
            self.table.units["strike"] = "bp"
        strikes = {i: "ATM" if _is_atm(text) else text for i, text in self.labels.items()}
        if kind == "offset":
            strikes |= {
                i: f"ATM{n._replace(unit=None).value():+.10g}{n.unit or ''}" for i, n in numbers.items()
            }
        return {i: (self.labels[i], {"strike": strike}) for i, strike in strikes.items()}

    def matrix_rows(self) -> str:
        """Expiries run down, unless the corner or the labels suggest otherwise."""
        expiry, tenor = _EXPIRY.search(self.corner), _TENOR.search(self.corner)
        looks_turned = _has_short(self.labels.values()) and not _has_short(self.down)
        if self.settings.rows:
            return self.settings.rows
        if expiry and tenor and tenor.start() < expiry.start() and (looks_turned or "\\" in self.corner):
            return "tenor"
        names_expiry_first = expiry and (not tenor or expiry.start() < tenor.start())
        if names_expiry_first or (not looks_turned and (not tenor or _has_short(self.down))):
            return "expiry"
        raise self._ask("the rows could be expiries or swap tenors", "rows", "expiry", "tenor")

    def axes(self, shape: str) -> tuple[dict[str, int], Columns]:
        """The position of each label in a row, and the meaning of each column."""
        if shape == "matrix":
            down = self.matrix_rows()
            across = "tenor" if down == "expiry" else "expiry"
            return {down: self.first}, {i: (t, {across: t, "strike": "ATM"}) for i, t in self.labels.items()}
        if shape == "caps":
            order = ["expiry" if "let" in key(self.settings.instrument or "") else "tenor", "period"]
        elif _EXPIRY.search(clean(self.names[self.second or self.first])) and not _EXPIRY.search(self.corner):
            order = ["tenor", "expiry"]
        else:
            order = ["expiry", "tenor"]
        keys = {order[0]: self.first} | ({} if self.second is None else {order[1]: self.second})
        return keys, self.strikes(shape == "smiles")

    def check_atm_column(self) -> None:
        """Some screens show the ATM strike under that heading, not its volatility."""
        atm, others = (
            [value.value() for r in self.table.records if (r.get("strike") == "ATM") == wanted
             if (value := as_number(r.get("quote")))]
            for wanted in (True, False)
        )  # fmt: skip
        if atm and others and statistics.median(atm) < 0.2 * statistics.median(others):
            raise InputError(
                f"{self.place}: the ATM column is far below the others, so it seems to hold strikes; "
                'leave it out with "columns": {"ATM": null} for this file in market.json'
            )


def parse_grid(sheet: Sheet) -> Table:
    grid = _Grid(tidy(sheet))
    table, shape = grid.table, grid.shape()
    keys, columns = grid.axes(shape)
    instrument = sheet.settings.instrument or ("cap" if shape == "caps" else "swaption")
    gaps, above = [], ""
    for place, cells in grid.rows:
        if shape == "smiles" and grid.second is not None:
            # Merged cells and pivot tables show each expiry only once.
            cells[grid.first] = above = cells[grid.first] or above
        row = {name: cells[i] for name, i in keys.items()}
        if shape == "smiles" and grid.second is None:
            if (pair := as_pair(label := cells[grid.first])) is None:
                raise InputError(f"{place}: {quoted(label)} is not an expiry and tenor such as 5Yx10Y")
            row = {"expiry": str(pair[0]), "tenor": str(pair[1])}
        gaps += add_row(table, place, cells, {"instrument": instrument, **row}, columns)
    if ignored := [quoted(name) for i, name in grid.others.items() if i != grid.second]:
        table.warnings.append(f"{grid.place}: ignored the column {listed(ignored)}: it is no strike or tenor")
    if gaps:
        table.warnings.append(f"{gaps[0]}: there is no quote ({len(gaps)} such cells in all)")
    if shape == "caps" and "premium" not in (sheet.settings.type or ""):
        grid.check_atm_column()
    return table

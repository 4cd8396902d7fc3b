"""Quotes laid out in two dimensions: cap grids, swaption matrices and rows of smiles."""

import re
import statistics
from collections.abc import Collection, Iterable
from itertools import pairwise

from .._errors import InputError
from .._text.cells import UNITS, clean, key, listed, quoted
from .._text.tenors import MOST_YEARS, as_pair, as_tenor, is_bare
from .settings import QUOTE_TYPES, settings_of
from .strikes import as_number, headings_as_strikes, is_atm, size
from .tables import limits
from .tables.schema import Body, Schema, name_columns
from .tables.sheets import Sheet
from .tables.table import NoTable, Note, Record, Table, body
from .titles import Titles, statements

# For each column of quotes, by position: its heading, and the cells that the heading stands for.
Columns = dict[int, tuple[str, dict[str, str]]]

CAP_GRID, MATRIX, SMILES = "a grid of caps", "a swaption matrix", "rows of smiles"
GAP = re.compile(r"-+|#?n/?a( [a-z/ ]+)?|n\.a\.|nan|null|none")
_EXPIRY = re.compile(r"exp|option")
_TENOR = re.compile(r"tenor|swap(?!tion)|underlying|tail")
_TIME = re.compile(f"{_EXPIRY.pattern}|{_TENOR.pattern}|term|maturit")
_NO_AXIS = re.compile(r"(strike)?(offset|shift|weight|forward|fwd|freq|frequency|period|id|no|row)(bp|%)?")
# What a grid's own cells and labels give, and so no column beside them can.
_IN_THE_GRID = ("expiry", "tenor", "time", "start", "end", "quote", "bid", "ask", "rate", "market")


def add_row(table: Table, place: str, cells: list[str], row: Record, columns: Columns) -> list[str]:
    """Add a record for each value in a row. Returns the places of cells that say there is none."""
    gaps = []
    for i, (heading, terms) in columns.items():
        if cells[i] and GAP.fullmatch(clean(cells[i])):
            gaps.append(f"{place}, column {heading}")
        elif cells[i]:
            table.add(
                Record(f"{place}, column {heading}", {**terms, **row.cells, "quote": cells[i]}, row.extra)
            )
    return gaps


def side_columns(
    schema: Schema, table: Table, header: int, rows: Body, axis: int, used: Collection[int]
) -> dict[str, int]:
    """The positions of what a list would also have, such as a currency. The rest is accounted for."""
    names = [name if i not in used else "" for i, name in enumerate(table.sheet.rows[header][1])]
    found = {c: at for c, at in schema.match(table.sheet, names).items() if c not in _IN_THE_GRID}
    positions = schema.single(table.sheet, header, found)
    if key(names[positions["instrument"]] if "instrument" in positions else "") == "type":
        # Beside a grid, which shows its own instrument, `type` is seldom that.
        kinds = {key(cells[positions["instrument"]]) for _, cells in rows}
        if kinds <= QUOTE_TYPES.keys():
            positions.setdefault("quote_type", positions.pop("instrument"))
        elif kinds <= {"mid", "close", "last", "indicative", "firm", "atm"}:
            del positions["instrument"]
    # A date that goes with each row's label is its own expiry or maturity, and no market's date.
    if "date" in positions and all(
        1 < len(rows) == len({cells[i] for _, cells in rows}) for i in (positions["date"], axis)
    ):
        del positions["date"]
    name_columns(table, names, positions)
    schema.account(table, header, rows, {*used, *positions.values()})
    return positions


def without_units(sheet: Sheet) -> tuple[Sheet, list[Note]]:
    """The sheet less any row that gives one unit for its columns, and those rows as notes."""
    rows, notes = [], []
    for number, cells in sheet.rows[: limits.TITLE_ROWS]:
        units = {UNITS.get(key(cell)) for cell in cells if key(cell) not in ("", "years")}
        if len(units) < 2 and None not in units and any(cells[1:]):
            notes += [Note(sheet.place(number), f"quotes in {unit}") for unit in units]
        else:
            rows.append((number, cells))
    return sheet._replace(rows=rows + sheet.rows[limits.TITLE_ROWS :]), notes


def _is_strike(text: str) -> bool:
    return is_atm(text) or size(text) is not None


def is_label(text: str) -> bool:
    return _is_strike(text) or as_tenor(text) is not None


def _is_time(text: str) -> bool:
    return bool(as_pair(text) or ((tenor := as_tenor(text)) and 0 <= tenor.years <= MOST_YEARS))


def _has_short(texts: Iterable[str]) -> bool:
    return any(tenor and tenor.years < 1 for tenor in map(as_tenor, texts))


def _axes(cells: list[str], below: list[str]) -> list[int]:
    """The columns that label the rows, if `cells` are a grid's header. There is one, or there are two."""
    cells = cells + [""] * (len(below) - len(cells))
    first = next(i for i, cell in enumerate(below) if cell)
    times = [i for i, cell in enumerate(below) if _is_time(cell) and not _NO_AXIS.fullmatch(key(cells[i]))]
    named = [i for i in times if _TIME.search(clean(cells[i]))]
    unnamed = [i for i in times if not is_bare(below[i]) and (i == first or not cells[i])]
    if first in times and not unnamed and not (named and cells[first]):
        unnamed = [first] + [first + 1] * (first + 1 in times and not cells[first + 1])
    axes = sorted({*named, *unnamed})
    if sum(_EXPIRY.search(clean(cells[i])) is not None for i in axes) > 1:  # One repeats the other in years.
        axes = [i for i in axes if not (_EXPIRY.search(clean(cells[i])) and is_bare(below[i]))] or axes
    axes = axes[:2]
    if not axes:
        return []
    # The labels of the columns follow those of the rows, unless a header says which those are.
    beyond = [cell for cell in cells[axes[-1] + 1 :] if cell]
    headings = [cell for i, cell in enumerate(cells) if cell and i not in axes] if named else beyond
    is_header = any(map(is_label, headings)) and 2 * sum(map(is_label, headings)) >= len(beyond) - 1
    return axes if is_header and not any(_is_time(cells[i]) for i in axes) else []


def is_grid_header(cells: list[str], below: list[str], last: list[str] | None) -> bool:
    if last is not None:
        # Below another table, a mistyped row of numbers must not pass for a header.
        given = [cell for cell in cells if cell]
        is_named = _TIME.search(clean(given[0])) and not any(
            _is_time(c) and not is_bare(c) for c in given[:1]
        )
        has_tenors = all(_is_time(cell) and not is_bare(cell) for cell in given[1:])
        if not (is_named or has_tenors or cells[1:] == last[1:]) or not given[1:]:
            return False
    return bool(_axes(cells, below))


class _Grid:
    """A header of strikes or tenors over rows that have one label, or two."""

    def __init__(self, sheet: Sheet, schema: Schema):
        sheet, units = without_units(sheet)
        chosen = {key(name): column for name, column in sheet.options.columns.items()}
        for header, ((row, cells), (_, below)) in enumerate(pairwise(sheet.rows[: limits.TITLE_ROWS + 1])):  # noqa: B007
            self.names = [chosen.get(key(cell), cell) or "dismissed" * bool(cell) for cell in cells]
            if axes := _axes(self.names, below):
                break
        else:
            raise NoTable(f"{sheet.name}: there is no grid", -1)
        self.names += [""] * (axes[-1] + 1 - len(cells))
        self.axes, self.place, self.corner = axes, sheet.place(row), clean(self.names[axes[0]])
        self.labels = {i: name for i, name in enumerate(self.names) if i not in axes and is_label(name)}
        self.table = table = Table(sheet, "grid")
        table.add_titles(header)
        table.notes += [*units, *[Note(self.place, cells[axes[0]])] * bool(self.corner)]
        self.rows = [r for r in body(table, header, {*axes, *self.labels}) if not self._is_heading(*r)]
        self.sides = side_columns(schema, table, header, self.rows, axes[-1], {*axes, *self.labels})
        self.settings, self.titles = settings_of(table), Titles(table)
        in_rows = [cells[self.sides["instrument"]] for _, cells in self.rows if "instrument" in self.sides]
        self.instrument = key(next(filter(None, [*in_rows, self.settings.instrument]), ""))

    def _is_heading(self, place: str, cells: list[str]) -> bool:
        """Whether the row is a line of text. It is refused if it says something of the rows below."""
        text = " ".join(filter(None, cells))
        if any(cells[i] for i in self.labels if as_number(cells[i])) or any(
            _is_time(cells[i]) for i in self.axes
        ):
            return False
        if any(cells[i] and not _is_time(text) for i in self.labels) and any(cells[i] for i in self.axes):
            return False
        if any(statements(text)) and self.table.options.titles != "ignore":
            raise InputError(
                f"{place}: the title {quoted(text)} lies among the rows; repeat the header below it"
            )
        self.table.findings.warnings.append(f"{place}: skipped {quoted(text)}, which has no quotes")
        return True

    def _ask(self, doubt: str, setting: str, *answers: str) -> InputError:
        return InputError(f"{self.place}: {doubt}; {self.settings.advice(setting, *answers)}")

    def shape(self) -> str:
        if (
            len(self.axes) > 1
            and len({self.names[i] for i in self.axes} - {""}) == 1
            and self.axes[1] > min(self.labels)
        ):
            raise InputError(f"{self.place}: tables side by side are not read; put one below the other")
        if self.instrument.startswith(("cap", "floor")):
            return CAP_GRID
        if len(self.axes) > 1 or any(as_pair(cells[self.axes[0]]) for _, cells in self.rows):
            return SMILES
        headings, said = list(self.labels.values()), self.titles.all("option")
        tenors, are_bare = list(map(as_tenor, headings)), all(map(as_number, headings))
        are_strikes = are_bare and (
            any(tenor and tenor.years < 0.2 for tenor in tenors)
            or bool(
                self.settings.own & {"strikes", "strike_unit"}
                and not self.sides.keys() & {"strike", "offset"}
            )
        )
        if not all(tenors) or are_strikes:
            if self.instrument or {"caplet", "swaption"} & set(said):
                doubt = (
                    "strikes across and one label down make a grid of caps or caplets. Swaptions need a "
                    "column `tenor` beside the expiries"
                )
                raise self._ask(doubt, "instrument", "cap", "caplet")
            return CAP_GRID
        if are_bare and not (self.instrument or "swaption" in said or re.search(r"exp.*tenor", self.corner)):
            doubt = f"the columns {listed(headings, 4)} could be swap tenors or strikes"
            raise self._ask(doubt, "instrument", "swaption", "cap")
        return MATRIX

    def strikes(self, is_smile: bool) -> Columns:
        if wrong := [text for text in self.labels.values() if not _is_strike(text)]:
            raise InputError(f"{self.place}: the column {quoted(wrong[0])} should be a strike, such as 2.5%")
        strikes = headings_as_strikes(self.table, list(self.labels.values()), is_smile, self.place)
        return {i: (text, {"strike": strikes[text]}) for i, text in self.labels.items()}

    def matrix_rows(self) -> str:
        """Expiries run down, unless the corner or the labels suggest otherwise."""
        expiry, tenor = _EXPIRY.search(self.corner), _TENOR.search(self.corner)
        short_down = _has_short(cells[self.axes[0]] for _, cells in self.rows)
        looks_turned = _has_short(self.labels.values()) and not short_down
        if self.settings.rows:
            return self.settings.rows
        if expiry and tenor and tenor.start() < expiry.start() and (looks_turned or "\\" in self.corner):
            return "tenor"
        names_expiry_first = expiry and (not tenor or expiry.start() < tenor.start())
        if names_expiry_first or (not looks_turned and (not tenor or short_down)):
            return "expiry"
        raise self._ask("the rows could be expiries or swap tenors", "rows", "expiry", "tenor")

    def meanings(self, shape: str) -> tuple[dict[str, int], Columns]:
        """The position of each label in a row, and the meaning of each column."""
        if shape == MATRIX:
            down = self.matrix_rows()
            across = "tenor" if down == "expiry" else "expiry"
            return {down: self.axes[0]}, {i: (text, {across: text}) for i, text in self.labels.items()}
        if shape == CAP_GRID:
            order = ["expiry" if "let" in self.instrument else "tenor", "period"]
        elif ("rows" in self.settings.own and self.settings.rows == "tenor") or (
            _EXPIRY.search(clean(self.names[self.axes[-1]])) and not _EXPIRY.search(self.corner)
        ):
            order = ["tenor", "expiry"]
        else:
            order = ["expiry", "tenor"]
        return dict(zip(order, self.axes, strict=False)), self.strikes(shape == SMILES)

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
                f'{self.settings.advice("columns")}, as {{"ATM": "forward"}}'
            )


def parse_grid(sheet: Sheet, schema: Schema) -> Table:
    grid = _Grid(sheet, schema)
    table, shape = grid.table, grid.shape()
    keys, columns = grid.meanings(shape)
    table.layout, sides = shape, dict(grid.sides)
    if shape != MATRIX:
        if "offset" in sides:
            raise InputError(
                f"{grid.place}: there are strikes both across and in {quoted(table.headers['offset'])}"
            )
        if "strike" in sides:  # Beside a row of strikes, this is the one at the money.
            sides.setdefault("forward", sides.pop("strike"))
            table.headers.setdefault("forward", table.headers.pop("strike"))
    name_columns(table, grid.names, keys)
    table.read_as["across"] = listed(list(grid.labels.values()), 12)
    defaults = {"instrument": grid.settings.instrument or ("cap" if shape == CAP_GRID else "swaption")}
    gaps, above, first = [], "", grid.axes[0]
    for place, cells in grid.rows:
        if shape == SMILES and len(keys) > 1:
            cells[first] = above = cells[first] or above  # A pivot table shows each expiry only once.
        row = defaults | {name: cells[i] for name, i in (sides | keys).items()}
        if shape == SMILES and len(keys) == 1:
            if (pair := as_pair(cells[first])) is None:
                cause = f"{quoted(cells[first])} is not an expiry and tenor such as 5Yx10Y"
                table.findings.faults.append((place, cause))
                continue
            row |= {"expiry": str(pair[0]), "tenor": str(pair[1])}
        gaps += add_row(table, place, cells, Record(place, row), columns)
    if gaps:
        table.findings.warnings.append(f"{gaps[0]}: there is no quote ({len(gaps)} such cells in all)")
    if shape == CAP_GRID and "premium" not in (grid.settings.type or ""):
        grid.check_atm_column()
    return table

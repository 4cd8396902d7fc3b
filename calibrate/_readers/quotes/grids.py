"""Quotes laid out in two dimensions: cap grids, swaption matrices and rows of smiles."""

import re
import statistics
from collections.abc import Iterable
from itertools import pairwise

from ..._errors import InputError
from ..._text import as_number, clean, key, listed, quoted
from ..._text.tenors import MOST_YEARS, as_pair, as_tenor, is_bare, is_date
from ..strikes import headings_as_strikes, is_atm, respell_strikes, size
from ..tables import NoTable, Note, Record, Schema, Sheet, Table, limits
from ..tables.body import body
from ..tables.columns import name_and_unit
from ..tables.statements import statements
from ..wide import Columns, add_row, side_columns, without_units

CAP_GRID, MATRIX, SMILES = "a grid of caps", "a swaption matrix", "rows of smiles"
_EXPIRY = re.compile(r"exp|option")
_TENOR = re.compile(r"tenor|swap(?!tion)|underlying|tail")
_TIME = re.compile(f"{_EXPIRY.pattern}|{_TENOR.pattern}|term|maturit")
_AXIS = r"(exp(ir(y|ies|ation))?|opt(ion)?|swap|tenors?|underlying|tail|terms?|maturit(y|ies)|length|cap)+"
_STRIKES = re.compile(r"\D*(strike|offset|moneyness|\bk\b)\D*")
_NO_AXIS = re.compile(r"(strike)?(offset|shift|weight|forward|fwd|freq|frequency|period|id|no|row)(bp|%)?")


def _is_strike(text: str) -> bool:
    return is_atm(text) or size(text) is not None


def is_label(text: str) -> bool:
    return _is_strike(text) or as_tenor(text) is not None


def _is_time(text: str) -> bool:
    return bool(as_pair(text) or ((tenor := as_tenor(text)) and 0 <= tenor.years <= MOST_YEARS))


def _has_short(texts: Iterable[str]) -> bool:
    return any(tenor and tenor.years < 1 for tenor in map(as_tenor, texts))


def _strike_axis(cells: list[str], below: list[str]) -> list[int]:
    """The column of strikes, if it alone labels the rows and the headings are tenors."""
    headings = [cell for cell in cells if is_label(cell)]
    are_tenors = headings and all(_is_time(cell) and not is_bare(cell) for cell in headings)
    if not are_tenors or any(is_date(cell) or (_is_time(cell) and not is_bare(cell)) for cell in below):
        return []
    names = [clean(cell) for cell in cells[: len(below)]]
    named = [i for i, name in enumerate(names) if _TIME.search(name) or _STRIKES.fullmatch(name)]
    return [i for i in named if len(named) == 1 and _STRIKES.fullmatch(names[i]) and _is_strike(below[i])]


def _axes(cells: list[str], below: list[str]) -> list[int]:
    """The columns that label the rows, if `cells` are a grid's header. There is one, or there are two."""
    if axes := _strike_axis(cells, below):
        return axes
    cells = cells + [""] * (len(below) - len(cells))
    first = next(i for i, cell in enumerate(below) if cell)
    times = [i for i, cell in enumerate(below) if _is_time(cell) and not _NO_AXIS.fullmatch(key(cells[i]))]
    named = [i for i in times if _TIME.search(clean(cells[i]))]
    unnamed = [i for i in times if not cells[i] and not is_bare(below[i])]
    # Other text can head the labels, as a title, only if no header says that they are elsewhere.
    known = [i for i in named if re.fullmatch(_AXIS, name_and_unit(cells[i])[0])]
    is_elsewhere = known or unnamed or "date" in map(key, cells)
    named = known if is_elsewhere else named[:1]
    if first in times and not (cells[first] and (is_elsewhere or named)) and unnamed in ([], [first + 1]):
        unnamed += [first] + [first + 1] * (first + 1 in times and not cells[first + 1])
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
    is_data = any(_is_time(cells[i]) for i in axes) or all(any(map(is_date, row)) for row in (cells, below))
    return axes if is_header and not is_data else []


def is_grid_header(cells: list[str], below: list[str], last: list[str] | None) -> bool:
    if last is not None:
        # Below another table, a mistyped row of numbers must not pass for a header.
        given = [cell for cell in cells if cell]
        is_named = _TIME.search(clean(given[0])) and (is_bare(given[0]) or not _is_time(given[0]))
        has_tenors = all(_is_time(cell) and not is_bare(cell) for cell in given[1:])
        if not (is_named or has_tenors or cells[1:] == last[1:]) or not given[1:]:
            return False
    return bool(_axes(cells, below))


class _Grid:
    """A header of strikes or tenors over rows that have one label, or two."""

    def __init__(self, sheet: Sheet, schema: Schema):
        sheet, units = without_units(sheet)
        chosen = {key(name): column for name, column in sheet.settings.columns.items()}
        for header, ((row, cells), (_, below)) in enumerate(pairwise(sheet.rows[: limits.TITLE_ROWS + 1])):  # noqa: B007
            self.names = [chosen.get(key(cell), cell) or "dismissed" * bool(cell) for cell in cells]
            if axes := _axes(self.names, below):
                break
        else:
            raise NoTable(f"{sheet.name}: there is no grid", -1)
        self.names += [""] * (axes[-1] + 1 - len(cells))
        self.axes, self.place, self.corner = axes, sheet.place(row), clean(self.names[axes[0]])
        self.has_strikes_down = bool(_strike_axis(self.names, below))
        self.labels = {i: name for i, name in enumerate(self.names) if i not in axes and is_label(name)}
        self.table = table = Table(sheet, schema.columns)
        table.add_titles(header)
        table.notes += [*units, *[Note(self.place, cells[axes[0]])] * bool(self.corner)]
        self.rows = [r for r in body(table, header, {*axes, *self.labels}) if not self._is_heading(*r)]
        captions = [i for i in range(axes[0]) if not cells[i] and _TIME.search(clean(below[i]))]
        self.sides = side_columns(schema, table, header, self.rows, [*axes[::-1], *self.labels, *captions])
        self.settings, self.titles = table.settings, table.titles
        in_rows = [cells[self.sides["instrument"]] for _, cells in self.rows if "instrument" in self.sides]
        self.instrument = key(next(filter(None, [*in_rows, self.settings.instrument]), ""))

    def _is_heading(self, place: str, cells: list[str]) -> bool:
        """Whether the row is a line of text. It is refused if it says something of the rows below."""
        text = " ".join(filter(None, cells))
        if any(as_number(cells[i]) for i in self.labels) or any(_is_time(cells[i]) for i in self.axes):
            return False
        if any(cells[i] and not _is_time(text) for i in self.labels) and any(cells[i] for i in self.axes):
            return False
        if {topic for topic, _ in statements(text)} - {"name"} and self.table.settings.titles != "ignore":
            raise InputError(f"{place}: {quoted(text)} lies among the rows; repeat the header below it")
        self.table.findings.warnings.append(f"{place}: skipped {quoted(text)}, which has no quotes")
        return True

    def _ask(self, doubt: str, setting: str, *answers: str) -> InputError:
        return InputError(f"{self.place}: {doubt}; {self.settings.advice(setting, *answers)}")

    def _cap_grid(self) -> str:
        if self.instrument or {"caplet", "swaption"} & set(self.titles.all("option")):
            doubt = "strikes and one time make a grid of caps or caplets. Swaptions need a column `tenor` too"
            raise self._ask(doubt, "instrument", "cap", "caplet")
        return CAP_GRID

    def shape(self) -> str:
        is_repeated = len(self.axes) > 1 and len({self.names[i] for i in self.axes} - {""}) == 1
        if is_repeated and self.axes[1] > min(self.labels):
            raise InputError(f"{self.place}: tables side by side are not read; put one below the other")
        if self.instrument.startswith(("cap", "floor")):
            return CAP_GRID
        if self.has_strikes_down:
            return self._cap_grid()
        if len(self.axes) > 1 or any(as_pair(cells[self.axes[0]]) for _, cells in self.rows):
            return SMILES
        headings, said = list(self.labels.values()), self.titles.all("option")
        tenors, are_bare = list(map(as_tenor, headings)), all(map(as_number, headings))
        is_told = self.settings.own & {"strikes", "strike_unit"} and not {"strike", "offset"} & {*self.sides}
        are_small = any(tenor and tenor.years < 0.2 for tenor in tenors)
        if not all(tenors) or (are_bare and (is_told or are_small)):
            return self._cap_grid()
        names_both = _EXPIRY.search(self.corner) and _TENOR.search(self.corner.replace("option tenor", ""))
        if are_bare and not (self.instrument or "swaption" in said or names_both):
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

    def _across(self, column: str) -> Columns:
        return {i: (text, {column: text}) for i, text in self.labels.items()}

    def meanings(self, shape: str) -> tuple[dict[str, int], Columns]:
        """The position of each label in a row, and the meaning of each column."""
        if shape == MATRIX:
            down = self.matrix_rows()
            return {down: self.axes[0]}, self._across("tenor" if down == "expiry" else "expiry")
        if shape == CAP_GRID:
            order = ["expiry" if "let" in self.instrument else "tenor", "period"]
            if self.has_strikes_down:
                return {"strike": self.axes[0]}, self._across(order[0])
        elif ("rows" in self.settings.own and self.settings.rows == "tenor") or (
            _EXPIRY.search(clean(self.names[self.axes[-1]])) and not _EXPIRY.search(self.corner)
        ):
            order = ["tenor", "expiry"]
        else:
            order = ["expiry", "tenor"]
        return dict(zip(order, self.axes, strict=False)), self.strikes(shape == SMILES)

    def check_atm_column(self) -> None:
        """Some screens show the ATM strike under that heading, not its volatility."""
        cells = [(r.get("strike"), n.value()) for r in self.table.records if (n := as_number(r.get("quote")))]
        atm, others = ([x for strike, x in cells if (strike == "ATM") == wanted] for wanted in (True, False))
        if atm and others and statistics.median(atm) < 0.2 * statistics.median(others):
            doubt = "the ATM column is far below the others, so it seems to hold strikes; if so, name it"
            raise InputError(f"{self.place}: {doubt} {self.settings.entry({'ATM': 'forward'})}")


def parse_grid(sheet: Sheet, schema: Schema) -> Table:
    grid = _Grid(sheet, schema)
    table, shape = grid.table, grid.shape()
    keys, columns = grid.meanings(shape)
    table.layout, sides = shape, dict(grid.sides)
    if shape != MATRIX:
        if "offset" in sides:
            raise InputError(f"{grid.place}: both the grid and {table.headers['offset']!r} give strikes")
        if "strike" in sides:  # Beside a row of strikes, this is the one at the money.
            sides.setdefault("forward", sides.pop("strike"))
            table.headers.setdefault("forward", table.headers.pop("strike"))
    # A corner that names both axes is a title, and its last unit need not be that of the rows.
    schema.name(table, [re.split(r"[/\\]| x | vs", name)[0].strip() for name in grid.names], keys)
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
                table.findings.fault(place, cause)
                continue
            row |= {"expiry": str(pair[0]), "tenor": str(pair[1])}
        gaps += add_row(table, Record(place, row), cells, columns)
    if grid.has_strikes_down:
        respell_strikes([table], False)
    if gaps:
        table.findings.warnings.append(f"{gaps[0]}: there is no quote ({len(gaps)} such cells in all)")
    if shape == CAP_GRID and "premium" not in (grid.settings.type or ""):
        grid.check_atm_column()
    return table

"""Tables with a value under each of many headings, such as a history: dates down, maturities across."""

import re

from .._errors import InputError
from .._text import UNITS, as_number, clean, key, listed
from .._text.tenors import Tenor, as_pair, as_tenor, is_bare, is_date
from .tables import QUOTE_TYPES, NoTable, Note, Record, Schema, Sheet, Table, limits
from .tables.body import Body, body, headers_of

# For each column of values, by position: its heading, and the cells that the heading stands for.
Columns = dict[int, tuple[str, dict[str, str]]]

HISTORY = "a history"
GAP = re.compile(r"-+|#?n/?a( [a-z/ ]+)?|n\.a\.|nan|null|none")
# What the table's own cells and headings give, and so no column beside them can.
_IN_THE_TABLE = ("expiry", "tenor", "time", "start", "end", "quote", "bid", "ask", "rate", "market")


def add_row(table: Table, row: Record, cells: list[str], columns: Columns, value: str = "quote") -> list[str]:
    """Add a record for each value in a row. Returns the places of cells that say there is none."""
    gaps = []
    for i, (heading, terms) in columns.items():
        if cells[i] and GAP.fullmatch(clean(cells[i])):
            gaps.append(f"{row.place}, column {heading}")
        elif cells[i]:
            table.add(Record(f"{row.place}, column {heading}", {**terms, **row.cells, value: cells[i]}))
    return gaps


def side_columns(schema: Schema, table: Table, header: int, rows: Body, used: list[int]) -> dict[str, int]:
    """The positions of what a list would also have, such as a currency. `used` starts with the rows' axis."""
    names = [name * (i not in used) for i, name in enumerate(headers_of(table.sheet, header))]
    positions = {c: i for c, i in schema.match(table.sheet, names).items() if c not in _IN_THE_TABLE}
    taken = {*used, *positions.values()}
    if "instrument" in positions and key(names[positions["instrument"]]) == "type":
        # Beside a grid, which shows its own instrument, `type` is seldom that.
        kinds = {key(cells[positions["instrument"]]) for _, cells in rows}
        if kinds <= QUOTE_TYPES.keys():
            positions.setdefault("quote_type", positions.pop("instrument"))
        elif kinds <= {"mid", "close", "last", "indicative", "firm", "atm"}:
            del positions["instrument"]
    # A date that goes with each row's label is its own expiry or maturity, and no market's date.
    labelled = [positions["date"], used[0]] if "date" in positions else []
    if labelled and all(1 < len(rows) == len({cells[i] for _, cells in rows}) for i in labelled):
        del positions["date"]
    schema.name(table, names, positions)
    schema.account(table, header, rows, taken)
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


def _terms(text: str) -> dict[str, str] | None:
    if pair := as_pair(text):
        return {"expiry": str(pair[0]), "tenor": str(pair[1])}
    tenor = as_tenor(text)
    return None if tenor is None else {"tenor": text if is_bare(text) else str(tenor)}


def _whole_months(text: str) -> str:
    """Vendors count the days to the real maturity, so that 5Y shows as 5.0021."""
    tenor = as_tenor(text) or Tenor(0)
    is_near = tenor.months > 0.8 and abs(tenor.months - round(tenor.months)) < 0.25
    return str(Tenor(round(tenor.months)) if is_near else tenor)


def _find(sheet: Sheet) -> tuple[int, int, int]:
    """The index of the row of maturities and of the first dated row, and the column of dates."""
    header = None
    named: list[int] = []
    for index, (_, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
        first = next(i for i in (*named, *range(len(cells))) if any(cells[i : i + 1]))
        if is_date(cells[first]) and header is not None:
            return header, index, first
        is_data = is_date(cells[first]) and any(map(as_number, cells[first + 1 :]))
        if is_data or (header is not None and _terms(cells[first])):
            break
        named = named or [i for i, cell in enumerate(cells) if key(cell) == "date"][:1]
        given = [cell for i, cell in enumerate(cells) if cell and i != (named or [0])[0]]
        maturities = sum(_terms(cell) is not None for cell in given)
        says_so = key(cells[first]).startswith(("maturit", "tenor", "term"))
        is_enough = 2 * maturities > len(given) or (named and maturities and 2 * maturities == len(given))
        if is_enough and (header is None or says_so):
            header = index
    raise NoTable(f"{sheet.name}: there is no history", -1)


def parse_history(sheet: Sheet, schema: Schema, value: str) -> Table:
    """Each number goes in the column `value`. The maturities may be in any row above the dates."""
    sheet, units = without_units(sheet)
    header, start, first = _find(sheet)
    row, names = sheet.rows[header]
    above = sheet.rows[:header] + sheet.rows[header + 1 : start]
    sheet = sheet._replace(rows=[*above, sheet.rows[header], *sheet.rows[start:]])
    if sheet.separator and any(any(cells[len(names) :]) for _, cells in sheet.rows[start:]):
        raise InputError(f"{sheet.place(row)}: a column of the history has no maturity")
    corner = "".join(names[first : first + 1])
    table = Table(sheet, schema.columns, HISTORY, notes=[*units, Note(sheet.place(row), corner)])
    table.add_titles(len(above))
    dismissed = set(map(key, sheet.settings.columns))
    headings = [(i, name) for i, name in enumerate(names) if i != first and key(name) not in dismissed]
    columns: Columns = {i: (name, terms) for i, name in headings if (terms := _terms(name))}
    rows = list(body(table, len(above), {first, *columns}))
    sides = side_columns(schema, table, len(above), rows, [first, *columns]) | {"date": first}
    table.headers |= {"date": corner, value: value}
    table.read_as["across"] = listed([name for name, _ in columns.values()], 12)
    said = [
        unit for topic in ("tenor", "time", "expiry", "loose") for unit in table.titles.all(f"{topic} unit")
    ]
    if {sheet.settings.tenor_unit, sheet.settings.expiry_unit, *said} <= {None, "years"}:
        for _, terms in columns.values():
            terms["tenor"] = _whole_months(terms["tenor"]) if is_bare(terms["tenor"]) else terms["tenor"]
    for place, cells in rows:
        add_row(table, Record(place, {name: cells[i] for name, i in sides.items()}), cells, columns, value)
    return table

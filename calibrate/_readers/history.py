"""A history of quotes or of curve rates: dates down, and maturities across."""

from .._errors import InputError
from .._text.cells import key, listed
from .._text.tenors import Tenor, as_pair, as_tenor, is_date
from .grids import Columns, add_row, side_columns, without_units
from .settings import settings_of
from .strikes import as_number
from .tables import limits
from .tables.schema import Schema
from .tables.sheets import Sheet
from .tables.table import NoTable, Record, Table, body

HISTORY = "a history"


def _terms(text: str) -> dict[str, str] | None:
    if pair := as_pair(text):
        return {"expiry": str(pair[0]), "tenor": str(pair[1])}
    if (tenor := as_tenor(text)) is None:
        return None
    # Vendors count the days to the real maturity, so that 5Y shows as 5.0021.
    if as_number(text) and tenor.months > 0.8 and abs(tenor.months - round(tenor.months)) < 0.25:
        tenor = Tenor(round(tenor.months))
    return {"tenor": str(tenor)}


def _find(sheet: Sheet) -> tuple[int, int, int]:
    """The index of the row of maturities and of the first dated row, and the column of dates."""
    header = None
    named: list[int] = []
    for index, (_, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
        first = next(i for i in (*named, *range(len(cells))) if any(cells[i : i + 1]))
        if is_date(cells[first]) and header is not None:
            return header, index, first
        if header is not None and _terms(cells[first]):
            break
        named = named or [i for i, cell in enumerate(cells) if key(cell) == "date"][:1]
        given = [cell for i, cell in enumerate(cells) if cell and i != (named or [0])[0]]
        maturities = sum(_terms(cell) is not None for cell in given)
        says_so = key(cells[first]).startswith(("maturit", "tenor", "term"))
        is_enough = 2 * maturities > len(given) or (named and maturities and 2 * maturities == len(given))
        if is_enough and (header is None or says_so):
            header = index
    raise NoTable(f"{sheet.name}: there is no history", -1)


def parse_history(sheet: Sheet, schema: Schema) -> Table:
    """The maturities may be in any row above the dates, as tickers often are too."""
    sheet, units = without_units(sheet)
    header, start, first = _find(sheet)
    row, names = sheet.rows[header]
    if any(any(cells[len(names) :]) for _, cells in sheet.rows[start:]):
        raise InputError(f"{sheet.place(row)}: a column of the history has no maturity")
    above = sheet.rows[:header] + sheet.rows[header + 1 : start]
    table = Table(
        sheet._replace(rows=[*above, sheet.rows[header], *sheet.rows[start:]]), HISTORY, notes=units
    )
    table.add_titles(len(above))
    given, dismissed = settings_of(table).instrument, set(map(key, sheet.options.columns))
    columns: Columns = {}
    for i, name in enumerate(names):
        if i != first and key(name) not in dismissed and (terms := _terms(name)):
            instrument = given or ("swaption" if "expiry" in terms else "cap")
            terms = {"expiry": terms["tenor"]} if "let" in key(instrument) else terms
            columns[i] = name, terms | {"instrument": instrument}
    rows = list(body(table, len(above), {first, *columns}))
    sides = side_columns(schema, table, len(above), rows, first, {first, *columns}) | {"date": first}
    table.headers["date"] = "".join(names[first : first + 1])
    table.read_as["across"] = listed([name for name, _ in columns.values()], 12)
    for place, cells in rows:
        add_row(table, place, cells, Record(place, {name: cells[i] for name, i in sides.items()}), columns)
    return table

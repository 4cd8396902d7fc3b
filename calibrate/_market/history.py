"""A history of quotes or of curve rates: dates down, and maturities across."""

from .._errors import InputError
from . import limits
from .cells import key, quoted
from .grids import Columns, add_row, as_number, tidy
from .tables import NoTable, Sheet, Table, body, caption
from .tenors import Tenor, as_pair, as_tenor, is_date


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
    for index, (_, cells) in enumerate(sheet.rows[: limits.TITLE_ROWS]):
        first = next(i for i, cell in enumerate(cells) if cell)
        if is_date(cells[first]) and header is not None:
            return header, index, first
        if header is not None and _terms(cells[first]):
            break
        given = [cell for cell in cells[1:] if cell]
        says_so = key(cells[first]).startswith(("maturit", "tenor", "term"))
        if 2 * sum(_terms(cell) is not None for cell in given) > len(given) and (header is None or says_so):
            header = index
    raise NoTable(f"{sheet.name}: there is no history", -1)


def parse_history(sheet: Sheet) -> Table:
    """The maturities may be in any row above the dates, as tickers often are too."""
    sheet = tidy(sheet)
    header, start, first = _find(sheet)
    row, names = sheet.rows[header]
    if any(any(cells[len(names) :]) for _, cells in sheet.rows[start:]):
        raise InputError(f"{sheet.place(row)}: a column of the history has no maturity")
    columns: Columns = {}
    warnings = []
    for i in range(first + 1, len(names)):
        if terms := _terms(names[i]):
            instrument = sheet.settings.instrument or ("swaption" if "expiry" in terms else "cap")
            terms = {"expiry": terms["tenor"]} if "let" in key(instrument) else terms
            columns[i] = names[i], terms | {"instrument": instrument, "strike": "ATM"}
        elif any(any(cells[i : i + 1]) for _, cells in sheet.rows[start:]):
            warnings.append(f"{sheet.place(row)}: ignored column {i + 1}: {quoted(names[i])} is no maturity")
    dated = sheet._replace(rows=[sheet.rows[header], *sheet.rows[start:]])
    table = Table(dated, warnings=warnings, caption=caption(sheet, start), layout="history")
    for place, cells in body(table, 0):
        add_row(table, place, cells, {"date": cells[first]}, columns)
    return table

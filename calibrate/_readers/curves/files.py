"""The layouts of a curve file, and what its titles and headers add to its records."""

from ..._errors import InputError
from ..._text import tenors
from ..._text.cells import UNITS, key
from ..history import parse_history
from ..settings import Settings, require_honoured
from ..tables.schema import Schema
from ..tables.sheets import Sheet, Source
from ..tables.table import NoTable, Table, read_tables
from ..titles import Titles

# Where a pillar's time and its number can be. Each is taken from the first, and checked against the rest.
TIMES, VALUES = ("time", "end", "tenor"), ("discount", "rate", "zero", "swap", "market")
_SCHEMA = Schema(
    {
        "time": "t year years yearfraction ttm",
        "tenor": "term",
        "end": "maturitydate enddate pillardate",
        "start": "startdate",
        "discount": "df discounts discountfactor discountfactors discountdf disc oisdf discountcurve",
        "projection": "projectionfactor projectiondf proj projectioncurve forecast forwardingfactor",
        "instrument": "type instrumenttype product",
        "rate": "quote value mid parrate",
        "zero": "zerorate zerorates",
        "swap": "swaprate swaprates parswaprate",
        "curve": "curvename curvetype",
        "date": "dates asof asofdate curvedate valuationdate",
        **dict.fromkeys(("market", "bid", "ask", "unit", "tenor_unit", "compounding", "day_count"), ""),
        **dict.fromkeys(("frequency", "convexity", "currency"), ""),
    },
    {
        "maturity pillar": "tenor end",
        "contract": "tenor",
        "marketrate marketquote midrate pxmid last pxlast lastprice price yield": "market",
        "spotrate zc zcrate zeroyield": "zero",
        "bidrate pxbid": "bid",
        "askrate pxask offer": "ask",
        "units": "unit",
        "termunit timeunit": "tenor_unit",
        "ratetype quotetype": "instrument",
        "effectivedate": "start",
        "dcc basis daycounter": "day_count",
        "freq fixedfrequency": "frequency",
        "convexityadjustment convexityadj cvxadj": "convexity",
        "ccy": "currency",
    },
    (("time", "tenor", "end", "date", "start"), ("rate", *VALUES, "bid", "ask", "projection")),
    weighty=r"units?|scal\w+|multipl\w+|freq\w*|compound\w*|day count|spread|shift|bump|convexity|adjustment",
    telling=r"simple|annual|semiannual|quarterly|bps?|%|percent|mo|months?|wk|weeks?|days?|projection|forward",
)
_HONOURED = "instrument unit duplicates curve side compounding futures_vol interpolation extrapolation"


def _join_units(table: Table) -> None:
    """Give `6` in one column and `MO` in another as one tenor. The same column may hold a rate's unit."""
    column = next((name for name in ("tenor", "time") if name in table.headers), "tenor")
    for record in table.records:
        for name in ("unit", "tenor_unit"):
            unit = record.get(name)
            if tenors.is_unit(unit) and tenors.is_bare(record.get(column)):
                record.cells[column] += unit
            if key(unit) == "actdate":  # Bloomberg's mark for the date on which an instrument ends.
                record.cells["ends_on"] = record.get(column)
            if tenors.is_unit(unit) or (key(unit) not in UNITS and tenors.is_date(record.get(column))):
                record.cells[name] = ""


def _sort_dates(table: Table) -> None:
    """A date on each row is either that of the whole curve, or the pillar's own."""
    dates = {record.get("date") for record in table.records}
    has_times = table.headers.keys() & {*TIMES, "start"}
    if "date" in table.headers and (not has_times or len(dates) == len(table.records) > 1):
        for record in table.records:
            record.cells["end"] = record.get("end") or record.cells["date"]
            del record.cells["date"]
        table.headers.setdefault("end", table.headers.pop("date"))


def _parse(sheet: Sheet) -> Table:
    try:
        # Beside factors, or where the instrument is given, such words only say where a point came from.
        is_said = _SCHEMA.find(sheet)[1].keys() & {"discount", "instrument"}
        table = _SCHEMA._replace(
            telling=_SCHEMA.telling + "|fra|futures?|zero|deposit" * (not is_said)
        ).parse(sheet)
    except NoTable as error:
        try:
            table = parse_history(sheet, _SCHEMA)
        except NoTable:
            raise error from None
        for record in table.records:
            instrument = record.get("instrument") if "instrument" in table.headers else ""
            record.cells.update(rate=record.get("quote"), instrument=instrument)
        table.headers |= {"rate": "rate"}
        return table
    _sort_dates(table)
    _join_units(table)
    if unit := Titles(table).one("time unit"):
        table.units = {"time": unit, "tenor": unit} | table.units
    return table


def _roles(tables: list[Table]) -> list[str | None]:
    return [Titles(table).only("curve") for table in tables]


def _are_two_curves(sheets: list[list[Table]]) -> bool:
    return sorted(map(str, _roles([tables[0] for tables in sheets]))) == ["discount", "projection"]


def load_curve(source: Source, settings: Settings) -> list[Table]:
    """The tables of one file. Where it has several, their titles say which curve each is of."""

    def is_header(cells: list[str], below: list[str], last: list[str] | None) -> bool:
        return _SCHEMA.is_header(Sheet(name, [], settings), cells)

    name = "the curve" if hasattr(source, "columns") else str(source)
    tables = read_tables(source, settings, "curve points", _parse, is_header, _are_two_curves)
    roles = _roles(tables)
    for table, role in zip(tables, roles, strict=True):
        require_honoured(table, "a curve", _HONOURED)
        if "side" in settings.own and settings.side not in ("mid", *table.headers):
            raise InputError(f'{table.name}: "side" is "{settings.side}", and there is no such column')
        if len(tables) > 1 and not (settings.curve or table.headers.keys() & {"curve", "projection"}):
            Titles(table).one("curve")
            for record in table.records if role and set(roles) != {"projection"} else ():
                record.cells["curve"] = role or ""
    return tables

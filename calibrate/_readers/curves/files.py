"""The layouts of a curve file, and what its titles and headers add to its records."""

import re
from collections.abc import Mapping

from ..._market.indices import Index, as_index
from ..._text import as_number, clean, key, spellings, tenors
from ..tables import COMPOUNDINGS, NoTable, Record, Schema, Settings, Sheet, Source, Table, read_tables
from ..tables import columns as c
from ..tables.labels import OF_A_SCREEN
from ..wide import parse_history

INSTRUMENTS = spellings(
    deposit="deposits depo cash cashrates mm fixing",
    fra="fras serialfras",
    future="futures fut contiguousfutures",
    zero="zerorate",
    swap="swaps swaprates irs ois parswap",
    discount="df factor discountfactor",
)
ROLES = spellings(discount="discounting", projection="forward forwarding forecast index")
_ROLE_OF = {True: "discount", False: "projection"}
# Where a pillar's time and its number can be. Each is taken from the first, and checked against the rest.
TIMES, VALUES = ("time", "end", "tenor"), ("discount", "rate", "zero", "swap", "market")
# A vendor's rates before and after the spreads that its user has added.
_FINALS = {"market": "final", "bid": "final_bid", "ask": "final_ask"}
SPREADS = ("spread", "bid_spread", "ask_spread")
_RATE, _DF = (column.stated_by("unit", *c.RATE_TOPICS) for column in (c.RATE, c.NUMBER))
_COLUMNS = {
    "time": c.MATURITY.called("t year years yearfraction yearfrac ttm"),
    "tenor": c.MATURITY.called("term maturity pillar contract"),
    "end": c.MATURITY.called("maturitydate enddate pillardate maturity pillar"),
    "start": c.MATURITY.called("startdate effectivedate"),
    "discount": _DF.called("df discounts discountfactor discountfactors discountdf disc oisdf discountcurve"),
    "projection": _DF.called("projectionfactor projectiondf proj projectioncurve forecast forwardingfactor"),
    "instrument": c.TEXT.called("type instrumenttype insttype product ratetype quotetype"),
    "rate": _RATE.called("quote value mid parrate"),
    "zero": _RATE.called("zerorate zerorates spotrate zc zcrate zeroyield"),
    "swap": _RATE.called("swaprate swaprates parswaprate"),
    "market": _RATE.called("marketrate marketquote midrate pxmid last pxlast lastprice price yield"),
    "bid": _RATE.called("bidrate pxbid"),
    "ask": _RATE.called("askrate pxask offer"),
    "spread": c.RATE.called("shift"),
    "bid_spread": c.RATE.called("bidsprval"),
    "ask_spread": c.RATE.called("asksprval"),
    "final": c.RATE.called("finalrate finalmidrate shiftedrate"),
    "final_bid": c.RATE.called("finalbidrate"),
    "final_ask": c.RATE.called("finalaskrate"),
    "convexity": c.RATE.called("convexityadjustment convexityadj cvxadj"),
    "curve": c.TEXT.called("curvename curvetype curveid"),
    "index": c.INDEX,
    "currency": c.CURRENCY,
    "date": c.AS_OF.called("dates curvedate"),
    "unit": c.TEXT.called("units rateunit"),
    "tenor_unit": c.TEXT.called("termunit timeunit"),
    "ticker": c.TEXT.called("symbol ric code contract"),
    "compounding": c.one_of(COMPOUNDINGS),
    "day_count": c.DAY_COUNT,
    "frequency": c.FIXED_PERIOD.called("freq"),
}
_NUMBERS = ("rate", *VALUES, *_FINALS, *_FINALS.values(), "projection")
_SCHEMA = Schema(_COLUMNS, ((*TIMES, "date", "start"), _NUMBERS), f"days {OF_A_SCREEN}")
_HONOURED = "instrument unit duplicates curve side compounding futures_vol interpolation extrapolation"


def _join_units(record: Record, column: str) -> None:
    """Give `6` in one column and `MO` in another as one tenor. The same column may hold a rate's unit."""
    for name in ("unit", "tenor_unit"):
        unit = key(record.get(name))
        if unit in tenors.TIME_UNITS and tenors.is_bare(record.get(column)):
            record.cells[column] += unit
        if unit == "actdate":  # Bloomberg's mark for the date on which an instrument ends.
            record.cells["ends_on"] = record.get(column)
        if unit in (*tenors.TIME_UNITS, "actdate", "date"):
            record.cells[name] = ""


def _take_finals(table: Table, record: Record) -> None:
    """A vendor builds its curve on the final rates, which include any spread and a future's convexity."""
    if finals := {column: final for column, final in _FINALS.items() if record.has(final)}:
        record.cells["final_given"] = record.get(finals[min(finals)])
        for name in (*SPREADS, "rate", "market"):
            record.cells.pop(name, None)
    for column, final in finals.items():
        number = as_number(text := record.get(final))
        record.cells[column] = text + table.units.get(final, "") * bool(number and not number.unit)
        table.headers.setdefault(column, table.headers[final])


def _take_index(record: Record, column: str, vocabulary: Mapping[str, str]) -> tuple[Index, str] | None:
    """Move the index that a cell names to `index`. Returns it, and the cell's word of the `vocabulary`."""
    text = clean(record.get(column)).replace("_", " ")
    said = [word for word in re.findall("[a-z]+", text) if word in vocabulary]
    name = re.sub(rf"\b({'|'.join([*said, 'swaps?'])})\b", "", text).strip(" -")
    if (index := as_index(name)) is None or not (index.family or column == "curve"):
        return None
    record.cells["index"] = record.get("index") or name
    return index, "".join(said[-1:])


def _name_indices(table: Table) -> None:
    """An index gives a row's curve if it is in that column, or if every row has one, of both kinds."""
    for record in table.records:
        if found := _take_index(record, "curve", ROLES):
            record.cells["curve"] = found[1] or _ROLE_OF[found[0].is_overnight]
        if found := _take_index(record, "instrument", INSTRUMENTS):
            record.cells["instrument"] = found[1] or "fixing"
        if found := _take_index(record, "tenor", {}):
            record.cells["tenor"] = "1D" if found[0].is_overnight else str(found[0].period or "")
    named = [(record, index) for record in table.records if (index := as_index(record.get("index")))]
    are_two = len({index.is_overnight for _, index in named}) > 1
    is_sorted = "curve" in table.headers or len(named) == len(table.records)
    for record, index in named if are_two and is_sorted else ():
        record.cells["curve"] = record.get("curve") or _ROLE_OF[index.is_overnight]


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
        table = _SCHEMA.parse(sheet)
    except NoTable as error:
        try:
            table = parse_history(sheet, _SCHEMA, "rate")
        except NoTable:
            raise error from None
    else:
        _sort_dates(table)
        for record in table.records:
            _join_units(record, "tenor" if "tenor" in table.headers else "time")
            _take_finals(table, record)
    _name_indices(table)
    return table


def _are_two_curves(sheets: list[list[Table]]) -> bool:
    return sorted(str(tables[0].titles.only("curve")) for tables in sheets) == ["discount", "projection"]


def load_curve(source: Source, settings: Settings) -> list[Table]:
    """The tables of one file. Where it has several, their titles say which curve each is of."""
    tables = read_tables(source, settings, "curve points", _parse, _SCHEMA.is_header, _are_two_curves)
    are_apart = len(tables) > 1 and {table.titles.only("curve") for table in tables} != {"projection"}
    for table in tables:
        table.require_honoured("a curve", _HONOURED)
        if are_apart and not (settings.curve or table.headers.keys() & {"curve", "projection"}):
            for record in table.records:
                record.cells["curve"] = record.get("curve") or table.titles.one("curve") or ""
    return tables

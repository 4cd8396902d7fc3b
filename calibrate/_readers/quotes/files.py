"""Which layout a file of quotes has, and what its settings and titles add to its records."""

from functools import partial

from ..._text import UNITS, key, quoted, spellings
from ..strikes import respell_strikes, size
from ..tables import QUOTE_TYPES, NoTable, Note, Schema, Settings, Sheet, Source, Table, limits, read_tables
from ..tables import columns as c
from ..tables.labels import OF_A_SCREEN
from ..wide import HISTORY, parse_history
from .grids import CAP_GRID, MATRIX, SMILES, is_grid_header, is_label, parse_grid
from .ore import ORE, parse_ore

TYPED_HEADERS = {name: kind for name, kind in QUOTE_TYPES.items() if len(name) > 2}
SIDES = spellings(payer="pay call c cap caplet", receiver="receive rec r put floor floorlet", straddle="")
SIDES |= {"p": "payer or put", "mid": "mid"}
_STRIKE = c.RATE.stated_by("strike_unit", "strike unit", doubtful="unit of several")
_TYPES = "voltype volatilitytype quotation quotingconvention volconvention"
_SHIFTS = "displacement blackshift shiftsize lognormalshift slnshift"
_VOLS = f"vol volatility impliedvol impliedvolatility iv marketvol value mid {' '.join(TYPED_HEADERS)}"
_STANDARD = {
    "instrument": c.TEXT.called("instrumenttype product producttype inst kind type"),
    "tenor": c.TENOR.called("swapterm swapmaturity swaplength capmaturity captenor tail maturity term"),
    "expiry": c.EXPIRY.called("optiontenor optionterm optionmaturity fixingdate maturity term"),
    "strike": _STRIKE.called("k strikerate strikeprice"),
    "offset": _STRIKE.called("strikeoffset atmoffset strikespread relativestrike moneyness"),
    "quote_type": c.TEXT.called(f"{_TYPES} type model volmodel"),
    "quote": c.NUMBER.called(f"{_VOLS} midvol last pxlast"),
    "unit": c.one_of(UNITS).called("units quoteunit volunit"),
    "shift": c.RATE.stated_by("", "shift unit").called(_SHIFTS),
    "weight": c.NUMBER.called("weights wt"),
    "period": c.FLOAT_PERIOD.called("capletperiod frequency freq capfrequency caplettenor"),
    "fixed_period": c.FIXED_PERIOD,
    "date": c.AS_OF.called("quotedate marketdate"),
    "currency": c.CURRENCY,
}
# A market's rows keep these as they were written, and its labels.
CARRIED = {
    "start": c.START,
    "end": c.END.called("paydate paymentdate maturity term"),
    "bid": c.NUMBER.called("bidvol"),
    "ask": c.NUMBER.called("askvol offer"),
    "forward": c.RATE.called("atmforward forwardrate fwd atmfwd fwdrate atmstrike atmrate stk swaprate"),
    "strikes": c.TEXT.called("striketype strikekind strikeconvention"),
    "side": c.one_of(SIDES).called("optiontype payerreceiver payreceive callput putcall"),
    "index": c.INDEX.called("reference"),
    "day_count": c.DAY_COUNT,
}
_REQUIRED = ("tenor", "end"), ("strike", "offset"), ("quote", "bid", "ask")
_SCHEMA = Schema(_STANDARD | CARRIED, _REQUIRED, f"status {OF_A_SCREEN}", limits.QUOTES)
# What a fit adds to each row. They are dropped, so that its table reads back as a quotes file.
RESULTS = ("status", "market_vol_bp", "model_vol_bp", "error_bp")
_ALWAYS = "instrument type unit strike_unit expiry_unit shift period weight smile duplicates days_per_year"
_HONOURED = {"a list": "strike strikes side", HISTORY: "strike strikes", ORE: "tag"}
_HONOURED |= {MATRIX: "strike strikes rows", CAP_GRID: "strikes", SMILES: "strikes rows"}


def _list_schema(settings: Settings) -> Schema:
    time, strike, quote = _REQUIRED
    times = (*time, "expiry", "start") if "let" in key(settings.instrument or "") else time
    return _SCHEMA._replace(required=(times, quote) if settings.strike else (times, strike, quote))


def _layout(sheet: Sheet) -> Table:
    if set(RESULTS) <= set(sheet.rows[0][1] if sheet.rows else ()):
        # A fit's own table is in decimals and whole volatilities, whatever the market's files are in.
        given = sheet.settings
        own = Settings(given.file, given.where, duplicates=given.duplicates, titles="ignore")
        table = _SCHEMA._replace(columns=_STANDARD).parse(sheet._replace(settings=own))
        table.columns, table.unknown = _SCHEMA.columns, {}
        return table
    rows = sheet.rows[: limits.TITLE_ROWS]
    has_labels = any(sum(map(is_label, cells)) > 1 and "tenor" in map(key, cells) for _, cells in rows)
    grid, history = partial(parse_grid, schema=_SCHEMA), partial(parse_history, schema=_SCHEMA, value="quote")
    parsers = partial(parse_ore, schema=_SCHEMA), _list_schema(sheet.settings).parse, grid, history
    misses = []
    for parse in parsers:
        try:
            return parse(sheet)
        except NoTable as error:
            misses.append(error)
            if error.score > 3 and not has_labels:  # A list that lacks a column is no grid.
                break
    raise max(misses, key=lambda miss: miss.score)


def _parse(sheet: Sheet) -> Table:
    table = _layout(sheet)
    if (header := table.headers.get("quote")) and key(header) in map(key, sheet.settings.columns):
        table.notes.append(Note(table.name, header))  # It may say more than its name: `bp/day`.
    for cells in (record.cells for record in table.records if table.layout == HISTORY):
        usual = sheet.settings.instrument or ("swaption" if "expiry" in cells else "cap")
        cells.setdefault("instrument", usual)
        if "let" in key(cells["instrument"]):
            cells["expiry"] = cells.pop("tenor")
    # A cap's maturity is often called its expiry.
    if not any(record.get("expiry") for record in table.records):
        table.columns = {**table.columns, "tenor": c.MATURITY}
    return table


def _is_cube(sheets: list[list[Table]]) -> bool:
    """Whether each sheet is a matrix with a strike of its own."""
    strikes = [tuple(table.titles.all("strike")) for tables in sheets for table in tables]
    are_matrices = all(table.layout == MATRIX for tables in sheets for table in tables)
    return are_matrices and len(set(strikes)) == len(strikes) > 1


def _strike_of_title(table: Table) -> str | None:
    titles, given = table.titles, table.settings.strike
    said = [text for text in titles.all("strike") if size(text)]
    if not (said or given) and titles.all("move"):
        raise titles.refusal("move", f"may give the strike; if so, {table.settings.advice('strike')}")
    if len({number.digits.lstrip("+") for text in said if (number := size(text))}) > 1:
        raise titles.refusal("strike", f"gives the strike as {said[0]}, and it is also given as {said[1]}")
    if said and given:
        ours, theirs = size(given), size(said[0])
        if not (theirs and (ours.value() if ours else 0.0) in (theirs.value(), theirs.value("bp"))):
            raise titles.refusal("strike", f'gives the strike as {said[0]}, but "strike" is {quoted(given)}')
    return None if given else next(iter(said), None)


def _give_strikes(tables: list[Table]) -> None:
    """A matrix or a history has its strike in a column, a setting or a title. Failing those it is ATM."""
    for table in tables:
        if not table.headers.keys() & {"strike", "offset"}:
            given, said = table.settings.strike, _strike_of_title(table)
            if "strikes" in table.settings.own and not (given or said or len(tables) > 1):
                table.require_honoured(f"{table.layout} at the money", _ALWAYS + " rows")
            table.read_as["strike"] = given or said or "ATM"
            for record in table.records if not given else ():
                record.cells["strike"] = said or "ATM"
    respell_strikes(tables, True)


def load_quotes(source: Source, settings: Settings) -> list[Table]:
    def is_header(sheet: Sheet, cells: list[str], below: list[str], last: list[str] | None) -> bool:
        return schema.is_header(sheet, cells) or is_grid_header(cells, below, last)

    schema = _list_schema(settings)
    found = read_tables(source, settings, "quotes", _parse, is_header, _is_cube)
    tables = [table for table in found if not table.titles.all("no quotes")] or found
    for table in found:
        if table not in tables:
            skipped = f"{table.titles.cite('no quotes')} is not that of quotes, so its table is ignored"
            tables[0].findings.warnings.append(skipped)
    for table in tables:
        has_rows = table.layout == CAP_GRID and settings.rows in table.headers
        table.require_honoured(table.layout, f"{_ALWAYS} {_HONOURED[table.layout]}" + " rows" * has_rows)
    _give_strikes([table for table in tables if table.layout in (MATRIX, HISTORY)])
    return tables

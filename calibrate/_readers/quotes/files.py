"""Which layout a file of quotes has, and what its settings and titles add to its records."""

from ..._errors import InputError
from ..._text.cells import key, quoted
from .. import limits
from ..grids import CAP_GRID, MATRIX, SMILES, is_grid_header, is_label, parse_grid
from ..history import HISTORY, parse_history
from ..settings import QUOTE_TYPES, Settings, require_honoured, settings_of
from ..strikes import headings_as_strikes, is_atm, size
from ..tables.schema import Schema
from ..tables.sheets import Sheet, Source
from ..tables.table import NoTable, Note, Table, read_tables
from ..titles import Titles
from .ore import ORE, parse_ore

TYPED_HEADERS = {name: kind for name, kind in QUOTE_TYPES.items() if len(name) > 2} | {
    "normalvolatility": "normal",
    "blackvolatility": "black",
    "shiftedblackvol": "shifted_black",
}
_STANDARD = {
    "instrument": "instrumenttype product producttype inst kind",
    "expiry": "expiration expirydate optionexpiry optiontenor optionterm optionmaturity exp",
    "tenor": "swaptenor swapterm swapmaturity swaplength underlyingtenor capmaturity captenor tail",
    "strike": "k strikerate strikeprice",
    "offset": "strikeoffset atmoffset strikespread relativestrike moneyness",
    "quote_type": "voltype volatilitytype quotation quotingconvention",
    "quote": "vol volatility impliedvol impliedvolatility iv marketvol value mid " + " ".join(TYPED_HEADERS),
    "unit": "units quoteunit volunit",
    "shift": "displacement blackshift",
    "weight": "weights wt",
    "period": "indextenor floatperiod capletperiod frequency",
    "fixed_period": "",
    "date": "asof asofdate quotedate valuationdate marketdate",
    "currency": "ccy",
}
# A market's rows keep these as they were written, beside the columns that the reader does not know.
CARRIED = ("start", "end", "bid", "ask", "forward", "strikes", "index", "day_count")
_SCHEMA = Schema(
    _STANDARD | dict.fromkeys(CARRIED, ""),
    {
        "length": "tenor",
        "type": "instrument quote_type",
        "maturity term": "tenor expiry end",
        "model volmodel volconvention": "quote_type",
        "midvol last pxlast": "quote",
        "bidvol": "bid",
        "askvol offer": "ask",
        "startdate effectivedate": "start",
        "enddate maturitydate paydate paymentdate": "end",
        "fixingdate": "expiry",
        "shiftsize lognormalshift slnshift": "shift",
        "freq capfrequency floatfrequency resetfrequency caplettenor": "period",
        "fixedfrequency swapfixedperiod": "fixed_period",
        "striketype strikekind strikeconvention": "strikes",
        "atmforward forwardrate fwd atmfwd fwdrate atmstrike atmrate stk swaprate": "forward",
        "indexname floatingindex referencerate reference underlying": "index",
    },
    (("tenor", "end"), ("strike", "offset"), ("quote", "bid", "ask")),
    weighty=r"strikes?|offsets?|moneyness|relative|spread|shift\w*|displace\w*|units?|scal\w+|multipl\w+|factor|"
    r"absolute|resets?|tenor of|freq\w*|annuali\w+|daily|dcc|day count|compounding",
    telling=r"relative|offset|black|lognormal|normal|bachelier|"
    r"shifted\w*|sln|premium|forwardpremium|bps?|%|percent|daily|"
    r"mo?|months?|wk|days|perday|bp\w*day|semiannual|quarterly|monthly|caplet|optionlet|bermudan|digital|cms",
    aliases=QUOTE_TYPES,
    most=limits.QUOTES,
)
# What a fit adds to each row. They are dropped, so that its table reads back as a quotes file.
RESULTS = ("status", "market_vol_bp", "model_vol_bp", "error_bp")
_ANY_LAYOUT = "instrument type unit strike_unit shift period weight smile duplicates days_per_year"
_HONOURED = {
    "a list": "strike strikes side",
    MATRIX: "strike strikes rows",
    CAP_GRID: "strikes",
    SMILES: "strikes rows",
    HISTORY: "strike strikes",
    ORE: "tag",
}


def _list_schema(settings: Settings) -> Schema:
    time, strike, quote = _SCHEMA.required
    time += ("expiry", "start") * ("let" in key(settings.instrument or ""))
    return _SCHEMA._replace(required=(time, quote) if settings.strike else (time, strike, quote))


def _parse(sheet: Sheet, settings: Settings) -> Table:
    if set(RESULTS) <= set(sheet.rows[0][1] if sheet.rows else ()):
        # A fit's own table is in decimals and whole volatilities, whatever the market's files are in.
        plain = Settings(duplicates=settings.duplicates, titles="ignore", home=settings.home)
        table = Schema(_STANDARD, {}, _SCHEMA.required).parse(sheet._replace(options=plain))
        table.findings.warnings.clear()
        return table
    has_labels = any(
        sum(map(is_label, cells)) > 1 and "tenor" in map(key, cells) for _, cells in sheet.rows[:50]
    )
    parsers = (
        parse_ore,
        _list_schema(settings).parse,
        lambda sheet: parse_grid(sheet, _SCHEMA),
        lambda sheet: parse_history(sheet, _SCHEMA),
    )
    misses = []
    for parse in parsers:
        try:
            return parse(sheet)
        except NoTable as error:
            misses.append(error)
            if error.score > 3 and not has_labels:  # A list that lacks a column is no grid.
                break
    raise max(misses, key=lambda miss: miss.score)


def _is_cube(sheets: list[list[Table]]) -> bool:
    """Whether each sheet is a matrix with a strike of its own."""
    strikes = [tuple(Titles(table).all("strike")) for tables in sheets for table in tables]
    return len(set(strikes)) == len(strikes) and all(t.layout == MATRIX for tables in sheets for t in tables)


def _strike_of_title(table: Table) -> str | None:
    titles, given = Titles(table), settings_of(table).strike
    said = [text for text in titles.all("strike") if size(text)]
    if not (said or given) and titles.all("move"):
        raise titles.refusal("move", f"may give the strike; if so, {table.options.advice('strike')}")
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
            given, said = settings_of(table).strike, _strike_of_title(table)
            if "strikes" in table.options.own and not (given or said or len(tables) > 1):
                require_honoured(table, f"{table.layout} at the money", _ANY_LAYOUT + " rows")
            table.read_as["strike"] = given or said or "ATM"
            for record in table.records if not given else ():
                record.cells["strike"] = said or "ATM"
    texts = list(dict.fromkeys(filter(None, (r.get("strike") for table in tables for r in table.records))))
    for table in tables if not all(map(is_atm, texts)) else ():
        strikes = headings_as_strikes(table, texts, True, table.name)
        for record in table.records:
            record.cells["strike"] = strikes.get(record.get("strike"), "")


def load_quotes(source: Source, settings: Settings) -> list[Table]:
    def is_header(cells: list[str], below: list[str], last: list[str] | None) -> bool:
        return schema.is_header(Sheet(name, [], settings), cells) or is_grid_header(cells, below, last)

    schema, name = _list_schema(settings), "quotes" if hasattr(source, "columns") else str(source)
    tables = read_tables(
        source, settings, "quotes", lambda sheet: _parse(sheet, settings), is_header, _is_cube
    )
    quoted_tables = [table for table in tables if not Titles(table).all("no quotes")] or tables
    for table in tables:
        if table not in quoted_tables:
            skipped = f"{Titles(table).cite('no quotes')} is not that of quotes, so its table is ignored"
            quoted_tables[0].findings.warnings.append(skipped)
    for table in (tables := quoted_tables):
        honoured = f"{_ANY_LAYOUT} {_HONOURED[table.layout]}"
        if table.layout == CAP_GRID and settings.rows in table.headers:
            honoured += " rows"
        require_honoured(table, table.layout, honoured)
        if settings_of(table).side not in (None, "mid", *table.headers) and "side" in table.options.own:
            raise InputError(f'{table.name}: "side" is "{settings.side}", and there is no such column')
        if (header := table.headers.get("quote")) and key(header) in map(key, settings.columns):
            table.notes.append(Note(table.name, header))  # It may say more than its name: `bp/day`.
    _give_strikes([table for table in tables if table.layout in (MATRIX, HISTORY)])
    return tables

"""Quote files, in any layout, as a list of quotes whose type and unit are known."""

import re

from .._errors import InputError
from . import cells, limits, tenors
from .cells import UNITS, Strike, at, choice, key, listed, quoted, spell
from .conventions import Conventions
from .grids import parse_grid
from .history import parse_history
from .instruments import Terms
from .levels import misfit
from .ore import parse_ore, select_ore
from .quote import Quote
from .settings import QUOTE_TYPES, Settings
from .tables import NoTable, Record, Schema, Sheet, Source, Table, name_and_unit, rate_unit, read_table
from .tenors import Tenor

_TYPED_HEADERS = {name: kind for name, kind in QUOTE_TYPES.items() if len(name) > 2} | {
    "normalvolatility": "normal",
    "blackvolatility": "black",
    "shiftedblackvol": "shifted_black",
}
_SCHEMA = Schema(
    {
        "instrument": "instrumenttype product producttype inst kind",
        "expiry": "expiration expirydate optionexpiry optiontenor optionterm optionmaturity exp",
        "tenor": "swaptenor swapterm swapmaturity swaplength underlyingtenor capmaturity captenor tail",
        "strike": "k strikerate strikeprice",
        "offset": "strikeoffset atmoffset strikespread relativestrike moneyness",
        "quote_type": "voltype volatilitytype quotation quotingconvention",
        "quote": "vol volatility impliedvol impliedvolatility iv marketvol value mid "
        + " ".join(_TYPED_HEADERS),
        "unit": "units quoteunit volunit",
        "shift": "displacement blackshift",
        "weight": "weights wt",
        "period": "indextenor floatperiod capletperiod frequency",
        "date": "asof asofdate quotedate valuationdate marketdate",
        "currency": "ccy",
    },
    {"type": ("instrument", "quote_type"), **dict.fromkeys(("maturity", "term"), ("tenor", "expiry"))},
    (("tenor",), ("strike", "offset"), ("quote",)),
    limits.QUOTES,
)
INSTRUMENTS = {
    **{
        name + s: name
        for name in ("cap", "caplet", "swaption", "floor", "floorlet", "straddle")
        for s in ("", "s")
    },
    **{side + noun: side for side in ("payer", "receiver") for noun in ("", "swaption")},
    "capfloor": "cap",
}
# What a fit adds to each row. They are dropped, so that its table reads back as a quotes file.
_RESULTS = ("status", "market_vol_bp", "model_vol_bp", "error_bp")
COLUMNS = ("instrument", "expiry", "tenor", "strike", "quote_type", "quote", "shift")
_OTHER_SIDES = ("receiver", "receive", "rec", "put", "floor", "straddle")


def _parse(sheet: Sheet) -> Table:
    schema = _SCHEMA._replace(required=(("tenor",), ("quote",))) if sheet.settings.strike else _SCHEMA
    misses = []
    for parse in (parse_ore, schema.parse, parse_history, parse_grid):
        try:
            return parse(sheet)
        except NoTable as error:
            misses.append(error)
            if error.score > 3:  # A list that lacks a column must not be taken for a grid.
                break
    raise max(misses, key=lambda miss: miss.score)


def load_quotes(path: Source, settings: Settings) -> Table:
    table = read_table(path, settings, _parse, "quotes")
    if set(_RESULTS) <= set(table.records[0].extra):
        # A fit's own table is in decimals and whole volatilities, whatever the market's files are in.
        table.sheet, table.caption = (
            table.sheet._replace(settings=Settings(duplicates=settings.duplicates)),
            "",
        )
    return table


def _stated(table: Table, title: str) -> tuple[str | None, str | None]:
    """The type and the unit of the quotes that give neither: from the header, the settings or the title."""
    title = "" if re.search(r"premi|price|daily|/day|per day", title) else title
    words = re.findall(r"[a-z]+|%", re.sub(r"log[ -]normal", "lognormal", title).replace("basis point", "bp"))
    types = {QUOTE_TYPES[word] for word in words if word in QUOTE_TYPES and len(word) > 2}
    types = (
        {"shifted_black"} if types == {"black"} and any(word.startswith("shift") for word in words) else types
    )
    units = {UNITS[word] for word in words if word in UNITS}
    header, settings = name_and_unit(table.headers.get("quote", ""))[0], table.sheet.settings
    return (
        _TYPED_HEADERS.get(header) or settings.type or (types.pop() if len(types) == 1 else None),
        rate_unit(table, "quote") or settings.unit or (units.pop() if len(units) == 1 else None),
    )


def _terms(table: Table, record: Record, conventions: Conventions) -> tuple[Terms, dict[str, str]]:
    settings, style = table.sheet.settings, table.style
    if "instrument" not in record.cells and not settings.instrument:
        raise ValueError(
            "the column 'instrument' is missing; add it, or set \"instrument\" for this file in market.json"
        )
    instrument = choice(record.get("instrument") or settings.instrument or "", INSTRUMENTS, "instrument")
    text = {"expiry": record.get("expiry").strip("-"), "tenor": record.get("tenor")}
    text["expiry"] = text["expiry"] and record.get("expiry")
    given = record.get("period") or settings.period
    period = tenors.period(given, "period", table.units.get("period")) if given else None
    is_cap = instrument in ("cap", "floor")
    if is_cap and not text["tenor"]:
        text = {"expiry": "", "tenor": text["expiry"]}
    if instrument.endswith("let") and not text["tenor"]:
        text["tenor"] = str(period or conventions.period)
    expiry = None
    if text["expiry"] or not is_cap:
        expiry = tenors.when(text["expiry"], style, "expiry", table.units.get("expiry"))
    end = tenors.when(text["tenor"], style, "tenor", table.units.get("tenor"))
    if is_cap:
        if expiry not in (None, Tenor(0), end):
            raise ValueError(
                f"a quoted cap starts today and its tenor is its maturity, so the expiry "
                f"{quoted(text['expiry'])} must be left empty"
            )
        expiry, text["expiry"] = None, ""
    elif isinstance(expiry, Tenor) and expiry.years < 0:
        raise ValueError(f"the expiry {quoted(text['expiry'])} is negative")
    row = {"instrument": instrument, "expiry": tenors.label(expiry, text["expiry"])}
    row["tenor"] = tenors.label(end, text["tenor"])
    return Terms(instrument, expiry, end, period), row | ({"period": str(period)} if period else {})


def _quote(
    table: Table, record: Record, conventions: Conventions, stated: tuple[str | None, str | None]
) -> Quote:
    settings, style = table.sheet.settings, table.style
    terms, row = _terms(table, record, conventions)
    if record.get("offset") and key(record.get("strike")) in ("", "atm"):
        unit = rate_unit(table, "offset") or settings.strike_unit
        is_atm = key(record.get("offset")) == "atm"
        strike = Strike(
            0.0 if is_atm else cells.rate(record.get("offset"), style, "offset", unit, "strike_unit"), True
        )
    else:
        unit = rate_unit(table, "strike") or settings.strike_unit
        strike = cells.strike(record.get("strike") or settings.strike or "", style, unit, "strike_unit")
    if not (kind := record.get("quote_type") or stated[0]):
        raise ValueError(
            "the quote could be a normal or a Black volatility, or a premium; say which in a column "
            '`quote_type`, or with "type" for this file in market.json'
        )
    kind, shift, weight, value = choice(kind, QUOTE_TYPES, "quote_type"), 0.0, 1.0, None
    if kind.endswith("black"):
        if given := record.get("shift") or settings.shift:
            shift = cells.rate(given, style, "shift", rate_unit(table, "shift"))
        elif kind == "shifted_black":
            raise ValueError(
                'a shifted Black quote needs a `shift` column, or "shift" for this file in market.json'
            )
        kind = "shifted_black" if shift else kind
    if given := record.get("weight") or settings.weight:
        weight = cells.number(given, style, "weight").value(rate_unit(table, "weight"))
        if not 0 <= weight <= 1e9:
            raise ValueError(f"the weight must be from 0 to 1e9, got {quoted(given)}")
        row["weight"] = spell(weight, given)
    if record.get("quote"):
        unit = choice(record.get("unit"), UNITS, "unit") if record.get("unit") else stated[1]
        is_large = kind.endswith("premium") and unit == "bp"
        value = cells.number(record.get("quote"), style, "quote", large=is_large).value(unit)
    row |= {
        "strike": strike.spell(record.get("strike")),
        "quote_type": kind,
        "quote": "" if value is None else spell(value, record.get("quote")),
        "shift": Strike(shift, False).spell(record.get("shift")) if kind == "shifted_black" else "",
    }
    is_call_premium = kind.endswith("premium") and terms.instrument in ("cap", "caplet", "swaption")
    if is_call_premium and (sides := [text for text in record.extra.values() if key(text) in _OTHER_SIDES]):
        raise ValueError(f"the premium is marked {quoted(sides[0])}; write that side as the instrument")
    row |= {name: text for name, text in record.extra.items() if name not in (*_RESULTS, *row)}
    return Quote(record.place, terms, strike, kind, value, shift, weight, row, table)


def _in_currency(table: Table, records: list[Record], currency: str, warnings: list[str]) -> list[Record]:
    held = sorted({key(record.get("currency")).upper() for record in records} - {""})
    if not held or held == [key(currency).upper()] or (len(held) == 1 and not currency):
        return records
    if key(currency).upper() not in held:
        raise InputError(
            f'{table.sheet.name}: its quotes are in {listed(held)}; set "currency" in market.json to one'
        )
    kept = [record for record in records if key(record.get("currency")) in ("", key(currency))]
    warnings.append(f"{table.sheet.name}: skipped {len(records) - len(kept)} rows that are not in {currency}")
    return kept


def quotes_on(table: Table, conventions: Conventions, warnings: list[str]) -> list[Quote]:
    """The quotes of the market's date and currency."""
    warnings += table.warnings
    records = _in_currency(table, table.on(conventions.today), conventions.currency, warnings)
    if table.layout == "ore":
        records = select_ore(table, records, conventions, warnings)
    if len(records) > limits.QUOTES:
        raise InputError(f"{table.sheet.name}: {len(records):,} quotes pass the limit of {limits.QUOTES:,}")

    def read(stated: tuple[str | None, str | None]) -> list[Quote]:
        quotes = []
        for record in records:
            with at(record.place):
                quotes.append(_quote(table, record, conventions, stated))
        return quotes

    quotes = read(stated := _stated(table, table.caption))
    # Above a list of decimals, a unit in the title is that of something else, such as the strikes.
    unit = _stated(table, "")[1]
    if table.layout == "list" and unit != stated[1] and misfit(quotes):
        plain = read((stated[0], unit))
        return quotes if misfit(plain) else plain
    return quotes

"""The records of a table as quotes whose terms, type and unit are known."""

import re
import statistics
from collections.abc import Callable
from typing import Any

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._text import tenors
from ..._text.cells import UNITS, choice, key, number, quoted, rate, spell
from ..._text.findings import Findings
from .. import limits
from ..indices import check_day_count, describe_index, is_foreign, of_the_market
from ..settings import QUOTE_TYPES, STRIKE_KINDS, settings_of
from ..strikes import Strike, as_number, size, strike
from ..tables.schema import name_and_unit
from ..tables.table import Record, Table
from ..titles import Titles
from ..two_way import two_way
from .files import CARRIED, RESULTS, TYPED_HEADERS
from .levels import misfits
from .ore import ORE, select_ore
from .quote import Quote
from .terms import INSTRUMENTS, check_maturities, terms_of

COLUMNS = ("instrument", "expiry", "tenor", "strike", "quote_type", "quote", "shift")
_OTHER_SIDES = ("receiver", "receive", "rec", "put", "floor", "straddle")
# Under a title that says "daily", volatilities below these may be those of one day.
_MOST_PER_DAY = {"normal": 0.002, "black": 0.06}


class _Reader:
    """A cell comes first, then its header, the settings and the titles. The last two must agree."""

    def __init__(self, table: Table, conventions: Conventions):
        self.table, self.conventions = table, conventions
        self.settings, self.titles, self.style = settings_of(table), Titles(table), table.style
        titles, settings = self.titles, self.settings
        self.strike_units = {
            column: titles.unit(column, "strike unit", "strike_unit", "unit of several")
            for column in ("strike", "offset")
        }
        self.shift_unit = titles.unit("shift", "shift unit", "")
        if unit := titles.one("time unit"):
            table.units = {"expiry": unit, "tenor": unit} | table.units
        header = name_and_unit(table.headers.get("quote", ""))[0]
        self.type = TYPED_HEADERS.get(header) or settings.type or self._type_of_title()
        if titles.all("per day") and not settings.days_per_year:
            advice = settings.advice("days_per_year", "252")
            raise titles.refusal("per day", f"gives volatilities per day; to annualise them, {advice}")

    def _type_of_title(self) -> str | None:
        said = self.titles.only("type")
        return None if said == "premium" or self.titles.all("priced") else said

    def units(self) -> list[str | None]:
        """The unit that bare quotes should be in, then any that they are in if they cannot be in that."""
        titles, given = self.titles, self.settings.unit
        said = titles.only("quote unit") or titles.only("unit")
        is_clash = (
            given and titles.only("quote unit") not in (None, given) and not self.table.rate_unit("quote")
        )
        if is_clash and any((n := as_number(r.get("quote"))) and not n.unit for r in self.table.records):
            raise titles.refusal("quote unit", f'gives the unit as {said}, but "unit" is "{given}"')
        return [given] if given else [said, None] if said else [None, titles.only("strike unit")]

    def _strike(self, record: Record) -> Strike:
        if record.get("offset") and key(record.get("strike")) in ("", "atm"):
            return strike(record.get("offset"), self.style, self.strike_units["offset"], "offset")
        text, kind = record.get("strike") or self.settings.strike or "", self.settings.strikes
        if key(record.get("strikes")) == "atm":
            # The strike beside that word is the forward, or else nothing.
            return strike(
                text if re.search("[1-9]", text) else "ATM", self.style, self.strike_units["strike"]
            )
        if record.get("strikes"):
            kind = choice(record.get("strikes"), STRIKE_KINDS, "kind of strike")
        elif self.table.layout == ORE:
            kind = "absolute"
        elif kind is None and self.titles.all("offsets") and as_number(text) and not record.get("offset"):
            advice = self.settings.advice("strikes", "absolute", "offset")
            raise self.titles.refusal(
                "offsets", f"speaks of offsets, and the strikes read as rates; {advice}"
            )
        return strike(text, self.style, self.strike_units["strike"], kind)

    def _type_and_shift(self, record: Record) -> tuple[str, float]:
        titles, settings = self.titles, self.settings
        if not (given := record.get("quote_type") or self.type):
            raise ValueError(
                "the quote could be a normal or a Black volatility, or a premium; say which in a column "
                f"`quote_type`, or {settings.advice('type')}"
            )
        kind = choice(given, QUOTE_TYPES, "quote_type")
        if kind == "premium" and titles.all("forward premium"):
            raise titles.refusal("forward premium", "gives forward premiums, but the type is premium")
        if not kind.endswith("black"):
            return kind, 0.0
        said = {rate(text, self.style, "shift in the title") for text in titles.all("shift")}
        if given := record.get("shift") or settings.shift:
            shift = rate(given, self.style, "shift", self.shift_unit if record.get("shift") else None)
            if said and shift not in said:
                raise titles.refusal("shift", f"gives a shift, and not that of the quotes, {quoted(given)}")
        elif said:
            shift = rate(titles.one("shift") or "", self.style, "shift")
        elif kind == "shifted_black" or (titles.all("shifted") and "shift" not in self.table.headers):
            raise ValueError(f"a shifted Black quote needs a column `shift`; or {settings.advice('shift')}")
        else:
            shift = 0.0
        return "shifted_black" if shift else kind, shift

    def _value(self, record: Record, kind: str, unit: str | None) -> float | None:
        def value(column: str) -> float:
            own = self.table.rate_unit(column) or unit
            own = choice(record.get("unit"), UNITS, "unit") if record.get("unit") else own
            is_large = kind.endswith("premium") and own == "bp"
            return number(record.get(column), self.style, "quote", large=is_large).value(own)

        found, days = two_way(self.table, record, "quote", value), self.settings.days_per_year
        if days and kind.endswith("premium"):
            raise ValueError('"days_per_year" annualises volatilities, and this is a premium')
        return found * days**0.5 if days and found is not None else found

    def _check_side(self, record: Record, instrument: str) -> None:
        """A premium, unlike a volatility, depends on the side."""
        if instrument in ("cap", "caplet", "swaption"):
            if sides := [text for text in record.extra.values() if key(text) in _OTHER_SIDES]:
                raise ValueError(
                    f"the premium is marked {quoted(sides[0])}; write that side as the instrument"
                )
            if (side := self.titles.only("premium side")) in _OTHER_SIDES:
                raise self.titles.refusal(
                    "premium side", f"gives {side} premiums; name that as the instrument"
                )

    def quote(self, record: Record, unit: str | None) -> Quote:
        table = self.table
        terms, row = terms_of(table, record, self.conventions)
        check_day_count(record.get("day_count"), self.conventions)
        struck, (kind, shift), weight = self._strike(record), self._type_and_shift(record), 1.0
        if given := record.get("weight") or self.settings.weight:
            weight = number(given, self.style, "weight").value(table.rate_unit("weight"))
            if not 0 <= weight <= 1e9:
                raise ValueError(f"the weight must be from 0 to 1e9, got {quoted(given)}")
            row["weight"] = spell(weight, given)
        value = self._value(record, kind, unit)
        if kind.endswith("premium"):
            self._check_side(record, terms.instrument)
        row |= {
            "strike": struck.spell(record.get("strike")),
            "quote_type": kind,
            "quote": "" if value is None else spell(value, record.get("quote")),
            "shift": Strike(shift, False).spell(record.get("shift")) if kind == "shifted_black" else "",
        }
        carried = {table.headers[column]: record.get(column) for column in CARRIED if column in table.headers}
        row |= {
            name: text for name, text in {**carried, **record.extra}.items() if name not in (*RESULTS, *row)
        }
        forward = as_number(record.get("forward"))
        if forward is None and record.get("offset") and not struck.relative:
            # A strike beside its offset states the forward too.
            offset = size(record.get("offset"))
            own = offset and (offset.unit or self.strike_units["offset"] or abs(offset.value()) < 0.1)
            forward = (
                as_number(f"{struck.value - offset.value(self.strike_units['offset']):.10f}")
                if offset and own
                else None
            )
        return Quote(record.place, terms, struck, kind, value, shift, weight, row, table, forward)

    def check_settings(self, quotes: list[Quote]) -> None:
        """A setting of the file's own that every row overrules asks for something that is not there."""
        settings, style = self.settings, self.style
        wishes: dict[str, tuple[Callable[[str], Any], Callable[[Quote], Any]]] = {
            "instrument": (lambda text: INSTRUMENTS.get(key(text)), lambda q: q.terms.instrument),
            "type": (lambda text: text.removeprefix("shifted_"), lambda q: q.type.removeprefix("shifted_")),
            "strike": (
                lambda text: strike(text, style, settings.strike_unit, settings.strikes),
                lambda q: q.strike,
            ),
            "shift": (lambda text: rate(text, style, "shift"), lambda q: q.shift),
            "period": (lambda text: tenors.period(text, "period"), lambda q: q.terms.period),
            "weight": (lambda text: number(text, style, "weight").value(), lambda q: q.weight),
        }
        for name in sorted(settings.own & wishes.keys()) if self.table.layout != ORE else ():
            parse, held = wishes[name]
            rows = [q for q in quotes if name != "shift" or q.formula == "black"]
            if rows and parse(getattr(settings, name)) not in set(map(held, rows)):
                raise InputError(
                    f'{self.table.name}: the setting "{name}" is {quoted(getattr(settings, name))}, but '
                    "every row says otherwise; remove the setting or the column"
                )

    def check_titles(self, quotes: list[Quote], warnings: list[str]) -> None:
        """What the titles say of the quotes as a whole must be true of some of them."""
        titles, conventions, settings = self.titles, self.conventions, self.settings
        kinds = {re.sub("floor", "cap", q.terms.instrument) for q in quotes}
        kinds = {kind if kind.startswith("cap") else "swaption" for kind in kinds}
        for topic, held, column in (
            ("type", {q.formula for q in quotes}, "quote_type"),
            ("option", kinds, "instrument"),
        ):
            said = set(titles.all(topic))
            # A table of caplets is often called one of caps, but not the other way round.
            if said and not said & held and not (said == {"cap"} and held == {"caplet"}):
                problem = f"speaks of {' and '.join(sorted(said))} quotes, but they read as {min(held)}"
                if column not in self.table.headers or topic == "type":
                    raise titles.refusal(
                        topic, f"{problem}; {settings.advice(topic.replace('option', column))}"
                    )
                warnings.append(f"{titles.cite(topic)} {problem}")
        offset = size(titles.only("strike") or titles.only("move") or "")
        if offset and offset.value() and all(q.strike == (0, True) for q in quotes):
            raise titles.refusal("strike", "gives a strike, but the quotes are all at the money")
        if titles.all("spreads") and not settings.smile and any(q.strike.value for q in quotes):
            advice = settings.advice("smile", "spread", "absolute")
            raise titles.refusal("spreads", f"speaks of spreads; {advice}")
        for formula, most in (
            _MOST_PER_DAY.items() if titles.all("daily") and not settings.days_per_year else ()
        ):
            if (vols := [q.value for q in quotes if q.value and q.formula == formula]) and statistics.median(
                vols
            ) < most:
                advice = settings.advice("days_per_year", "252")
                raise titles.refusal("daily", f"may give volatilities per day; to annualise them, {advice}")
        usual = {"swaption": conventions.float_tenor}
        periods = {
            str(q.terms.period or usual.get(q.terms.instrument, conventions.caplet_tenor)) for q in quotes
        }
        periods |= {str(q.terms.end) for q in quotes if q.terms.instrument.endswith("let")}
        fixed = {str(q.terms.fixed_period or conventions.fixed_tenor) for q in quotes}
        for topic, held in (
            ("period", periods | {conventions.period}),
            ("fixed period", fixed),
            ("either period", periods | fixed),
        ):
            if titles.all(topic) and not set(titles.all(topic)) & held:
                name = "swap_fixed_period" if topic == "fixed period" else "period"
                problem = f'gives a period of {titles.all(topic)[0]}, and theirs is {min(held)}; set "{name}"'
                raise titles.refusal(topic, f"{problem} in market.json")
        if (indices := titles.all("index")) and all(is_foreign(name, conventions) for name in indices):
            warnings.append(f"{titles.cite('index')} names another index than {describe_index(conventions)}")
        if (codes := titles.all("currency")) and key(conventions.currency) not in ("", "xxx", *codes):
            warnings.append(f"{titles.cite('currency')} names another currency than {conventions.currency}")


def _on_the_index(
    table: Table, records: list[Record], conventions: Conventions, warnings: list[str]
) -> list[Record]:
    kept = [record for record in records if not is_foreign(record.get("index"), conventions)]
    if records and not kept:
        raise InputError(
            f"{table.name}: its quotes are on {quoted(records[0].get('index'))}, and the market is on "
            f"{describe_index(conventions)}"
        )
    if skipped := len(records) - len(kept):
        warnings.append(f"{table.name}: skipped {skipped} quotes on another index")
    return kept


def quotes_on(table: Table, conventions: Conventions, findings: Findings) -> list[Quote]:
    """The quotes of the market's date, currency and index. Bad rows are left out, as faults."""
    records = of_the_market(table, conventions, findings.warnings)
    select = select_ore if table.layout == ORE else _on_the_index
    if len(records := select(table, records, conventions, findings.warnings)) > limits.QUOTES:
        raise InputError(f"{table.name}: {len(records):,} quotes pass the limit of {limits.QUOTES:,}")
    reader = _Reader(table, conventions)

    def read(unit: str | None) -> tuple[list[Quote], Findings, str | None]:
        quotes, found = [], Findings()
        for record in records:
            with found.at(record.place):
                quotes.append(reader.quote(record, unit))
        return quotes, found, unit

    first, *others = dict.fromkeys(reader.units())
    quotes, found, unit = read(first)
    # A title's unit is that of something else if the quotes cannot be in it, and can be decimals.
    if others and misfits(quotes) and not misfits((second := read(others[0]))[0]):
        quotes, found, unit = second
    findings.add(found)
    table.read_as["bare quotes"] = table.rate_unit("quote") or unit or "decimal"
    table.read_as["bare strikes"] = reader.strike_units["strike"] or "decimal"
    if quotes:
        with findings.at(table.name):
            reader.check_settings(quotes)
            reader.check_titles(quotes, findings.warnings)
            check_maturities(table, [quote.terms for quote in quotes], findings.warnings)
    return quotes

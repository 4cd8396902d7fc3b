"""The records of a table as quotes whose terms, type and unit are known."""

import re
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..._errors import InputError
from ..._market import Conventions
from ..._market.indices import Relation
from ..._text import Findings, Number, as_number, choice, key, number, quoted, rate, spell, tenors
from ..selection import of_the_market
from ..strikes import Strike, size, strike, strike_in
from ..tables import QUOTE_TYPES, Record, Table, limits
from ..tables.columns import name_and_unit
from ..two_way import two_way
from .files import CARRIED, RESULTS, SIDES, TYPED_HEADERS
from .levels import add_spreads, misfits, plausible
from .ore import ORE, select_ore
from .terms import Quote, check_maturities, instrument_of, terms_of

_COLUMNS = ("instrument", "expiry", "tenor", "strike", "quote_type", "quote", "shift")
# Under a title that says "daily", volatilities below these may be those of one day.
_MOST_PER_DAY = {"normal": 0.002, "black": 0.06}


class _Reader:
    """A cell comes first, then its header, the settings and the titles. The last two must agree."""

    def __init__(self, table: Table, conventions: Conventions):
        self.table, self.conventions = table, conventions
        self.settings, self.titles, self.style = table.settings, table.titles, table.style
        titles, settings = self.titles, self.settings
        said = None if titles.only("type") == "premium" or titles.all("priced") else titles.only("type")
        header = name_and_unit(table.headers.get("quote", ""))[0]
        self.type = TYPED_HEADERS.get(header) or settings.type or said
        if titles.all("per day") and not settings.days_per_year:
            advice = settings.advice("days_per_year", "252")
            raise titles.refusal("per day", f"gives volatilities per day; to annualise them, {advice}")

    def units(self) -> list[str | None]:
        """The unit that bare quotes should be in, then any that they are in if they cannot be in that."""
        titles, given = self.titles, self.settings.unit
        said = titles.only("quote unit") or titles.only("unit")
        is_clash = given and titles.only("quote unit") not in (None, given) and not self.table.unit("quote")
        if is_clash and any((n := as_number(r.get("quote"))) and not n.unit for r in self.table.records):
            raise titles.refusal("quote unit", f'gives the unit as {said}, but "unit" is "{given}"')
        return [given] if given else [said, None] if said else [None, titles.only("strike unit")]

    def _strike(self, record: Record) -> Strike:
        table, text = self.table, record.get("strike") or self.settings.strike or ""
        if record.get("offset") and key(record.get("strike")) in ("", "atm"):
            return strike(record.get("offset"), self.style, table.unit("offset"), "offset")
        if table.layout == ORE:
            return strike(text, self.style, table.unit("strike"), "absolute")
        # The strike beside the word ATM is the forward, or else nothing.
        is_atm = key(record.get("strikes")) == "atm" and not re.search("[1-9]", text)
        return strike_in(table, record, "ATM" if is_atm else text)

    def _forward(self, record: Record, struck: Strike) -> Number | None:
        """That which the file states, in a column or by giving a strike beside its offset."""
        forward, offset = as_number(record.get("forward")), size(record.get("offset"))
        unit = self.table.unit("offset")
        if forward or not offset or struck.relative or not (offset.unit or unit or abs(offset.value()) < 0.1):
            return forward
        return as_number(f"{struck.value - offset.value(unit):.10f}")

    def _type_and_shift(self, record: Record) -> tuple[str, float]:
        titles, settings = self.titles, self.settings
        if not (given := record.get("quote_type") or self.type):
            advice = f"say which in a column `quote_type`, or {settings.advice('type')}"
            raise ValueError(f"the quote could be a normal or a Black volatility, or a premium; {advice}")
        kind = choice(given, QUOTE_TYPES, "quote_type")
        if kind == "premium" and titles.all("forward premium"):
            raise titles.refusal("forward premium", "gives forward premiums, but the type is premium")
        if not kind.endswith("black"):
            return kind, 0.0
        said = {rate(text, self.style, "shift in the title") for text in titles.all("shift")}
        if given := record.get("shift") or settings.shift:
            shift = rate(given, self.style, "shift", record.get("shift") and self.table.unit("shift"))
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
            own = self.table.value(record, "unit") or self.table.unit(column) or unit
            is_large = kind.endswith("premium") and own == "bp"
            return number(record.get(column), self.style, "quote", large=is_large).value(own)

        found, days = two_way(self.table, record, "quote", value), self.settings.days_per_year
        if days and kind.endswith("premium"):
            raise ValueError('"days_per_year" annualises volatilities, and this is a premium')
        return found * days**0.5 if days and found is not None else found

    def _check_side(self, record: Record, instrument: str) -> None:
        """A premium, unlike a volatility, depends on the side."""
        own, said = SIDES.get(instrument, "payer"), self.titles.only("premium side")
        if self.table.value(record, "side") not in (None, own, "mid"):
            raise ValueError(f"the premium is marked {record.get('side')!r}; write that as the instrument")
        if said and SIDES[said] != own and instrument in ("cap", "caplet", "swaption"):
            raise self.titles.refusal("premium side", f"gives {said} premiums; name that as the instrument")

    def quote(self, record: Record, unit: str | None) -> Quote:
        table = self.table
        terms, row = terms_of(table, record, self.conventions)
        struck, (kind, shift), weight = self._strike(record), self._type_and_shift(record), 1.0
        if given := record.get("weight") or self.settings.weight:
            weight = number(given, self.style, "weight").value(table.unit("weight"))
            if not 0 <= weight <= 1e9:
                raise ValueError(f"the weight must be from 0 to 1e9, got {quoted(given)}")
            row["weight"] = spell(weight, given)
        value = self._value(record, kind, unit)
        if kind.endswith("premium"):
            self._check_side(record, terms.instrument)
        table.value(record, "side")  # A volatility is that of either side, but the word must be one.
        row |= {
            "strike": struck.spell(record.get("strike")),
            "quote_type": kind,
            "quote": "" if value is None else spell(value, record.get("quote")),
            "shift": Strike(shift, False).spell(record.get("shift")) if kind == "shifted_black" else "",
        }
        carried = {table.headers[column]: record.get(column) for column in CARRIED if column in table.headers}
        row |= {k: text for k, text in {**carried, **record.extra}.items() if k not in (*RESULTS, *row)}
        forward = self._forward(record, struck)
        return Quote(record.place, terms, struck, kind, value, shift, weight, row, table, forward)

    def check_settings(self, quotes: list[Quote]) -> None:
        """A setting of the file's own that every row overrules asks for something that is not there."""
        settings, style, unit = self.settings, self.style, self.settings.strike_unit
        wishes: dict[str, tuple[Callable[[str], Any], Callable[[Quote], Any]]] = {
            "instrument": (instrument_of, lambda q: q.terms.instrument),
            "type": (lambda text: text.removeprefix("shifted_"), lambda q: q.type.removeprefix("shifted_")),
            "strike": (partial(strike, style=style, unit=unit, kind=settings.strikes), lambda q: q.strike),
            "shift": (lambda text: rate(text, style, "shift"), lambda q: q.shift),
            "period": (lambda text: tenors.period(text, "period"), lambda q: q.terms.period),
            "weight": (lambda text: number(text, style, "weight").value(), lambda q: q.weight),
        }
        for name in sorted(settings.own & wishes.keys()) if self.table.layout != ORE else ():
            parse, held = wishes[name]
            rows = [q for q in quotes if name != "shift" or q.formula == "black"]
            if rows and parse(getattr(settings, name)) not in set(map(held, rows)):
                given = quoted(getattr(settings, name))
                raise ValueError(f'the setting "{name}" is {given}, but every row says otherwise')

    def check_titles(self, quotes: list[Quote]) -> None:
        """What the titles say of the quotes as a whole must be true of some of them."""
        titles, conventions, settings = self.titles, self.conventions, self.settings
        kinds = {re.sub("floor", "cap", q.terms.instrument) for q in quotes}
        kinds = {kind if kind.startswith("cap") else "swaption" for kind in kinds}
        for topic, held in {"type": {q.formula for q in quotes}, "option": kinds}.items():
            said = set(titles.all(topic) if topic == "type" or "instrument" not in self.table.headers else ())
            # A table of caplets is often called one of caps, but not the other way round.
            if said and not said & held and not (said == {"cap"} and held == {"caplet"}):
                problem = f"speaks of {' and '.join(sorted(said))} quotes, but they read as {min(held)}"
                advice = settings.advice(topic.replace("option", "instrument"))
                raise titles.refusal(topic, f"{problem}; {advice}")
        offset = size(titles.only("strike") or titles.only("move") or "")
        if offset and offset.value() and all(q.strike == (0, True) for q in quotes):
            raise titles.refusal("strike", "gives a strike, but the quotes are all at the money")
        if titles.all("spreads") and not settings.smile and any(q.strike.value for q in quotes):
            advice = settings.advice("smile", "spread", "absolute")
            raise titles.refusal("spreads", f"speaks of spreads; {advice}")
        for formula, most in _MOST_PER_DAY.items():
            vols = [q.value for q in quotes if q.value and q.formula == formula]
            if titles.all("daily") and not settings.days_per_year and vols and statistics.median(vols) < most:
                advice = settings.advice("days_per_year", "252")
                raise titles.refusal("daily", f"may give volatilities per day; to annualise them, {advice}")
        terms = {quote.terms for quote in quotes}
        usual = {"swaption": conventions.float_tenor}
        periods: list[object] = [t.period or usual.get(t.instrument) for t in terms]
        periods += [t.end for t in terms if t.instrument.endswith("let")]
        fixed = [t.fixed_period or conventions.fixed_tenor for t in terms]
        titles.require_periods([*periods, conventions.period], fixed, "give it in a column")


def _read(table: Table, records: list[Record], conventions: Conventions, findings: Findings) -> list[Quote]:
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
    findings.warnings += table.findings.warnings
    table.read_as["bare quotes"] = table.unit("quote") or unit or "decimal"
    if quotes:
        with findings.at(table.name):
            reader.check_settings(quotes)
            reader.check_titles(quotes)
            check_maturities(table, [quote.terms for quote in quotes], findings.warnings)
    return quotes


def quotes_on(tables: Sequence[Table], conventions: Conventions, findings: Findings) -> list[Quote]:
    """The quotes of the market's date, currency and index. Bad rows are left out, as faults."""
    chosen = of_the_market(tables, conventions, (Relation.OWN,), findings)
    if (count := sum(len(records) for _, records in chosen)) > limits.QUOTES:
        raise InputError(f"{tables[0].name}: {count:,} quotes pass the limit of {limits.QUOTES:,}")
    quotes: list[Quote] = []
    for table, records in chosen:
        with findings.at():
            own = select_ore(table, records, findings) if table.layout == ORE else records
            quotes += _read(table, own, conventions, findings)
    return plausible(add_spreads(quotes, findings), findings)


def as_rows(quotes: Sequence[Quote]) -> pd.DataFrame:
    """The text of a plain quotes.csv."""
    names = dict.fromkeys(name for quote in quotes for name in quote.row)
    order = dict.fromkeys([*_COLUMNS, *(name for name in ("weight", "period") if name in names), *names])
    return pd.DataFrame({name: [quote.row.get(name, "") for quote in quotes] for name in order})

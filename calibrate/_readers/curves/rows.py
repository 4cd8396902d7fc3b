"""One row of a curve file as the inputs of the bootstrap."""

import math
import re
from collections.abc import Iterator

from ..._errors import InputError
from ..._market import Conventions
from ..._market.bootstrap import CURVES, CurveInput
from ..._market.conventions import DAY_COUNTS
from ..._market.indices import as_index
from ..._market.schedules import schedules
from ..._market.terms import date_at
from ..._text import UNITS, choice, clean, key, number, quoted, rate, tenors
from ..._text.tenors import MOST_YEARS, Tenor, When
from ..tables import Record, Table
from ..two_way import two_way
from .files import INSTRUMENTS, ROLES, SPREADS, TIMES, VALUES
from .futures import coded, contract_end

_FRA = re.compile(r"(?:fra ?)?(\d\d?) ?([my]?) ?[x*/v-] ?(\d\d?) ?(m?)(?: ?f(?:ra)?)?")
_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
# A future's price is near 100, and no rate or factor that is written in percent or as a decimal is.
LEAST_PRICE = 50
# Two times of one pillar may differ by so many years for lags and holidays, and by this share for day counts.
SLACK, _DRIFT = 0.03, 0.02


def curve_of(table: Table, record: Record) -> str:
    return choice(record.get("curve") or table.settings.curve or "discount", ROLES, "curve")


def fra(text: str) -> tuple[Tenor, Tenor] | None:
    """The start and the length of `3x9` or `3M-9M`."""
    if (match := _FRA.fullmatch(clean(text))) is None:
        return None
    start, end = (int(match[i]) * (12 if match[i + 1] == "y" else 1) for i in (1, 3))
    if end <= start:
        raise ValueError(f"the FRA {quoted(text)} must end after it starts")
    return Tenor(start), Tenor(end - start)


def log_growth(value: float, years: float, compounding: str) -> float:
    if compounding == "continuous":
        return value * years
    periods = _TIMES_A_YEAR.get(compounding, 1 / years)
    if value <= -periods:
        raise ValueError(f"no curve has a {compounding} rate of {value:g}")
    return periods * years * math.log1p(value / periods)


class CurveRows:
    """The reader of one table's rows. `futures_vol` serves where its settings give none."""

    def __init__(self, table: Table, conventions: Conventions, two_curves: bool, futures_vol: str):
        self.table, self.conventions, self.two_curves = table, conventions, two_curves
        self.settings, self.titles, self.dates = table.settings, table.titles, schedules(conventions)
        self.futures_vol = self.settings.futures_vol or futures_vol
        self.column = next((column for column in (*VALUES, "projection") if column in table.headers), "rate")
        if "projection" in table.headers and self.column not in ("discount", "projection"):
            raise InputError(f"{table.name}: projection factors go beside discount factors, not rates")

    def unit(self, column: str, record: Record) -> str | None:
        return choice(record.get("unit"), UNITS, "unit") if record.get("unit") else self.table.unit(column)

    def curve(self, record: Record) -> str:
        """An Ibor index on its own is the only curve."""
        is_lone = not self.two_curves and record.get("index") and not self.conventions.backward_looking
        return "discount" if is_lone else curve_of(self.table, record)

    def is_overnight(self, record: Record) -> bool:
        return self.conventions.backward_looking or (self.two_curves and self.curve(record) == "discount")

    def instrument(self, record: Record) -> str:
        if self.column in ("discount", "projection", "zero"):
            return "zero" if self.column == "zero" else "discount"
        if key(record.get("instrument")) == "fixing":
            index = as_index(record.get("index"))
            if self.pillar(record, False)[1] > (SLACK if index and index.is_overnight else 1 + SLACK):
                raise ValueError("that is too long for a fixing; name the instrument, such as `swap`")
        if record.get("instrument"):
            return choice(record.get("instrument"), INSTRUMENTS, "instrument")
        given = "swap" if self.column == "swap" else self.settings.instrument
        said = self.titles.all("rates")
        if not (given := given or (self.titles.only("rates") if said != ["forward"] else None)):
            advice = f"say which in a column `instrument`, or {self.settings.advice('instrument')}"
            raise ValueError(f"the rate could be a deposit, zero or swap rate; {advice}")
        instrument = choice(given, INSTRUMENTS, "instrument")
        if said and instrument not in said and (instrument, said) != ("fra", ["forward"]):
            raise self.titles.refusal("rates", f"speaks of {said[0]} rates, and these read as {instrument}")
        return instrument

    def pillar(self, record: Record, on_the_curve: bool) -> tuple[When, float]:
        """Where the row ends, as it is written and in years. Its other times must agree.

        A point `on_the_curve` prefers a time in years to a date, and an instrument a date to a tenor.
        """
        found: list[tuple[When, float]] = []
        columns = [column for column in TIMES if record.get(column)] or ["time"]
        if tenors.is_bare(record.get("tenor")) and "time" not in columns and on_the_curve:
            columns.sort(key=lambda column: column != "tenor")
        for column in columns:
            text = record.get(column)
            is_name = tenors.as_tenor(text) is None and not tenors.is_date(text)
            is_dated = tenors.is_date(text) and self.conventions.today is None
            if (is_dated and (found or column != columns[-1])) or (found and is_name):
                continue
            end = self._end_of_name(record, text)
            end = end or tenors.when(text, self.table.style, "time", self.table.unit(column))
            # A bare number is a time on the curve as it stands, while a tenor is moved off holidays.
            time = end.years if isinstance(end, Tenor) and tenors.is_bare(text) else self.dates.time(end)
            found.append((end, time))
        (end, time), *others = found
        if not 0 <= time <= MOST_YEARS:
            problem = "before the market's date" if time < 0 else f"more than {MOST_YEARS} years away"
            raise ValueError(f"the time {quoted(record.get(columns[0]))} is {problem}")
        for other, years in others:
            if abs(years - time) > SLACK + _DRIFT * min(time, 5 if "time" not in columns else time):
                raise ValueError(f"its times disagree: {end} is at {time:.4g} years, {other} at {years:.4g}")
        return end, time

    def _end_of_name(self, record: Record, text: str) -> When | None:
        """Where a point lies that is named after its instrument: `TN`, `3x9` or `SFRH5`."""
        if night := self.next_night(text):
            return night[1]
        span: tuple[When, When] | None = fra(text) if self.column in (*CURVES, "zero") else None
        if contract := coded(text, self.conventions.today):
            start = contract.checked_start(self.conventions, self.curve(record) == "discount")
            span = start, contract_end(start, self.is_overnight(record))
        if span is None or isinstance(span[1], tenors.Date):
            return span and span[1]
        end = self.dates.deposit(span[1], span[0]).end
        return date_at(end, self.conventions) if self.conventions.calendar else Tenor(round(12 * end, 9))

    def next_night(self, text: str) -> tuple[When, When] | None:
        """The start and the end of tomorrow-next or of spot-next."""
        day = self.dates.business_day
        if key(text) in ("tn", "tomnext"):
            return day(1), day(2)
        return (day(0, from_spot=True), day(1, from_spot=True)) if key(text) in ("sn", "spotnext") else None

    def rate(self, record: Record, is_future: bool = False) -> float:
        def value(column: str) -> float:
            parsed, unit = number(record.get(column), self.table.style, "rate"), self.unit(column, record)
            is_price = "bp" not in (unit, parsed.unit) and parsed._replace(unit=None).value() > LEAST_PRICE
            if is_future and is_price:
                return round(1 - parsed.value("%"), 14)
            return rate(record.get(column), self.table.style, "rate", unit, "unit")

        if spreads := [record.get(name) for name in SPREADS if re.search("[1-9]", record.get(name))]:
            raise ValueError(f"it has a spread of {quoted(spreads[0])}, and no final rate that includes it")
        is_market = record.get("market") and (is_future or self.column not in record.cells)
        column = "market" if is_market else self.column
        if (found := two_way(self.table, record, column, value)) is None:
            text = record.get(column)
            raise ValueError(f"the rate {quoted(text)} is not a number" if text else "the rate is empty")
        return found

    def day_count(self, record: Record) -> str | None:
        said = record.get("day_count") or self.titles.only("day count") or ""
        return choice(said, DAY_COUNTS, "day count") if key(said) else None

    def factors(self, record: Record) -> Iterator[CurveInput]:
        end, time = self.pillar(record, True)
        columns = {self.curve(record): self.column}
        if "projection" in self.table.headers:
            given = [curve for curve in CURVES if record.get(curve)]
            columns = {curve: curve for curve in given or [self.column]}
        for curve, column in columns.items():
            parsed = number(record.get(column), self.table.style, f"{curve} factor")
            # The file's unit is that of its rates, unless a factor is too large to be a decimal.
            is_scaled = column in self.table.units or parsed.value() > 2
            factor = parsed.value(self.unit(column, record) if is_scaled else None)
            if factor <= 0 or (time == 0 and abs(factor - 1) > 1e-7):
                expected = "positive" if time else "1 at time zero"
                raise ValueError(f"the {curve} factor must be {expected}, got {quoted(record.get(column))}")
            if time > 0:
                yield CurveInput(f"{curve} {end}", curve, "factor", time, factor)

    def _compounding(self, record: Record) -> str:
        said, given = self.titles.one("compounding"), self.settings.compounding
        if given and said not in (None, given):
            raise self.titles.refusal("compounding", f'says {said}, but "compounding" is "{given}"')
        named = self.table.value(record, "compounding") or given or said
        if not named and key(record.get("frequency")) not in ("", "0"):
            advice = self.settings.advice("compounding")
            raise ValueError(f"a zero rate has a frequency; to say how it compounds, {advice}")
        self.table.read_as["compounding"] = named or "continuous"
        return self.table.read_as["compounding"]

    def zero(self, record: Record) -> Iterator[CurveInput]:
        """As a continuously compounded rate on Act/365."""
        curve, start = self.curve(record), self.table.value(record, "start")
        if start and self.column != "zero" and self.conventions.today and self.dates.time(start) > SLACK:
            raise ValueError(f"a zero rate runs from today, and this starts at {start}")
        (end, time), value = self.pillar(record, True), self.rate(record)
        compounding, day_count = self._compounding(record), self.day_count(record)
        if self.conventions.calendar and day_count not in (None, "Act/365F", "Act/360"):
            raise ValueError(f"a zero rate counts Act/365F or Act/360, and not {day_count}")
        if time > 0 and (compounding != "continuous" or day_count == "Act/360"):
            value = log_growth(value, time * (365 / 360 if day_count == "Act/360" else 1), compounding) / time
        if time > 0:
            yield CurveInput(f"{curve} zero {end}", curve, "zero", time, value)

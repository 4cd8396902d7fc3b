"""One row of a curve file as the inputs of the bootstrap."""

import math
from collections.abc import Iterator

from ..._market.bootstrap import CurveInput
from ..._market.conventions import DAY_COUNTS, Conventions
from ..._market.schedules import schedules
from ..._text import tenors
from ..._text.cells import UNITS, choice, key, number, quoted, rate
from ..._text.tenors import MOST_YEARS, Tenor, When
from ..indices import family, is_overnight
from ..settings import COMPOUNDINGS, settings_of
from ..tables.table import Record, Table
from ..titles import Titles
from ..two_way import two_way
from .files import TIMES, VALUES

_INSTRUMENTS = {
    **dict.fromkeys(("deposit", "deposits", "depo", "cash", "cashrates", "mm"), "deposit"),
    **dict.fromkeys(("fra", "fras", "serialfras"), "fra"),
    **dict.fromkeys(("future", "futures", "fut", "contiguousfutures"), "future"),
    **dict.fromkeys(("zero", "zerorate"), "zero"),
    **dict.fromkeys(("swap", "swaps", "swaprates", "irs", "ois", "parswap"), "swap"),
    **dict.fromkeys(("discount", "df", "factor", "discountfactor"), "discount"),
}
_CURVES = {
    **dict.fromkeys(("", "discount", "discounting", "ois"), "discount"),
    **dict.fromkeys(("projection", "forward", "forwarding", "forecast", "index"), "projection"),
}
_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
# A future's price is near 100, and no rate or factor that is written in percent or as a decimal is.
_LEAST_PRICE = 50
# Two times of one pillar may differ by so many years for lags and holidays, and by this share for day counts.
SLACK, _DRIFT = 0.03, 0.02


def curve_of(table: Table, record: Record) -> str:
    """An overnight index stands for the discount curve, and an Ibor index for the projection curve."""
    name = record.get("curve") or settings_of(table).curve or ""
    if index := family(name):
        return "discount" if is_overnight(index) else "projection"
    return choice(name, _CURVES, "curve")


def instrument_of(text: str) -> str:
    return _INSTRUMENTS.get(key(text), text)


def log_growth(value: float, years: float, compounding: str) -> float:
    if compounding == "continuous":
        return value * years
    periods = _TIMES_A_YEAR.get(compounding, 1 / years)
    if value <= -periods:
        raise ValueError(f"no curve has a {compounding} rate of {value:g}")
    return periods * years * math.log1p(value / periods)


class CurveRows:
    """The reader of one table's rows."""

    def __init__(self, table: Table, conventions: Conventions, two_curves: bool):
        self.table, self.conventions, self.two_curves = table, conventions, two_curves
        self.settings, self.titles, self.dates = settings_of(table), Titles(table), schedules(conventions)
        self.column = next((column for column in VALUES if column in table.headers), "rate")
        if (
            "projection" in table.headers
            and self.column != "discount"
            and not table.headers.keys() & set(VALUES)
        ):
            self.column = "projection"

    def unit(self, column: str, record: Record) -> str | None:
        if record.get("unit"):
            return choice(record.get("unit"), UNITS, "unit")
        if column not in self.table.read_as:
            topic = next((t for t in ("rate unit", "quote unit") if self.titles.all(t)), "unit")
            self.table.read_as[column] = self.titles.unit(column, topic, "unit") or "no stated unit"
        return UNITS.get(self.table.read_as[column])

    def instrument(self, record: Record) -> str:
        if self.column in ("discount", "projection", "zero"):
            return "zero" if self.column == "zero" else "discount"
        if record.get("instrument"):
            return choice(record.get("instrument"), _INSTRUMENTS, "instrument")
        given = "swap" if self.column == "swap" else self.settings.instrument
        said = self.titles.all("rates")
        if not (given := given or (self.titles.only("rates") if said != ["forward"] else None)):
            raise ValueError(
                "the rate could be a deposit, zero or swap rate; say which in a column `instrument`, or "
                + self.settings.advice("instrument")
            )
        instrument = choice(given, _INSTRUMENTS, "instrument")
        if said and instrument not in said and (instrument, said) != ("fra", ["forward"]):
            raise self.titles.refusal(
                "rates", f"speaks of {said[0]} rates, but they read as {instrument} rates"
            )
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
            text, unit = record.get(column), self.table.units.get(column)
            is_dated = tenors.is_date(text) and self.conventions.today is None
            if (is_dated and (found or column != columns[-1])) or (found and not _is_time(text)):
                continue
            night = self.next_night(text)
            end = night[1] if night else tenors.when(text, self.table.style, "time", unit)
            # A bare number is a time on the curve as it stands, while a tenor is moved off holidays.
            found.append(
                (end, end.years if isinstance(end, Tenor) and tenors.is_bare(text) else self.dates.time(end))
            )
        (end, time), *others = found
        if not 0 <= time <= MOST_YEARS:
            problem = "before the market's date" if time < 0 else f"more than {MOST_YEARS} years away"
            raise ValueError(f"the time {quoted(record.get(columns[0]))} is {problem}")
        for other, years in others:
            if abs(years - time) > SLACK + _DRIFT * min(time, 5 if "time" not in columns else time):
                raise ValueError(
                    f"its times disagree: {end} is {time:.4g} years away, and {other} is {years:.4g}"
                )
        return end, time

    def next_night(self, text: str) -> tuple[When, When] | None:
        """The start and the end of tomorrow-next or of spot-next."""
        day = self.dates.business_day
        if key(text) in ("tn", "tomnext"):
            return day(1), day(2)
        return (day(0, from_spot=True), day(1, from_spot=True)) if key(text) in ("sn", "spotnext") else None

    def rate(self, record: Record, is_future: bool = False) -> float:
        def value(column: str) -> float:
            parsed, unit = number(record.get(column), self.table.style, "rate"), self.unit(column, record)
            if (
                is_future
                and "bp" not in (unit, parsed.unit)
                and parsed._replace(unit=None).value() > _LEAST_PRICE
            ):
                return round(1 - parsed.value("%"), 14)
            return rate(record.get(column), self.table.style, "rate", unit, "unit")

        column = "market" if is_future and record.get("market") else self.column
        if (found := two_way(self.table, record, column, value)) is None:
            raise ValueError(
                f"the rate {quoted(record.get(column))} is not a number"
                if record.get(column)
                else "the rate is empty"
            )
        return found

    def day_count(self, record: Record) -> str | None:
        said = record.get("day_count") or self.titles.only("day count") or ""
        return choice(said, DAY_COUNTS, "day count") if key(said) else None

    def factors(self, record: Record) -> Iterator[CurveInput]:
        end, time = self.pillar(record, True)
        columns = {curve_of(self.table, record): self.column} if self.column != "projection" else {}
        if "projection" in self.table.headers and self.column in ("discount", "projection"):
            both = {"discount": "discount", "projection": "projection"}
            columns = (
                {curve: column for curve, column in both.items() if record.get(column)} or columns or both
            )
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
        named = record.get("compounding") or given or said
        if not named and key(record.get("frequency")) not in ("", "0"):
            advice = self.settings.advice("compounding")
            raise ValueError(f"a zero rate has a frequency; to say how it compounds, {advice}")
        self.table.read_as["compounding"] = choice(named or "continuous", COMPOUNDINGS, "compounding")
        return self.table.read_as["compounding"]

    def zero(self, record: Record, curve: str) -> Iterator[CurveInput]:
        """As a continuously compounded rate on Act/365."""
        (end, time), value = self.pillar(record, True), self.rate(record)
        compounding, day_count = self._compounding(record), self.day_count(record)
        if self.conventions.calendar and day_count not in (None, "Act/365F", "Act/360"):
            raise ValueError(f"a zero rate counts Act/365F or Act/360, and not {day_count}")
        if time > 0 and (compounding != "continuous" or day_count == "Act/360"):
            value = log_growth(value, time * (365 / 360 if day_count == "Act/360" else 1), compounding) / time
        if time > 0:
            yield CurveInput(f"{curve} zero {end}", curve, "zero", time, value)


def _is_time(text: str) -> bool:
    return tenors.as_tenor(text) is not None or tenors.is_date(text)

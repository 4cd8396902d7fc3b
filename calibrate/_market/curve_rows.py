"""One row of a curve file as the inputs of the bootstrap."""

import dataclasses
import math
import re
from collections.abc import Iterator

from .._tables import limits, tenors
from .._tables.cells import UNITS, choice, clean, key, number, quoted, rate
from .._tables.table import Record, Table
from .._tables.tenors import Tenor, When
from .bootstrap import CurveInput
from .conventions import DAY_COUNTS, Conventions
from .curve_files import TIMES, VALUES
from .forwards import contract_end, contract_start, fra
from .indices import family, is_overnight
from .schedules import schedules
from .settings import COMPOUNDINGS, settings_of
from .titles import Titles
from .two_way import two_way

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
_SLACK, _DRIFT = 0.03, 0.02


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

    def _instrument(self, record: Record) -> str:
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

    def _pillar(self, record: Record, is_zero: bool) -> tuple[When, float]:
        """Where the row ends, as it is written and in years. Its other times must agree."""
        found: list[tuple[When, float]] = []
        columns = [column for column in TIMES if record.get(column)] or ["time"]
        if tenors.is_bare(record.get("tenor")) and "time" not in columns and is_zero:
            columns.sort(key=lambda column: column != "tenor")
        for column in columns:
            text, unit = record.get(column), self.table.units.get(column)
            is_dated = tenors.is_date(text) and self.conventions.today is None
            if (is_dated and (found or column != columns[-1])) or (found and not _is_time(text)):
                continue
            end = self._short_date(text) or tenors.when(text, self.table.style, "time", unit)
            # A bare number is a time on the curve as it stands, while a tenor is moved off holidays.
            found.append(
                (end, end.years if isinstance(end, Tenor) and tenors.is_bare(text) else self.dates.time(end))
            )
        (end, time), *others = found
        if not 0 <= time <= limits.YEARS:
            problem = "before the market's date" if time < 0 else f"more than {limits.YEARS} years away"
            raise ValueError(f"the time {quoted(record.get(columns[0]))} is {problem}")
        for other, years in others:
            if abs(years - time) > _SLACK + _DRIFT * min(time, 5 if "time" not in columns else time):
                raise ValueError(
                    f"its times disagree: {end} is {time:.4g} years away, and {other} is {years:.4g}"
                )
        return end, time

    def _short_date(self, text: str) -> When | None:
        """The end of tomorrow-next or of spot-next."""
        name = key(text)
        is_next = name in ("tn", "tomnext", "sn", "spotnext")
        return self.dates.business_day(*((2, False) if name[0] == "t" else (1, True))) if is_next else None

    def _start(self, record: Record) -> When | None:
        text = record.get("start")
        return tenors.when(text, self.table.style, "start", self.table.units.get("start")) if text else None

    def _rate(self, record: Record, is_future: bool = False) -> float:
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

    def _day_count(self, record: Record) -> str | None:
        said = record.get("day_count") or self.titles.only("day count") or ""
        return choice(said, DAY_COUNTS, "day count") if key(said) else None

    def _factors(self, record: Record) -> Iterator[CurveInput]:
        end, time = self._pillar(record, True)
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

    def _zero(self, record: Record, curve: str) -> Iterator[CurveInput]:
        (end, time), value = self._pillar(record, True), self._rate(record)
        said, given = self.titles.one("compounding"), self.settings.compounding
        if given and said not in (None, given):
            raise self.titles.refusal(
                "compounding", f'says {said} compounding, but "compounding" is "{given}"'
            )
        if not (named := record.get("compounding") or given or said) and key(record.get("frequency")) not in (
            "",
            "0",
        ):
            raise ValueError(
                f"a zero rate has a frequency; say how it compounds: {self.settings.advice('compounding')}"
            )
        compounding = choice(named or "continuous", COMPOUNDINGS, "compounding")
        if (day_count := self._day_count(record)) not in (
            None,
            "Act/365F",
            "Act/360",
        ) and self.conventions.calendar:
            raise ValueError(f"a zero rate counts Act/365F or Act/360, and not {day_count}")
        self.table.read_as["compounding"] = compounding
        if time > 0 and (compounding != "continuous" or day_count == "Act/360"):
            value = log_growth(value, time * (365 / 360 if day_count == "Act/360" else 1), compounding) / time
        if time > 0:
            yield CurveInput(f"{curve} zero {end}", curve, "zero", time, value)

    def _is_overnight(self, curve: str) -> bool:
        return self.conventions.backward_looking or (self.two_curves and curve == "discount")

    def _conventions(self, record: Record, curve: str, instrument: str) -> Conventions:
        """The market's, with the row's own day count and frequency."""
        own: dict = {}
        if self.two_curves and curve == "discount" and self.conventions.calendar:
            # Beside an Ibor curve, the discount curve's swaps are annual overnight index swaps.
            own = {
                "swap_fixed_period": "1Y",
                "swap_float_period": "1Y",
                "fixed_day_count": self.conventions.day_count,
            }
        if instrument == "future" and self._is_overnight(curve):
            own["roll"] = "unadjusted"  # It compounds between IMM dates, even if one is a holiday.
        if day_count := self._day_count(record):
            if day_count == "Act/360" and self.conventions.calendar is None:
                raise ValueError(
                    'the day count Act/360 needs real dates: a "preset" or "calendar" in market.json'
                )
            own["fixed_day_count" if instrument == "swap" else "day_count"] = day_count
        if instrument == "swap":
            said = self.titles.one("fixed period") or self.titles.one("either period")
            if key(given := record.get("frequency")) not in ("", "0"):
                own["swap_fixed_period"] = str(tenors.period(given, "frequency"))
            elif said not in (None, own.get("swap_fixed_period", str(self.conventions.fixed_tenor))):
                if self.titles.all("fixed period"):
                    own["swap_fixed_period"] = said
                elif said != str(self.conventions.float_tenor):
                    raise self.titles.refusal(
                        "either period", "gives a period; put it in a column `frequency`"
                    )
        return dataclasses.replace(self.conventions, **own) if own else self.conventions

    def _forward_period(self, record: Record, instrument: str, curve: str) -> tuple[When, When, str]:
        """The start, the end and the name of a FRA or a future."""
        style, start = self.table.style, self._start(record)
        given = [(column, text) for column in ("tenor", "time", "end") if (text := record.get(column))]
        dates = {column: tenors.date(text, style) for column, text in given if tenors.is_date(text)}
        end: When | None = dates.get("end")
        name = next((text for column, text in given if column not in dates), "")
        if instrument == "fra" and (period := fra(name)):
            return (start, end, name) if start and end else (*period, name)
        if instrument == "future" and start is None:
            start = contract_start(name, self.conventions.today)
            # A date that is not called a maturity or an end is the contract's own, which is its start.
            for column, date in dates.items() if start is None else ():
                if not re.search(r"matur|end|pillar", clean(self.table.headers.get(column, ""))):
                    start, end = date, None
        end = end or next((date for date in dates.values() if date != start), None) or tenors.as_tenor(name)
        if start is not None and instrument == "future":
            end = end if isinstance(end, tenors.Date) else contract_end(start, self._is_overnight(curve))
        if start is None or end is None:
            example = "3x9" if instrument == "fra" else "H25 or Mar 25"
            raise ValueError(
                f"a {instrument} needs a name such as {example}, or its dates in `start` and `end`"
            )
        return start, end, str(start) if instrument == "future" else f"{start} {end}"

    def _convexity(self, record: Record, start: float, end: float) -> float:
        """What a future's rate exceeds the forward by: as given, or Ho and Lee's σ² · start · end / 2."""
        if text := record.get("convexity"):
            value = rate(text, self.table.style, "convexity", self.table.rate_unit("convexity"))
            if not 0 <= value < 0.01:
                raise ValueError(
                    f"the convexity {quoted(text)} must be from 0 to 100bp, and is subtracted; check its unit"
                )
            return value
        if vol := self.settings.futures_vol:
            if not 0 <= (sigma := rate(vol, self.table.style, '"futures_vol"')) < 0.05:
                raise ValueError(f'"futures_vol" is a normal volatility, such as 90bp; got {quoted(vol)}')
            return sigma**2 * start * end / 2
        advice = f"give a column `convexity`, or {self.settings.advice('futures_vol')}"
        self.table.doubt(
            record.place, f"futures are taken as forwards, with no convexity adjustment; {advice}"
        )
        return 0.0

    def _par(self, record: Record, curve: str, instrument: str) -> CurveInput:
        conventions = self._conventions(record, curve, instrument)
        dates, value, start = (
            schedules(conventions),
            self._rate(record, instrument == "future"),
            self._start(record),
        )
        if instrument in ("fra", "future"):
            start, end, name = self._forward_period(record, instrument, curve)
        else:
            if start is not None and self.conventions.today and abs(dates.time(start)) > _SLACK:
                text = next(
                    (record.get(column) for column in ("end", "tenor", "time") if record.get(column)), ""
                )
                end = tenors.when(text, self.table.style, "time", self.table.units.get("tenor"))
            else:
                (end, time), start = self._pillar(record, False), None
                if time == 0:
                    raise ValueError(f"a {instrument} must end after today")
            name, label = str(end), key(record.get("tenor") or record.get("time"))
            if instrument == "deposit" and self._short_date(label):
                start = dates.business_day(*((1, False) if label[0] == "t" else (0, True)))
                end, name = Tenor(0, 1), label.upper()
            elif instrument == "deposit" and tenors.as_tenor(label) == Tenor(0, 1):
                end = Tenor(0, 1)
        head = f"{curve} {instrument} {name}", curve, "par"
        if instrument == "swap":
            swap = dates.swap(None, start, end, conventions.fixed_tenor, conventions.float_tenor)
            fixed = tuple((p.paid, p.year_fraction) for p in swap.fixed)
            begin, floating = swap.fixed[0].start, tuple((p.start, p.end, p.paid) for p in swap.floating)
            item = CurveInput(*head, fixed[-1][0], value, fixed, floating)
        else:
            p = dates.deposit(end, start)
            value -= self._convexity(record, p.start, p.end) if instrument == "future" else 0.0
            # Both sides are paid at the end, so no discounting is needed.
            begin, item = (
                p.start,
                CurveInput(*head, p.end, value, ((0.0, p.year_fraction),), ((p.start, p.end, 0.0),)),
            )
            length = tenors.Tenor(round(12 * (p.end - p.start)))
            is_index = curve == "projection" or not (self.two_curves or self.conventions.backward_looking)
            if instrument != "deposit" and is_index and length != self.conventions.caplet_tenor:
                doubt = (
                    f"a {instrument} on another period than {self.conventions.period} is taken with no basis"
                )
                self.table.doubt(record.place, doubt)
        if begin < 0:
            raise ValueError(f"the {instrument} {name} has begun, so it depends on past fixings; remove it")
        return item

    def inputs(self, record: Record) -> list[CurveInput]:
        instrument = self._instrument(record)
        if record.get("tenor_unit"):
            raise ValueError(
                f"the unit {quoted(record.get('tenor_unit'))} is not one of time, such as M or Y"
            )
        if instrument == "discount":
            return list(self._factors(record))
        curve = curve_of(self.table, record)
        return (
            list(self._zero(record, curve))
            if instrument == "zero"
            else [self._par(record, curve, instrument)]
        )


def _is_time(text: str) -> bool:
    return tenors.as_tenor(text) is not None or tenors.is_date(text)

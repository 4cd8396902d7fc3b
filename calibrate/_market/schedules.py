"""From tenors and dates to coupons, in years from the market's date."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Protocol

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, regular_dates

from .._text import Tenor, When
from .conventions import Conventions
from .legs import Fixings, Swap

# Without a calendar this only keeps the point SN of a curve apart from ON and TN.
_USUAL_SPOT_LAG = 2


class Schedules(Protocol):
    """An `end` that is a tenor counts from the start. One that is a date is the last date."""

    def time(self, when: When) -> float:
        """An expiry, or a point on a curve."""

    def caplets(
        self, start: When, end: When, period: Tenor | None, fixings: Fixings | None
    ) -> list[jl.Period]:
        """Every period, past ones too; just one if `period` is None. A tenor `start` is from spot."""

    def swap(self, expiry: When | None, start: When | None, end: When, fixed: Tenor, floating: Tenor) -> Swap:
        """The swap from `start`, or else from the spot date of `expiry`."""

    def deposit(self, end: When, start: When | None = None) -> jl.Period:
        """From spot, or with a `start` the period of a FRA or a future."""

    def business_day(self, count: int, from_spot: bool = False) -> When:
        """So many business days after today."""

    def nights(self, start: float, end: float) -> list[tuple[float, float, float, float]]:
        """The fixing time, start, end and accrual of each overnight rate between two times."""

    def vol_time(self, start: float, end: float) -> float | None:
        """What a backward-looking period's volatility is quoted on, unless that is the model's own time."""


def regular_leg(start: float, end: float, period: Tenor) -> tuple[jl.Period, ...]:
    return tuple(jl.Period(a, b) for a, b in pairwise(regular_dates(start, end, period.years)))


class PlainSchedules:
    """Twelve equal months to the year, and no holidays or lags. A date counts Act/365."""

    def __init__(self, conventions: Conventions):
        self._today = conventions.today
        self._to_end = conventions.backward_looking and conventions.vol_time == "end"

    def time(self, when: When) -> float:
        if isinstance(when, Tenor):
            return when.years
        if self._today is None:
            raise ValueError(f'the date {when} needs the market\'s own "date", which market.json lacks')
        return (when - self._today).days / 365

    def span(self, start: When, end: When) -> tuple[float, float]:
        begin = self.time(start)
        if isinstance(end, Tenor):
            return begin, begin + end.years
        # Between dates that are whole months apart, give or take a holiday, there is no stub.
        length = self.time(end) - begin
        months = round(12 * length)
        return begin, begin + (months / 12 if months and abs(length - months / 12) < 7 / 365 else length)

    def caplets(
        self, start: When, end: When, period: Tenor | None, fixings: Fixings | None
    ) -> list[jl.Period]:
        span = self.span(start, end)
        dates = span if period is None else regular_dates(*span, period.years)
        return [jl.Period(a, b, vol_time=self.vol_time(a, b)) for a, b in pairwise(dates)]

    def swap(self, expiry: When | None, start: When | None, end: When, fixed: Tenor, floating: Tenor) -> Swap:
        span = self.span(start or expiry or Tenor(0), end)
        legs = [regular_leg(*span, period) for period in (fixed, floating)]
        first = span[0] if expiry is None else self.time(expiry)
        return Swap(legs[0], legs[1], (first, *(period.start for period in legs[0][1:])))

    def deposit(self, end: When, start: When | None = None) -> jl.Period:
        begin = 0.0 if start is None else self.time(start)
        return jl.Period(begin, self.time(end) + begin * isinstance(end, Tenor))

    def business_day(self, count: int, from_spot: bool = False) -> When:
        return Tenor(0, count + _USUAL_SPOT_LAG * from_spot)

    def nights(self, start: float, end: float) -> list[tuple[float, float, float, float]]:
        midnights = (day / 365 for day in range(math.floor(365 * start), math.ceil(365 * end)))
        times = [start, *(t for t in midnights if start + SAME_TIME < t < end - SAME_TIME), end]
        return [(a, a, b, b - a) for a, b in pairwise(times) if a < b]

    def vol_time(self, start: float, end: float) -> float | None:
        return end if self._to_end and end > 0 else None


@lru_cache(16)
def schedules(conventions: Conventions) -> Schedules:
    if conventions.calendar is None:
        return PlainSchedules(conventions)
    try:
        from .calendars import CalendarSchedules
    except ImportError:
        raise ValueError("a calendar or preset needs QuantLib: pip install QuantLib") from None
    return CalendarSchedules(conventions)

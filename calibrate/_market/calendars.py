"""Schedules on real dates, by QuantLib. Its global evaluation date is neither read nor set."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import QuantLib as ql

import jaxlibor as jl

from .._text import Date, Tenor, When, key, quoted
from .conventions import ROLLS, Conventions
from .legs import Fixings, Swap

_DAY_COUNTS = {
    "Act/360": ql.Actual360(),
    "Act/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "Act/Act": ql.ActualActual(ql.ActualActual.ISDA),
}
_ROLLS = dict(zip(ROLLS, (ql.ModifiedFollowing, ql.Following, ql.Preceding, ql.Unadjusted), strict=True))
_US = ql.UnitedStates
_CALENDARS = {
    "sofr": _US(_US.SOFR),
    **dict.fromkeys(("usgs", "sifma"), _US(_US.GovernmentBond)),
    **dict.fromkeys(("us", "unitedstates", "usny", "newyork"), _US(_US.FederalReserve)),
    **dict.fromkeys(("uk", "unitedkingdom", "gblo", "london"), ql.UnitedKingdom(ql.UnitedKingdom.Settlement)),
    **dict.fromkeys(("target", "target2", "euta"), ql.TARGET()),
    "weekends": ql.WeekendsOnly(),
    "none": ql.NullCalendar(),
}


def _calendar(name: str) -> ql.Calendar:
    first, _, rest = name.partition("+")
    if rest:
        return ql.JointCalendar(_calendar(first), _calendar(rest))
    if key(name) in _CALENDARS:
        return _CALENDARS[key(name)]
    for kind in ql.Calendar.__subclasses__():
        if key(kind.__name__) == key(name) and "Calendar" not in kind.__name__:
            return kind()
    raise ValueError(
        f"the calendar {quoted(name)} is not known; use TARGET, SOFR, US, UK, weekends, none, or a country "
        "that QuantLib has, such as Japan"
    )


@contextmanager
def _as_bad_input() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ValueError(f"no schedule can be made: {error}") from None


class CalendarSchedules:
    """Time counts Act/365 from the market's date, as it does on the curve.

    Periods start, end and are paid on the days of one calendar, and rates are fixed on those of another.
    """

    def __init__(self, conventions: Conventions):
        if conventions.today is None:
            raise ValueError('a calendar or preset needs the market\'s "date"')
        self._conventions = conventions
        self._calendar, self._roll = _calendar(conventions.calendar or ""), _ROLLS[conventions.roll]
        self._fixing_days = _calendar(conventions.fixing_calendar or conventions.calendar or "")
        self._day_count = _DAY_COUNTS[conventions.day_count]
        self._today = ql.Date.from_date(conventions.today)
        # The swaps of a cube share most of their coupons, so each is made once. Dates are serial numbers.
        self._swap_coupon, self._swap_leg = functools.cache(self._new_coupon), functools.cache(self._leg)
        self._notice_of = functools.cache(self._notice)
        self._spot = self._spot_of(self._today)

    def _years(self, date: ql.Date) -> float:
        return (date - self._today) / 365

    def _spot_of(self, date: ql.Date) -> ql.Date:
        """An Ibor rate's lag counts fixing days, so that the period from spot is the one fixed on `date`."""
        days = self._calendar if self._conventions.backward_looking else self._fixing_days
        return self._calendar.adjust(days.advance(date, self._conventions.spot_lag, ql.Days))

    def _fixing_of(self, start: ql.Date) -> ql.Date:
        return self._fixing_days.advance(start, -self._conventions.spot_lag, ql.Days, ql.Preceding)

    def _after(self, start: ql.Date, when: When, *, month_end: bool = True) -> ql.Date:
        """Not yet adjusted for holidays."""
        if isinstance(when, Date):
            return ql.Date.from_date(when)
        months = round(when.months)
        if abs(when.months - months) > 0.01:
            return start + round(365 * when.years)
        date = start + ql.Period(months, ql.Months) + round(when.days)
        sticks = month_end and self._conventions.end_of_month and months and not when.days
        return ql.Date.endOfMonth(date) if sticks and self._calendar.isEndOfMonth(start) else date

    def _expiry(self, when: When) -> ql.Date:
        date = self._after(self._today, when, month_end=False)
        if isinstance(when, Date):
            return date
        return self._calendar.adjust(date, self._roll if when.months else ql.Following)

    def _dates(self, start: ql.Date, end: When, period: Tenor | None) -> list[ql.Date]:
        """Rolled back from the end, so that any stub is short and comes first."""
        last, adjust = self._after(start, end), self._calendar.adjust
        if last <= start:
            raise ValueError(f"it ends on {last.ISO()}, which is not after its start, {start.ISO()}")
        # A trade's end date is often recorded after adjustment, and must not shift the dates before it.
        whole = self._after(start, Tenor(round((last - start) / 30.4375)))
        if isinstance(end, Date) and adjust(whole, self._roll) == last:
            last = whole
        if period is None:
            is_short = isinstance(end, Tenor) and not end.months
            return [adjust(start, self._roll), adjust(last, ql.Following if is_short else self._roll)]
        months = round(period.months)
        step = ql.Period(round(365 * period.years), ql.Days) if period.days else ql.Period(months, ql.Months)
        sticks = self._conventions.end_of_month and self._calendar.isEndOfMonth(start)
        rule = ql.DateGeneration.Backward
        schedule = ql.Schedule(start, last, step, self._calendar, self._roll, self._roll, rule, sticks)
        return list(schedule.dates())

    def _coupon(self, start: ql.Date, end: ql.Date, basis: ql.DayCounter, **more: float | None) -> jl.Period:
        paid = self._calendar.advance(end, self._conventions.payment_lag, ql.Days)
        begins, ends, accrual = self._years(start), self._years(end), basis.yearFraction(start, end)
        return jl.Period(begins, ends, accrual=accrual, payment=self._years(paid), **more)

    def _leg(self, first: int, end: When, period: Tenor, day_count: str) -> tuple[jl.Period, ...]:
        dates = (date.serialNumber() for date in self._dates(ql.Date(first), end, period))
        return tuple(self._swap_coupon(a, b, day_count) for a, b in pairwise(dates))

    def _new_coupon(self, start: int, end: int, day_count: str) -> jl.Period:
        return self._coupon(ql.Date(start), ql.Date(end), _DAY_COUNTS[day_count])

    def _notice(self, start: float) -> float:
        return self._years(self._fixing_of(self._date(start)))

    def _date(self, time: float) -> ql.Date:
        return self._today + round(365 * time)

    def _nights(self, start: ql.Date, end: ql.Date) -> Iterator[tuple[ql.Date, ql.Date, ql.Date, float]]:
        days = [day for day in self._fixing_days.businessDayList(start, end) if start < day < end]
        for a, b in pairwise([start, *days, end]):
            yield self._fixing_days.adjust(a, ql.Preceding), a, b, self._day_count.yearFraction(a, b)

    def nights(self, start: float, end: float) -> list[tuple[float, float, float, float]]:
        first, last = self._date(start), self._date(end)
        nights = self._nights(first, last) if first < last else ()
        return [(self._years(day), self._years(a), self._years(b), accrual) for day, a, b, accrual in nights]

    def _growth(self, start: ql.Date, end: ql.Date, fixings: Fixings) -> float:
        """What 1 has compounded to by today. Today's own rate is published tomorrow, so it is projected."""
        nights = self._nights(start, min(end, self._today))
        return math.prod(1 + self._published(day, fixings) * accrual for day, _, _, accrual in nights)

    def vol_time(self, start: float, end: float) -> float | None:
        """Volatility runs to the last daily fixing, and decays linearly from the first."""
        time = last = self._years(self._fixing_days.advance(self._date(end), -1, ql.Days))
        if self._conventions.vol_time != "end" and last > start:
            time = max(start, 0) + (last - max(start, 0)) ** 3 / (3 * (last - start) ** 2)
        return time if time > 0 else None

    @staticmethod
    def _published(date: ql.Date, fixings: Fixings) -> float:
        if (rate := fixings(date.to_date())) is None:
            raise ValueError(f"it needs the fixing of {date.ISO()}, which the fixings lack")
        return rate

    def _caplet(self, start: ql.Date, end: ql.Date, fixings: Fixings | None) -> jl.Period:
        if self._calendar.advance(end, self._conventions.payment_lag, ql.Days) <= self._today:
            fixings = None
        if self._conventions.backward_looking:
            time = self.vol_time(self._years(start), self._years(end))
            growth = self._growth(start, end, fixings) if fixings and start < self._today else None
            return self._coupon(start, end, self._day_count, vol_time=time, growth=growth)
        date, fixing = self._fixing_of(start), None
        if fixings and date <= self._today:
            fixing = self._published(date, fixings) if date < self._today else fixings(date.to_date())
        return self._coupon(start, end, self._day_count, fixing_time=self._years(date), fixing=fixing)

    @_as_bad_input()
    def time(self, when: When) -> float:
        return self._years(self._expiry(when))

    @_as_bad_input()
    def caplets(
        self, start: When, end: When, period: Tenor | None, fixings: Fixings | None
    ) -> list[jl.Period]:
        dates = self._dates(self._after(self._spot, start), end, period)
        return [self._caplet(a, b, fixings) for a, b in pairwise(dates)]

    @_as_bad_input()
    def swap(self, expiry: When | None, start: When | None, end: When, fixed: Tenor, floating: Tenor) -> Swap:
        first = self._after(self._spot, start) if start else self._spot_of(self._expiry(expiry or Tenor(0)))
        fixed_leg = self._swap_leg(first.serialNumber(), end, fixed, self._conventions.fixed_day_count)
        notices = [self._notice_of(period.start) for period in fixed_leg]
        return Swap(
            fixed_leg,
            self._swap_leg(first.serialNumber(), end, floating, self._conventions.day_count),
            (notices[0] if expiry is None else self.time(expiry), *notices[1:]),
        )

    @_as_bad_input()
    def deposit(self, end: When, start: When | None = None) -> jl.Period:
        """From spot, except for the overnight deposit, and paid without a lag."""
        if start is None:
            first = self._calendar.adjust(self._today) if end == Tenor(0, 1) else self._spot
        else:
            first = self._calendar.adjust(self._deposit_end(self._spot, start), self._roll)
        if isinstance(end, Tenor) and end.months:
            end = self._deposit_end(first, end).to_date()
        a, b = self._dates(first, end, None)
        return jl.Period(self._years(a), self._years(b), accrual=self._day_count.yearFraction(a, b))

    def _deposit_end(self, start: ql.Date, length: When) -> ql.Date:
        """Euribor runs from one month's end to another's, though swaps on it do not."""
        date, conventions = self._after(start, length), self._conventions
        is_euribor = self._calendar == _CALENDARS["target"] and not conventions.backward_looking
        is_months = isinstance(length, Tenor) and length.months and not (length.months % 1 or length.days)
        sticks = is_euribor and is_months and self._calendar.isEndOfMonth(start)
        return self._calendar.endOfMonth(date) if sticks else date

    def business_day(self, count: int, from_spot: bool = False) -> When:
        return self._calendar.advance(self._spot if from_spot else self._today, count, ql.Days).to_date()

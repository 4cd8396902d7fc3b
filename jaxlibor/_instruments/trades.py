"""The terms of trades. Times are in years from today, rates are decimals, and nothing here is traced."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

from .._model.curve import SAME_TIME

_MAX_PERIODS = 20_000


def _require_numbers(terms: object, *names: str) -> None:
    """Store each named field as a finite float. Optional fields may stay None."""
    optional = {field.name for field in dataclasses.fields(terms) if field.default is None}  # type: ignore[arg-type]
    for name in names:
        value = getattr(terms, name)
        if value is None and name in optional:
            continue
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        if not (is_number and math.isfinite(value)):
            raise ValueError(f"{type(terms).__name__}: {name} must be a finite number, got {value!r}")
        object.__setattr__(terms, name, float(value))


def _freeze_schedule(terms: object, name: str) -> None:
    if (schedule := getattr(terms, name)) is not None:
        schedule = tuple(schedule)
        if not schedule or not all(isinstance(period, Period) for period in schedule):
            raise ValueError(
                f"{type(terms).__name__}: {name} must hold at least one Period, got {schedule!r}"
            )
        object.__setattr__(terms, name, schedule)


@dataclass(frozen=True)
class Period:
    """One coupon, for trades on real dates. Left out, each field follows from `start` and `end`.

    Attributes:
        start, end: The dates between which the rate is projected. `start` is negative once it has passed.
        accrual: The day-count fraction that the coupon pays on.
        index_accrual: The index's own fraction, where it is not `accrual`.
        payment: The payment date. The lag after `end` is discounted on today's curve.
        fixing_time: When a forward-looking rate is set.
        fixing: The rate, once it is known.
        growth: For a backward-looking period that has begun, what 1 has compounded to so far.
        vol_time: The time that implied volatility is quoted on, where it is not the observation time.
    """

    start: float
    end: float
    _: KW_ONLY
    accrual: float | None = None
    index_accrual: float | None = None
    payment: float | None = None
    fixing_time: float | None = None
    fixing: float | None = None
    growth: float | None = None
    vol_time: float | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, *vars(self))
        if self.end <= self.start + SAME_TIME:
            raise ValueError(f"a period must end after it starts, got {self.start:g} to {self.end:g}")
        for name in ("accrual", "index_accrual", "growth", "vol_time"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise ValueError(f"Period: {name} must be positive, got {value:g}")
        if self.fixing_time is not None and self.fixing_time > self.start + SAME_TIME:
            raise ValueError(f"Period: fixing_time {self.fixing_time:g} is after the start, {self.start:g}")

    @property
    def year_fraction(self) -> float:
        return self.end - self.start if self.accrual is None else self.accrual

    @property
    def paid(self) -> float:
        return self.end if self.payment is None else self.payment


def regular_dates(start: float, end: float, period: float) -> list[float]:
    """Dates rolled back from `end`, so that any stub is short and comes first."""
    if period <= 0 or end <= start + SAME_TIME:
        raise ValueError(f"no schedule of period {period:g} runs from {start:g} to {end:g}")
    count = max(math.ceil((end - start) / period - 1e-6), 1)
    if count > _MAX_PERIODS:
        raise ValueError(f"a period of {period:g} years gives {count} coupons; the limit is {_MAX_PERIODS}")
    return [start] + [end - k * period for k in range(count - 1, -1, -1)]


# Swaps of many expiries and tenors share their periods.
_period = functools.lru_cache(8192)(Period)


def _regular(start: float, end: float, period: float) -> tuple[Period, ...]:
    return tuple(_period(a, b) for a, b in pairwise(regular_dates(start, end, period)))


@dataclass(frozen=True)
class _Optionlet:
    start: float
    end: float
    strike: float
    _: KW_ONLY
    notional: float = 1.0
    backward_looking: bool = False
    fixing: float | None = None
    growth: float | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, "start", "end", "strike", "notional", "fixing", "growth")
        self.periods()

    def periods(self) -> tuple[Period, ...]:
        return (Period(self.start, self.end, fixing=self.fixing, growth=self.growth),)


class Caplet(_Optionlet):
    """Pays `notional · (end - start) · max(rate - strike, 0)` at `end`.

    The rate is set at `start`, or compounded over the period if `backward_looking`. A period that has begun
    needs its `fixing`, or if backward-looking the `growth` of 1 so far.
    """


class Floorlet(_Optionlet):
    """Pays `notional · (end - start) · max(strike - rate, 0)` at `end`. The terms are those of `Caplet`."""


@dataclass(frozen=True)
class _Strip:
    start: float
    end: float
    strike: float
    period: float = 0.25
    _: KW_ONLY
    notional: float = 1.0
    backward_looking: bool = False
    schedule: Sequence[Period] | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, "start", "end", "strike", "period", "notional")
        _freeze_schedule(self, "schedule")
        if self.schedule is None and len(regular_dates(self.start, self.end, self.period)) < 2 + self._skip:
            raise ValueError(f"{type(self).__name__}: the only period, 0 to {self.end:g}, is already fixed")

    @property
    def _skip(self) -> int:
        return int(abs(self.start) < SAME_TIME and not self.backward_looking)

    def periods(self) -> tuple[Period, ...]:
        """The periods that carry an option."""
        if self.schedule is not None:
            return tuple(self.schedule)
        return _regular(self.start, self.end, self.period)[self._skip :]


class Cap(_Strip):
    """A caplet for each `period` from `start` to `end`, or for each `Period` of `schedule` if one is given.

    As in the market, a forward-looking cap that starts today leaves out its first period, whose rate is
    already set; a backward-looking one keeps it. `periods()` lists what is included.
    """


class Floor(_Strip):
    """A floorlet for each period. The terms are those of `Cap`."""


@dataclass(frozen=True)
class _SwapOption:
    expiry: float
    tenor: float
    strike: float
    payer: bool = True
    fixed_period: float = 1.0
    float_period: float = 0.25
    _: KW_ONLY
    notional: float = 1.0
    fixed_leg: Sequence[Period] | None = None
    float_leg: Sequence[Period] | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, "expiry", "tenor", "strike", "fixed_period", "float_period", "notional")
        name = type(self).__name__
        if self.expiry < 0:
            raise ValueError(f"{name}: expiry {self.expiry:g} has passed")
        for field in ("tenor", "fixed_period", "float_period"):
            if getattr(self, field) <= 0:
                raise ValueError(f"{name}: {field} must be positive, got {getattr(self, field):g}")
        for field in ("fixed_leg", "float_leg"):
            _freeze_schedule(self, field)
            if (leg := getattr(self, field)) and (
                start := min(p.start for p in leg)
            ) < self.expiry - SAME_TIME:
                raise ValueError(f"{name}: {field} starts at {start:g}, before the expiry, {self.expiry:g}")

    def fixed_periods(self) -> tuple[Period, ...]:
        return tuple(self.fixed_leg or _regular(self.expiry, self.expiry + self.tenor, self.fixed_period))

    def float_periods(self) -> tuple[Period, ...]:
        return tuple(self.float_leg or _regular(self.expiry, self.expiry + self.tenor, self.float_period))


class Swaption(_SwapOption):
    """The right, at `expiry`, to pay (`payer`) or receive the fixed `strike` for `tenor` years.

    It is physically settled, or cash settled at the swap's value. `fixed_leg` and `float_leg` replace the
    regular schedules with real dates.
    """


@dataclass(frozen=True)
class BermudanSwaption(_SwapOption):
    """A `Swaption` that can be exercised once, at any of `exercises`, into the periods still to start.

    By default those dates are `expiry` and the start of each later fixed period.
    """

    _: KW_ONLY
    exercises: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exercises is None:
            return
        dates = tuple(sorted({float(date) for date in self.exercises}))
        object.__setattr__(self, "exercises", dates)
        if not dates or not all(math.isfinite(date) and date >= 0 for date in dates):
            raise ValueError(f"BermudanSwaption: exercises must be dates from today on, got {dates}")
        last = self.fixed_periods()[-1]
        if dates[-1] > last.start + SAME_TIME:
            raise ValueError(
                f"BermudanSwaption: exercise date {dates[-1]:g} leaves no swap: the last fixed period starts "
                f"at {last.start:g} and the last payment is at {last.paid:g}"
            )

    def exercise_dates(self) -> tuple[float, ...]:
        return tuple(self.exercises or (self.expiry, *(p.start for p in self.fixed_periods()[1:])))

    def europeans(self) -> tuple[Swaption, ...]:
        """For each exercise date, the swaption on the swap that is left."""
        return tuple(self._european(date) for date in self.exercise_dates())

    def _european(self, date: float) -> Swaption:
        fixed = tuple(p for p in self.fixed_periods() if p.start > date - SAME_TIME)
        # Both legs start together: a floating period that straddles that date is cut short.
        start = fixed[0].start
        floating = tuple(
            p
            if p.start > start - 0.02 and p.start > date - SAME_TIME
            else Period(start, p.end, payment=p.payment)
            for p in self.float_periods()
            if p.end > start + 0.02
        )
        return Swaption(
            date,
            fixed[-1].end - date,
            self.strike,
            self.payer,
            notional=self.notional,
            fixed_leg=fixed,
            float_leg=floating,
        )


Trade = Caplet | Floorlet | Cap | Floor | Swaption | BermudanSwaption

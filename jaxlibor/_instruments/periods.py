"""Coupons and their schedules. Times are in years from today, and nothing here is traced."""

import functools
import math
import numbers
from collections.abc import Callable, Sized
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from .._model.curve import SAME_TIME

_MAX_PERIODS = 20_000


def require_numbers(terms: Any, *names: str) -> None:
    """Store each named field as a finite float. Optional fields may stay None."""
    for name in names:
        value = getattr(terms, name)
        if type(value) is float and math.isfinite(value):
            continue
        if value is None and terms.__dataclass_fields__[name].default is None:
            continue
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        if not (is_number and math.isfinite(value)):
            raise ValueError(f"{type(terms).__name__}: {name} must be a finite number, got {value!r}")
        object.__setattr__(terms, name, float(value))


def freeze_schedule(terms: object, name: str) -> None:
    if (schedule := getattr(terms, name)) is not None:
        schedule = tuple(schedule)
        if not schedule or not all(isinstance(period, Period) for period in schedule):
            raise ValueError(
                f"{type(terms).__name__}: {name} must hold at least one Period, got {schedule!r}"
            )
        object.__setattr__(terms, name, schedule)


def require_positive(terms: object, *names: str) -> None:
    for name in names:
        if (value := getattr(terms, name)) is not None and value <= 0:
            raise ValueError(f"{type(terms).__name__}: {name} must be positive, got {value:g}")


def freeze_notionals(terms: Any, periods: Callable[[], Sized], kind: str = "periods") -> None:
    """Store `notionals`, if there are any, as one float for each of the periods."""
    if (given := terms.notionals) is None:
        return
    name, count = type(terms).__name__, len(periods())
    try:
        shares = tuple(map(float, given))
    except (TypeError, ValueError):
        raise ValueError(f"{name}: notionals must be a list of numbers, got {given!r}") from None
    if len(shares) != count:
        raise ValueError(f"{name}: there are {len(shares)} notionals for {count} {kind}")
    if not all(0 <= share < math.inf for share in shares) or not any(shares):
        raise ValueError(
            f"{name}: notionals must be zero or more, and not all zero; got {shares}. "
            "The sign of a trade is that of `notional`"
        )
    object.__setattr__(terms, "notionals", shares)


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
        require_numbers(self, *vars(self))
        if self.end <= self.start + SAME_TIME:
            raise ValueError(f"a period must end after it starts, got {self.start:g} to {self.end:g}")
        require_positive(self, "accrual", "index_accrual", "growth", "vol_time")
        if self.fixing_time is not None and self.fixing_time > self.start + SAME_TIME:
            raise ValueError(f"Period: fixing_time {self.fixing_time:g} is after the start, {self.start:g}")

    @property
    def year_fraction(self) -> float:
        return self.end - self.start if self.accrual is None else self.accrual

    @property
    def set_at(self) -> float:
        return self.start if self.fixing_time is None else self.fixing_time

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


@functools.lru_cache(1024)
def regular(start: float, end: float, period: float) -> tuple[Period, ...]:
    return tuple(_period(a, b) for a, b in pairwise(regular_dates(start, end, period)))

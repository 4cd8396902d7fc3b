"""Options on swaps."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..._model.curve import SAME_TIME
from ..periods import Period, freeze_notionals, freeze_schedule, regular, require_numbers, require_positive
from ..trade import Claims, Option, Trade
from ..underlying import ROLL, Underlying, swap
from .caps import check_strikes


class _OnSwap(Trade):
    """What follows from an expiry and the two legs of the swap that is delivered."""

    family = "swaption"

    expiry: float
    tenor: float
    strike: float
    fixed_period: float
    float_period: float
    fixed_leg: Sequence[Period] | None
    float_leg: Sequence[Period] | None
    notionals: Sequence[float] | None

    def __post_init__(self) -> None:
        require_numbers(self, "expiry", "tenor", "strike", "fixed_period", "float_period", "notional")
        name = type(self).__name__
        if self.expiry < 0:
            raise ValueError(f"{name}: expiry {self.expiry:g} has passed")
        require_positive(self, "tenor", "fixed_period", "float_period")
        for field in ("fixed_leg", "float_leg"):
            freeze_schedule(self, field)
            start = min((period.start for period in getattr(self, field) or ()), default=self.expiry)
            if start < self.expiry - SAME_TIME:
                raise ValueError(f"{name}: {field} starts at {start:g}, before the expiry, {self.expiry:g}")
        freeze_notionals(self, self.fixed_periods, "fixed periods")

    def fixed_periods(self) -> tuple[Period, ...]:
        return tuple(self.fixed_leg or regular(self.expiry, self.expiry + self.tenor, self.fixed_period))

    def float_periods(self) -> tuple[Period, ...]:
        return tuple(self.float_leg or regular(self.expiry, self.expiry + self.tenor, self.float_period))

    def underlying(self) -> Underlying:
        return swap(self.expiry, self.fixed_periods(), self.float_periods(), self.notionals)

    @property
    def span(self) -> tuple[float, float]:
        if self.fixed_leg is None and self.float_leg is None:
            return self.expiry, self.expiry + self.tenor
        fixed = self.fixed_periods()
        return fixed[0].start, max(fixed[-1].paid, self.float_periods()[-1].paid)

    @property
    def last_date(self) -> float:
        return max(self.fixed_periods()[-1].end, self.float_periods()[-1].end)


@dataclass(frozen=True)
class _SwapOption(_OnSwap):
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
    notionals: Sequence[float] | None = None


class Swaption(_SwapOption):
    """The right, at `expiry`, to pay (`payer`) or receive the fixed `strike` for `tenor` years.

    It is physically settled, or cash settled at the swap's value. `fixed_leg` and `float_leg` replace the
    regular schedules with real dates. `notionals` gives each fixed period its own multiple of `notional`.
    """

    def option(self) -> Option:
        return Option(self.underlying(), self.strike, bool(self.payer))

    def resolve(self) -> Claims:
        return Claims([self.option()])

    def europeans(self) -> tuple["Swaption", ...]:
        return (self,)


@dataclass(frozen=True)
class Straddle(_OnSwap):
    """A payer and a receiver at one strike. The terms are those of `Swaption`."""

    expiry: float
    tenor: float
    strike: float
    _: KW_ONLY
    fixed_period: float = 1.0
    float_period: float = 0.25
    notional: float = 1.0
    fixed_leg: Sequence[Period] | None = None
    float_leg: Sequence[Period] | None = None
    notionals: Sequence[float] | None = None

    @property
    def _payer_strike(self) -> float:
        return self.strike

    def resolve(self) -> Claims:
        receiver, payer = (european.option() for european in self.europeans())
        return Claims([receiver, payer._replace(quoted=0.0)])

    def europeans(self) -> tuple[Swaption, ...]:
        terms = {field.name: getattr(self, field.name) for field in dataclasses.fields(Straddle)}
        receiver = Swaption(**terms, payer=False)
        return receiver, dataclasses.replace(receiver, payer=True, strike=self._payer_strike)


@dataclass(frozen=True)
class Strangle(Straddle):
    """A receiver at `strike` and a payer at `upper_strike`."""

    _: KW_ONLY
    upper_strike: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "upper_strike")
        check_strikes(self, self.strike, self.upper_strike)

    @property
    def _payer_strike(self) -> float:
        return self.upper_strike


def freeze_exercises(terms: Any, last: Period, *, may_be_empty: bool = False) -> None:
    """Store `exercises`, if they are given, as sorted dates that each leave the `last` period to enter."""
    if terms.exercises is None:
        return
    name, dates = type(terms).__name__, tuple(sorted({float(date) for date in terms.exercises}))
    object.__setattr__(terms, "exercises", dates)
    if not (dates or may_be_empty) or not all(math.isfinite(date) and date >= 0 for date in dates):
        raise ValueError(f"{name}: exercises must be dates from today on, got {dates}")
    if dates and dates[-1] > last.start + SAME_TIME:
        raise ValueError(
            f"{name}: exercise date {dates[-1]:g} leaves no swap: the last fixed period starts "
            f"at {last.start:g} and the last payment is at {last.paid:g}"
        )


def worth_exercising(
    dates: Sequence[float], periods: Sequence[Period], shares: Sequence[float] | None
) -> tuple[float, ...]:
    """Without the dates after which the notional is zero."""
    if shares is None:
        return tuple(dates)
    last = max(period.start for period, share in zip(periods, shares, strict=True) if share)
    return tuple(date for date in dates if date < last + SAME_TIME)


@dataclass(frozen=True)
class BermudanSwaption(_SwapOption):
    """A `Swaption` that can be exercised once, at any of `exercises`, into the periods still to start.

    By default those dates are `expiry` and the start of each later fixed period.
    """

    _: KW_ONLY
    exercises: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        freeze_exercises(self, self.fixed_periods()[-1])
        if not self.exercise_dates():
            raise ValueError("BermudanSwaption: the notional is zero after every exercise date")

    def exercise_dates(self) -> tuple[float, ...]:
        fixed = self.fixed_periods()
        dates = self.exercises or (self.expiry, *(period.start for period in fixed[1:]))
        return worth_exercising(dates, fixed, self.notionals)

    def resolve(self) -> Claims:
        first, *later = (european.option() for european in self.europeans())
        return Claims(exercises=[first, *(option._replace(quoted=0.0) for option in later)])

    @property
    def is_simulated(self) -> bool:
        return len(self.exercise_dates()) > 1

    @property
    def is_vanilla(self) -> bool:
        return not self.is_simulated

    def europeans(self) -> tuple[Swaption, ...]:
        """For each exercise date, the swaption on the swap that is left."""
        return tuple(self._european(date) for date in self.exercise_dates())

    def _european(self, date: float) -> Swaption:
        fixed = tuple(p for p in self.fixed_periods() if p.start > date - SAME_TIME)
        # Both legs start together: a floating period that straddles that date is cut short.
        start = fixed[0].start
        floating = tuple(
            p
            if p.start > start - ROLL and p.start > date - SAME_TIME
            else Period(start, p.end, payment=p.payment)
            for p in self.float_periods()
            if p.end > start + ROLL
        )
        return Swaption(
            date,
            fixed[-1].end - date,
            self.strike,
            self.payer,
            notional=self.notional,
            fixed_leg=fixed,
            float_leg=floating,
            notionals=self.notionals and self.notionals[-len(fixed) :],
        )

"""Swaps, those that their holder may cancel, and bonds that their issuer may call."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ..._model.curve import SAME_TIME
from ..periods import Period, freeze_notionals, freeze_schedule, regular, require_numbers, require_positive
from ..trade import Claims, Option, Trade, payer_swap
from ..underlying import ROLL, Flow, Underlying, fixed_flow, floating_shares, settled, single_period
from .caps import unpaid
from .swaptions import BermudanSwaption, Swaption, freeze_exercises, worth_exercising


@dataclass(frozen=True)
class Swap(Trade):
    """Pays (`payer`) or receives the fixed `strike` against the index, for `tenor` years from `start`.

    Once it has begun, `start` is negative, and the current floating period needs its `fixing`, or if
    `backward_looking` the `growth` of 1 so far. The other terms are those of `Swaption`.
    """

    family = "swap"

    start: float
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
    backward_looking: bool = False
    fixing: float | None = None
    growth: float | None = None

    def __post_init__(self) -> None:
        require_numbers(self, "start", "tenor", "strike", "fixed_period", "float_period", "notional")
        require_numbers(self, "fixing", "growth")
        require_positive(self, "tenor", "fixed_period", "float_period")
        freeze_schedule(self, "fixed_leg")
        freeze_schedule(self, "float_leg")
        freeze_notionals(self, self.fixed_periods, "fixed periods")

    def fixed_periods(self) -> tuple[Period, ...]:
        return tuple(self.fixed_leg or regular(self.start, self.start + self.tenor, self.fixed_period))

    def float_periods(self) -> tuple[Period, ...]:
        periods = list(self.float_leg or regular(self.start, self.start + self.tenor, self.float_period))
        if (self.fixing, self.growth) != (None, None):
            current = next((k for k, period in enumerate(periods) if period.paid > SAME_TIME), -1)
            periods[current] = dataclasses.replace(periods[current], fixing=self.fixing, growth=self.growth)
        return tuple(periods)

    def resolve(self) -> Claims:
        fixed, floating = self.fixed_periods(), self.float_periods()
        flows = [fixed_flow(period, share) for period, share in unpaid(fixed, self.notionals)]
        for period, share in unpaid(floating, floating_shares(floating, fixed, self.notionals)):
            rate = single_period(period, self.backward_looking)
            flows += [f._replace(amount=share * f.amount, accrual=0.0) for f in rate.flows if f.amount]
        return Claims(payer_swap(settled(flows), self.strike, 1.0 if self.payer else -1.0))

    @property
    def span(self) -> tuple[float, float]:
        fixed = self.fixed_periods()
        return fixed[0].start, max(fixed[-1].paid, self.float_periods()[-1].paid)

    @property
    def last_date(self) -> float:
        return 0.0


@dataclass(frozen=True)
class CancellableSwap(Swap):
    """A `Swap` whose holder may cancel, at any of `exercises`, the periods that are still to start.

    By default those dates are the start of each fixed period but the first.
    """

    family = "swaption"

    _: KW_ONLY
    exercises: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        freeze_exercises(self, self.fixed_periods()[-1], may_be_empty=True)

    def exercise_dates(self) -> tuple[float, ...]:
        periods = self.fixed_periods()
        dates = [p.start for p in periods[1:] if p.start >= 0] if self.exercises is None else self.exercises
        return worth_exercising(dates, periods, self.notionals)

    def europeans(self) -> tuple[Swaption, ...]:
        """For each exercise date, the swaption into the opposite of what is left."""
        if not (dates := self.exercise_dates()):
            return ()
        fixed = [period for period in self.fixed_periods() if period.start > dates[0] - SAME_TIME]
        floating = [period for period in self.float_periods() if period.end > fixed[0].start + ROLL]
        if floating[0].start < dates[0] - SAME_TIME:
            floating[0] = Period(fixed[0].start, floating[0].end, payment=floating[0].payment)
        legs = {
            "fixed_leg": fixed,
            "float_leg": floating,
            "notionals": self.notionals and self.notionals[-len(fixed) :],
        }
        terms = dates[0], fixed[-1].end - dates[0], self.strike, not self.payer
        return BermudanSwaption(*terms, notional=self.notional, exercises=dates, **legs).europeans()  # type: ignore[arg-type]

    def resolve(self) -> Claims:
        return (
            super().resolve()._replace(exercises=[x.option()._replace(quoted=0.0) for x in self.europeans()])
        )

    @property
    def last_date(self) -> float:
        return self.fixed_periods()[-1].end if self.exercise_dates() else 0.0

    @property
    def is_simulated(self) -> bool:
        return len(self.exercise_dates()) > 1

    @property
    def is_vanilla(self) -> bool:
        return not self.is_simulated


@dataclass(frozen=True)
class CallableBond(Trade):
    """A bond that pays the coupon `strike` and matures at `expiry + tenor`. Its price is the dirty one.

    The issuer may call it at `expiry` and at the start of each later period, or at `exercises`, and then
    repays `call_price` times the principal when the next period starts. `fixed_leg` lists every coupon; by
    default they roll back to today. Falling `notionals` repay principal early. Every flow is discounted at a
    continuously compounded `spread` over the curve.
    """

    family = "swaption"

    expiry: float
    tenor: float
    strike: float
    _: KW_ONLY
    fixed_period: float = 1.0
    spread: float = 0.0
    call_price: float = 1.0
    notional: float = 1.0
    fixed_leg: Sequence[Period] | None = None
    notionals: Sequence[float] | None = None
    exercises: Sequence[float] | None = None

    def __post_init__(self) -> None:
        require_numbers(self, "expiry", "tenor", "strike", "fixed_period", "spread", "call_price", "notional")
        require_positive(self, "tenor", "fixed_period", "call_price")
        freeze_schedule(self, "fixed_leg")
        freeze_notionals(self, self.fixed_periods, "coupons")
        last = self.fixed_periods()[-1]
        freeze_exercises(self, last, may_be_empty=True)
        if self.exercises is None and self.expiry > last.start + SAME_TIME:
            raise ValueError(
                f"CallableBond: the first call, at {self.expiry:g}, is after the last period starts, "
                f"at {last.start:g}"
            )

    def fixed_periods(self) -> tuple[Period, ...]:
        return tuple(self.fixed_leg or regular(0.0, self.expiry + self.tenor, self.fixed_period))

    def exercise_dates(self) -> tuple[float, ...]:
        periods, dates = self.fixed_periods(), self.exercises
        if dates is None:
            later = [period.start for period in periods if period.start > self.expiry - SAME_TIME][1:]
            dates = [date for date in (self.expiry, *later) if date >= 0]
        return worth_exercising(dates, periods, self.notionals)

    def _left(self, date: float) -> tuple[list[Period], list[float]]:
        """The periods that a call at `date` cancels, and their principals."""
        periods = [period for period in self.fixed_periods() if period.start > date - SAME_TIME]
        return periods, list(self.notionals or [1.0] * len(periods))[-len(periods) :]

    def _sale(
        self, date: float, amount: float, periods: Sequence[Period], shares: Sequence[float]
    ) -> list[Flow]:
        """Receiving `amount` at `date`, in return for the coupons and the principal of these periods."""
        flows = [Flow(date, date, amount)]
        for period, share, following in zip(periods, shares, [*shares[1:], 0.0], strict=True):
            if period.paid > SAME_TIME:
                flows.append(fixed_flow(period, share)._replace(amount=following - share))
        decay = [math.exp(-self.spread * flow.paid) for flow in flows]
        return [
            f._replace(amount=x * f.amount, accrual=x * f.accrual) for f, x in zip(flows, decay, strict=True)
        ]

    def _call(self, date: float) -> Option:
        periods, shares = self._left(date)
        flows = tuple(self._sale(periods[0].start, self.call_price * shares[0], periods, shares))
        underlying = Underlying(date, date, flows, flows, periods[-1].end - periods[0].start)
        return Option(underlying, self.strike, False, -1.0, 0.0)

    def resolve(self) -> Claims:
        periods = self.fixed_periods()
        shares = self.notionals or [1.0] * len(periods)
        (first, principal), *_ = unpaid(periods, shares)
        bond, at_par = (
            settled(self._sale(max(first.start, 0.0), amount, periods, shares)) for amount in (0.0, principal)
        )
        # The last option has no weight. It makes the trade's forward the coupon at which the bond is at par.
        options = [*payer_swap(bond, self.strike, -1.0, 0.0), Option(at_par, self.strike, True, 0.0)]
        return Claims(options, [self._call(date) for date in self.exercise_dates()])

    @property
    def span(self) -> tuple[float, float]:
        periods = self.fixed_periods()
        return periods[0].start, periods[-1].paid

    @property
    def last_date(self) -> float:
        return self.fixed_periods()[-1].end if self.exercise_dates() else 0.0

    @property
    def is_simulated(self) -> bool:
        return len(self.exercise_dates()) > 1

    @property
    def is_vanilla(self) -> bool:
        return not self.is_simulated

    def europeans(self) -> tuple[Swaption, ...]:
        """The receivers that the holder has sold. The spread and a premium over par lower their strikes."""

        def receiver(date: float) -> Swaption:
            periods, shares = self._left(date)
            tenor = periods[-1].end - date
            return Swaption(
                date,
                tenor,
                self.strike - self.spread - (self.call_price - 1) / tenor,
                payer=False,
                notional=-self.notional,
                fixed_leg=periods,
                float_leg=periods,
                notionals=self.notionals and shares,
            )

        return tuple(map(receiver, self.exercise_dates()))

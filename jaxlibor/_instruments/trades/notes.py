"""Notes whose coupons depend on rates, and which their issuer may call at par."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ..._model.curve import SAME_TIME
from ..coupons import CmsCoupon, Note, OwnCoupon, RangeCoupon
from ..padding import filled, rounded_up
from ..periods import Period, freeze_schedule, regular, require_numbers, require_positive
from ..trade import Claims, Trade, payer_swap
from ..underlying import Flow, settled
from .caps import DigitalCap
from .cms import CmsCap, CmsSwap
from .swaptions import Swaption, freeze_exercises

_LEAST_PERIODS, _DAY = 16, 1 / 365


@dataclass(frozen=True)
class _Cash(Trade):
    """Known amounts at some times, of which the last is a note's principal."""

    family = "swap"

    payments: tuple[tuple[float, float], ...]
    notional: float = 1.0

    def resolve(self) -> Claims:
        flows = [Flow(0.0, time, amount) for time, amount in self.payments]
        return Claims(payer_swap(settled([*flows[:-1], flows[-1]._replace(accrual=1.0)]), 0.0, 1.0))

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.payments[-1][0]

    @property
    def last_date(self) -> float:
        return 0.0


@dataclass(frozen=True)
class _Note(Trade):
    family = "note"
    # Whether its coupons have a formula, so that only what a call takes away is simulated.
    _has_formula: ClassVar[bool] = True

    expiry: float
    tenor: float
    _: KW_ONLY
    period: float = 0.25
    notional: float = 1.0
    schedule: Sequence[Period] | None = None
    exercises: Sequence[float] | None = None

    def __post_init__(self) -> None:
        require_numbers(self, "expiry", "tenor", "period", "notional")
        require_positive(self, "tenor", "period")
        freeze_schedule(self, "schedule")
        name, periods = type(self).__name__, self.periods()
        freeze_exercises(self, periods[-1], may_be_empty=True)
        if any(p.set_at < -SAME_TIME and p.fixing is None for p in periods):
            raise ValueError(f"{name}: a period has begun, and its fixing is missing")
        starts = np.array([period.start for period in periods])
        for date in self.exercises or (self.expiry,) * (self.exercises is None):
            if date > starts[-1] + SAME_TIME or (self.exercises and abs(starts - date).min() > 7 * _DAY):
                raise ValueError(f"{name}: no period starts at the call date {date:g}")

    def periods(self) -> tuple[Period, ...]:
        return tuple(self.schedule or regular(0.0, self.expiry + self.tenor, self.period))

    def exercise_dates(self) -> tuple[float, ...]:
        """The starts of the periods from which it may be called."""
        starts = [period.start for period in self.periods() if period.start > -SAME_TIME]
        if self.exercises is None:
            return tuple(start for start in starts if start > self.expiry - SAME_TIME)
        return tuple(start for start in starts if any(abs(start - t) <= 7 * _DAY for t in self.exercises))

    @abc.abstractmethod
    def _coupon(self) -> Any:
        """The function of paths that gives each period's expected rate at its start."""

    def earned(self, period: Period) -> tuple[float, float]:
        """Of a period that has begun: the rate that it has earned, and the share of it that is still open."""
        return period.fixing or 0.0, 0.0

    def _options(self, periods: Sequence[Period], shares: Sequence[float]) -> tuple[float, list[Trade]]:
        """A fixed rate and some options that together pay these shares of what is open of the coupons."""
        return 0.0, []

    def pieces(self, shares: Sequence[float] | None = None) -> list[Trade]:
        """Trades with a formula that pay a unit of principal, and these `shares` of its coupons."""
        periods = self.periods()
        shares = [1.0] * len(periods) if shares is None else shares[: len(periods)]
        fixed, options = self._options(periods, shares)
        rates = [
            self.earned(p)[0] if p.fixing is not None else fixed * x
            for p, x in zip(periods, shares, strict=True)
        ]
        payments = [(p.paid, rate * p.year_fraction) for p, rate in zip(periods, rates, strict=True)]
        return [_Cash((*payments, (periods[-1].paid, 1.0))), *options]

    def simulated(self) -> Trade:
        """The same with no formula for its coupons, which is all that a value on a path needs."""
        return _Simulated(self, self.notional)

    def note(self) -> Note:
        periods, calls = self.periods(), self.exercise_dates()
        rows = []
        for p in periods:
            earned, share = (0.0, 1.0) if p.fixing is None else self.earned(p)
            rows.append(
                (
                    max(p.start, 0.0),
                    p.end,
                    p.paid,
                    share * p.year_fraction,
                    earned * p.year_fraction,
                    p.start in calls,
                )
            )
        size = rounded_up(len(rows), _LEAST_PERIODS)
        columns: Any = filled(np.array(rows), size).T
        start, end, paid, accrual, known, may_call = columns
        is_real = np.arange(size) < len(rows)
        # Paths need times that increase, also where periods have begun or are padding.
        start = start + 1e-12 * np.arange(size)
        terms = accrual * is_real, known * is_real, may_call * is_real > 0, 1.0 * is_real * self._has_formula
        return Note(self._coupon(), start, end, paid, *terms)

    def resolve(self) -> Claims:
        claims = [(piece.resolve(), piece.notional) for piece in self.pieces()]
        options = [x._replace(weight=size * x.weight) for own, size in claims for x in own.options]
        coupons = [
            x._replace(calls=size * x.calls, puts=size * x.puts) for own, size in claims for x in own.coupons
        ]
        return Claims(options, coupons=coupons, note=(self.note(), self.is_simulated))

    @property
    def span(self) -> tuple[float, float]:
        return self.periods()[0].start, max(self.periods()[-1].paid, self.last_date)

    @property
    def last_date(self) -> float:
        return self.periods()[-1].paid

    @property
    def is_simulated(self) -> bool:
        return bool(self.exercise_dates()) or not self._has_formula

    @property
    def is_vanilla(self) -> bool:
        return False

    def hedges(self, curve: Any = None) -> tuple[Trade, ...]:
        return tuple(self.pieces())


@dataclass(frozen=True)
class _Simulated(Trade):
    family = "note"

    whole: _Note
    notional: float

    def resolve(self) -> Claims:
        note = self.whole.note()
        cash = self.whole.pieces(0 * note.held)[0]
        return cash.resolve()._replace(note=(dataclasses.replace(note, held=0 * note.held), True))

    @property
    def span(self) -> tuple[float, float]:
        return self.whole.span

    @property
    def last_date(self) -> float:
        return self.whole.last_date


@dataclass(frozen=True)
class CallableNote(_Note):
    """Pays a `coupon` of your own each `period` from today, and the principal at `expiry + tenor`.

    The issuer may call it at par at `expiry` and at the start of each later period, or at `exercises`, which
    may be empty. `schedule` gives real dates, where a period that has begun needs its rate as its `fixing`.

    `coupon` maps `Paths` at the periods' starts to each period's rate, as an array of paths by times, such
    as `lambda paths: paths.swap_rate(paths.times, 10.0).clip(0.0, 0.06)`. Derivatives along a path miss any
    step in it, so they are NaN unless you declare it `continuous`.
    """

    _has_formula = False

    coupon: Callable[[Any], Any]
    _: KW_ONLY
    continuous: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.coupon):
            raise ValueError(f"CallableNote: coupon must take Paths and give rates, got {self.coupon!r}")

    def _coupon(self) -> Any:
        return OwnCoupon(self.coupon, bool(self.continuous))

    @property
    def has_greeks(self) -> bool:
        return bool(self.continuous)


@dataclass(frozen=True)
class _Bounded(_Note):
    strike: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "strike", "lower", "upper")
        if not np.less(*self.bounds):
            raise ValueError(
                f"{type(self).__name__}: lower, {self.lower:g}, must be under upper, {self.upper:g}"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """One that is not given is out of any rate's reach."""
        return -1.0 if self.lower is None else self.lower, 2.0 if self.upper is None else self.upper


@dataclass(frozen=True)
class RangeAccrual(_Bounded):
    """A note that earns the rate `strike` on each day that the index is above `lower` and not above `upper`.

    The index is the forward-looking rate for `index_tenor` years from that day, by default one `period`. Each
    period pays at its end. One that has begun needs, as its `fixing`, the share of its days so far that were
    in the range. The other terms are those of `CallableNote`: with `exercises=()` it cannot be called.
    """

    _: KW_ONLY
    index_tenor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "index_tenor")
        require_positive(self, "index_tenor")
        if self.lower is None and self.upper is None:
            raise ValueError("RangeAccrual: it needs a lower bound, an upper bound, or both")
        if not all(0 <= (period.fixing or 0.0) <= 1 for period in self.periods()):
            raise ValueError(
                "RangeAccrual: a fixing is the share of the days so far in the range, from 0 to 1"
            )

    @property
    def _length(self) -> float:
        return self.index_tenor or self.period

    @property
    def _basis(self) -> float:
        """The index accrues so much a year, as the coupons do."""
        last = self.periods()[-1]
        return last.year_fraction / (last.end - last.start)

    def _coupon(self) -> RangeCoupon:
        return RangeCoupon(*np.array([self.strike, *self.bounds, self._length, self._basis]))

    def earned(self, period: Period) -> tuple[float, float]:
        past = min(max(-period.start / (period.end - period.start), 0.0), 1.0)
        return self.strike * past * (period.fixing or 0.0), 1 - past

    def _options(self, periods: Sequence[Period], shares: Sequence[float]) -> tuple[float, list[Trade]]:
        days, sizes = [], []
        for period, share in zip(periods, shares, strict=True):
            first, length = max(period.start, 0.0), period.end - period.start
            count = math.ceil((period.end - first) / _DAY - 0.5)
            for day in np.linspace(first, period.end, max(count, 0), endpoint=False):
                accrual = period.year_fraction * (period.end - first) / (length * count)
                terms = {
                    "accrual": accrual,
                    "index_accrual": self._basis * self._length,
                    "payment": period.paid,
                }
                days.append(Period(day, day + self._length, **terms))
                sizes.append(share)
        if not any(sizes):
            return 0.0, []
        strip = DigitalCap(days[0].start, days[-1].end, 0.0, schedule=days, notionals=sizes)
        sides = zip(self.bounds, (self.strike, -self.strike), strict=True)
        return 0.0, [
            dataclasses.replace(strip, strike=bound, notional=size) for bound, size in sides if bound < 2
        ]

    @property
    def last_date(self) -> float:
        return self.periods()[-1].paid + self._length


@dataclass(frozen=True)
class CmsNote(_Bounded):
    """A note whose coupon is `gearing` times a swap rate or a spread, plus `strike`, from `lower` to `upper`.

    The rate is set as a `CmsCap`'s is, and has the same terms. The others are those of `CallableNote`, but
    the `fixing` of a period that has begun is the swap rate or the spread.
    """

    _: KW_ONLY
    gearing: float = 1.0
    cms_tenor: float = 10.0
    less_tenor: float | None = None
    fixed_period: float = 1.0
    float_period: float = 0.25
    indices: Sequence[Sequence[Swaption]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "gearing")
        require_positive(self, "gearing")
        object.__setattr__(self, "indices", self._cap().indices)

    def _cap(self) -> CmsCap:
        names, periods = (
            ("cms_tenor", "less_tenor", "fixed_period", "float_period", "indices"),
            self.periods(),
        )
        return CmsCap(
            periods[0].start, periods[-1].end, 0.0, schedule=periods, **{n: vars(self)[n] for n in names}
        )

    def _coupon(self) -> CmsCoupon:
        # On real dates a swap's fixed leg may accrue more than a year in a year.
        leg = next((swaps[0].fixed_periods() for swaps in reversed(self.indices or ()) if swaps), ())
        basis = sum(period.year_fraction for period in leg) / (leg[-1].end - leg[0].start) if leg else 1.0
        numbers = np.array([self.gearing / basis, self.strike, *self.bounds])
        return CmsCoupon(*numbers, self.cms_tenor, self.less_tenor, self.fixed_period, self.float_period)  # type: ignore[call-arg]

    def earned(self, period: Period) -> tuple[float, float]:
        return float(np.clip(self.gearing * (period.fixing or 0.0) + self.strike, *self.bounds)), 0.0

    def _options(self, periods: Sequence[Period], shares: Sequence[float]) -> tuple[float, list[Trade]]:
        """The floor, and a spread of calls. With no floor, the lower call is the rate itself."""
        sizes = [share * (period.fixing is None) for period, share in zip(periods, shares, strict=True)]
        if not any(sizes):
            return 0.0, []
        cap = dataclasses.replace(self._cap(), notionals=sizes, notional=self.gearing)
        lower, upper = (
            None if bound is None else dataclasses.replace(cap, strike=(bound - self.strike) / self.gearing)
            for bound in (self.lower, self.upper)
        )
        short = [] if upper is None else [dataclasses.replace(upper, notional=-self.gearing)]
        return self.strike if self.lower is None else self.lower, [lower or CmsSwap(**vars(cap)), *short]

    @property
    def last_date(self) -> float:
        last, tenor = self.periods()[-1], max(self.cms_tenor, self.less_tenor or 0.0)
        return max(last.paid, last.start + tenor, self._cap().last_date)

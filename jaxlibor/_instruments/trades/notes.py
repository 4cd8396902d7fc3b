"""Notes whose coupons depend on rates, and which their issuer may call at par."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ..._model.curve import SAME_TIME
from ..coupons import Note, OwnCoupon
from ..padding import filled, rounded_up
from ..periods import Period, freeze_schedule, regular, require_numbers, require_positive
from ..trade import Claims, Trade, payer_swap
from ..underlying import Flow, settled
from .swaptions import freeze_exercises

_LEAST_PERIODS, DAY = 16, 1 / 365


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
class BaseNote(Trade):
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
            if date > starts[-1] + SAME_TIME or (self.exercises and abs(starts - date).min() > 7 * DAY):
                raise ValueError(f"{name}: no period starts at the call date {date:g}")

    def periods(self) -> tuple[Period, ...]:
        return tuple(self.schedule or regular(0.0, self.expiry + self.tenor, self.period))

    def exercise_dates(self) -> tuple[float, ...]:
        """The starts of the periods from which it may be called."""
        starts = [period.start for period in self.periods() if period.start > -SAME_TIME]
        if self.exercises is None:
            return tuple(start for start in starts if start > self.expiry - SAME_TIME)
        return tuple(start for start in starts if any(abs(start - t) <= 7 * DAY for t in self.exercises))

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

    whole: BaseNote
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
class CallableNote(BaseNote):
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

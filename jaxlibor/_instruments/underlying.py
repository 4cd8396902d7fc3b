"""What an option is written on: a floating leg and an annuity, as cash flows that move with bonds."""

import bisect
import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._model.curve import SAME_TIME
from .periods import Period

# In years. Holidays move the dates of two legs apart by less than this.
ROLL = 0.02


class Flow(NamedTuple):
    """Worth `(amount - strike · accrual) · B(0, paid) · P(start) / P(end)` today, P being the index curve.

    From today on, its value moves in proportion to the bond that matures at `bond`.
    """

    bond: float
    paid: float
    amount: float = 0.0
    accrual: float = 0.0
    start: float = 0.0
    end: float = 0.0


class Underlying(NamedTuple):
    """A swap observed at `time`. `netted` is `flows` without those that cancel on a single curve."""

    time: float
    vol_time: float
    flows: tuple[Flow, ...]
    netted: tuple[Flow, ...]
    tenor: float = 0.0
    is_caplet: bool = False


def settled(flows: Iterable[Flow]) -> Underlying:
    """Flows on which nothing is optional, so that today's curve values them and the model has no part."""
    flows = tuple(flow._replace(bond=0.0) for flow in flows)
    return Underlying(0.0, 0.0, flows, flows)


def _index_ratio(period: Period) -> float:
    return 1.0 if period.index_accrual is None else period.year_fraction / period.index_accrual


def _floating(start: float, end: float, paid: float, ratio: float) -> tuple[Flow, Flow]:
    return Flow(start, paid, ratio, start=start, end=end), Flow(end, paid, -ratio)


def fixed_flow(period: Period, share: float = 1.0) -> Flow:
    return Flow(period.end, period.paid, accrual=share * period.year_fraction)


def _known(period: Period, rate: float) -> Underlying:
    return settled([Flow(0.0, period.paid, rate * period.year_fraction, period.year_fraction)])


def _begun(period: Period, growth: float) -> Underlying:
    """The rest of a compounding period moves as a whole period's rate would over the time T³/(3δ²)."""
    length, ratio = period.end - period.start, _index_ratio(period)
    if period.end < SAME_TIME:
        return _known(period, (growth - 1) * ratio / period.year_fraction)
    time = period.end**3 / (3 * length**2)
    flows = (
        Flow(0.0, period.paid, ratio * growth, end=period.end),
        Flow(length, period.paid, -ratio, period.year_fraction),
    )
    return Underlying(time, period.vol_time or time, flows, flows, length, True)


@functools.lru_cache(8192)
def single_period(period: Period, backward_looking: bool) -> Underlying:
    """The rate of one caplet."""
    name = f"the period from {period.start:g} to {period.end:g}"
    if backward_looking:
        time, is_set = period.start + (period.end - period.start) / 3, period.end < SAME_TIME
    else:
        time, is_set = period.set_at, period.set_at < SAME_TIME
    if period.fixing is not None:
        if not is_set:
            hint = "; give the growth so far instead" if backward_looking and period.start < 0 else ""
            raise ValueError(f"{name} has a fixing, but its rate is not set yet{hint}")
        return _known(period, period.fixing)
    if backward_looking and period.start < -SAME_TIME:
        if period.growth is None:
            raise ValueError(f"{name} has begun, and the growth from its fixings so far is missing")
        return _begun(period, period.growth)
    if period.growth not in (None, 1.0):
        raise ValueError(f"{name} has a growth, which only a backward-looking period that has begun can have")
    if time < -SAME_TIME:
        raise ValueError(f"{name} has already fixed, and its fixing is missing")
    flows = (*_floating(period.start, period.end, period.paid, _index_ratio(period)), fixed_flow(period))
    time = max(time, 0.0)
    return Underlying(time, period.vol_time or time, flows, flows, period.end - period.start, True)


def floating_shares(
    floating: Sequence[Period], fixed: Sequence[Period], shares: Sequence[float] | None
) -> list[float]:
    """Each floating period has the notional of the fixed period in which it starts."""
    if shares is None:
        return [1.0] * len(floating)
    ends = [period.end for period in fixed[:-1]]
    return [shares[bisect.bisect(ends, min(p.start + ROLL, (p.start + p.end) / 2))] for p in floating]


@functools.lru_cache(1024)
def swap(
    expiry: float, fixed: tuple[Period, ...], floating: tuple[Period, ...], shares: tuple[float, ...] | None
) -> Underlying:
    """The swap that is delivered at `expiry`. `shares` are the notionals of its fixed periods."""
    coupons = [
        (p.start, p.end, p.paid, share * _index_ratio(p))
        for p, share in zip(floating, floating_shares(floating, fixed, shares), strict=True)
    ]
    joined = coupons[:1]
    for start, end, paid, ratio in coupons[1:]:
        first, *last = joined[-1]
        if all(
            abs(a - b) < SAME_TIME for a, b in zip((*last, end), (start, start, ratio, paid), strict=True)
        ):
            joined[-1] = (first, end, paid, ratio)
        else:
            joined.append((start, end, paid, ratio))
    annuity = tuple(map(fixed_flow, fixed, shares or [1.0] * len(fixed)))
    flows, netted = (tuple(f for coupon in leg for f in _floating(*coupon)) for leg in (coupons, joined))
    return Underlying(expiry, expiry, flows + annuity, netted + annuity, fixed[-1].end - fixed[0].start)

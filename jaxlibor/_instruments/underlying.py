"""What an option is written on: a floating leg and an annuity, as cash flows that move with bonds."""

from typing import NamedTuple

from .._model.curve import SAME_TIME
from .trades import Period, Swaption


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


def _index_ratio(period: Period) -> float:
    return 1.0 if period.index_accrual is None else period.year_fraction / period.index_accrual


def _floating(start: float, end: float, paid: float, ratio: float) -> tuple[Flow, Flow]:
    return Flow(start, paid, ratio, start=start, end=end), Flow(end, paid, -ratio)


def _fixed(period: Period) -> Flow:
    return Flow(period.end, period.paid, accrual=period.year_fraction)


def _known(period: Period, rate: float) -> Underlying:
    flows = (Flow(0.0, period.paid, rate * period.year_fraction, period.year_fraction),)
    return Underlying(0.0, 0.0, flows, flows)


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
    return Underlying(time, period.vol_time or time, flows, flows)


def single_period(period: Period, backward_looking: bool) -> Underlying:
    """The rate of one caplet."""
    name = f"the period from {period.start:g} to {period.end:g}"
    if backward_looking:
        time, is_set = period.start + (period.end - period.start) / 3, period.end < SAME_TIME
    else:
        time = period.start if period.fixing_time is None else period.fixing_time
        is_set = time < SAME_TIME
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
    flows = (*_floating(period.start, period.end, period.paid, _index_ratio(period)), _fixed(period))
    return Underlying(max(time, 0.0), period.vol_time or max(time, 0.0), flows, flows)


def swap(swaption: Swaption) -> Underlying:
    """The swap that a swaption delivers."""
    coupons = [(p.start, p.end, p.paid, _index_ratio(p)) for p in swaption.float_periods()]
    joined = coupons[:1]
    for start, end, paid, ratio in coupons[1:]:
        first, *last = joined[-1]
        if all(
            abs(a - b) < SAME_TIME for a, b in zip((*last, end), (start, start, ratio, paid), strict=True)
        ):
            joined[-1] = (first, end, paid, ratio)
        else:
            joined.append((start, end, paid, ratio))
    annuity = tuple(_fixed(period) for period in swaption.fixed_periods())
    flows, netted = (tuple(f for coupon in leg for f in _floating(*coupon)) for leg in (coupons, joined))
    return Underlying(swaption.expiry, swaption.expiry, flows + annuity, netted + annuity)

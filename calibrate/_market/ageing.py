"""Trades that were resolved on one date, as they stand on a later one."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips, log_linear

from .._errors import InputError
from .._text import Findings
from .market import Market
from .portfolio import Portfolio
from .schedules import schedules

# What a period pays for each unit of accrual, given the trade and the period's rate.
_PAYOFFS: dict[tuple[type, ...], Callable[[Any, float], float]] = {
    (jl.Caplet, jl.Cap, jl.CmsCap): lambda trade, rate: max(rate - trade.strike, 0.0),
    (jl.Floorlet, jl.Floor, jl.CmsFloor): lambda trade, rate: max(trade.strike - rate, 0.0),
    (jl.Collar,): lambda trade, rate: max(rate - trade.upper_strike, 0.0) - max(trade.strike - rate, 0.0),
    (jl.DigitalCap,): lambda trade, rate: float(rate > trade.strike),
    (jl.DigitalFloor,): lambda trade, rate: float(rate <= trade.strike),
    (jl.CmsSwap,): lambda trade, rate: rate - trade.strike,
}


def _rate(period: jl.Period) -> float:
    """Of a period that is over."""
    if period.fixing is not None:
        return period.fixing
    return ((period.growth or 1.0) - 1) / (period.index_accrual or period.year_fraction)


def _is_due(period: jl.Period) -> bool:
    return period.paid <= SAME_TIME


def _left(periods: Sequence[jl.Period], shares: Sequence[float] | None) -> dict[str, Any] | None:
    """The `periods` that are still to be paid, and their `notionals`; None if nothing is."""
    count = sum(not _is_due(period) for period in periods)
    if not count or (shares and not any(shares[-count:])):
        return None
    return {"periods": periods[-count:], "notionals": shares and shares[-count:]}


class _Ageing:
    """Each method gives a trade as it is `elapsed` years later, or None, and its cash per unit notional."""

    def __init__(self, before: Market, after: Market, fixings: Mapping[datetime.date, float]):
        first, second = before.conventions.today, after.conventions.today
        if first is None or second is None or second < first:
            raise InputError(f'both markets need a "date", in order; got {first} and {second}')
        self.before, self.after, self.today, self.fixings = before, after, second, fixings
        self.elapsed, self.dates = (second - first).days / 365, schedules(after.conventions)

    def _projected(self, start: float, end: float) -> float:
        """What 1 grows to between two times of the second date, on the first date's curve."""
        curve = self.before.curve
        factors = np.asarray(curve.discounts if curve.projection is None else curve.projection)
        first, last = log_linear(np.asarray(curve.times), factors, np.array([start, end]) + self.elapsed)
        return float(first / last)

    def _published(self, time: float) -> float | None:
        return self.fixings.get(self.today + datetime.timedelta(round(365 * time)))

    def _moved(self, period: jl.Period) -> jl.Period:
        times = {name: getattr(period, name) for name in ("start", "end", "payment", "fixing_time")}
        moved = {name: time - self.elapsed for name, time in times.items() if time is not None}
        return dataclasses.replace(period, **moved)

    def _leg(self, periods: Sequence[jl.Period]) -> list[jl.Period]:
        return [self._moved(period) for period in periods if not _is_due(period)]

    def _floating(self, period: jl.Period, backward: bool) -> jl.Period:
        """Of a period that has been moved, with all that has been set since."""
        if backward and period.fixing is None:
            nights = self.dates.nights(max(period.start, -self.elapsed), min(period.end, 0.0))
            growth = math.prod(
                self._projected(a, b) if (rate := self._published(fixed)) is None else 1 + rate * accrual
                for fixed, a, b, accrual in nights
            )
            so_far = growth * (period.growth or 1.0) if period.start < -SAME_TIME else None
            vol_time = period.vol_time and self.dates.vol_time(period.start, period.end)
            return dataclasses.replace(period, growth=so_far, vol_time=vol_time)
        if period.fixing is not None or period.set_at > SAME_TIME:
            return period
        # The fixings are those of the market's own period.
        is_ours = abs(period.end - period.start - self.before.conventions.caplet_tenor.years) < 0.04
        rate = self._published(period.set_at) if is_ours else None
        if rate is None and period.set_at < -SAME_TIME:
            accrual = period.index_accrual or period.year_fraction
            rate = (self._projected(period.start, period.end) - 1) / accrual
        return dataclasses.replace(period, fixing=rate)

    def _cms(self, trade: Any, period: jl.Period, indices: Sequence[jl.Swaption] | None) -> jl.Period:
        moved = self._moved(period)
        if moved.fixing is not None or moved.set_at > -SAME_TIME:
            return moved
        tenors = filter(None, (trade.cms_tenor, trade.less_tenor))
        terms = 0.0, True, trade.fixed_period, trade.float_period
        swaps = indices or [jl.Swaption(max(period.start, 0.0), tenor, *terms) for tenor in tenors]
        first, *less = host_strips(self.before.curve, jl.Book(swaps)).forward().tolist()
        return dataclasses.replace(moved, fixing=first - sum(less))

    def _cms_periods(self, trade: Any, live: Sequence[jl.Period]) -> tuple[list[jl.Period], Any]:
        """The periods, moved and with their fixings; and the `indices` of those that are left."""
        indices = trade.indices[-len(live) :] if trade.indices else [None] * len(live)
        periods = [self._cms(trade, *pair) for pair in zip(live, indices, strict=True)]
        return periods, trade.indices and [
            tuple(self.swaption(swap)[0] for swap in swaps or () if period.fixing is None)
            for period, swaps in zip(periods, indices, strict=True)
            if not _is_due(period)
        ]

    def strip(self, trade: Any, payoff: Callable[[Any, float], float]) -> tuple[Any, float]:
        live = [period for period in trade.periods() if not _is_due(period)]
        shares = getattr(trade, "notionals", None) and trade.notionals[-len(live) :]
        more: dict[str, Any] = {}
        if trade.family == "cms":
            periods, more["indices"] = self._cms_periods(trade, live)
        else:
            periods = [self._floating(self._moved(period), trade.backward_looking) for period in live]
        cash = sum(
            share * period.year_fraction * payoff(trade, _rate(period))
            for period, share in zip(periods, shares or [1.0] * len(periods), strict=True)
            if _is_due(period)
        )
        if (left := _left(periods, shares)) is None:
            return None, cash
        if isinstance(trade, jl.Caplet | jl.Floorlet):
            more = {"fixing": periods[0].fixing, "growth": periods[0].growth}
        else:
            more |= {"schedule": left["periods"], "notionals": left["notionals"]}
        more |= {"start": trade.start - self.elapsed, "end": trade.end - self.elapsed}
        return dataclasses.replace(trade, **more), cash

    def swap(self, trade: jl.Swap) -> tuple[Any, float]:
        fixed = self._leg(trade.fixed_periods())
        floating = [self._floating(p, trade.backward_looking) for p in self._leg(trade.float_periods())]
        shares = trade.notionals[-len(fixed) :] if trade.notionals else None
        sizes, ends = shares or [1.0] * len(fixed), [period.end for period in fixed[:-1]]
        received = sum(
            sizes[int(np.searchsorted(ends, (p.start + p.end) / 2))] * p.year_fraction * _rate(p)
            for p in filter(_is_due, floating)
        )
        due = [size * p.year_fraction for p, size in zip(fixed, sizes, strict=True) if _is_due(p)]
        paid = trade.strike * sum(due)
        cash = received - paid if trade.payer else paid - received
        if (left := _left(fixed, shares)) is None:
            return None, cash
        legs = {"fixed_leg": left["periods"], "float_leg": [p for p in floating if not _is_due(p)]}
        terms = {"start": trade.start - self.elapsed, "notionals": left["notionals"]}
        terms |= {"exercises": self._calls(trade)} if isinstance(trade, jl.CancellableSwap) else {}
        return dataclasses.replace(trade, fixing=None, growth=None, **terms, **legs), cash

    def _calls(self, trade: Any) -> list[float]:
        return [max(t - self.elapsed, 0.0) for t in trade.exercise_dates() if t > self.elapsed - SAME_TIME]

    def _intrinsic(self, option: jl.Swaption) -> float:
        terms = {field.name: getattr(option, field.name) for field in dataclasses.fields(option)}
        backward = self.before.conventions.backward_looking
        swap, cash = self.swap(jl.Swap(terms.pop("expiry"), **terms, backward_looking=backward))
        value = host_strips(self.after.curve, jl.Book([swap])).intrinsic().item() if swap else 0.0
        return max(value + cash, 0.0)

    def swaption(self, trade: Any) -> tuple[Any, float]:
        europeans, is_bermudan = trade.europeans(), isinstance(trade, jl.BermudanSwaption)
        if not (alive := [option for option in europeans if option.expiry > self.elapsed - SAME_TIME]):
            return None, sum(map(self._intrinsic, europeans[-1:] if is_bermudan else europeans))
        first, expiries = alive[0], [max(option.expiry - self.elapsed, 0.0) for option in alive]
        legs = {"fixed_leg": self._leg(first.fixed_periods()), "float_leg": self._leg(first.float_periods())}
        more = {"exercises": expiries} if is_bermudan else {}
        terms = {"expiry": expiries[0], "tenor": first.tenor, "notionals": first.notionals}
        return dataclasses.replace(trade, **terms, **legs, **more), 0.0

    def bond(self, trade: jl.CallableBond) -> tuple[Any, float]:
        periods = self._leg(trade.fixed_periods())
        shares = trade.notionals[-len(periods) :] if trade.notionals else None
        sizes = shares or [1.0] * len(periods)
        cash = sum(
            size * period.year_fraction * trade.strike + size - following
            for period, size, following in zip(periods, sizes, [*sizes[1:], 0.0], strict=True)
            if _is_due(period)
        )
        if (left := _left(periods, shares)) is None:
            return None, cash
        terms = {
            "fixed_leg": left["periods"],
            "notionals": left["notionals"],
            "exercises": self._calls(trade),
        }
        return dataclasses.replace(trade, expiry=trade.expiry - self.elapsed, **terms), cash

    def _accrued(self, trade: jl.RangeAccrual, period: jl.Period) -> jl.Period:
        """With the days since the first date, on which the index is taken to have been as it was then."""
        moved, length = self._moved(period), trade.index_tenor or trade.period
        if moved.set_at > -SAME_TIME:
            return moved
        rate = (self._projected(-self.elapsed, length - self.elapsed) - 1) / length
        rate *= (period.end - period.start) / period.year_fraction
        is_in = trade.bounds[0] < rate <= trade.bounds[1]
        before, now = (float(np.clip(-p.start, 0.0, p.end - p.start)) for p in (period, moved))
        return dataclasses.replace(
            moved, fixing=((period.fixing or 0.0) * before + is_in * (now - before)) / (now or 1.0)
        )

    def note(self, trade: Any) -> tuple[Any, float]:
        more: dict[str, Any] = {"exercises": self._calls(trade)}
        if isinstance(trade, jl.CmsNote):
            periods, more["indices"] = self._cms_periods(trade, trade.periods())
        else:
            periods = [self._accrued(trade, period) for period in trade.periods()]
        cash = sum(trade.earned(period)[0] * period.year_fraction for period in filter(_is_due, periods))
        if not (left := [period for period in periods if not _is_due(period)]):
            return None, cash + 1.0
        return dataclasses.replace(trade, schedule=left, **more), cash

    def trade(self, trade: Any) -> tuple[Any, float]:
        if isinstance(trade, jl.CmsNote | jl.RangeAccrual):
            return self.note(trade)
        for kinds, payoff in _PAYOFFS.items():
            if isinstance(trade, kinds):
                return self.strip(trade, payoff)
        if isinstance(trade, jl.Swaption | jl.Straddle | jl.BermudanSwaption):
            return self.swaption(trade)
        if isinstance(trade, jl.Swap | jl.CallableBond):
            return self.swap(trade) if isinstance(trade, jl.Swap) else self.bond(trade)
        raise ValueError(f"a {type(trade).__name__} cannot be moved to a later date")


def aged(
    held: Portfolio, before: Market, after: Market, fixings: Mapping[datetime.date, float] | None = None
) -> tuple[Portfolio, np.ndarray]:
    """The trades of `before` on the date of `after`, and the cash that each has paid in between.

    Rates that were set in between come from `fixings`, or else from the first curve. An option that expired
    pays its intrinsic value on the second curve, and a Bermudan only loses the dates that have passed.
    """
    findings, ageing = Findings(), _Ageing(before, after, fixings or {})
    trades, notes, cash = list(held.trades), list(held.notes), np.zeros(len(held.trades))
    for i, trade in enumerate(held.trades):
        if trade is not None:
            with findings.at(f"{held.places[i]} (trade {held.ids[i]!r})"):
                trades[i], paid = ageing.trade(trade)
                cash[i] = paid * trade.notional
                notes[i] = notes[i] if trades[i] else "expired: it ended between the two dates"
    findings.check()
    return dataclasses.replace(held, trades=trades, notes=notes), cash

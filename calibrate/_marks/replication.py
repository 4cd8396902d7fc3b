"""Europeans that stand for a simulated trade in the solver, to which a simulated price is too rough.

A trade's own Europeans miss about a tenth of its gradient, and a solver would find that tenth. With options
on what the choice between its dates turns on, they miss a hundredth, and bend with the model as it does.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, log_linear, regular_dates

from .adjusters import ratios

# Options are added at no more dates than this. The wings are this far away, for each root year.
_MOST_DATES, _WING = 12, 0.01


def _option(expiry: float, start: float, end: float, strike: float) -> jl.Swaption:
    leg = [jl.Period(*dates) for dates in itertools.pairwise(regular_dates(start, end, 1.0))]
    return jl.Swaption(expiry, end - start, strike, fixed_leg=leg, float_leg=leg)


def _switches(trade: Any, curve: jl.Curve) -> list[jl.Swaption]:
    """At each date: the swap that is left at three strikes, its part before the next date, and two after."""
    dates, end = [date for date in trade.exercise_dates() if date > SAME_TIME], trade.last_date
    dates, found = dates[:: max(-(-len(dates) // _MOST_DATES), 1)], []
    usual = -np.log(log_linear(np.asarray(curve.times), np.asarray(curve.discounts), end)) / end
    strike = trade.strike if trade.family == "swaption" else round(float(usual), 4)
    for k, date in enumerate(dates):
        found += [_option(date, date, end, strike + side * _WING * date**0.5) for side in (-1, 0, 1)]
        if later := dates[k + 1 :]:
            found.append(_option(date, date, later[0], strike))
            found += [_option(date, start, end, strike) for start in {later[0], later[len(later) // 2]}]
    return found


def stand_ins(trade: Any, curve: jl.Curve) -> tuple[list[Any], int]:
    """At a unit notional; and how many of them, which come first, are the trade's own hedges."""
    if not trade.is_simulated:
        return [trade], 1
    own = [dataclasses.replace(hedge, notional=1.0) for hedge in trade.hedges(curve)]
    return own + _switches(trade, curve), len(own)


def holdings(gradient: np.ndarray, rows: np.ndarray, own: int) -> np.ndarray:
    """The multiples of `rows` that come nearest to `gradient`. The first few do what they can of that."""
    found = np.zeros(len(rows))
    # The issuer of a callable bond or note holds its options.
    sign = np.copysign(1.0, rows[:own].sum(axis=0) @ gradient)
    found[:own] = sign * ratios(sign * gradient, rows[:own])
    return found + ratios(gradient - found @ rows, rows, signed=True)

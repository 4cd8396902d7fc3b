"""How the market moved between two fits, in the terms of the first one's state.

The curve's move is what is left after the roll along the first day's forwards. The quotes' move is read from
the second day's marks at the first day's expiries, tenors and strikes, so the two may quote other options.
"""

import dataclasses
from typing import Any

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips, log_linear

from .._market import CurveSource
from .._marks.correlations import pair_of
from .._marks.desk import Desk
from .._marks.marks import Marks
from .._marks.state import grown
from .._marks.valuation import marks_of
from .._problem.objective import BP


def factors_at(curve: jl.Curve, times: Any, both: bool) -> np.ndarray:
    """A row of discount factors, and if `both` one of the index's."""
    rows = curve.factors().reshape(-1, len(curve.times))
    return np.array([log_linear(np.asarray(curve.times), row, times) for row in rows[[0, -1][: 1 + both]]])


def realised(first: jl.Curve, second: jl.Curve, wait: float) -> jl.Curve:
    """The first curve's forwards for `wait` years, and then the second's, as far as the first goes."""
    own, later, both = np.asarray(first.times), np.asarray(second.times) + wait, first.projection is not None
    times = np.unique(np.r_[own, wait, later[later < own[-1]]].round(10).clip(max=own[-1]))
    shared = times.clip(wait, later[-1])
    ratio = (
        factors_at(second, shared - wait, both)
        * factors_at(first, [wait], both)
        / factors_at(first, shared, both)
    )
    return jl.Curve(times, *factors_at(first, times, both) * ratio)


def _rolled(curve: jl.Curve, wait: float) -> jl.Curve:
    """As seen `wait` years from now. Its last forward keeps it as long."""
    pillars, both = np.asarray(curve.times), curve.projection is not None
    later = np.append(pillars[pillars > wait + SAME_TIME], pillars[-1] + 2 * wait)
    inside = np.minimum(later, pillars[-1])
    factors = factors_at(curve, inside, both) ** 2 / factors_at(curve, 2 * inside - later, both)
    return jl.Curve(later - wait, *factors / factors_at(curve, [wait], both))


def input_moves(source: CurveSource, curve: jl.Curve) -> np.ndarray:
    """In bp: those that take today's curve nearest to this one. Rates are linear in the log factors."""
    factors, slopes = source.bootstrap(source.rates, differentiate=True)
    moved = factors_at(curve, np.asarray(source.curve.times), curve.projection is not None).ravel()
    return np.linalg.lstsq(slopes / factors[:, None], np.log(moved / factors))[0] / BP


def quote_moves(marks: Marks, second: Desk, wait: float) -> tuple[np.ndarray, np.ndarray]:
    """In bp, beyond what theta holds: a cap's volatility at its strike, a swaption's as its forward rolls.

    A quote that is set aside has no move. One that ends past the second fit's reach moves as the one with its
    label, or else by NaN. The second result is what the fit sees, on which either day's slips still pull.
    """
    quotes, curve, trades = marks.quoted.table, marks.quoted.fit.market.curve, marks.quoted.trades
    rolls = host_strips(_rolled(curve, wait), jl.Book(trades)).forward() - quotes["forward"] if wait else 0.0
    reach = min(float(second.model.horizon), second.source.curve.times.item(-1)) + SAME_TIME
    struck = zip(trades, rolls * (quotes["instrument"] == "swaption"), strict=True)
    moved = [dataclasses.replace(t, strike=t.strike + by) if t.span[1] <= reach else None for t, by in struck]

    later = (own := Marks(second, moved)).quoted
    by_label = quotes["label"].map(later.fit.market.quotes.groupby("label")["vol"].mean()).to_numpy()
    vols, today = by_label.copy(), own.inputs(own.state, own.model)
    for part in own.option_parts:
        time_value = part.book.by_trade(part.found(today).marked.time_value)
        vols[part.rows] = host_strips(own.model.form.curve, part.book).implied(time_value)
    moves, slips = (vols - quotes["vol"].to_numpy()) / BP, later.table["label"][later.slips.set_aside]
    seen = np.where(quotes["label"].isin(slips), (by_label - quotes["vol"].to_numpy()) / BP, moves)
    return np.where(marks.quoted.slips.set_aside, 0.0, moves), np.nan_to_num(seen)


def correlation_moves(marks: Marks, second: Desk) -> np.ndarray:
    """One that the second day lacks has not moved."""
    own, spreads = marks.correlations, [trade for trade in marks.trades if pair_of(trade)]
    after = marks_of(second, spreads)
    known = dict(zip(after.labels.correlations, after.state.correlations, strict=False))
    moves = [
        known.get(name, old) - old for name, old in zip(own.labels, marks.state.correlations, strict=False)
    ]
    return grown(np.array(moves), own.size)

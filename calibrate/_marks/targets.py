"""Marks that match a fit's targets.

The correlations are those that the spread options among the targets imply. What each target's mark then still
lacks is a correction in volatility, which trades of the same kind share by how near their terms are.

A target's price in the state is on today's curve and quotes. As those move, it moves as the model says.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import jaxlibor as jl

from .._problem.objective import BP
from .adjusters import hedge_rights
from .correlations import pair_of
from .marks import Marks
from .parts import TRADES, Inputs, OptionPart
from .state import grown

# Corrections fade over these distances in log(1 + first date), in log(last date) and in the strike.
_REACH = np.array([0.7, 0.7, 0.02])
# Implied correlations move together over this distance in log(expiry), and stay this far inside ±1.
_TOGETHER, _MARGIN = 2.0, 1e-3
_STEPS, _RIDGE = 6, 1e-6
# An option whose swap starts more than this many years after its expiry is a mid-curve.
_MID_CURVE = 0.05


class Matched(NamedTuple):
    """For a fit's targets, whose prices are in bp of their notionals.

    Attributes:
        correlations: The implied ones. `by_price` is their Jacobian in the prices.
        gap: What each mark lacks at those, and `gap_by_price` its Jacobian.
        vega: Each one's, to all quotes together.
    """

    correlations: Float[Any, " correlations"]
    by_price: Float[Any, "correlations targets"]
    gap: Float[Any, " targets"]
    gap_by_price: Float[Any, "targets targets"]
    vega: Float[Any, " targets"]


def _implied_correlations(marks: Marks, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Newton's method, each step the smallest and smoothest that meets the prices; and their Jacobian."""
    rows, size = marks.correlations.rows, marks.correlations.size
    spreads = np.flatnonzero(list(map(bool, map(pair_of, marks.trades))))
    rho, by_price, today = (
        rows[:, 3],
        np.zeros((len(rows), len(price))),
        marks.inputs(marks.state, marks.model),
    )
    is_same = (rows[:, None, 1:3] == rows[:, 1:3]).all(axis=-1)
    prior = is_same * np.exp(-abs(np.log(rows[:, None, 0] / rows[:, 0])) / _TOGETHER)

    def at(correlations: Any) -> Inputs:
        return today._replace(correlations=correlations)

    for _ in range(_STEPS * bool(len(spreads))):
        J = marks.slopes(at, grown(rho, size), np.eye(len(rho), size))[spreads]
        J /= (sizes := abs(J).sum(axis=1, keepdims=True) + 1e-300)
        by_price[:, spreads] = prior @ J.T @ np.linalg.pinv(J @ prior @ J.T, _RIDGE**0.5) / sizes.T
        rho = (rho + by_price @ (price - marks.values(at(grown(rho, size))))).clip(_MARGIN - 1, 1 - _MARGIN)
    return rho, by_price


def _kind(trade: Any) -> Any:
    """Trades of one kind share corrections. A call and a put must, or their marks would lose parity."""
    if trade.family == "cms" and not isinstance(trade, jl.CmsSwap):
        return trade.cms_tenor, trade.less_tenor
    if isinstance(trade, jl.Swaption | jl.Straddle) and trade.span[0] > trade.expiry + _MID_CURVE:
        return "mid-curve"
    if trade.is_simulated and trade.family == "swaption":
        return "callable"
    # Any other is near a quote, which must keep its mark.
    return dataclasses.replace(trade, notional=1.0)


def _nearness(trades: Sequence[Any], targets: Sequence[Any]) -> np.ndarray:
    def place(trade: Any) -> np.ndarray:
        first = max(getattr(trade, "expiry", trade.span[0]), 0.0)
        return np.array([np.log1p(first), np.log(trade.span[1]), getattr(trade, "strike", 0.0)]) / _REACH

    kinds, found = list(map(_kind, targets)), np.zeros((len(trades), len(targets)))
    for row, trade in enumerate(trades):
        if trade is not None and trade.family != "payoff" and (kind := _kind(trade)) in kinds:
            distances = np.linalg.norm(place(trade) - list(map(place, targets)), axis=1)
            found[row] = (1 + distances) * np.exp(-distances) * [kind == other for other in kinds]
    return found


def _vega(marks: Marks) -> np.ndarray:
    """To all quotes together, with the parameters held."""
    state = marks.state
    return marks(state._replace(vols_bp=state.vols_bp + 1), marks.model) - marks(state, marks.model)


def take_correlations(marks: Marks, known: Matched) -> None:
    """Put the implied correlations in today's state, and have them follow the targets' prices."""
    state, slopes = marks.state, grown(known.by_price, len(marks.state.correlations))
    marks.added["correlations"] = -slopes @ state.targets_bp, slopes
    marks.state = state._replace(
        correlations=np.append(known.correlations, state.correlations[len(known.by_price) :])
    )


def matched(marks: Marks, follows: bool) -> Matched:
    """For the fit of some `Marks`, whose model `follows` the market or is held."""
    if follows not in (found := marks.quoted.matched):
        own, price = Marks(marks.desk.as_fitted(), marks.aims.trades), marks.aims.price
        hedge_rights(own)
        rho, by_price = _implied_correlations(own, price)
        take_correlations(own, known := Matched(rho, by_price * BP, price, by_price, price))
        units, state, model = np.eye(len(price)), own.state, None if follows else own.model
        slopes = own.slopes(
            lambda x: own.inputs(state._replace(targets_bp=x), model), state.targets_bp, units
        )
        gaps = {"gap": price - own(state, own.model), "gap_by_price": BP * units - slopes}
        found[follows] = known._replace(**gaps, vega=_vega(own))
    return found[follows]


def take_gaps(marks: Marks, known: Matched) -> None:
    """Give each trade its share of what the targets' marks lack, by simple kriging in volatility."""
    targets = marks.aims.trades
    if not (near := _nearness(marks.trades, targets)).any():
        return
    shares = near @ np.linalg.pinv(_nearness(targets, targets), _RIDGE**2)
    shares *= _vega(marks)[:, None] / np.where(known.vega == 0, np.inf, known.vega)
    for part in (part for part in marks.parts if near[part.rows].any()):
        own = grown(shares[part.rows], TRADES) if isinstance(part, OptionPart) else shares[part.rows]
        slopes = own @ known.gap_by_price
        marks.added[part] = own @ known.gap - slopes @ marks.state.targets_bp, slopes

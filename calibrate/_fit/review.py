"""A finished fit, priced again with a rule of four times the nodes, at every quote within its horizon."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, driftless, host_strips, price_options

from .._market import Market
from .._problem.families import swap_rates
from .._problem.families.blocks import Unknowns
from .._problem.families.parameterisation import Parameterisation
from .._problem.objective import BP, Objective
from .._runtime import compiled
from . import correlations
from .setup import Setup

# The most that the finer rule may move a fitted quote.
QUADRATURE_BP = 0.01
_CORRELATED = np.array([1, 2, 3, 5, 7, 9, 12, 15, 19, 24, 29, 39, 49, 59.0])


class Record(NamedTuple):
    """What a fit keeps of its review. `vol_bp` has a row for every quote, NaN where it cannot be priced.

    `swap_correlations` has the rows of `correlations.table`. A fit in the first format has none.
    """

    vol_bp: np.ndarray
    quadrature_bp: float
    forward_starts: np.ndarray
    correlation: np.ndarray
    swap_correlations: np.ndarray


def _fine_model(family: Parameterisation, x: Array, curve: jl.Curve) -> jl.LiborModel:
    return family.model(x, curve, fine=True)


def _correlations(model: jl.LiborModel, starts: Array, period: Array, pairs: Array) -> tuple[Array, Array]:
    return jl.forward_correlation(model, starts, period), swap_rates.at_expiries(model, pairs)


def model_at(objective: Objective, x: Unknowns, curve: jl.Curve) -> jl.LiborModel:
    """The model on `curve`, of which the objective holds the padded form."""
    return jax.device_put(
        compiled(Parameterisation.model)(objective.parameterisation, x, objective.curve)
    ).on(curve)


class Reviewer:
    def __init__(self, market: Market, setup: Setup, objective: Objective):
        self.own, self.fitted = setup.rows(market), (market.quotes["status"] == "fitted").to_numpy()
        priced = np.array([trade is not None for trade in market.trades])
        others = np.flatnonzero(priced & (market.quotes["maturity"] <= setup.horizon + SAME_TIME))
        self.rows = np.append(self.own, np.setdiff1d(others, self.own))
        self.objective, self.method = objective, type(objective.method)(nodes=4 * setup.nodes)
        is_same = len(self.rows) == len(self.own)
        self.book = objective.book if is_same else setup.objective(market, self.rows).book

        self.period = np.float64(min(market.conventions.caplet_tenor.years, setup.horizon / 4))
        self.starts = _CORRELATED[_CORRELATED + self.period <= setup.horizon]
        if len(self.starts) < 2:
            self.starts = setup.horizon * np.array([0.25, 0.5, 0.75])
        pairs = correlations.wanted(setup.parameterisation)
        self.pairs = pairs[correlations.within(pairs, setup.horizon)]
        self.nonlinearity = correlations.nonlinearity(setup.parameterisation, self.pairs)
        # Rows that any model reaches take the places of the others.
        spare = np.full((len(pairs) - len(self.pairs), 4), setup.horizon / 2)
        self.dates = np.resize(self.starts, len(_CORRELATED)), self.period, np.vstack([self.pairs, spare])

    def __call__(self, x: Unknowns, own_vols_bp: Array) -> Record:
        family, curve = self.objective.parameterisation, self.objective.curve
        # Only the exact route can have jumps, and so integrals of its own to refine.
        build = Parameterisation.model if isinstance(self.method, jl.DenseFourier) else _fine_model
        model = driftless(compiled(build)(family, x, curve))
        by_option = price_options(model, self.book, self.method, compiled).time_value
        time_value = self.book.by_trade(by_option)
        fine = (host_strips(curve, self.book).implied(time_value) + 0 * time_value) / BP
        correlation, later = compiled(_correlations)(model, *self.dates)
        finer = np.full(len(self.fitted), np.nan)
        finer[self.rows] = fine[: len(self.rows)]
        vol_bp = finer.copy()
        vol_bp[self.own] = np.asarray(own_vols_bp)[: len(self.own)]
        gap, count = np.nan_to_num(np.abs(finer - vol_bp)[self.fitted], nan=1e9).max(), len(self.starts)
        pairs = np.column_stack([self.pairs, np.clip(later[: len(self.pairs)] + self.nonlinearity, -1, 1)])
        return Record(vol_bp, float(gap), self.starts, correlation[:count, :count], pairs)

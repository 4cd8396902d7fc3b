"""A finished fit, priced again with a rule of four times the nodes, at every quote within its horizon."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, poison, swaps

from .._market import Market
from .._problem import swap_rates
from .._problem.blocks import Unknowns
from .._problem.misfit import StudentT
from .._problem.objective import Objective
from .._problem.parameterisation import Parameterisation
from .._program import Program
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


@Program
def _review(objective: Objective, x: Array, starts: Array, period: Array, pairs: Array) -> tuple[Array, ...]:
    model = objective.parameterisation.model(x, objective.curve, fine=True)
    resolved = swaps(model, objective.book)
    vols_bp = objective.vols_bp(objective.book.by_trade(objective.method.time_value(resolved)))
    later = swap_rates.at_expiries(model, pairs)
    return poison(vols_bp, resolved.valid), jl.forward_correlation(model, starts, period), later


_model = jax.jit(Parameterisation.model)


def model_at(objective: Objective, x: Unknowns, curve: jl.Curve) -> jl.LiborModel:
    """The model on `curve`, of which the objective holds the padded form."""
    return eqx.tree_at(
        lambda model: model.curve, _model(objective.parameterisation, x, objective.curve), curve
    )


class Reviewer:
    """Compiles on another thread, while the solver's own programs compile and run."""

    def __init__(self, market: Market, setup: Setup, objective: Objective):
        self.own, self.fitted = setup.rows(market), (market.quotes["status"] == "fitted").to_numpy()
        priced = np.array([trade is not None for trade in market.trades])
        others = np.flatnonzero(priced & (market.quotes["maturity"] <= setup.horizon + SAME_TIME))
        self.rows = np.append(self.own, np.setdiff1d(others, self.own))
        whole = objective if len(self.rows) == len(self.own) else setup.objective(market, self.rows)
        self.objective = dataclasses.replace(
            whole, method=jl.Fourier(nodes=4 * setup.nodes), misfit=StudentT()
        )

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
        _review.prepare(self.objective, objective.x0, *self.dates)

    def __call__(self, x: Unknowns, own_vols_bp: Array) -> Record:
        fine, correlation, later = map(np.asarray, _review(self.objective, x, *self.dates))
        finer = np.full(len(self.fitted), np.nan)
        finer[self.rows] = fine[: len(self.rows)]
        vol_bp = finer.copy()
        vol_bp[self.own] = np.asarray(own_vols_bp)[: len(self.own)]
        gap, count = np.nan_to_num(np.abs(finer - vol_bp)[self.fitted], nan=1e9).max(), len(self.starts)
        pairs = np.column_stack([self.pairs, np.clip(later[: len(self.pairs)] + self.nonlinearity, -1, 1)])
        return Record(vol_bp, float(gap), self.starts, correlation[:count, :count], pairs)

"""A finished fit, priced again with a rule of four times the nodes, at every quote within its horizon."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor._pricing.method import swaps

from .._market import Market
from .._problem.chart import Chart
from .._problem.objective import BP, Objective, Quotes, implied_bp
from .._program import Program
from .setup import in_book

# The most that the finer rule may move a fitted quote.
QUADRATURE_BP = 0.01
_CORRELATED = np.array([1, 2, 3, 5, 7, 9, 12, 15, 19, 24, 29, 39, 49, 59.0])


class Record(NamedTuple):
    """What a fit keeps of its review. `vol_bp` has a row for every quote, NaN where it cannot be priced."""

    vol_bp: np.ndarray
    quadrature_bp: float
    forward_starts: np.ndarray
    correlation: np.ndarray


class Review(NamedTuple):
    model: jl.LiborModel
    record: Record


@Program
def _review(quotes: Quotes, x: Array, starts: Array, period: Array) -> tuple[Array, ...]:
    """The finer volatilities, the correlations, and then the model's leaves."""
    model = quotes.chart.model(x, quotes.curve)
    fine = implied_bp(swaps(quotes.chart.model(x, quotes.curve, fine=True), quotes.book), quotes)
    return fine, jl.forward_correlation(model, starts, period), *jax.tree.leaves(model)


class Reviewer:
    """Compiles on another thread, while the optimiser's own program compiles and runs."""

    def __init__(self, market: Market, status: pd.Series, objective: Objective):
        quotes, horizon = objective.quotes, float(objective.quotes.chart.horizon)
        self.own, self.fitted = in_book(market, status, horizon), (status == "fitted").to_numpy()
        priced = np.array([trade is not None for trade in market.trades])
        self.rows = np.flatnonzero(priced & (market.quotes["maturity"] <= horizon + 1e-9))
        same = np.array_equal(self.rows, self.own)
        book = quotes.book if same else jl.Book([market.trades[row] for row in self.rows])
        guess = market.quotes["vol"].to_numpy()[self.rows] / BP
        self.quotes = quotes._replace(
            book=book,
            method=jl.Fourier(nodes=4 * quotes.method.nodes),
            vol_bp=np.where(guess > 0, guess, 100.0),
        )
        self.period = np.float64(min(market.conventions.caplet_tenor.years, horizon / 4))
        self.starts = _CORRELATED[_CORRELATED + self.period <= horizon]
        if len(self.starts) < 2:
            self.starts = horizon * np.array([0.25, 0.5, 0.75])
        _review.prepare(self.quotes, objective.base, self.starts, self.period)

    def __call__(self, unknowns: np.ndarray, own_vol_bp: np.ndarray) -> Review:
        fine, correlation, *leaves = _review(self.quotes, unknowns, self.starts, self.period)
        shape = jax.eval_shape(Chart.model, self.quotes.chart, unknowns, self.quotes.curve)
        model = jax.tree.unflatten(jax.tree.structure(shape), leaves)
        finer = np.full(len(self.fitted), np.nan)
        finer[self.rows] = fine
        vol_bp = finer.copy()
        vol_bp[self.own] = own_vol_bp
        gap = np.nan_to_num(np.abs(finer - vol_bp)[self.fitted], nan=1e9).max()
        return Review(model, Record(vol_bp, float(gap), self.starts, np.asarray(correlation)))

"""The example market, its fit, and markets of the same shape, which share its compiled programs."""

import dataclasses
import functools

import numpy as np

import calibrate
import jaxlibor as jl
from calibrate._fit.descend import descent_for
from calibrate._problem.solver import loop
from calibrate._runtime import compiled

market = functools.cache(calibrate.example_market)


@functools.cache
def example_fit():
    return calibrate.fit(market(), model="smile")


@functools.cache
def cube_fit():
    return calibrate.fit(market())


def polished(fit):
    """Twenty steps past the solver's tolerance, which is as large as a tiny bump's effect far from it."""
    objective, descent = fit._setup.objective(fit.market), descent_for()
    state = compiled(loop.init)(objective, descent, objective.linearize(objective.x0))
    for _ in range(20):
        state = compiled(loop.step)(objective, descent, state, objective.linearize(state.trial))
    return calibrate.problem(fit.market, start=fit).to_fit(state.best.x)


def with_vols(base, vol_bp):
    return dataclasses.replace(base, quotes=base.quotes.assign(vol=np.asarray(vol_bp) / 1e4))


def bumped(base, by_bp):
    return with_vols(base, base.quotes["vol"] * 1e4 + by_bp)


def repriced_bp(model, base, method=None):
    """Every quote's volatility by the public functions, which calibration does not go through."""
    book = jl.Book(base.trades)
    return 1e4 * np.asarray(jl.flat_vol(model.curve, book, jl.price(model, book, method=method)))

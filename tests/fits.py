"""The example market, its fit, and markets of the same shape, which share its compiled programs."""

import dataclasses
import functools

import numpy as np

import calibrate
import jaxlibor as jl

market = functools.cache(calibrate.example_market)


@functools.cache
def example_fit():
    return calibrate.fit(market(), model="smile")


@functools.cache
def cube_fit():
    return calibrate.fit(market())


def with_vols(base, vol_bp):
    return dataclasses.replace(base, quotes=base.quotes.assign(vol=np.asarray(vol_bp) / 1e4))


def bumped(base, by_bp):
    return with_vols(base, base.quotes["vol"] * 1e4 + by_bp)


def repriced_bp(model, base, method=None):
    """Every quote's volatility by the public functions, which calibration does not go through."""
    book = jl.Book(base.trades)
    return 1e4 * np.asarray(jl.flat_vol(model.curve, book, jl.price(model, book, method=method)))

"""The dense kernel, against the exact route that prices every bond of every swap."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.sparse
from models import curve, mixed_trades, smile, wishart

import jaxlibor as jl
from calibrate._runtime import compiled
from jaxlibor._numerics.sparse import sparse_product
from jaxlibor.extend import driftless, option_slopes, padded_curve, price_options

TIMES = np.array([1, 2, 5, 10, 20, 40, 80.0])
RANDOM = np.random.default_rng(0)


def cube():
    """On two curves, with loadings that have a kink at each knot."""
    knots, maturities = [0.0, 1.0, 5.0, 20.0], [0, 1, 2, 4, 7, 10, 15, 20, 30, 45.0]
    Q = 0.16 * np.array([[1.0, 0.3], [0.0, 0.8]]) * np.array([2.0, 1.5, 1.0, 0.7])[:, None, None]
    process = jl.Blocks(
        [
            jl.VaryingWishart(np.zeros((2, 2)), knots, Q, 1.3, [[0.3, 0.1], [0.1, 0.2]]),
            jl.VaryingWishart(np.zeros((1, 1)), knots, Q[:, :1, :1], 1.0, [[3.0]]),
            jl.VaryingWishart(np.zeros((1, 1)), knots, Q[:, 1:, 1:], 0.4, [[1.0]]),
        ]
    )
    swings = 1 + 0.3 * np.cos(2.1 * np.arange(len(maturities)))[:, None, None]
    G = [0.012 * swings * np.array([[1.0, 0.2], [0.2, -0.8]]), -0.004 * swings[::-1], 0.003 * swings]
    curves = jl.Curve(TIMES, np.exp(-0.03 * TIMES), np.exp(-0.033 * TIMES))
    return jl.LiborModel(process, curves, loadings=jl.KernelLoadings(maturities, process.pack(G)))


def awkward():
    lumpy = [1.0] * 7 + [0.6] * 9 + [0.55] * 2 + [0.1] * 7
    stub = [jl.Period(3.0, 3.2), *(jl.Period(3.2 + k, 4.2 + k) for k in range(14))]
    return [
        trade
        for strike in (0.015, 0.033, 0.055)
        for trade in (
            jl.Swaption(0.5, 30.0, (strike + 0.033) / 2, float_period=0.5),
            jl.Swaption(20.0, 30.0, strike, False),
            jl.Swaption(5.0, 20.0, strike, notionals=np.linspace(1, 0.05, 20)),
            jl.Swaption(5.0, 20.0, strike, notionals=1.05 ** np.arange(20)),
            jl.Swaption(2.0, 25.0, strike, notionals=lumpy, float_period=0.5),
            jl.Swaption(3.0, 14.2, strike, fixed_leg=stub, float_leg=stub),
            jl.Cap(0.0, 3.0, strike, backward_looking=True),
        )
    ]


def on_host(model, trades):
    model = driftless(model.on(padded_curve(model.curve)))
    return jax.tree.map(np.asarray, model), jl.Book(trades).on_host()


def staged_prices(model, book):
    options = price_options(model, book, jl.DenseFourier(), compiled)
    swap, held = options.floating - book.strike * options.annuity, book.positions
    payoff = np.maximum(np.where(held.call, 1, -1) * swap[held.option], 0.0)
    return book.sum_positions(options.time_value[held.option] + payoff) * book.notional


@pytest.mark.slow
def test_long_amortising_and_stub_swaps_are_within_a_fiftieth_of_a_bp_of_the_exact_route():
    model, book = cube(), jl.Book(awkward())
    exact = jl.price(model, book, method=jl.Fourier(nodes=40))
    dense = staged_prices(*on_host(model, awkward()))
    vols = (1e4 * np.asarray(jl.flat_vol(model.curve, book, price)) for price in (dense, exact))
    np.testing.assert_allclose(*vols, atol=0.02, rtol=0)


def test_a_schedule_that_a_few_legs_cannot_stand_for_takes_more():
    def legs(trade):
        return int(np.asarray(jl.Book([trade]).one_curve.dense.spread).any(axis=0).sum())

    plain, _, _, _, lumpy, *_ = awkward()
    assert legs(plain) <= 8 < legs(lumpy)


def test_the_stages_give_the_pure_functions_prices_whatever_else_is_in_the_book():
    pure = jl.price(smile(), jl.Book(mixed_trades()))
    np.testing.assert_allclose(staged_prices(*on_host(smile(), mixed_trades())), pure, rtol=1e-11)
    many = [jl.Swaption(0.1 + 0.01 * k, 6.0, 0.03) for k in range(300)]
    np.testing.assert_allclose(
        staged_prices(*on_host(smile(), many + mixed_trades()))[300:], pure, rtol=1e-11
    )


def test_payer_minus_receiver_is_the_swap_on_condensed_legs():
    payer = awkward()[2]
    swap = jl.Swap(5.0, 20.0, payer.strike, notionals=payer.notionals)
    prices = staged_prices(*on_host(cube(), [payer, dataclasses.replace(payer, payer=False), swap]))
    assert prices[0] - prices[1] == pytest.approx(prices[2], abs=1e-15)


def test_the_staged_jacobian_matches_differences_in_the_parameters_and_in_both_curves():
    model, book = on_host(cube(), awkward()[:4])
    _, slopes = option_slopes(model, book, jl.DenseFourier(), compiled, curve=True)
    x, factors = model.parameters(), model.curve.factors()
    scaled = jax.tree.map(lambda leaf: leaf * 1e-6 * RANDOM.normal(), model).parameters()
    by_x = scaled * [label is not None for label in model.labels()]
    by_factor = 1e-7 * factors * RANDOM.normal(size=len(factors))

    def at(x, factors):
        moved = model.with_parameters(x).on(model.curve.with_factors(factors))
        return np.array(price_options(moved, book, jl.DenseFourier(), compiled))

    np.testing.assert_allclose(
        slopes.parameters @ by_x,
        (at(x + by_x, factors) - at(x - by_x, factors))[0] / 2,
        rtol=2e-3,
        atol=1e-15,
    )
    change = (at(x, factors + by_factor) - at(x, factors - by_factor)) / 2
    np.testing.assert_allclose(np.array(slopes.factors) @ by_factor, change, rtol=2e-3, atol=1e-14)


def test_the_driftless_law_has_the_general_ones_value_and_slope_in_m():
    general, t = cube().process.blocks[0], np.array([0.0, 0.3, 5.0, 33.0])
    direction = RANDOM.normal(size=(2, 2))

    def law(process, size):
        vars(process := jax.tree.map(lambda x: x, process))["M"] = size * direction
        return process.law(t).V, process.transition(t[:-1], t[1:]).V, process.law(t).E

    slopes = jax.jit(lambda process: jax.jvp(lambda size: law(process, size), (0.0,), (1.0,)))
    found, expected = (jax.tree.leaves(slopes(p)) for p in (driftless(cube()).process.blocks[0], general))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-13)


def test_a_sparse_product_is_the_same_in_numpy_and_in_jax():
    row, column = np.sort(RANDOM.integers(300, size=900)), RANDOM.integers(40, size=900)
    values, table = RANDOM.normal(size=(900, 1)), RANDOM.normal(size=(40, 1, 3))
    expected = scipy.sparse.coo_array((values[:, 0], (row, column)), (310, 40)) @ table[:, 0]
    for own in (values, jax.numpy.asarray(values)):
        np.testing.assert_allclose(sparse_product(row, column, own, table, 310), expected, atol=1e-12)


def test_a_large_block_is_refused_with_the_way_out():
    process = wishart(M=-0.1 * np.eye(3), Q=0.1 * np.eye(3), kappa=3.0, sigma0=np.eye(3))
    with pytest.raises(ValueError, match=r"size 1 or 2\. Leave the method out"):
        jl.price(jl.LiborModel(process, curve()), jl.Book(mixed_trades()), method=jl.DenseFourier())

"""CMS coupons, against exact paths and against static replication."""

import jax.numpy as jnp
import numpy as np
import pytest
from reference import assert_below
from test_bermudan import gaussian_model
from test_cube_model import MODEL
from test_simulation import smile_model

import jaxlibor as jl
from jaxlibor.extend import host_strips

PERIOD = 0.5


def coupons(start, tenor, high=0.06):
    """A swaplet, two caplets and a floorlet on one rate, and the same on its spread over the 2Y rate."""
    kinds = jl.CmsSwap, jl.CmsCap, jl.CmsCap, jl.CmsFloor
    return [
        kind(start, start + PERIOD, strike, PERIOD, cms_tenor=tenor, less_tenor=less, float_period=1.0)
        for less, strikes in [(None, (0.0, 0.036, high, 0.02)), (2.0, (0.0, 0.0, 0.005, -0.003))]
        for kind, strike in zip(kinds, strikes, strict=True)
    ]


def along_paths(model, trades, paths):
    start, tenor = trades[0].start, trades[0].cms_tenor

    def payoff(paths):
        long, short = (paths.swap_rate(start, years, 1.0, 1.0)[:, 0] for years in (tenor, 2.0))
        flows = []
        for trade in trades:
            excess = long - (trade.less_tenor is not None) * short - trade.strike
            sides = {jl.CmsSwap: excess, jl.CmsCap: excess.clip(0), jl.CmsFloor: (-excess).clip(0)}
            flows.append(PERIOD * sides[type(trade)])
        return paths.discount * paths.bond(start + PERIOD) * jnp.stack(flows, axis=1)

    return jl.price_payoff(model, [start], payoff, paths=paths)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "terms"), [(smile_model(), (5.0, 15.0)), (MODEL, (3.0, 7.0, 0.045))])
def test_prices_agree_with_a_million_exact_paths(model, terms):
    trades = coupons(*terms)
    price, stderr = along_paths(model, trades, 2**20)
    error = jl.price(model, jl.Book(trades)) - price
    assert_below(abs(error), 3.5 * stderr)
    assert_below(stderr / PERIOD, 0.25e-4)


@pytest.mark.slow
def test_the_monte_carlo_method_simulates_the_true_rates():
    book = jl.Book([*coupons(5.0, 15.0), jl.CmsCap(0.0, 3.0, 0.035, 1.0, notional=-2.0)])
    simulated = jl.value(smile_model(), book, method=jl.MonteCarlo())
    assert_below(abs(simulated.price - jl.price(smile_model(), book)), 3.5 * simulated.stderr)
    assert_below(simulated.stderr, 3e-4)


def replicated(model, start, tenor, period=PERIOD, **terms):
    """A swaplet's rate from swaptions, if the curve is flat at the swap rate, whatever that is."""
    forward = float(jl.value(model, jl.Book([jl.Swaption(start, tenor, 0.0, **terms)])).forward[0])
    strikes = forward + np.linspace(-0.15, 0.15, 301)
    value = jl.value(model, jl.Book(jl.Swaption(start, tenor, k, k >= forward, **terms) for k in strikes))

    def mapping(rate):
        return (1 + rate) ** -period / sum((1 + rate) ** -year for year in range(1, round(tenor) + 1))

    def expected(f):
        """Under the annuity's measure. The weights price the function's linear interpolant exactly."""
        slopes = np.diff(f(strikes)) / np.diff(strikes)
        options = np.array(value.price / value.annuity)[1:-1]
        return f(forward) + np.diff(slopes) @ options

    return expected(lambda rate: rate * mapping(rate)) / expected(mapping), forward


@pytest.mark.slow
def test_a_swaplet_is_its_static_replication_where_the_curve_moves_in_parallel():
    model = gaussian_model(1e-3, 0.012, 0.03, 1e-4)
    value = jl.value(model, jl.Book([jl.CmsSwap(3.0, 3.5, 0.0, PERIOD, cms_tenor=7.0)]))
    rate, forward = replicated(model, 3.0, 7.0)
    assert rate - forward > 10e-4
    np.testing.assert_allclose(value.price / value.annuity, rate, rtol=0, atol=0.1e-4)
    np.testing.assert_allclose(value.forward, forward, rtol=1e-12)


def test_a_rate_that_is_set_pays_what_it_is():
    model, index = smile_model(), jl.Swaption(0.0, 10.0, 0.0)
    schedule = [jl.Period(-0.25, 0.25, fixing=0.04), jl.Period(0.0, 0.5)]
    trades = [kind(-0.25, 0.5, 0.038, schedule=schedule) for kind in (jl.CmsSwap, jl.CmsCap, jl.CmsFloor)]
    value = jl.value(model, jl.Book([*trades, index]))
    flows = (np.array([0.04, value.forward[3]]) - 0.038) * 0.5 * np.asarray(model.curve.discount([0.25, 0.5]))
    np.testing.assert_allclose(value.price[:3], [flows.sum(), flows[0], -flows[1]], rtol=1e-8)


def test_hedges_expire_on_fixing_dates_and_a_spread_s_are_at_the_money():
    curve, spread = smile_model().curve, jl.CmsCap(0.0, 5.0, 0.002, less_tenor=2.0)
    hedges = spread.hedges(curve)
    assert {hedge.tenor for hedge in hedges} == {2.0, 10.0}
    assert {hedge.expiry for hedge in hedges} < {period.start for period in spread.periods()}
    strip = host_strips(curve, jl.Book(hedges))
    np.testing.assert_allclose(strip.forward(), [hedge.strike for hedge in hedges], rtol=1e-12)
    assert {hedge.strike for hedge in jl.CmsFloor(0.0, 5.0, 0.03).hedges()} == {0.03, 0.015}

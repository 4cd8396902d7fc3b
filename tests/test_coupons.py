"""CMS coupons from smiles, against closed forms and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlibor as jl
from calibrate._marks.coupons import _NODES, _coupon, _Rate, _Terms

TIME = 5.0


@jax.jit
def coupon(first, second, rho, strike, is_spread):
    """With no quoted smiles."""
    rates = jax.tree.map(lambda *pair: jnp.stack(pair), first, second)
    return _coupon(rates, rho, None, None, _Terms(strike, is_spread, None))


def rate(forward, vol, slope=0.0):
    """`vol` is a function of the strike."""
    strikes = forward + 0.009 * TIME**0.5 * _NODES
    return _Rate(strikes, vol(strikes) + 0 * strikes, *np.array([np.nan, forward, TIME**0.5, slope]))


def time_value(forward, strike, vol):
    return float(jl.bachelier_price(forward, strike, TIME, vol)) - max(forward - strike, 0.0)


@pytest.mark.parametrize("rho", [-0.5, 0.5, 0.85, 0.99])
@pytest.mark.parametrize("deviations", [-1.5, 0.0, 1.0])
def test_the_spread_of_normal_rates_is_normal(rho, deviations):
    vol = np.sqrt(0.008**2 + 0.01**2 - 2 * rho * 0.008 * 0.01)
    strike = 0.005 + deviations * vol * TIME**0.5
    mean, found = coupon(rate(0.04, lambda _: 0.008), rate(0.035, lambda _: 0.01), rho, strike, True)
    assert mean == pytest.approx(0.005, abs=1e-12)
    assert found == pytest.approx(time_value(0.005, strike, vol), rel=3e-3)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.07])
def test_a_normal_rates_convexity_and_option_are_those_of_its_tilted_law(strike):
    own, law = rate(0.04, lambda _: 0.009, slope=4.0), stats.norm(0.04, 0.009 * TIME**0.5)
    mean, found = coupon(own, own, 0.0, strike, False)
    assert mean == pytest.approx(0.04 + 4.0 * law.var(), abs=2e-6)
    side = -1 if strike < mean else 1
    bounds = {"lb": strike} if side > 0 else {"ub": strike}
    assert found == pytest.approx(
        law.expect(lambda s: side * (s - strike) * (1 + 4.0 * (s - 0.04)), **bounds), rel=2e-3
    )


def test_skewed_rates_match_a_simulation_of_their_copula():
    def lognormal(forward, shift, vol, z):
        def smile(strikes):
            strikes = np.maximum(strikes, 0.03 - shift)
            price = jl.black_price(forward, strikes, TIME, vol, shift=shift, call=strikes > forward)
            return np.asarray(jl.bachelier_vol(price, forward, strikes, TIME, call=strikes > forward))

        return rate(forward, smile), (forward + shift) * np.exp(
            vol * TIME**0.5 * z - vol**2 * TIME / 2
        ) - shift

    z = stats.qmc.MultivariateNormalQMC([0, 0], [[1, 0.8], [0.8, 1]], rng=0).random(2**17).T
    (first, long), (second, short) = lognormal(0.04, 0.06, 0.09, z[0]), lognormal(0.035, 0.3, 0.03, z[1])
    assert coupon(first, second, 0.8, -0.005, True)[1] == pytest.approx(
        np.maximum(short - long - 0.005, 0).mean(), rel=5e-3
    )


@pytest.mark.parametrize("is_spread", [False, True])
def test_delta_is_that_of_differences_when_the_forward_is_on_a_node(is_spread):
    first, second = rate(0.04, lambda k: 0.008 + 0.02 * (k - 0.04), 4.0), rate(0.035, lambda _: 0.01, 0.5)

    def value(forward):
        return coupon(first._replace(forward=forward), second, 0.85, 0.003 if is_spread else 0.05, is_spread)

    np.testing.assert_allclose(jax.jacfwd(value)(0.04), (value(0.0402) - value(0.0398)) / 4e-4, rtol=1e-3)

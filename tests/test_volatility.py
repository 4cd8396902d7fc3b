import subprocess
import sys

import jax
import numpy as np
import pytest
import QuantLib as ql
from models import curve

import jaxlibor as jl


def test_known_prices_and_volatilities():
    assert jl.bachelier_vol(0.002393653682, -0.005, -0.005, 1.0) == pytest.approx(0.006, abs=1e-11)
    assert jl.bachelier_vol(0.004, 0.03, 0.03, 1.0) == pytest.approx(0.01002651, abs=5e-9)
    assert jl.black_price(-0.002, -0.005, 1.0, 0.2, shift=0.02) == pytest.approx(0.003322094822, abs=1e-12)
    vanna = jax.grad(jax.grad(jl.bachelier_price, 3), 0)(0.03, 0.04, 4.0, 0.01)
    assert vanna == pytest.approx(17.603266, abs=1e-6)


@pytest.mark.parametrize("formula", [jl.bachelier_price, jl.black_price])
@pytest.mark.parametrize(("time", "vol"), [(0.0, 0.01), (1.0, 0.0)])
def test_without_variance_the_price_is_intrinsic_and_nothing_is_nan(formula, time, vol):
    price, (delta, vega) = jax.value_and_grad(formula, (0, 3))(0.04, 0.03, time, vol)
    gamma = jax.grad(jax.grad(formula))(0.04, 0.03, time, vol)
    np.testing.assert_allclose([price, delta, vega, gamma], [0.01, 1, 0, 0], atol=1e-15)


@pytest.mark.parametrize("call", [True, False])
def test_prices_match_quantlib_and_invert(call):
    strikes, kind = 0.01 + np.linspace(-0.02, 0.03, 11), ql.Option.Call if call else ql.Option.Put
    normal = [ql.bachelierBlackFormula(kind, k, 0.01, 0.008 * 2**0.5) for k in strikes]
    black = [ql.blackFormula(kind, k, 0.01, 0.3 * 2**0.5, 1.0, 0.02) for k in strikes]
    np.testing.assert_allclose(jl.bachelier_price(0.01, strikes, 2.0, 0.008, call=call), normal, atol=1e-15)
    np.testing.assert_allclose(
        jl.black_price(0.01, strikes, 2.0, 0.3, call=call, shift=0.02), black, atol=1e-15
    )
    np.testing.assert_allclose(jl.bachelier_vol(normal, 0.01, strikes, 2.0, call=call), 0.008, rtol=1e-10)
    np.testing.assert_allclose(
        jl.black_vol(black, 0.01, strikes, 2.0, call=call, shift=0.02), 0.3, rtol=1e-10
    )


def test_the_far_wing_inverts_and_the_inverse_is_differentiable():
    price, vega = jax.value_and_grad(jl.bachelier_price, 3)(0.03, 0.08, 0.25, 0.005)
    vol, slope = jax.value_and_grad(jl.bachelier_vol)(price, 0.03, 0.08, 0.25)
    assert price < 1e-90
    np.testing.assert_allclose([vol, slope * vega], [0.005, 1.0], rtol=1e-8)


def test_impossible_prices_have_no_volatility():
    with pytest.raises(ValueError, match=r"0\.009 is below the intrinsic value 0\.01"):
        jl.bachelier_vol(0.009, 0.04, 0.03, 1.0)
    with pytest.raises(ValueError, match="larger shift"):
        jl.black_price(-0.002, 0.01, 1.0, 0.2)
    assert np.isnan(jax.jit(jl.bachelier_vol)(0.009, 0.04, 0.03, 1.0))


def test_flat_prices_follow_the_market_conventions():
    flat = jl.Curve([0.5, 2.0], [0.99, 0.96])
    forward = float(flat.discount(1.0) / flat.discount(1.25) - 1) * 4
    book = jl.Book(
        [
            jl.Caplet(1.0, 1.25, forward),
            jl.Caplet(1.0, 1.25, forward, backward_looking=True),
            jl.Caplet(0.0, 0.5, 0.03, notional=1e6, fixing=0.04),
        ]
    )
    prices = jl.flat_price(flat, book, 0.01)
    np.testing.assert_allclose(prices[:2] / (flat.discount(1.25) / 4), [0.003989423, 0.004152323], atol=1e-9)
    assert prices[2] == pytest.approx(4950)
    assert jl.flat_price(flat, book, 0.02)[2] == prices[2]


def test_a_missing_fixing_is_an_error():
    with pytest.raises(ValueError, match=r"trade 0 .* fixing is missing"):
        jl.Book([jl.Caplet(-0.1, 0.4, 0.03)])


def test_only_a_forward_looking_cap_drops_its_first_period():
    assert len(jl.Cap(0.0, 1.0, 0.03, backward_looking=True).periods()) == 4
    assert len(jl.Cap(0.0, 1.0, 0.03).periods()) == 3


@pytest.mark.parametrize(("vol", "shift"), [(0.009, None), (0.3, 0.0), (0.2, 0.02)])
def test_a_cap_and_floor_at_the_money_are_equal_and_give_back_their_flat_volatility(vol, shift):
    on, starts = curve(), np.arange(0.25, 5, 0.25)
    atm = float((on.discount(0.25) - on.discount(5.0)) / (0.25 * on.discount(starts + 0.25).sum()))
    book = jl.Book([jl.Cap(0.0, 5.0, atm), jl.Floor(0.0, 5.0, atm)])
    prices = jl.flat_price(on, book, vol, shift=shift)
    assert prices[0] == pytest.approx(float(prices[1]), abs=1e-15)
    np.testing.assert_allclose(jl.flat_vol(on, book, prices, shift=shift), vol, rtol=1e-10)


def test_importing_changes_no_setting_and_float32_is_refused():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxlibor
assert not {"pandas", "calibrate", "matplotlib", "QuantLib"} & set(sys.modules)
import calibrate
calibrate.fit, calibrate.risk
assert {name: jax.config.values[name] for name in before} == before
jaxlibor.Curve([1.0], [0.97])
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert 'jax.config.update("jax_enable_x64", True)' in error.splitlines()[-1]

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import KNOTS, ZEROS, G, curve, mixed_trades, smile, wishart
from scipy import integrate, linalg, optimize, stats

import jaxlibor as jl

STRIKES = np.linspace(-0.01, 0.08, 19)
KINDS = [
    lambda k: jl.Swaption(3.0, 5.0, k),
    lambda k: jl.Swaption(3.0, 5.0, k, payer=False),
    lambda k: jl.Caplet(0.4, 0.9, k),
    lambda k: jl.Floorlet(0.4, 0.9, k),
]
LADDER = jl.Book([kind(strike) for kind in KINDS for strike in STRIKES])


@pytest.mark.parametrize("shift", [0.0, 0.02])
def test_one_dimension_matches_integration_against_the_cir_density(shift):
    m, q, kappa, x0, H, t = -0.1, 0.25, 0.7, 0.6, 10.0, 3.0
    on = curve(basis=0.004)

    def scale(s):
        return q * q * np.expm1(2 * m * s) / (2 * m)

    def log_transform(s, xi, x):
        return -kappa / 2 * np.log(1 - 2 * xi * scale(s)) + np.exp(2 * m * s) * xi * x / (
            1 - 2 * xi * scale(s)
        )

    def bond(T):
        ratio = float(on.discount(T) / on.discount(H))
        target = np.log(ratio) + shift * (H - T)
        xi = optimize.brentq(lambda xi: log_transform(H, xi, x0) - target, -1, 0.499 / scale(H), xtol=1e-16)
        return lambda x: float(on.discount(T)) * np.exp(log_transform(H - t, xi, x) - target)

    dates = [3.0, 3.5, 4.0, 4.5, 5.0]
    bonds, index = [bond(T) for T in dates], np.asarray(on.project(dates) / on.discount(dates))

    def swap(x):
        B = np.array([value(x) for value in bonds])
        return np.sum(B[:-1] * index[:-1] / index[1:] - B[1:]) - 0.045 * (B[2] + B[4])

    density = stats.ncx2(kappa, x0 * np.exp(2 * m * t) / scale(t), scale=scale(t)).pdf
    expected = integrate.quad(lambda x: swap(x) * density(x), optimize.brentq(swap, 0, 20), 40, epsabs=1e-13)[
        0
    ]
    model = jl.LiborModel(jl.Wishart([[m]], [[q]], kappa, [[x0]]), on, H, loadings=jl.ShiftedLoadings(shift))
    book = jl.Book([jl.Swaption(t, 2.0, 0.045, float_period=0.5)])
    assert jl.price(model, book, method=jl.Fourier(nodes=64))[0] == pytest.approx(expected, abs=1e-11)


def test_smile_loadings_and_the_clock_are_the_stated_integrals():
    model, maturities = smile(), np.array([0.3, 2.0, 6.1, 10.0])
    M = np.asarray(model.process.M)

    def tau(t):
        return integrate.quad(
            lambda s: np.exp(np.interp(s, [0, 1, 5], np.log([1, 0.8, 0.5]))), 0, t, points=[1, 5]
        )[0]

    def integrand(s):
        inverse = linalg.expm(-M * (tau(10.0) - tau(s)))
        return inverse.T @ np.apply_along_axis(lambda g: np.interp(s, KNOTS, g), 0, G) @ inverse

    expected = [-integrate.quad_vec(integrand, T, 10.0, points=[1, 2, 5, 7])[0] for T in maturities]
    u, elapsed = jax.jit(lambda model: (model.bonds(np.zeros(1), maturities).u, model.clock(maturities)))(
        model
    )
    np.testing.assert_allclose(u, expected, atol=1e-12)
    np.testing.assert_allclose(elapsed, [tau(T) for T in maturities], atol=1e-12)


def random_model(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(2, random.integers(1, 3))) * random.uniform(0.1, 1)
    process = wishart(
        M=random.normal(size=(2, 2)) * 0.02 - random.uniform(0, 0.05) * np.eye(2),
        Q=random.normal(size=(2, 2)) * 0.08,
        kappa=1 + 10 ** random.uniform(-2, 1),
        sigma0=root @ root.T,
    )
    loadings = random.normal(size=(2, 2)) * 0.008 + random.normal(size=(3, 2, 2)) * 0.002
    return smile(process, curve(zeros=ZEROS + random.uniform(-0.04, 0.02)), loadings + loadings.mT)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_random_models_keep_parity_and_are_monotonic_and_convex_in_strike(seed):
    model = random_model(seed)
    value = jl.value(model, LADDER)
    payer, receiver, caplet, floorlet = np.reshape(value.price, (4, -1))
    B = np.exp(
        np.interp([3, 4, 5, 6, 7, 8, 0.4, 0.9], [0, *model.curve.times], np.log([1, *model.curve.discounts]))
    )
    np.testing.assert_allclose(payer - receiver, B[0] - B[5] - STRIKES * B[1:6].sum(), atol=1e-14)
    np.testing.assert_allclose(caplet - floorlet, B[6] - B[7] * (1 + STRIKES / 2), atol=1e-14)
    calls = np.reshape(value.price / value.annuity, (4, -1))[::2]
    assert np.all(np.diff(calls) <= 1e-12)
    assert np.all(np.diff(calls, 2) >= -1e-8)
    finer = jl.price(model, LADDER, method=jl.Fourier(nodes=128))
    np.testing.assert_allclose(value.price / value.annuity, finer / value.annuity, rtol=0, atol=1e-7)


@pytest.mark.parametrize("size", [1e-8, 0.0])
def test_without_volatility_prices_are_intrinsic(size):
    value = jl.value(smile(wishart(Q=size * np.eye(2))), LADDER)
    sign = np.repeat([1, -1, 1, -1], len(STRIKES))
    expected = value.annuity * np.maximum(sign * (value.forward - np.tile(STRIKES, 4)), 0)
    np.testing.assert_allclose(value.price, expected, atol=1e-12)


def test_prices_are_continuous_into_the_quiet_limit():
    forward = jl.value(smile(), LADDER).forward[0]
    book = jl.Book([kind(strike - STRIKES[9] + forward) for kind in KINDS for strike in STRIKES])
    per_unit = [jl.price(smile(wishart(Q=q * np.eye(2))), book)[9] / q for q in (1e-4, 1e-5, 1e-6, 1e-8)]
    np.testing.assert_allclose(per_unit, per_unit[0], rtol=1e-3)


def test_models_can_be_batched_and_new_numbers_compile_nothing():
    models, traces = [random_model(seed) for seed in range(3)], []

    @jax.jit
    def prices(models, book):
        traces.append(1)
        return jax.vmap(jl.price, in_axes=(0, None))(models, book)

    for chosen in (models, models[::-1]):
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *chosen)
        np.testing.assert_allclose(prices(batch, LADDER), [jl.price(m, LADDER) for m in chosen], atol=1e-13)
    assert len(traces) == 1


def test_an_invalid_model_raises_when_concrete_and_is_nan_when_traced():
    broken = eqx.tree_at(lambda model: model.process.kappa, smile(), jax.numpy.float64(0.5))
    with pytest.raises(ValueError, match=r"kappa .* 0\.5"):
        jl.price(broken, LADDER)
    assert np.isnan(jax.jit(jl.price)(broken, LADDER)).all()


@pytest.mark.slow
def test_an_exploding_model_is_refused():
    with pytest.raises(ValueError, match="the model explodes"):
        jl.price(smile(G=30 * G), LADDER)


def test_the_paper_model_refuses_negative_forwards_and_names_the_others():
    with pytest.raises(ValueError, match=r"from 0 to 0\.5 years is -0\.5000%.*shifted and smile"):
        jl.LiborModel(wishart(), curve(zeros=np.full(7, -0.005)), horizon=10.0)


def test_a_trade_past_the_horizon_is_named():
    with pytest.raises(ValueError, match="trade 5 runs to 12 years, past the model's horizon, 10"):
        jl.price(smile(), jl.Book([*mixed_trades(), jl.Swaption(5.0, 7.0, 0.03)]))

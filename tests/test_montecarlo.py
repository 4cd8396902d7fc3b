"""Simulated Europeans, against the Fourier kernel."""

import os
import re
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
from reference import MARKETS, SHARED, assert_below, needs_shared
from test_simulation import RANK_ONE, SIZES, assert_mean, flatten, smile_model

import calibrate
import jaxlibor as jl
from jaxlibor.extend import host_strips

BOOK = jl.Book(
    [
        jl.Caplet(1.0, 1.25, 0.035, backward_looking=True),
        jl.Cap(0.0, 2.0, 0.035, period=0.5, notional=-2.0),
        jl.Swaption(5.0, 10.0, 0.036, float_period=1.0),
        jl.Swaption(5.0, 10.0, 0.036, payer=False, float_period=1.0),
        jl.Swaption(10.0, 10.0, 0.02, payer=False, float_period=1.0),
        jl.Swaption(0.0, 2.0, 0.03, float_period=1.0),
    ]
)
NEAR_THE_MONEY = slice(4)
BASE = smile_model().process


def check_against_fourier(model, book=BOOK, near=NEAR_THE_MONEY):
    expected, simulated = jl.price(model, book), jl.value(model, book, method=jl.MonteCarlo())
    assert_below(abs(simulated.price - expected), 4 * simulated.stderr + 1e-12)
    assert_below((simulated.stderr / abs(expected))[near], 0.01)
    return simulated


@pytest.mark.parametrize(
    "model",
    [
        smile_model(),
        smile_model(jl.Wishart(BASE.M, BASE.Q, 1.05, RANK_ONE)),
        smile_model(jl.Wishart(BASE.M, BASE.Q, 6.0, np.zeros((2, 2)))),
        smile_model(jl.Wishart(BASE.M, 0.3 * BASE.Q, 1.4, 10 * np.eye(2)), horizon=60.0),
    ],
    ids=["rank one", "near the boundary", "from zero", "far horizon"],
)
def test_simulation_agrees_with_fourier(model):
    check_against_fourier(model)


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        jl.JumpOU(BASE.M, RANK_ONE, 0.4, jl.WishartJumps(1.5, SIZES)),
        jl.JumpOU(BASE.M, RANK_ONE, 0.4, jl.BetaJumps(1.5, 2.0)),
        jl.JumpDiffusion(
            BASE.M, BASE.Q / 2, 1.3, RANK_ONE, 0.2, jl.NoncentralWishartJumps(1.5, SIZES / 2, RANK_ONE / 10)
        ),
    ],
    ids=["Wishart jumps", "Beta jumps", "diffusion and non-central jumps"],
)
def test_simulation_agrees_with_fourier_for_jumps(process):
    check_against_fourier(smile_model(process))


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", MARKETS)
def test_simulation_agrees_with_fourier_on_fitted_models(name):
    folder = SHARED / "markets" / name
    model = calibrate.fit(calibrate.read_market(folder, quotes=[folder / "core.csv"]), model="smile").model
    terms = [(1.0, 1.0), (1.0, 10.0), (5.0, 5.0), (10.0, 10.0)]
    forwards = host_strips(model.curve, jl.Book([jl.Swaption(*term, 0.0) for term in terms])).forward()
    book = jl.Book(
        [jl.Swaption(*t, k + x) for x in (0, -0.01, 0.01) for t, k in zip(terms, forwards, strict=True)]
    )
    check_against_fourier(model, book)


@pytest.mark.slow
@pytest.mark.optimised
def test_standard_errors_are_true_and_a_seed_repeats():
    model = smile_model()
    runs = [jl.value(model, BOOK, method=jl.MonteCarlo(key=seed)) for seed in range(24)]
    prices, errors = np.array([run.price for run in runs]), np.array([run.stderr for run in runs])
    np.testing.assert_allclose(prices.std(axis=0, ddof=1), errors.mean(axis=0), rtol=0.45, atol=1e-14)
    assert_mean(prices, jl.price(model, BOOK))
    for key in (None, jax.random.key(0), jax.random.PRNGKey(0)):
        np.testing.assert_array_equal(jl.price(model, BOOK, method=jl.MonteCarlo(key=key)), prices[0])


def test_payer_minus_receiver_is_the_swap():
    result = jl.value(smile_model(), BOOK, method=jl.MonteCarlo())
    swap = result.annuity[2] * (result.forward[2] - 0.036)
    np.testing.assert_allclose(result.price[2] - result.price[3], swap, atol=1e-14)


@pytest.mark.parametrize("size", [0.0, 1e-8])
def test_without_noise_a_price_is_its_intrinsic_value(size):
    model = smile_model(jl.Wishart(BASE.M, size * np.eye(2), 1.4, RANK_ONE))
    expected = jl.flat_price(model.curve, BOOK, 0.0)
    np.testing.assert_allclose(jl.price(model, BOOK, method=jl.MonteCarlo()), expected, atol=1e-10)


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "process", [BASE, jl.JumpOU(BASE.M, RANK_ONE, 0.4, jl.WishartJumps(1.5, SIZES))], ids=["Wishart", "jumps"]
)
def test_gradients_agree_with_fourier(process):
    model = smile_model(process)
    gradient = jax.jit(jax.grad(lambda model, method: jl.price(model, BOOK, method=method)[:3].sum()))
    batches = [flatten(gradient(model, jl.MonteCarlo(key=seed, paths=2048))) for seed in range(24)]
    # The floor allows for the half-space's own error.
    assert_mean(batches, flatten(gradient(model, jl.Fourier())), floor=2e-5)


def test_an_invalid_model_is_named():
    model = eqx.tree_at(lambda m: m.process.kappa, smile_model(), replace_fn=lambda kappa: kappa / 2)
    with pytest.raises(ValueError, match="kappa must be finite and above 1"):
        jl.price(model, BOOK, method=jl.MonteCarlo())


def lowered_for_cuda(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    return jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()


@pytest.mark.slow
def test_prices_and_gradients_lower_for_cuda_with_no_array_as_long_as_the_paths():
    book = jl.Book([jl.Caplet(1.0, 1.5, 0.03), jl.BermudanSwaption(1.0, 3.0, 0.03)])
    method = jl.MonteCarlo(paths=2**28)
    text = lowered_for_cuda(
        jax.value_and_grad(lambda m: jl.price(m, book, method=method).sum()), smile_model()
    )
    assert "callback" not in text
    assert "lapack" not in text
    sizes = [
        np.prod([int(n) for n in shape.split("x")])
        for shape in set(re.findall(r"tensor<([\dx]+)xf64>", text))
    ]
    assert max(sizes) < method.paths / 16


SHARDED = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
import jaxlibor as jl

model = jl.LiborModel(jl.Wishart([[-0.1]], [[0.2]], 0.8, [[1.0]]), jl.Curve([5.0], [0.85]))
book = jl.Book([{trade}])
shared, alone = (jl.value(model, book, method=jl.MonteCarlo(devices=d)) for d in (jax.devices(), None))
assert len(shared.price.sharding.device_set) == 4
assert alone.stderr[0] > 0
np.testing.assert_allclose(shared, alone, rtol=1e-9)
"""


@pytest.mark.parametrize(
    "trade",
    ["jl.Caplet(1, 2, 0.03)", pytest.param("jl.BermudanSwaption(1, 3, 0.03)", marks=pytest.mark.slow)],
)
def test_devices_share_the_paths_and_give_the_same_price(trade):
    command = [sys.executable, "-c", SHARDED.format(trade=trade)]
    result = subprocess.run(
        command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 10}, "paths must be a whole number, at least 256; got 10"),
        ({"paths": 1000.5}, "paths must be a whole number"),
        ({"key": 0.5}, "key must be one JAX random key or a whole number, got 0.5"),
        ({"devices": 4}, "devices must be a list"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        jl.MonteCarlo(**settings)

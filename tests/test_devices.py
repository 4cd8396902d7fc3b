"""The same code lowers for CUDA, and shards across devices. No GPU is needed to show either."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.special
from fits import market
from models import curve, mixed_trades, smile, wishart

import calibrate
import jaxlibor as jl
from jaxlibor._numerics import elementary


def run_apart(script, *arguments):
    """The number of devices is fixed when JAX starts."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    subprocess.run([sys.executable, "-c", script, *arguments], env=environment, check=True)


def assert_lowers_for_cuda(function, *args):
    leaves, structure = jax.tree.flatten(args)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    module = flat.trace(*leaves).lower(lowering_platforms=("cuda",)).as_text()
    targets = re.findall(r"custom_call @([\w.]+)", module)
    assert "stablehlo" in module
    assert not [target for target in targets if re.search("callback|lapack|cpu", target)]


@pytest.mark.parametrize("method", [jl.Fourier(), jl.MonteCarlo()], ids=["fourier", "simulation"])
@pytest.mark.parametrize("model", [smile(), jl.LiborModel(wishart(), curve())], ids=["smile", "paper"])
def test_prices_and_gradients_lower_for_cuda(model, method):
    def total(model, book):
        return jl.price(model, book, method=method).sum()

    assert_lowers_for_cuda(jax.value_and_grad(total), model, jl.Book(mixed_trades()))


@pytest.mark.slow
def test_a_batch_of_whole_calibrations_and_its_derivative_lower_for_cuda():
    def error(problem, vols_bp):
        return calibrate.solve(problem.with_quotes(vols_bp)).rmse_bp

    problem = calibrate.problem(market(), model="smile")
    batch = np.tile(problem.quotes_bp, (256, 1))
    assert_lowers_for_cuda(jax.vmap(jax.value_and_grad(error, argnums=1), in_axes=(None, 0)), problem, batch)


def test_a_batch_of_models_shards_across_devices():
    script = """
import jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
import numpy as np, jaxlibor as jl
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from models import mixed_trades, smile, wishart
book, models = jl.Book(mixed_trades()), [smile(wishart(kappa=k)) for k in np.linspace(1.1, 3, 8)]
spread = NamedSharding(Mesh(np.array(jax.devices("cpu")), "models"), PartitionSpec("models"))
batch = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *models), spread)
prices = jax.jit(jax.vmap(jl.price, in_axes=(0, None)))(batch, book)
assert [shard.data.shape for shard in prices.addressable_shards] == [(2, 5)] * 4
np.testing.assert_allclose(prices, [jl.price(model, book) for model in models], atol=1e-13)
"""
    run_apart(script)


def test_other_devices_use_their_own_complex_logarithm_and_exponential(monkeypatch):
    z = np.array([1e-9 + 2e-9j, -0.999 + 1e-4j, -3 - 2j, 40j])
    pair = elementary.Pair(z.real, z.imag)
    for platform, is_ours in [("cpu", True), ("cuda", False)]:
        lowered = jax.jit(elementary.log1p).trace(pair).lower(lowering_platforms=(platform,))
        assert ("bitcast_convert" in lowered.as_text()) == is_ours

    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
    with jax.disable_jit():
        np.testing.assert_allclose(elementary.log1p(pair).complex(), scipy.special.log1p(z), rtol=1e-13)
        np.testing.assert_allclose(elementary.exp(pair).complex(), np.exp(z), rtol=1e-13)


@pytest.mark.slow
def test_markets_fitted_in_sharded_chunks_match_those_fitted_alone(tmp_path):
    script = """
import pickle, sys, pathlib, jax
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
import numpy as np, calibrate
from calibrate._batch.worker import fit_markets
from calibrate._fit import bulk
from desk import quotes, write
bulk.capacity, bulk._PER_DEVICE = lambda: 2, 1
markets = []
for bp, years in [(80, (2, 3, 4, 5)), (90, (2, 3, 5)), (100, (2, 4, 5))]:
    rows = [f"cap,,{n}Y,ATM,normal,{(bp - n) / 1e4}," for n in years]
    markets.append(calibrate.read_market(write(pathlib.Path(sys.argv[1], str(bp)), quotes(*rows))))
results = fit_markets([(pickle.dumps(market), {}) for market in markets], {"dim": 1})
for market, (outcome, files) in zip(markets, results, strict=True):
    assert "converged in 0 steps" in files["model.json"]
    np.testing.assert_allclose(outcome.rmse_bp, calibrate.fit(market, dim=1).rmse_bp, atol=1e-3)
"""
    run_apart(script, tmp_path)

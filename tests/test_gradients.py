import equinox as eqx
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from models import curve, mixed_trades, smile, wishart
from test_fourier import random_model

import jaxlibor as jl

BOOK = jl.Book(mixed_trades())
FIXED = ("times", "knots", "horizon")
IDENTITY = {"M": -0.03 * np.eye(2), "Q": 0.15 * np.eye(2), "sigma0": np.eye(2)}
DIAGONAL = {"M": np.zeros((2, 2)), "Q": np.diag([0.1, 0.15]), "sigma0": np.diag([0.5, 1.0])}


def total(model, book):
    return jl.price(model, book).sum()


value_and_gradient = jax.jit(jax.value_and_grad(total))


def shifted(process):
    return jl.LiborModel(process, curve(basis=0.003), 10.0, loadings=jl.ShiftedLoadings(0.01, np.eye(2)))


@pytest.mark.parametrize("parameters", [{}, IDENTITY, DIAGONAL], ids=["general", "identity", "diagonal"])
@pytest.mark.parametrize("build", [smile, shifted])
def test_every_gradient_matches_central_differences(build, parameters):
    model = build(wishart(**parameters))
    x, unravel = ravel_pytree(model)
    names = [path[-1].name for path, leaf in jax.tree.leaves_with_path(model) for _ in range(leaf.size)]
    gradient = ravel_pytree(value_and_gradient(model, BOOK)[1])[0]
    for name, slope, step in zip(names, gradient, 1e-6 * np.eye(len(x)), strict=True):
        if name in FIXED:
            assert slope == 0
        else:
            up, down = (value_and_gradient(unravel(x + move), BOOK)[0] for move in (step, -step))
            assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-5, abs=2e-7), name


def test_the_delta_of_a_strike_exactly_at_the_money_has_no_kink():
    model = smile()
    forwards = np.asarray(jl.value(model, BOOK).forward)
    book = jl.Book(type(t)(**vars(t) | {"strike": k}) for t, k in zip(mixed_trades(), forwards, strict=True))
    slope = value_and_gradient(model, book)[1].curve.discounts.sum()
    up, down = (
        value_and_gradient(eqx.tree_at(lambda m: m.curve.discounts, model, model.curve.discounts + h), book)[
            0
        ]
        for h in (1e-6, -1e-6)
    )
    assert float(slope) == pytest.approx(float(up - down) / 2e-6, abs=1e-6)


def test_gradients_are_finite_over_random_models_singular_starts_included():
    for seed in range(40):
        assert np.isfinite(ravel_pytree(value_and_gradient(random_model(seed), BOOK))[0]).all()


def test_an_invalid_model_has_nan_gradients():
    broken = eqx.tree_at(lambda model: model.process.kappa, smile(), jax.numpy.float64(0.5))
    value, gradient = value_and_gradient(broken, BOOK)
    assert np.isnan([value, *gradient.process.Q.ravel(), gradient.curve.discounts[2]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("build", [smile, shifted])
def test_the_hessian_matches_differences_of_the_gradient(build):
    model = build(wishart(**IDENTITY))
    x, unravel = ravel_pytree(model)
    moves = np.array(
        [
            path[-1].name not in FIXED
            for path, leaf in jax.tree.leaves_with_path(model)
            for _ in range(leaf.size)
        ]
    )
    hessian = jax.jit(jax.hessian(lambda x: total(unravel(x), BOOK)))(x)
    for row, step in zip(hessian[moves], 1e-6 * np.eye(len(x))[moves], strict=True):
        up, down = (ravel_pytree(value_and_gradient(unravel(x + move), BOOK)[1])[0] for move in (step, -step))
        np.testing.assert_allclose(row, (up - down) / 2e-6, rtol=1e-3, atol=1e-4)

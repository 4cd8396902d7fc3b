import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from models import curve

import jaxlibor as jl
from jaxlibor._numerics.elimination import eigh, solve

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("dim", [1, 2, 6])
def test_solve_matches_numpy_even_with_a_zero_corner(dim):
    a, b = RANDOM.normal(size=(2, 50, dim, dim)) + 1j * RANDOM.normal(size=(2, 50, dim, dim))
    a[:, 0, 0] *= dim == 1
    np.testing.assert_allclose(solve(a, b[0]), np.linalg.solve(a, b[0]), rtol=1e-10)


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_eigh_matches_numpy_at_any_rank(dim):
    factor = RANDOM.normal(size=(500, dim, dim)) * (RANDOM.random((500, 1, dim)) < 0.7)
    a = np.concatenate([factor @ factor.mT, [np.eye(dim), np.ones((dim, dim))]])
    values, vectors = map(np.asarray, eigh(a))
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(a), atol=1e-12)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, a, atol=1e-12)


def test_two_orders_of_derivatives_match_differences():
    @jax.jit
    def both(a, b):
        values, vectors = eigh(b + b.mT)
        return solve(a, b), vectors * jnp.sin(values) @ vectors.mT

    check_grads(both, tuple(RANDOM.normal(size=(2, 4, 4)) + np.diag([3.0, 5, 7, 9])), order=2)


@pytest.mark.parametrize("method", [jl.MonteCarlo(), jl.Edgeworth(order=3)], ids=["simulation", "Edgeworth"])
def test_prices_make_no_batched_lapack_call_which_can_hang(method):
    one = np.eye(4)
    jumps = jl.NoncentralWishartJumps(3.5, 0.1 * one, 0.1 * one)
    model = jl.LiborModel(jl.JumpDiffusion(-0.1 * one, 0.1 * one, 3.5, one, 0.2, jumps), curve())
    book = jl.Book([jl.Swaption(1.0, 5.0, 0.03), jl.Swaption(2.0, 5.0, 0.03)])
    module = jax.jit(lambda model: jl.price(model, book, method=method)).lower(model).as_text()
    assert "stablehlo" in module
    assert "lapack" not in module

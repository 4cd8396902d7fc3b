import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models import wishart
from reference import complex_of, golden, wishart_of
from scipy import special
from scipy.integrate import solve_ivp

import jaxlibor as jl
from jaxlibor._numerics.elementary import Pair, exp, log1p
from jaxlibor._numerics.product import product
from jaxlibor._processes.polynomials import log_determinant, root_free_interval


def riccati(process, t, u):
    M, Q, kappa, d = np.asarray(process.M), np.asarray(process.Q), float(process.kappa), process.dim

    def slope(_, state):
        psi = state[1:].reshape(d, d)
        change = psi @ M + M.T @ psi - 2 * psi @ Q.T @ Q @ psi
        return np.append(kappa * np.trace(Q.T @ Q @ psi), change)

    end = solve_ivp(slope, (0, t), np.append(0j, u), method="DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    return end[0], end[1:].reshape(d, d)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("reversion", [0.02, 2.0])
def test_exponents_solve_the_riccati_equations(d, reversion):
    random = np.random.default_rng(d)
    A, B, Q, K = random.normal(size=(4, d, d))
    process = jl.Wishart(0.3 * (K - K.T) - reversion * np.eye(d), 0.3 * Q, d - 0.7, np.eye(d))
    u = 0.1 * A @ A.T + 20j * B @ B.T
    for ours, theirs in zip(process.exponents(20.0, u), riccati(process, 20.0, u), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("case", golden("wishart", "phi_psi"))
def test_exponents_match_the_reference(case):
    phi, psi = wishart_of(case).exponents(case["inputs"]["t"], complex_of(case["inputs"]["u"]))
    np.testing.assert_allclose(phi, complex_of(case["outputs"]["phi"]), rtol=0, atol=1e-11)
    np.testing.assert_allclose(psi, complex_of(case["outputs"]["psi"]), rtol=0, atol=1e-11)


def test_an_infinite_transform_raises_or_is_nan():
    u = -100 * np.eye(2)
    with pytest.raises(ValueError, match="infinite at t = 5"):
        wishart().exponents(5.0, u)
    assert np.isnan(jax.jit(lambda process: process.exponents(5.0, u)[0])(wishart()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kappa": 0.9}, r"kappa must be finite and above 1, got 0\.9"),
        ({"sigma0": [[1, 2], [2, 1]]}, "sigma0 must be positive semidefinite"),
        ({"sigma0": [[1, 0.5], [0, 1]]}, "sigma0 must be finite and symmetric"),
        ({"Q": np.eye(3)}, r"Q must have shape \(2, 2\)"),
        ({"M": [[np.nan, 0], [0, 0]]}, "M must be finite"),
    ],
)
def test_invalid_parameters_are_quoted(change, message):
    with pytest.raises(ValueError, match=message):
        wishart(**change)


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_log_determinant_stays_on_the_continuous_branch(d):
    random = np.random.default_rng(0)
    roots = random.normal(size=(4000, d)) + random.normal(size=(4000, 1))
    z = 10 ** random.uniform(-2, 2, 4000) * np.exp(1j * random.uniform(0.02, 3.12, 4000))
    c = list(np.array([np.poly(row)[1:] for row in roots]).T)
    np.testing.assert_allclose(
        jax.jit(log_determinant)(c, z), np.log(1 - roots * z[:, None]).sum(1), atol=1e-7
    )
    lower, upper = jax.jit(root_free_interval)(c)
    assert np.all(upper * roots.max(1) <= 1 + 1e-6)
    assert np.all(lower * roots.min(1) <= 1 + 1e-6)


def test_the_vectorised_logarithm_and_exponential_are_exact_to_rounding():
    random = np.random.default_rng(0)
    z = (random.normal(size=9999) + 1j * random.normal(size=9999)) * 10 ** random.uniform(-6, 1.5, 9999)
    np.testing.assert_allclose(log1p(Pair(z.real, z.imag)).complex(), special.log1p(z), rtol=3e-15)
    np.testing.assert_allclose(exp(Pair(z.real, z.imag)).complex(), np.exp(z), rtol=5e-14)


def test_the_small_product_and_its_derivatives_are_those_of_matmul():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(4, 5, 2, 3)), random.normal(size=(3, 2))

    def derivatives(multiply):
        def loss(a, b):
            return jnp.sin(jax.vmap(multiply, in_axes=(1, None))(a, b)).sum()

        return jax.jit(lambda a, b: (jax.value_and_grad(loss, (0, 1))(a, b), jax.hessian(loss, 1)(a, b)))(
            a, b
        )

    for ours, theirs in zip(*(jax.tree.leaves(derivatives(f)) for f in (product, jnp.matmul)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)

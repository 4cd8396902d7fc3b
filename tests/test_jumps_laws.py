"""Each law's transform against a formula or its density, and its samples against the transform."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from reference import assert_below
from scipy.special import roots_jacobi

import jaxlibor as jl

SCALE = np.array([[0.27, 0.06], [0.06, 0.1]])
SHIFT = np.array([[0.3, -0.1], [-0.1, 0.2]])
U = np.array([[0.9, 0.4], [0.4, 0.5]])
W = np.array([[2.0, -1.5], [-1.5, -3.0]])
LAWS = {
    "wishart": jl.WishartJumps(1.1, SCALE),
    "noncentral": jl.NoncentralWishartJumps(1.1, SCALE, SHIFT),
    "singular": jl.NoncentralWishartJumps(2.5, np.outer([0.3, 0.4], [0.3, 0.4]), np.diag([0.0, 0.5])),
    "beta": jl.BetaJumps(0.8, 1.7),
    "beta prime": jl.BetaPrimeJumps(1.3, 6.0),
}


@jax.jit
def laplace(jumps, u):
    return 1 + jumps.laplace()(u)


def beta_by_density(a, b, f):
    """E f(J) for a 2×2 Beta I matrix, over its eigenvalues (as x and y = x·r) and its angle."""
    x, wx = roots_jacobi(60, b - 1.5, 2 * a - 1)
    r, wr = roots_jacobi(60, 1.0, a - 1.5)
    x, r = (1 + x[:, None, None]) / 2, (1 + r[:, None]) / 2
    weight = wx[:, None, None] * wr[:, None] * (1 - x * r) ** (b - 1.5) * np.ones(64)
    angle = np.arange(64) * np.pi / 64
    v = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    first = v[:, :, None] * v[:, None]
    values = f(x[..., None, None] * first + (x * r)[..., None, None] * (np.eye(2) - first))
    return np.sum(weight * values) / weight.sum()


@pytest.mark.parametrize("u", [U, -4 * U, 0 * U, 2 * np.eye(2), 0.02 * W, U + 1j * W, 8j * W - U])
def test_beta_transform_is_the_integral_of_the_density(u):
    expected = beta_by_density(0.9, 3.5, lambda J: np.exp(-np.sum(u * J, axis=(-2, -1))))
    np.testing.assert_allclose(laplace(jl.BetaJumps(0.9, 3.5), u + 0j), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("u", [U, 0 * U, 2 * np.eye(2), 30 * U, np.diag([1.0, 0.0]), U + 0.3j * W])
def test_beta_prime_transform_is_the_integral_of_the_density(u):
    def f(B):
        return np.exp(-np.sum(u * (np.linalg.inv(np.eye(2) - B) - np.eye(2)), axis=(-2, -1)))

    np.testing.assert_allclose(
        laplace(jl.BetaPrimeJumps(1.2, 6.5), u + 0j), beta_by_density(1.2, 6.5, f), atol=2e-9
    )


@pytest.mark.parametrize("x", [1e-6, 0.3, 40.0, 2 - 90j, 5j])
@pytest.mark.parametrize(("a", "b"), [(0.6, 0.7), (2.0, 3.0), (30.0, 12.0)])
def test_a_diagonal_entry_has_the_scalar_law(a, b, x):
    def tricomi(b):
        return complex(mpmath.gamma(a + b) / mpmath.gamma(b) * mpmath.hyperu(a, 1 - b, x))

    for dim in (1, 2):
        u = np.diag([x, 0j][:dim])
        np.testing.assert_allclose(
            laplace(jl.BetaJumps(a, b), u), complex(mpmath.hyp1f1(a, a + b, -x)), atol=1e-12
        )
        np.testing.assert_allclose(laplace(jl.BetaPrimeJumps(a, b), u), tricomi(b - (dim - 1) / 2), atol=1e-9)


@pytest.mark.parametrize("name", ["beta", "beta prime"])
def test_beta_derivatives_exist_at_the_identity(name):
    def along(step):
        jumps = jax.tree.map(lambda x: x + step, LAWS[name])
        return laplace(jumps, jnp.eye(2) + step * W + 0j).real

    np.testing.assert_allclose(jax.jit(jax.grad(along))(0.0), (along(1e-4) - along(-1e-4)) / 2e-4, rtol=1e-5)


def assert_mean(samples, expected):
    error = np.abs(samples.mean(axis=0) - expected)
    assert_below(error, 4.5 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-12)


def sample(jumps, dim):
    return np.asarray(jax.jit(lambda key: jumps.sample(key, (40_000,), dim))(jax.random.key(3)))


@pytest.mark.parametrize("name", LAWS)
def test_samples_have_the_transform_and_the_moments(name):
    jumps = LAWS[name]
    J = sample(jumps, 2)
    assert np.linalg.eigvalsh(J).min() > -1e-12
    for u in (U + 0j, 10 * U + 0j, U + 1j * W):
        assert_mean(np.exp(-np.sum(u * J, axis=(1, 2))), laplace(jumps, u))
    mean, second = jumps.moments(2)
    assert_mean(J, mean)
    assert_mean(np.einsum("nab,ncd->nabcd", J, J), second)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 3])
def test_samples_in_other_dimensions(dim):
    scale, shift = np.eye(dim) + 0.5, np.diag(np.arange(1.0, dim + 1))
    for jumps in (
        jl.NoncentralWishartJumps(dim - 0.9, scale, shift),
        jl.BetaJumps(1.1, 1.4),
        jl.BetaPrimeJumps(1.1, 8.0),
    ):
        J, (mean, second) = sample(jumps, dim), jumps.moments(dim)
        assert_mean(J, mean)
        assert_mean(np.einsum("nab,ncd->nabcd", J, J), second)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jl.WishartJumps(0.9, SCALE), "dof must be finite and above 1, got 0.9"),
        (lambda: jl.WishartJumps(3.0, W), "scale must be positive semidefinite"),
        (lambda: jl.NoncentralWishartJumps(3.0, SCALE, W), "noncentrality must be positive semidefinite"),
        (lambda: jl.BetaJumps(-1.0, 1.0), "a must be finite and above 0"),
        (lambda: jl.JumpOU(-U, U, 1.0, jl.BetaJumps(1.0, 0.4)), "b must be finite and above 0.5, got 0.4"),
        (lambda: jl.JumpOU(-U, U, -0.1, LAWS["wishart"]), "intensity must be finite and zero or more"),
        (lambda: jl.JumpOU([[-1.0]], [[1.0]], 0.1, LAWS["wishart"]), r"scale must have shape \(1, 1\)"),
        (lambda: jl.JumpOU(-U, U, 0.1, "wishart"), "jumps must be a law"),
        (lambda: jl.JumpDiffusion(-U, U, 0.5, U, 0.1, LAWS["beta"]), "kappa must be finite and above 1"),
    ],
)
def test_bad_parameters_are_quoted(make, message):
    with pytest.raises(ValueError, match=message):
        make()

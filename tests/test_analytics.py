import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import jaxlibor as jl

M = np.array([[-0.05, 0.08], [-0.02, -0.15]])
Q = np.array([[0.2, 0.04], [-0.03, 0.1]])
SIGMA0 = np.array([[0.9, 0.2], [0.2, 0.4]])
SCALE = np.array([[0.2, -0.05], [-0.05, 0.1]])
CURVE = jl.Curve([10.0], [np.exp(-0.4)])
SMILE = jl.SmileLoadings([0.0, 8.0], [[[0.01, 0.0], [0.0, -0.02]], [[0.004, 0.01], [0.01, 0.0]]])
STARTS = np.array([0.5, 3.0, 9.0])
WISHART = jl.Wishart(M, Q, 1.5, SIGMA0)
MIXED = jl.JumpDiffusion(M, Q, 1.5, SIGMA0, 0.3, jl.NoncentralWishartJumps(1.4, SCALE, SIGMA0 / 9))


def loadings(model, starts, period=0.25):
    """B for each period, from the model's bonds."""
    bonds = jax.jit(type(model).bonds)(model, jnp.zeros(1), jnp.concatenate([starts, starts + period]))
    early, late = np.split(np.asarray(model.process.exponents(model.horizon, bonds.u)[1]), 2)
    return late - early


def test_long_run_matrix_solves_the_lyapunov_equation():
    expected = solve_continuous_lyapunov(M, -1.5 * Q.T @ Q)
    np.testing.assert_allclose(jl.long_run_matrix(WISHART), expected, rtol=1e-12)


def test_long_run_matrix_is_the_limit_of_the_mean_with_jumps():
    h, u = 1e-20, np.array([[1.0, 0.3], [0.3, -0.7]])
    phi, psi = MIXED.exponents(300.0, 1j * h * u)
    mean = (phi + np.sum(psi * SIGMA0)).imag / h
    np.testing.assert_allclose(np.sum(jl.long_run_matrix(MIXED) * u), mean, rtol=1e-9)


@pytest.mark.parametrize("drift", [np.diag([-0.1, 0.05]), np.zeros((2, 2)), [[0.0, 1.0], [-1.0, 0.0]]])
def test_no_long_run_without_mean_reversion(drift):
    process = jl.Wishart(drift, Q, 3.0, SIGMA0)
    with pytest.raises(ValueError, match="no long run"):
        jl.long_run_matrix(process)
    assert np.isnan(jax.jit(jl.long_run_matrix)(process)).all()


def test_no_long_run_where_the_jumps_have_no_mean():
    with pytest.raises(ValueError, match="no mean"):
        jl.long_run_matrix(jl.JumpOU(M, SIGMA0, 0.3, jl.BetaPrimeJumps(2.0, 1.2)))


@pytest.mark.parametrize("process", [WISHART, MIXED], ids=["wishart", "jump-diffusion"])
def test_forward_correlation_is_that_of_a_short_step(process):
    model = jl.LiborModel(process, CURVE, loadings=SMILE)
    B = loadings(model, STARTS)

    def variance(A):
        """Over a short step, from the characteristic function near zero."""
        phi, psi = process.exponents(1e-7, 0.1j * A)
        return 200 * float((phi + np.sum(psi * SIGMA0)).real)

    covariance = np.array([[variance(a + b) - variance(a - b) for a in B] for b in B]) / 4
    deviation = np.sqrt(np.diag(covariance))
    expected = covariance / np.outer(deviation, deviation)
    np.testing.assert_allclose(jl.forward_correlation(model, STARTS), expected, atol=1e-6)
    assert expected.min() < 0.6


@pytest.mark.slow
def test_forward_correlation_gradient_matches_differences():
    def corner(x):
        model = jl.LiborModel(jl.Wishart(M * x, Q, 1.5, SIGMA0), CURVE, loadings=SMILE)
        return jl.forward_correlation(model, STARTS)[0, 2]

    difference = (corner(1 + 1e-5) - corner(1 - 1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jit(jax.grad(corner))(1.0), difference, rtol=1e-6)


@pytest.mark.parametrize("kind", ["frozen", "normal", "lognormal"])
def test_rate_vol_correlation_follows_from_itos_formula(kind):
    model = jl.LiborModel(WISHART, CURVE, loadings=SMILE)
    root = np.linalg.cholesky(SIGMA0)

    def noise(f):
        """How f(Σ) loads on each entry of dW, by central differences."""
        moves = [root @ dW @ Q for dW in 1e-5 * np.eye(4).reshape(4, 2, 2)]
        return np.array([f(SIGMA0 + move + move.T) - f(SIGMA0 - move - move.T) for move in moves])

    expected = []
    for B in loadings(model, STARTS):

        def growth(sigma, B=B):
            return np.exp(0.01 + np.sum(B * (sigma - SIGMA0)))

        def vol(sigma, B=B):
            factor = {"frozen": 1.0, "normal": growth(sigma), "lognormal": 1 / (1 - 1 / growth(sigma))}[kind]
            return factor * np.sqrt(np.trace(Q @ B @ sigma @ B @ Q.T))

        a, b = noise(growth), noise(vol)
        expected.append(a @ b / np.linalg.norm(a) / np.linalg.norm(b))
    np.testing.assert_allclose(jl.rate_vol_correlation(model, STARTS, kind=kind), expected, atol=1e-6)


def test_bad_periods_are_named():
    model = jl.LiborModel(WISHART, CURVE, loadings=SMILE)
    with pytest.raises(ValueError, match=r"9\.9.*horizon, 10"):
        jl.forward_correlation(model, [1.0, 9.9])
    with pytest.raises(ValueError, match="period must be"):
        jl.forward_correlation(model, STARTS, period=0.0)
    with pytest.raises(ValueError, match="kind must be"):
        jl.rate_vol_correlation(model, STARTS, kind="black")


@pytest.mark.slow
def test_a_rate_that_does_not_move_has_no_correlation():
    model = jl.LiborModel(jl.Wishart(M, 0 * Q, 1.5, SIGMA0), CURVE, loadings=SMILE)
    with pytest.raises(ValueError, match="does not move"):
        jl.forward_correlation(model, STARTS)

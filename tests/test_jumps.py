"""Transforms against their differential equations, and prices against simulation and lattices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import assert_below
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxlibor as jl

M = np.array([[-0.06, 0.05], [-0.02, -0.15]])
Q = np.array([[0.15, 0.03], [-0.02, 0.1]])
SIGMA0 = np.array([[0.9, 0.2], [0.2, 0.5]])
SCALE = np.array([[0.12, 0.03], [0.03, 0.06]])
MEANS = np.array([[0.3, 0.1, -0.2], [0.0, 0.25, 0.1]])
WISHART = jl.WishartJumps(3.0, SCALE)
NONCENTRAL = jl.NoncentralWishartJumps(3.0, SCALE, MEANS @ MEANS.T)
CURVE = jl.Curve([2.0, 8.0], [0.93, 0.72])
SMILE = {
    "loadings": jl.SmileLoadings([0.0, 6.0], [np.diag([0.012, -0.02]), [[0.01, 0.004], [0.004, -0.012]]]),
    "clock": jl.Clock([0.0, 4.0], [1.0, 0.7]),
}
STRIKES = np.array([0.03, 0.04, 0.044, 0.05, 0.07])
BOOK = jl.Book([jl.Swaption(3.0, tenor, k) for tenor in (1.0, 3.0) for k in STRIKES])


def riccati(process, t, u):
    """φ and ψ by integrating their equations. The jump's transform is the paper's, corrected."""
    source = Q.T @ Q * isinstance(process, jl.JumpDiffusion)
    precision = np.linalg.inv(SCALE)
    shift = MEANS @ MEANS.T * isinstance(process.jumps, jl.NoncentralWishartJumps)

    def slope(_, y):
        psi = y[1:].reshape(2, 2)
        jump = np.prod(np.linalg.eigvals(np.eye(2) + 2 * psi @ SCALE) ** -1.5) * np.exp(
            np.trace(precision @ shift @ (precision @ np.linalg.inv(2 * psi + precision) - np.eye(2))) / 2
        )
        drift = psi @ process.M + process.M.T @ psi - 2 * psi @ source @ psi
        return [1.4 * np.trace(source @ psi) + 0.4 * (1 - jump), *np.ravel(drift)]

    process = jax.device_get(process)
    y = solve_ivp(slope, (0, t), [0j, *u.ravel()], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return y[0], y[1:].reshape(2, 2)


@pytest.mark.parametrize("drift", [M, np.diag([-2.0, -0.01]), [[-0.05, 0.9], [-0.7, -0.1]]])
@pytest.mark.parametrize("diffuses", [False, True])
def test_exponents_solve_the_riccati_equations(drift, diffuses):
    process = jl.JumpOU(drift, SIGMA0, 0.4, WISHART)
    if diffuses:
        process = jl.JumpDiffusion(drift, Q, 1.4, SIGMA0, 0.4, NONCENTRAL)
    for t, u in [(0.5, SIGMA0 + 0j), (20.0, -0.1 * SIGMA0 + 0j), (12.0, SIGMA0 + 1j * np.diag([30.0, -8.0]))]:
        for found, expected in zip(process.exponents(t, u), riccati(process, t, u), strict=True):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_an_infinite_transform_raises_or_is_nan():
    process, u = jl.JumpOU(M, SIGMA0, 0.4, WISHART), -4 * np.eye(2) + 0j
    with pytest.raises(ValueError, match="infinite at t = 9"):
        process.exponents(9.0, u)
    assert np.isnan(jax.jit(lambda p: p.exponents(9.0, u)[0])(process))


def test_beta_prime_jumps_are_refused_where_the_transform_is_infinite():
    process = jl.JumpOU([[0.0]], [[1.0]], 0.4, jl.BetaPrimeJumps(2.0, 3.0))
    expected = 0.8 * stats.betaprime(2.0, 3.0).expect(lambda x: -np.expm1(-0.7 * x))
    np.testing.assert_allclose(process.exponents(2.0, [[0.7]])[0], expected, atol=1e-9)
    with pytest.raises(ValueError, match=r"infinite .* power tail"):
        process.exponents(2.0, [[-1e-6]])
    with pytest.raises(ValueError, match=r"power tail.*no Libor model"):
        jl.price(jl.LiborModel(process, CURVE), BOOK)


def test_beta_transforms_are_refused_beyond_what_they_resolve():
    with pytest.raises(ValueError, match="up to d = 2, got d = 3"):
        jl.JumpOU(-np.eye(3), np.eye(3), 0.4, jl.BetaJumps(2.0, 3.0)).exponents(1.0, np.eye(3))
    with pytest.raises(ValueError, match="cannot be resolved"):
        jl.JumpOU([[-0.1]], [[1.0]], 0.4, jl.BetaJumps(2.0, 3.0)).exponents(1.0, [[1e3j]])


@pytest.mark.parametrize("jumps", [NONCENTRAL, jl.BetaJumps(1.5, 2.0)], ids=["noncentral", "beta"])
def test_a_projection_is_the_transform_along_a_line(jumps):
    weight, A, z = (
        np.diag([0.2, -0.3]),
        np.array([[1.0, 0.5], [0.5, -0.8]]),
        np.array([[0.4 + 0j], [0.3 + 9j]]),
    )

    @jax.jit
    def both(process):
        law = process.law(jnp.array([3.0]))
        direct = law.log_laplace(weight - z[..., None, None] * A) - law.log_laplace(weight)
        return law.project(weight[None], A[None]).cgf(z), direct

    projected, direct = both(jl.JumpDiffusion(M, Q, 1.4, SIGMA0, 0.4, jumps))
    np.testing.assert_allclose(projected, direct, atol=1e-12)


def draw_sizes(jumps, rng, count):
    def wishart(dof, scale, means=0.0):
        columns = np.linalg.cholesky(scale) @ rng.normal(size=(count, 2, dof)) + means
        return columns @ columns.mT

    if isinstance(jumps, jl.BetaJumps):
        first, second = wishart(3, np.eye(2)), wishart(4, np.eye(2))
        whiten = np.linalg.inv(np.linalg.cholesky(first + second))
        return whiten @ first @ whiten.mT
    if jumps is NONCENTRAL:
        return wishart(3, SCALE, MEANS)
    return stats.wishart(float(jumps.dof), np.asarray(jumps.scale)).rvs(count, rng)


def exposures(model, maturities):
    """D(3, T), and the process's time at three years."""
    bonds = jax.jit(type(model).bonds)(model, jnp.array([3.0]), maturities)
    count = len(maturities)
    return np.asarray(bonds.exposure(np.zeros(count, int), np.arange(count))), float(model.process_time(3.0))


def payers(model, states, weights):
    """Each trade's payoff in today's money, with the bonds normalised on the same states."""
    maturities = np.arange(3.0, 7.0)
    bonds = np.exp(-np.einsum("jab,nab->nj", exposures(model, maturities)[0], states))
    bonds *= np.asarray(CURVE.discount(maturities)) / (weights @ bonds)
    swaps = [bonds[:, 0] - bonds[:, n] - k * bonds[:, 1 : n + 1].sum(axis=1) for n in (1, 3) for k in STRIKES]
    return np.maximum(swaps, 0)


@pytest.mark.parametrize(
    ("jumps", "options"),
    [
        pytest.param(WISHART, SMILE, id="wishart-smile"),
        pytest.param(jl.WishartJumps(300.0, np.diag([1e-3, 1e-5])), SMILE, id="nearly-one-size"),
        pytest.param(
            NONCENTRAL, {"loadings": jl.ShiftedLoadings(0.02)}, id="noncentral", marks=pytest.mark.slow
        ),
        pytest.param(jl.BetaJumps(1.5, 2.0), {}, id="beta-paper", marks=pytest.mark.slow),
    ],
)
def test_prices_match_a_simulation(jumps, options):
    model = jl.LiborModel(jl.JumpOU(M, SIGMA0, 0.4, jumps), CURVE, **options)
    rng, paths, time = np.random.default_rng(0), 100_000, float(model.process_time(3.0))
    path = np.repeat(np.arange(paths), rng.poisson(0.4 * time, paths))
    rates, axes = np.linalg.eig(M)
    E = (axes * np.exp(rates * rng.uniform(0, time, (len(path), 1, 1))) @ np.linalg.inv(axes)).real
    states = np.tile(expm(M * time) @ SIGMA0 @ expm(M * time).T, (paths, 1, 1))
    np.add.at(states, path, E @ draw_sizes(jumps, rng, len(path)) @ E.mT)
    payoffs = payers(model, states, np.full(paths, 1 / paths))
    error = np.abs(jl.price(model, BOOK) - payoffs.mean(axis=1))
    assert_below(error, 4 * payoffs.std(axis=1) / np.sqrt(paths) + 1e-9)


@pytest.mark.parametrize(("a", "b", "tolerance"), [(2.0, 3.0, 1e-7), (20.0, 30.0, 1e-7), (0.8, 1.0, 1e-6)])
def test_beta_prices_match_a_lattice_in_one_dimension(a, b, tolerance):
    """The last density does not vanish at either end, which is the hard case for a transform."""
    model = jl.LiborModel(jl.JumpOU([[-0.1]], [[1.0]], 0.4, jl.BetaJumps(a, b)), CURVE)
    step, lags = 2.0**-12, (np.arange(200) + 0.5) * 3 / 200
    edges = (np.arange(2**12 + 2) - 0.5) * step
    one_jump = np.diff(stats.beta(a, b).cdf(edges * np.exp(0.2 * lags[:, None]))).mean(axis=0)
    weights = np.fft.irfft(np.exp(1.2 * (np.fft.rfft(one_jump, 2**16) - 1)))
    states = (np.exp(-0.6) + step * np.arange(2**16))[:, None, None]
    result = jl.value(model, BOOK)
    assert_below(abs(result.price - payers(model, states, weights) @ weights) / result.annuity, tolerance)


@pytest.mark.slow
def test_the_default_rules_have_converged():
    coarse = jl.value(jl.LiborModel(jl.JumpOU(M, SIGMA0, 0.4, WISHART), CURVE, **SMILE), BOOK)
    model = jl.LiborModel(jl.JumpOU(M, SIGMA0, 0.4, WISHART, min_lags=64), CURVE, **SMILE)
    fine = jl.price(model, BOOK, method=jl.Fourier(nodes=96))
    assert_below(abs(coarse.price - fine) / coarse.annuity, 1e-8)


def test_without_jumps_a_pure_jump_model_gives_intrinsic_value():
    model = jl.LiborModel(jl.JumpOU(M, SIGMA0, 0.0, WISHART), CURVE, **SMILE)
    np.testing.assert_allclose(jl.price(model, BOOK), jl.flat_price(CURVE, BOOK, 0.0), atol=1e-14)


@pytest.mark.slow
def test_a_flow_too_fast_for_the_rule_is_refused():
    model = jl.LiborModel(jl.JumpOU([[-0.1, 5.0], [-5.0, -0.1]], SIGMA0, 0.4, WISHART), CURVE, **SMILE)
    with pytest.raises(ValueError, match="rotates too fast"):
        jl.price(model, BOOK)


@pytest.mark.slow
def test_a_jump_diffusion_lies_between_its_parts():
    def price(process):
        return jl.price(jl.LiborModel(process, CURVE, **SMILE), BOOK, method=jl.Fourier(nodes=96))

    np.testing.assert_allclose(
        price(jl.JumpDiffusion(M, Q, 1.4, SIGMA0, 0.0, WISHART)),
        price(jl.Wishart(M, Q, 1.4, SIGMA0)),
        atol=1e-12,
    )
    np.testing.assert_allclose(
        price(jl.JumpDiffusion(M, 1e-5 * Q, 1.4, SIGMA0, 0.4, WISHART)),
        price(jl.JumpOU(M, SIGMA0, 0.4, WISHART, min_lags=64)),
        atol=1e-8,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [jl.JumpOU(M, SIGMA0, 0.4, WISHART), jl.JumpOU([[-0.1]], [[1.0]], 0.4, jl.BetaJumps(2.0, 3.0))],
    ids=["wishart", "beta"],
)
def test_gradients_match_differences(process):
    @jax.jit
    @jax.value_and_grad
    def total(process):
        return jl.price(jl.LiborModel(process, CURVE), BOOK).sum()

    leaves, tree = jax.tree.flatten(process)
    for k, gradient in enumerate(jax.tree.leaves(total(process)[1])):
        up, down = (
            total(tree.unflatten([x * (1 + h * (j == k)) for j, x in enumerate(leaves)]))[0]
            for h in (1e-4, -1e-4)
        )
        np.testing.assert_allclose(np.sum(gradient * leaves[k]), (up - down) / 2e-4, rtol=1e-5, atol=1e-7)

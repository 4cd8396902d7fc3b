"""Exact sampling, against transforms and moments, and the paths and payoffs that users build on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import assert_below
from scipy import integrate, linalg, stats

import jaxlibor as jl
from jaxlibor._processes.sampling.chisquare import ChiSquare, Noise, relative_slope

TIMES = np.array([0.0, 0.5, 2.0])
M = np.array([[-0.3, 0.1], [-0.05, -0.1]])
Q = np.array([[0.3, 0.1], [0.0, 0.25]])
RANK_ONE = np.outer([1.0, 0.6], [1.0, 0.6])
SIZES = np.array([[0.15, 0.03], [0.03, 0.1]])


def smile_model(process=None, horizon=20.0):
    """Two factors near the boundary, started at rank one, with a second curve: about 80 bp of volatility."""
    if process is None:
        process = jl.Wishart([[-0.02, 0.01], [-0.015, -0.005]], [[0.2, 0.03], [0, 0.15]], 1.4, RANK_ONE)
    times = np.linspace(0, horizon, 11)
    G = [[[16, 2], [2, -12]], [[12, -4], [-4, -11]], [[9, -3], [-3, -8]]]
    return jl.LiborModel(
        process,
        jl.Curve(times, np.exp(-0.033 * times), np.exp(-0.035 * times)),
        loadings=jl.SmileLoadings([0, 5, 15], np.array(G) / 1000),
        clock=jl.Clock([0, 10], [1, 0.8]),
    )


def flatten(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def assert_mean(samples, expected, errors=4.5, floor=1e-12):
    """The samples' mean, over the first axis, is `expected` within sampling error."""
    samples = np.asarray(samples)
    stderr = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert_below(abs(samples.mean(axis=0) - expected), errors * stderr + floor)
    return stderr


def probes(dim):
    factors = np.random.default_rng(dim).normal(size=(2, dim, dim))
    return factors @ factors.mT / (2 * dim)


def joint_transform(process):
    """E exp(-tr[u0 Σ_0] - tr[u0 Σ_0.5] - tr[u1 Σ_2]), by the tower rule."""
    u = probes(process.dim)
    late, psi = process.exponents(1.5, u[1])
    early, psi = process.exponents(0.5, psi + u[0])
    return jnp.exp(-late - early - jnp.sum((psi + u[0]) * (process.sigma0 + process.sigma0.T) / 2))


def joint_samples(process, key, paths):
    states = jl.sample_states(process, TIMES, key=key, paths=paths)
    return jnp.exp(-jnp.sum(states * probes(process.dim)[[0, 0, 1]], axis=(1, 2, 3)))


exact_slopes = jax.jit(jax.value_and_grad(joint_transform))
sampled_slopes = jax.jit(jax.value_and_grad(lambda process, key: joint_samples(process, key, 4096).mean()))


@pytest.mark.parametrize("dof", [0.004, 0.7, 12.0])
def test_a_draws_slope_is_the_ratio_of_its_densities(dof):
    noncentrality, (central, along) = np.logspace(-2, 3, 200), np.random.default_rng(0).normal(size=(2, 200))
    noise = Noise(dof, central**4, np.ones(200), along, along[::-1])
    x = np.asarray(noise.draw(noncentrality))
    ratio = stats.ncx2.pdf(x, dof + 2, noncentrality) / stats.ncx2.pdf(x, dof, noncentrality)
    np.testing.assert_allclose(x * relative_slope(dof, np.sqrt(noncentrality * x)), ratio, rtol=1e-6)


def check_law_and_slopes(process, count=24):
    batches = [flatten(sampled_slopes(process, jax.random.key(seed))) for seed in range(count)]
    expected = flatten(exact_slopes(process))
    stderr = assert_mean(batches, expected, floor=1e-7)
    assert stderr.max() < 0.03 * abs(expected).max()


@pytest.mark.parametrize("dof", [1e-6, 0.05, 1.0, 7.0, 1e5])
def test_gamma_quantiles_match_scipy(dof):
    z = np.linspace(-8, 8, 801)
    expected = np.where(
        z < 0, stats.chi2.ppf(stats.norm.cdf(z), dof + 2), stats.chi2.isf(stats.norm.sf(z), dof + 2)
    )
    table = jax.jit(ChiSquare.of)(jnp.array(dof))
    np.testing.assert_allclose(jax.jit(ChiSquare.central)(table, z, 0 * z), expected, rtol=2e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        jl.Wishart(M, Q, 3.0, np.eye(2)),
        jl.Wishart(M, Q, 1.05, RANK_ONE),
        jl.Wishart(M, Q, 1.4, np.zeros((2, 2))),
        jl.Wishart(-0.1 * np.eye(2), 0.3 * np.eye(2), 1.4, np.diag([1.0, 0.0])),
        jl.Wishart(-0.1 * np.eye(2), 0.3 * np.eye(2), 1.4, np.ones((2, 2))),
        jl.Wishart(-0.1 * np.eye(2), np.diag([0.3, 0.0]), 1.4, np.eye(2)),
        jl.Wishart(-20 * np.eye(2), 3 * Q, 2.0, RANK_ONE),
    ],
    ids=["interior", "near the boundary", "from zero", "diagonal", "ones", "singular Q", "fast reversion"],
)
def test_paths_and_their_derivatives_have_the_law_of_the_transform(process):
    check_law_and_slopes(process)


@pytest.mark.optimised
@pytest.mark.slow
def test_derivatives_are_unbiased_in_three_dimensions_at_rank_one():
    rng, v = np.random.default_rng(0), np.array([1.0, -0.5, 0.3])
    M, Q = np.eye(3) * [[[-0.2]], [[0.3]]] + 0.1 * rng.normal(size=(2, 3, 3))
    # The derivative that raises the rank by two has a random direction, and needs more paths.
    check_law_and_slopes(jl.Wishart(M, Q, 2.2, np.outer(v, v)), count=800)


def test_five_dimensions_are_sampled_from_rank_one():
    dim, kappa, rng = 5, 4.05, np.random.default_rng(0)
    v, (M, Q) = rng.normal(size=dim), np.eye(dim) * [[[-0.2]], [[0.3]]] + 0.1 * rng.normal(size=(2, dim, dim))
    states = np.asarray(jl.sample_states(jl.Wishart(M, Q, kappa, np.outer(v, v)), TIMES, paths=20_000))[:, -1]
    V = integrate.quad_vec(lambda s: linalg.expm(M * s) @ Q.T @ Q @ linalg.expm(M.T * s), 0, 2)[0]
    mean, u = linalg.expm(2 * M) @ v, probes(dim)[0]
    damping = np.eye(dim) + 2 * u @ V
    transform = np.linalg.det(damping) ** (-kappa / 2) * np.exp(-mean @ np.linalg.solve(damping, u) @ mean)
    assert_mean(states, kappa * V + np.outer(mean, mean))
    assert_mean(np.exp(-np.sum(states * u, axis=(1, 2))), transform)
    assert np.linalg.eigvalsh(states).min() > -1e-12


@pytest.mark.parametrize(("kappa", "q"), [(0.3, 0.8), (2.5, 0.4), (1e5, 1e-3)])
def test_one_dimension_is_noncentral_chi_square(kappa, q):
    states = jl.sample_states(jl.Wishart([[-0.05]], [[q]], kappa, [[1.0]]), TIMES, paths=50_000)[:, -1, 0, 0]
    V = q**2 * -np.expm1(-0.2) / 0.1
    assert stats.kstest(states / V, stats.ncx2(kappa, np.exp(-0.2) / V).cdf).pvalue > 1e-3


def test_jumps_with_no_libor_model_are_sampled():
    process = jl.JumpOU(M, RANK_ONE, 0.8, jl.BetaPrimeJumps(1.5, 6.0))
    states = jl.sample_states(process, TIMES, paths=20_000)[:, -1]
    E, size = linalg.expm(2 * M), 2 * 1.5 / (2 * 6.0 - 3)
    arrived = integrate.quad_vec(lambda s: linalg.expm(M * s) @ linalg.expm(M.T * s), 0, 2)[0]
    assert_mean(states, E @ RANK_ONE @ E.T + 0.8 * size * arrived)
    assert_mean(np.all(abs(states - E @ RANK_ONE @ E.T) < 1e-12, axis=(1, 2)), np.exp(-1.6))


def test_too_many_jumps_are_refused():
    process = jl.JumpOU(M, RANK_ONE, 5000.0, jl.BetaPrimeJumps(1.5, 6.0))
    with pytest.raises(ValueError, match="jumps 10000 times"):
        jl.sample_states(process, [2.0], paths=1)


@pytest.fixture(scope="module")
def paths():
    return jl.simulate(smile_model(), [0.0, 2.0, 5.0], paths=50_000)


def test_discounted_bonds_are_martingales(paths):
    assert_mean(paths.discount, np.exp(-0.033 * np.asarray(paths.times)))
    assert_mean(paths.discount * paths.bond(15.0), np.exp(-0.033 * 15))
    np.testing.assert_allclose(paths.bond(paths.times), 1.0, atol=1e-14)
    np.testing.assert_allclose(paths.discount[:, 2] / paths.discount[:, 1], paths.bond(5.0)[:, 1], rtol=1e-12)
    assert np.isnan(paths.bond(3.0)[:, 2]).all()


def test_rates_on_paths_price_as_the_transform_does(paths):
    book = jl.Book([jl.Caplet(2.0, 2.5, 0.04), jl.Swaption(5.0, 2.0, 0.03, float_period=0.5)])
    expected = jl.value(paths.model, book)
    forward, swap = paths.forward(2.0, 2.5), paths.swap_rate(5.0, 2.0, float_period=0.5)
    np.testing.assert_allclose([forward[0, 0], swap[0, 0]], expected.forward, rtol=1e-11)
    caplet = 0.5 * (paths.discount * paths.bond(2.5) * jnp.maximum(forward - 0.04, 0))[:, 1]
    swaption = (paths.discount * (paths.bond(6.0) + paths.bond(7.0)) * jnp.maximum(swap - 0.03, 0))[:, 2]
    assert_mean(np.stack([caplet, swaption], axis=1), expected.price)


def test_dates_that_paths_cannot_give_are_named(paths):
    with pytest.raises(ValueError, match="30 is past the model's horizon"):
        paths.bond(30.0)
    with pytest.raises(ValueError, match="must end after it starts"):
        paths.forward(2.0, 2.0)
    with pytest.raises(ValueError, match="one for each of 3 times"):
        paths.swap_rate([5.0, 6.0], 2.0)


def bond_and_digital(paths):
    bond = paths.bond(10.0)[:, 0]
    return paths.discount * jnp.stack([bond, bond > 0.75], axis=1)


def test_a_payoff_is_priced_in_chunks_with_a_true_standard_error():
    estimate = jax.jit(lambda m, key: jl.price_payoff(m, [2.0], bond_and_digital, key=key, paths=5000))
    model = smile_model()
    runs = [estimate(model, jax.random.key(seed)) for seed in range(60)]
    prices, errors = np.moveaxis(np.array(runs), 1, 0)
    assert_mean(prices[:, 0], np.exp(-0.33))
    np.testing.assert_allclose(prices.std(axis=0), errors.mean(axis=0), rtol=0.3)


@pytest.mark.slow
def test_a_payoff_has_a_derivative_only_if_declared_continuous():
    def prices(bump):
        base = smile_model()
        curve = jl.Curve(base.curve.times, base.curve.discounts * jnp.exp(-bump * base.curve.times))
        model = jl.LiborModel(base.process, curve, loadings=base.loadings)
        return jnp.array(
            [
                jl.price_payoff(model, [2.0], bond_and_digital, continuous=flag).price[0]
                for flag in (True, False)
            ]
        )

    slopes = jax.jit(jax.jacfwd(prices))(0.0)
    np.testing.assert_allclose(slopes[0], -10 * np.exp(-0.33), rtol=0.003)
    assert np.isnan(slopes[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: jl.simulate(m, [2.0, 1.0]), "times must increase"),
        (lambda m: jl.simulate(m, [1.0, 25.0]), "25 is past the model's horizon, 20"),
        (lambda m: jl.simulate(m, [1.0], paths=0), "paths must be a whole number"),
        (lambda m: jl.simulate(m, [1.0], key="seven"), "key must be one JAX random key"),
        (lambda m: jl.simulate(m.process, [1.0]), "expected a LiborModel, got Wishart"),
        (lambda m: jl.sample_states(m, [1.0]), "expected a process"),
        (lambda m: jl.price_payoff(m, [1.0], lambda p: p.discount.mean()), "one value, or row, for each"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(smile_model())

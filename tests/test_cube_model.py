"""Independent blocks, a Q that varies with time and loadings with no horizon: together, and each alone."""

from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from models import KNOTS, G, curve, mixed_trades, smile, wishart
from scipy import integrate, linalg

import jaxlibor as jl

Q_KNOTS = np.array([0.25, 1.0, 4.0])
Q_LARGE = np.array([[[0.2, 0.05], [0, 0.1]], [[0.14, -0.03], [0.02, 0.16]], [[0.1, 0.04], [0, 0.12]]])


def large(M=((-0.05, 0.02), (-0.01, -0.02))):
    return jl.VaryingWishart(M, Q_KNOTS, Q_LARGE, 1.4, [[0.5, 0.1], [0.1, 0.4]])


def small(M, Q, kappa, sigma0):
    return jl.VaryingWishart([[M]], Q_KNOTS, np.reshape(Q, (3, 1, 1)), kappa, [[sigma0]])


BLOCKS = jl.Blocks([large(), small(-0.1, [0.3, 0.2, 0.15], 0.1, 0.08), small(0.0, [0.1, 0.2, 0.2], 0.6, 0.1)])
LOADS = [G, np.reshape([-0.01, -0.008, -0.012], (3, 1, 1)), np.reshape([0.012, 0.008, 0.0], (3, 1, 1))]
MODEL = jl.LiborModel(BLOCKS, curve(), loadings=jl.KernelLoadings(KNOTS, BLOCKS.pack(LOADS)))
BOOK = jl.Book(mixed_trades())


def linear(t, knots, values):
    return np.apply_along_axis(lambda column: np.interp(t, knots, column), 0, np.asarray(values))


def solve(slope, start, end, state):
    """From knot to knot, so that the solver never steps over a kink."""
    breaks = sorted({start, end, *(k for k in Q_KNOTS if min(start, end) < k < max(start, end))})
    breaks = breaks if start < end else breaks[::-1]
    for a, b in pairwise(breaks):
        state = integrate.solve_ivp(slope, (a, b), state, method="DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    return state


def riccati(block, start, end, u):
    """φ and ψ of the transition, backwards from its end."""
    M, kappa = np.asarray(block.M), float(block.kappa)

    def slope(t, state):
        psi, Q = state[1:].reshape(M.shape), linear(t, Q_KNOTS, block.Q)
        change = psi @ M + M.T @ psi - 2 * psi @ Q.T @ Q @ psi
        return -np.append(kappa * np.trace(Q.T @ Q @ psi), change)

    state = solve(slope, end, start, np.append(0 * u[0, 0], u))
    return state[0], state[1:].reshape(M.shape)


def kernel(block, loads, T):
    """w(T), from its definition."""
    M = np.asarray(block.M)

    def slope(t, V):
        V, Q = V.reshape(M.shape), linear(t, Q_KNOTS, block.Q)
        return (M @ V + V @ M.T + Q.T @ Q).ravel()

    V = solve(slope, 0.0, T, np.zeros(M.size)).reshape(M.shape)
    y = integrate.quad_vec(lambda s: linear(s, KNOTS, loads), 0, T, points=KNOTS, epsrel=1e-13)[0]
    X, one = 2 * y @ V, np.eye(len(M))
    return (X + linalg.sqrtm(one + X @ X).real - one) @ np.linalg.inv(V) / 2


@jax.jit
def transition(process, start, end, u):
    law = process.transition(jnp.asarray(start), jnp.asarray(end))
    return law.phi(u), law.psi(u)


@pytest.mark.parametrize("M", [[[-0.05, 0.02], [-0.01, -0.02]], [[-2.0, 0.5], [-0.5, -0.3]]])
@pytest.mark.parametrize(("start", "end"), [(0.0, 0.1), (0.0, 30.0), (0.6, 2.5), (5.0, 9.0)])
def test_transitions_solve_the_riccati_equations(M, start, end):
    process = jl.Blocks([large(M), *BLOCKS.blocks[1:]])
    u = [np.array([[0.3 + 9j, 2j], [2j, -0.1 + 4j]]), np.array([[-0.2 + 30j]]), np.array([[1.0 - 5j]])]
    phi, psi = transition(process, start, end, process.pack(u))
    expected = [riccati(block, start, end, own) for block, own in zip(process.blocks, u, strict=True)]
    assert complex(phi) == pytest.approx(sum(own for own, _ in expected), rel=1e-9)
    np.testing.assert_allclose(psi, process.pack([own for _, own in expected]), rtol=1e-9, atol=1e-12)


@jax.jit
def exposure(model, t, T):
    return model.bonds(jnp.array([t]), jnp.array([T])).exposure(0, 0)


def test_exposures_are_the_kernel_carried_back_by_the_riccati_equation():
    expected = [riccati(b, 2.5, 9.0, kernel(b, g, 9.0))[1] for b, g in zip(BLOCKS.blocks, LOADS, strict=True)]
    np.testing.assert_allclose(exposure(MODEL, 2.5, 9.0), BLOCKS.pack(expected), rtol=1e-8)


def test_any_loadings_are_valid_in_three_dimensions():
    A, Q = np.random.default_rng(0).normal(size=(2, 3, 3, 3))
    process = jl.VaryingWishart(-0.02 * np.eye(3), Q_KNOTS, 0.2 * Q, 2.5, np.eye(3))
    model = jl.LiborModel(process, curve(), loadings=jl.KernelLoadings(KNOTS, A + A.mT))
    expected = riccati(process, 1.0, 9.0, kernel(process, A + A.mT, 9.0))[1]
    np.testing.assert_allclose(exposure(model, 1.0, 9.0), expected, rtol=1e-6)


@pytest.mark.slow
def test_fourier_agrees_with_simulation():
    exact, simulated = jl.price(MODEL, BOOK), jl.value(MODEL, BOOK, method=jl.MonteCarlo(paths=2**17))
    assert np.all(np.abs(simulated.price - exact) < 4 * simulated.stderr)
    assert np.median(simulated.stderr / np.abs(exact)) < 0.01


def test_the_horizon_moves_no_price():
    shorter = jl.LiborModel(BLOCKS, curve(), 7.0, loadings=MODEL.loadings)
    np.testing.assert_array_equal(jl.price(shorter, BOOK), jl.price(MODEL, BOOK))


@pytest.mark.slow
def test_paths_reprice_the_curve_and_a_swaption():
    paths = jl.simulate(MODEL, [0.0, 0.5, 2.0, 6.0], paths=50_000)
    annuity = sum(paths.bond(T)[:, 2] for T in range(3, 8))
    swaption = paths.discount[:, 2] * annuity * jnp.maximum(paths.swap_rate(2.0, 5.0)[:, 2] - 0.04, 0.0)
    values = np.column_stack([paths.discount * paths.bond(10.0), swaption])
    expected = np.append(np.full(4, curve().discount(10.0)), jl.price(MODEL, BOOK)[3])
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / 50_000**0.5 + 1e-12)


@pytest.mark.slow
def test_gradients_match_differences():
    parts, labels = (MODEL.process, MODEL.loadings), MODEL.labels()
    x, unravel = ravel_pytree(parts)

    def total(x):
        return jl.price(eqx.tree_at(lambda m: (m.process, m.loadings), MODEL, unravel(x)), BOOK).sum()

    slope = np.asarray(jax.jit(jax.grad(total))(x))
    for name in set(labels) - {None}:
        step = 1e-6 * np.array([label == name for label in labels])
        difference = float(total(x + step) - total(x - step)) / 2
        assert slope @ step == pytest.approx(difference, rel=1e-3, abs=1e-12), name


@pytest.mark.slow
def test_edgeworth_agrees_where_the_state_is_nearly_normal():
    calm = eqx.tree_at(lambda m: [b.Q for b in m.process.blocks], MODEL, replace_fn=lambda Q: Q / 10)
    book = jl.Book([jl.Swaption(2.0, 7.0, 0.037)])
    np.testing.assert_allclose(jl.price(calm, book, method=jl.Edgeworth()), jl.price(calm, book), rtol=1e-4)


def test_a_constant_q_and_a_single_block_are_the_plain_process():
    plain = wishart()
    process = jl.Blocks(
        [jl.VaryingWishart(plain.M, [1.0, 3.0], [plain.Q, plain.Q], plain.kappa, plain.sigma0)]
    )
    ours, theirs = smile(process, G=process.pack([G])), smile()
    np.testing.assert_allclose(
        exposure(ours, 2.5, 9.0).ravel(), exposure(theirs, 2.5, 9.0).ravel(), rtol=1e-11
    )


def test_the_papers_loadings_fit_the_curve_with_blocks():
    model = jl.LiborModel(jl.Blocks([wishart(), jl.Wishart([[-0.1]], [[0.2]], 0.1, [[0.3]])]), curve())
    bonds = jax.jit(jl.LiborModel.bonds)(model, jnp.zeros(1), jnp.array([3.0]))
    discounts = curve().discount([3.0, 10.0])
    assert np.exp(bonds.terminal.log_laplace(bonds.u[0])) == pytest.approx(discounts[0] / discounts[1])


def test_analytics_add_over_the_blocks():
    starts = [0.5, 4.0]
    B = [[kernel(b, g, T + 0.25) for T in starts] for b, g in zip(BLOCKS.blocks, LOADS, strict=True)]
    covariance = np.zeros((2, 2))
    for block, loads, later in zip(BLOCKS.blocks, LOADS, B, strict=True):
        Q = np.asarray(block.Q[0])
        rates = [
            riccati(block, 0.0, T + 0.25, w)[1] - riccati(block, 0.0, T, kernel(block, loads, T))[1]
            for T, w in zip(starts, later, strict=True)
        ]
        covariance += [[np.trace(a @ Q.T @ Q @ b @ block.sigma0) for a in rates] for b in rates]
    expected = covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance)))
    assert jl.forward_correlation(MODEL, starts)[0, 1] == pytest.approx(expected)

    reverting = jl.Blocks(BLOCKS.blocks[1:2] * 2)
    np.testing.assert_allclose(jl.long_run_matrix(reverting), [[0.1 * 0.15**2 / 0.2] * 2])


def test_every_number_has_a_label():
    for model, name, value in [
        (MODEL, ("block 2 Q[11]", 4.0), 0.15),
        (MODEL, ("block 1 G[12]", 2.0), G[1, 0, 1]),
        (MODEL, ("block 3 kappa", None), 0.6),
        (smile(), ("M[21]", None), -0.01),
        (smile(), ("clock", 5.0), 0.5),
    ]:
        numbers = np.concatenate(
            [np.ravel(x) for x in jax.tree.leaves((model.process, model.loadings, model.clock))]
        )
        assert {x for x, label in zip(numbers, model.labels(), strict=True) if label == name} == {value}


JUMPS = jl.JumpOU(-np.eye(2), np.eye(2), 1.0, jl.WishartJumps(3.0, np.eye(2)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jl.Blocks([]), "at least one process"),
        (lambda: jl.Blocks([wishart(), JUMPS]), "block 2 must be a Wishart"),
        (lambda: jl.Blocks([BLOCKS]), "block 1 must be a Wishart"),
        (lambda: BLOCKS.pack([G, G]), r"need matrices of shapes \[\(2, 2\), \(1, 1\), \(1, 1\)\]"),
        (
            lambda: jl.VaryingWishart(np.eye(2), [0, 1], Q_LARGE, 2, np.eye(2)),
            r"Q must have shape \(2, 2, 2\)",
        ),
        (lambda: jl.LiborModel(BLOCKS, curve(), loadings=jl.KernelLoadings(KNOTS, G)), r"\(3, 1, 6\)"),
        (lambda: jl.LiborModel(JUMPS, curve(), loadings=jl.KernelLoadings(KNOTS, G)), "need a Wishart"),
    ],
)
def test_bad_parts_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

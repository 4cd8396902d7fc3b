"""The deterministic flow that every process shares."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import Valid, poison, require, show
from .._numerics.batching import anywhere
from .._numerics.elementary import expm1_ratio
from .._numerics.linalg import Matrices, congruence, matmul, scale, symmetrize

# With |M|·step ≤ 1.25, the first term left out of either series is below 1e-16.
_STEP_NORM = 1.25
_TERMS = 25
_MAX_DOUBLINGS = 22
# What the n-th term of the exponential's series gives to P, and to each F_k of `polynomial_flow`.
_SHARES = np.array([[1, *(1 / ((k + 1) * math.comb(n + k + 1, n)) for k in range(3))] for n in range(_TERMS)])
# Past this growth of exp(-Mt), differences of loadings keep too few digits to price with.
MAX_GROWTH = 1e5


def _doublings(M: Float[Array, "d d"], t: Float[Array, "*batch"]) -> tuple[Array, Array]:
    """The longest time, and how often to halve it for a Taylor step."""
    longest = jax.lax.stop_gradient(jnp.max(jnp.abs(t), initial=1e-100))
    norm = jnp.linalg.norm(jax.lax.stop_gradient(M)) * longest
    return longest, jnp.ceil(jnp.log2(jnp.maximum(norm / _STEP_NORM, 1.0)))


def flow(
    M: Float[Array, "d d"], source: Float[Array, "d d"], t: Float[Array, "*batch"]
) -> tuple[Matrices, Matrices]:
    """E = exp(Mt) and V = ∫_0^t exp(Ms) source exp(M's) ds, at every t.

    A Taylor series takes a short step, and E_2t = E_t², V_2t = V_t + E_t V_t E_t' double it. All times share
    the series' coefficients. Unlike the block exponential, this stays exact under strong mean reversion.
    """
    if len(M) == 1:
        t = t[..., None, None]
        return jnp.exp(M * t), source * t * expm1_ratio(2 * M * t)
    longest, doublings = _doublings(M, t)
    step = longest / 2**doublings

    def next_terms(terms: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        E, V = terms
        moved = matmul(M, V)
        return (matmul(M, E) * step / k, (moved + moved.T) * step / (k + 1)), jnp.stack(terms)

    _, series = jax.lax.scan(next_terms, (jnp.eye(len(M)), source * step), jnp.arange(1.0, _TERMS + 1))
    x = t / longest
    E, V = jnp.unstack(jnp.tensordot(_powers(x), series, 1), axis=-3)
    return _doubled(lambda E, V: (matmul(E, E), V + congruence(E, V)), (E, scale(x, V)), doublings)


def polynomial_flow(A: Float[Array, "n n"], t: Float[Array, " times"]) -> Float[Array, "times n 4n"]:
    """The map from x(0), c0, c1 and c2 to x(t), where x' = Ax + c0 + c1·r + c2·r² at the time r.

    Its blocks are P = exp(At), and t^(k+1) times F_k = ∫_0^1 exp(At(1 - r)) r^k dr. They double as in `flow`.
    """
    longest, doublings = _doublings(A, t)
    step = A * longest / 2**doublings
    _, series = jax.lax.scan(lambda X, k: (X @ step / k, X), jnp.eye(len(A)), jnp.arange(1.0, _TERMS + 1))
    short = jnp.tensordot(_powers(t / longest), _SHARES[..., None, None] * series[:, None], 1)

    def double(P: Array, F0: Array, F1: Array, F2: Array) -> tuple[Array, ...]:
        return P @ P, (P @ F0 + F0) / 2, (P @ F1 + F0 + F1) / 4, (P @ F2 + F0 + 2 * F1 + F2) / 8

    blocks = _doubled(double, jnp.unstack(short, axis=1), doublings)
    return jnp.concatenate([scale(t**k, block) for k, block in enumerate(blocks)], axis=-1)


def unwind(M: Float[Array, "d d"], t: Float[Array, "*batch"], G: Matrices) -> Matrices:
    """E'^-1 G E^-1, where E = exp(Mt)."""
    growth, _ = flow(-M, jnp.zeros_like(M), t)
    return poison(congruence(growth.mT, G), jnp.max(jnp.abs(growth)) < MAX_GROWTH)


def long_run(M: Float[Array, "d d"], drift: Float[Array, "d d"], valid: Valid = True) -> Float[Array, "d d"]:
    """The Σ for which MΣ + ΣM' + drift = 0. Where M does not revert, this raises, or is NaN under `jit`."""
    one = jnp.eye(len(M))
    lyapunov = jnp.kron(M, one) + jnp.kron(one, M)
    solved = jnp.linalg.solve(lyapunov, -jnp.stack([drift, one]).reshape(2, -1).T)
    limit, probe = solved.T.reshape(2, *M.shape)
    # Lyapunov's theorem: M reverts exactly when a positive source has a positive solution.
    valid &= require(
        jnp.isfinite(jnp.linalg.cholesky(jax.lax.stop_gradient(probe))),
        lambda: f"there is no long run: the eigenvalues of M = {show(M)} must have negative real parts",
    )
    return poison(symmetrize(limit), valid)


@jax.custom_jvp
def _powers(x: Array) -> Float[Array, "*batch terms"]:
    """1, x, x², ... By repeated squaring: `pow` is slow, and its second derivative is NaN at zero."""
    powers, square = jnp.ones(_TERMS), x[..., None]
    for bit in range(_TERMS.bit_length()):
        powers, square = powers * jnp.where(np.arange(_TERMS) >> bit & 1, square, 1.0), square * square
    return powers


@_powers.defjvp
def _powers_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    powers = _powers(*primals)
    return powers, jnp.roll(powers, 1, axis=-1) * np.arange(_TERMS) * tangents[0][..., None]


def _doubled(double: Callable[..., tuple], state: tuple, doublings: Array) -> tuple:
    """`double` applied so many times, in a loop of fixed length that can be differentiated in reverse."""

    @jax.checkpoint
    def loop(state: tuple, doublings: Array) -> tuple:
        def step(state: tuple, k: Array) -> tuple[tuple, None]:
            return jax.tree.map(
                lambda new, old: jnp.where(k < doublings, new, old), double(*state), state
            ), None

        state, _ = jax.lax.scan(step, state, jnp.arange(float(_MAX_DOUBLINGS)))
        return tuple(poison(x, doublings <= _MAX_DOUBLINGS) for x in state)

    return jax.lax.cond(anywhere(doublings > 0), loop, lambda state, _: state, state, doublings)

"""The deterministic flow that every process shares."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import Valid, poison, require, show
from .._numerics.linalg import Matrices, congruence, matmul, scale, symmetrize

# With |M|·step ≤ 1.25, the first term left out of either series is below 1e-16.
_STEP_NORM = 1.25
_TERMS = 25
_MAX_DOUBLINGS = 22
# Past this growth of exp(-Mt), differences of loadings keep too few digits to price with.
MAX_GROWTH = 1e5


def flow(
    M: Float[Array, "d d"], source: Float[Array, "d d"], t: Float[Array, "*batch"]
) -> tuple[Matrices, Matrices]:
    """E = exp(Mt) and V = ∫_0^t exp(Ms) source exp(M's) ds, at every t.

    A Taylor series takes a short step, and E_2t = E_t², V_2t = V_t + E_t V_t E_t' double it. All times share
    the series' coefficients. Unlike the block exponential, this stays exact under strong mean reversion.
    """
    longest = jax.lax.stop_gradient(jnp.max(jnp.abs(t), initial=1e-100))
    norm = jnp.linalg.norm(jax.lax.stop_gradient(M)) * longest
    doublings = jnp.ceil(jnp.log2(jnp.maximum(norm / _STEP_NORM, 1.0)))
    step = longest / 2**doublings

    def next_terms(terms: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        E, V = terms
        moved = matmul(M, V)
        return (matmul(M, E) * step / k, (moved + moved.T) * step / (k + 1)), jnp.stack(terms)

    _, series = jax.lax.scan(next_terms, (jnp.eye(len(M)), source * step), jnp.arange(1.0, _TERMS + 1))
    x = t / longest
    E, V = jnp.unstack(jnp.tensordot(_powers(x), series, 1), axis=-3)
    return jax.lax.cond(doublings > 0, _double, lambda E, V, _: (E, V), E, scale(x, V), doublings)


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


@jax.checkpoint
def _double(E: Matrices, V: Matrices, doublings: Array) -> tuple[Matrices, Matrices]:
    """A loop of fixed length, so that it can be differentiated in reverse."""

    def step(state: tuple[Matrices, Matrices], k: Array) -> tuple[tuple[Matrices, Matrices], None]:
        E, V = state
        return (
            jnp.where(k < doublings, matmul(E, E), E),
            V + jnp.where(k < doublings, congruence(E, V), 0.0),
        ), None

    (E, V), _ = jax.lax.scan(step, (E, V), jnp.arange(float(_MAX_DOUBLINGS)))
    valid = doublings <= _MAX_DOUBLINGS
    return poison(E, valid), poison(V, valid)

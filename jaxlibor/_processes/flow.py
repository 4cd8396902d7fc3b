"""The deterministic flow that every process shares."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import poison
from .._linalg import Matrices, congruence, matmul

# With |M|·step ≤ 1/2, the first term left out of either series is below 1e-17.
_STEP_NORM = 0.5
_TERMS = 18
_MAX_DOUBLINGS = 22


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

    _, series = jax.lax.scan(next_terms, (jnp.eye(len(M)), source * step), np.arange(1.0, _TERMS + 1))
    x = t / longest
    powers = jnp.stack([x**k for k in range(_TERMS)], axis=-1)
    E, V = jnp.unstack(jnp.tensordot(powers, series, 1), axis=-3)

    def double(E: Matrices, V: Matrices) -> tuple[Matrices, Matrices]:
        return matmul(E, E), V + congruence(E, V)

    def maybe_double(state: tuple[Matrices, Matrices], k: Array) -> tuple[tuple[Matrices, Matrices], None]:
        return jax.lax.cond(k < doublings, double, lambda *same: same, *state), None

    (E, V), _ = jax.lax.scan(maybe_double, (E, V * x[..., None, None]), np.arange(float(_MAX_DOUBLINGS)))
    valid = doublings <= _MAX_DOUBLINGS
    return poison(E, valid), poison(V, valid)

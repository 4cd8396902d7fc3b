"""The central moments of Σ p_j X_j, with X_j = exp(-tr[D_j Σ]) / E exp(-tr[D_j Σ]), without cancellation.

Raw moments lose every digit: the seventh central moment of a bond is some 1e-16 of its seventh moment. But
with D → tD the q-th central moment is t^q times an analytic function of t. That function is sampled on a
circle wide enough for the moments to be large, and interpolated back to t = 1.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.linalg import Matrices, inner
from ..._processes.base import Law

# The upper half of the circle; the lower half is its conjugate.
_CIRCLE = np.exp(1j * math.pi * (np.arange(20) + 0.5) / 20)
# Where the centred cumulant function is under _BOUND on a circle _MARGIN times as wide, Cauchy's estimate
# puts the error of interpolation at exp(_BOUND) / _MARGIN^40, or 3e-12.
_MARGIN, _BOUND = 2.5, 10.0
_SIZES = 2.0 ** np.arange(-10, 16, 1 / 3)


@functools.cache
def _products(terms: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Every product of 2 to `order` of the X_j, as its powers, and how often the multinomial has it."""
    chosen = (itertools.combinations_with_replacement(range(terms), q) for q in range(2, order + 1))
    powers = np.array([np.bincount(c, minlength=terms) for c in itertools.chain(*chosen)])
    counts = [math.factorial(sum(row)) // math.prod(map(math.factorial, row)) for row in powers]
    return powers, np.array(counts, dtype=float)


def _radius(law: Law, weight: Matrices, mean: Matrices, D: Float[Array, "terms d d"], order: int) -> Array:
    """The widest safe circle. By convexity it is enough to try the pure powers of each term."""
    law, weight, mean, D = jax.lax.stop_gradient((law, weight, mean, D))
    radii = jnp.asarray(_SIZES) / (jnp.sqrt(inner(D, D).max() * inner(mean, mean)) + 1e-12)
    step = _MARGIN * order * radii[:, None, None, None] * jnp.concatenate([D, -D, 0 * D[:1]])
    log_mean = law.log_laplace(weight + step) + inner(step, mean)
    safe = law.is_finite(weight + step) & (log_mean - log_mean[:, -1:] < _BOUND)
    return jnp.max(radii * jnp.cumprod(jnp.all(safe, axis=-1)))


def moment_table(
    law: Law, weight: Matrices, D: Float[Array, "terms d d"], order: int
) -> tuple[Float[Array, " terms"], Float[Array, "moments products"]]:
    """For one law, weighted: log E exp(-tr[D_j Σ]), and what each product adds to each central moment.

    Neither depends on p, and so on the strike.
    """
    powers, counts = _products(len(D), order)
    radius = _radius(law, weight, law.mean(weight), D, order)
    # Below a radius of 1 the moments are large enough as they stand.
    amplified = radius > 1
    t = jnp.where(amplified, radius * _CIRCLE, 1.0)
    safe = jnp.where(amplified, t, 2.0)
    to_one = jnp.where(amplified, (1 + radius ** (-2.0 * len(t))) / (1 - 1 / safe), 1.0) / len(t)

    rows = np.concatenate([np.zeros((1, len(D))), np.eye(len(D)), powers])
    K = law.log_laplace(weight + t[:, None, None, None] * jnp.tensordot(rows, D, 1))
    singles, products = jnp.split(K[:, 1:] - K[:, :1], [len(D)], axis=1)
    excess = jnp.expm1(products - singles @ powers.T)

    orders, degree = range(2, order + 1), powers.sum(axis=1)
    binomials = np.array([[math.comb(q, r) for r in degree] for q in orders]) * counts
    table = (jnp.stack([to_one / t**q for q in orders]) @ excess).real * binomials
    return law.log_laplace(weight + D) - law.log_laplace(weight), table


def central_moments(table: Float[Array, "moments products"], p: Float[Array, " terms"]) -> list[Array]:
    """From the second on: Σ_r C(q, r) (-Σp)^(q - r) e_r, where e_r is the excess of the r-th moment."""
    order = len(table) + 1
    powers, _ = _products(len(p), order)
    # Integer powers, whose derivatives exist at zero and below.
    ladder = jnp.stack([jnp.append(p, -p.sum()) ** k for k in range(order + 1)], axis=-1)
    monomials = math.prod(ladder[j, column] for j, column in enumerate(powers.T))
    rest = np.maximum(np.arange(2, order + 1)[:, None] - powers.sum(axis=1), 0)
    return list((table * ladder[-1, rest]) @ monomials)


def cumulants(central: list[Array]) -> list[Array]:
    """The cumulants from the second on, given the central moments from the second on."""
    found: list[Array] = []
    for q, moment in enumerate(central, start=2):
        lower = (math.comb(q - 1, r - 1) * found[r - 2] * central[q - r - 2] for r in range(2, q - 1))
        found.append(moment - sum(lower))
    return found

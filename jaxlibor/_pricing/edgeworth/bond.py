"""Each swap as a coupon bond of five terms, however many coupons it has.

In units of the swap's first bond, bond j is worth value_j · exp(-tr[D_j (Σ - mean)]). The last bond stays as
it is. Those between are replaced by the four-point Gauss rule of the annuity along the curve that the D_j
trace, which does not depend on the strike and so serves a whole group.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._numerics.elimination import eigh
from ..._numerics.linalg import Matrices, cholesky, inner, inverse, scale
from ..._processes.base import take
from ..method import Swaps

_GAUSS = 4
TERMS = _GAUSS + 1
# How a basis flow weighs against an annuity's, when nodes are placed.
_TYPICAL_STRIKE = 0.03


class CouponBonds(NamedTuple):
    """The receiver is exercised where Σ amount · exp(-tr[exposure (Σ - mean)]) is above `strike`.

    `weight` gives the measure of each group's first bond, and `mean` is the state's under it.
    """

    weight: Float[Array, "groups d d"]
    mean: Float[Array, "groups d d"]
    exposure: Float[Array, "groups terms d d"]
    amount: Float[Array, "options terms"]
    strike: Float[Array, " options"]


def ends(swaps: Swaps) -> tuple[Int[Array, " groups"], Int[Array, " groups"]]:
    """Each group's first and last pair."""
    count = swaps.by_group(jnp.ones_like(swaps.layout.pair_group))
    return jnp.cumsum(count) - count, jnp.cumsum(count) - 1


def _gauss_rule(
    swaps: Swaps, exposure: Matrices, between: Bool[Array, " pairs"]
) -> tuple[Float[Array, "pairs nodes"], Float[Array, "pairs nodes"]]:
    """How each pair's value is shared among the nodes, and how its D enters theirs."""
    swaps, exposure = jax.lax.stop_gradient((swaps, exposure))
    group, (first, last) = swaps.layout.pair_group, ends(swaps)
    rank, few = np.arange(len(group)) - first[group], last - first <= TERMS

    # Arc length. The rank keeps the points apart where the loadings stand still.
    step = exposure - jnp.roll(exposure, 1, axis=0)
    step = jnp.sqrt(inner(step, step)) * between
    step = step / (swaps.by_group(step)[group] + 1e-100) + 1e-3 * between / (last - first + 1)[group]
    x = jnp.cumsum(step)
    x = 2 * (x - x[first][group]) - 1
    mass = between * (_TYPICAL_STRIKE * swaps.annuity + jnp.abs(swaps.floating))
    mass = between * (mass / (swaps.by_group(mass)[group] + 1e-100) + 1e-9)

    # Golub and Welsch, from the moments: whiten the powers of x, then diagonalise multiplication by x.
    powers = jnp.stack([x**k for k in range(_GAUSS)], axis=-1)
    gram = swaps.by_group(scale(mass, powers[:, :, None] * powers[:, None, :]))
    whiten = inverse(cholesky(jnp.where(few[:, None, None], np.eye(_GAUSS), gram)))
    orthonormal = jnp.einsum("pab,pb->pa", whiten[group], powers)
    _, vectors = eigh(swaps.by_group(scale(mass * x, orthonormal[:, :, None] * orthonormal[:, None])))
    lagrange = jnp.einsum("pa,pam->pm", orthonormal, vectors[group])
    total = jnp.where(few[:, None], 1.0, swaps.by_group(mass[:, None] * lagrange))[group]

    own = rank[:, None] == np.arange(1, TERMS)
    share = jnp.where(few[group, None], own, lagrange * total) * between[:, None]
    return share, jnp.where(few[group, None], own, mass[:, None] * lagrange / total) * between[:, None]


def coupon_bonds(swaps: Swaps) -> CouponBonds:
    group, (first, last) = swaps.layout.pair_group, ends(swaps)
    weight = swaps.exposure[first]
    mean, exposure = swaps.law.mean(weight), swaps.exposure - weight[group]
    index = np.arange(len(group))
    is_first = index == first[group]
    is_last = (index == last[group]) & ~is_first
    share, blend = (
        jnp.column_stack([part, is_last]) for part in _gauss_rule(swaps, exposure, ~is_first & ~is_last)
    )

    log_mean = take(swaps.law, group).log_laplace(swaps.exposure)
    value = jnp.exp(log_mean[first][group] - log_mean - inner(exposure, mean[group]))
    parts = jnp.column_stack([-share * value[:, None], is_first])
    floating, annuity = (
        swaps.by_group(x[:, None] * parts)[swaps.book.option_group] for x in (swaps.floating, swaps.annuity)
    )
    flows = floating - swaps.book.strike[:, None] * annuity
    return CouponBonds(
        weight, mean, swaps.by_group(scale(blend, exposure[:, None])), flows[:, :-1], flows[:, -1]
    )

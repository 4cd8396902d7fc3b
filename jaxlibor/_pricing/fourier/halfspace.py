"""The exercise region of each option as a half-space of states, tr[AΣ] > h.

It is exact for a caplet. For a swaption it gives a lower bound whose error is of second order in the
boundary's curvature.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._numerics.linalg import Matrices, inner, scale
from ..._processes.base import take
from ..method import PerOption, Swaps

# Below this ratio of deviation to mean, rounding swamps a transform, and the state is normal to that order.
QUIET = 1e-5
_NEWTON_STEPS = 3


class HalfSpaces(NamedTuple):
    """Per group: a `weight` near the annuity measure's, under which tr[`direction` Σ] has unit variance.

    `deviation` is the swap rate's, to first order. Where `quiet`, it says all that there is to say, and the
    direction is zero. Per option: the threshold h, and whether the swap's sign is `certain`.

    The boundary's tangent plane at that threshold, tr[`tangent` Σ] = `level`, is closer still away from the
    money, but is each option's own.
    """

    weight: Matrices
    direction: Matrices
    deviation: Float[Array, " groups"]
    quiet: Bool[Array, " groups"]
    threshold: PerOption
    certain: Bool[Array, " options"]
    tangent: Matrices
    level: PerOption


def half_spaces(swaps: Swaps) -> HalfSpaces:
    """A is the gradient of the swap rate at the mean state, and is shared by a group's strikes."""
    group, law = swaps.layout.pair_group, swaps.law
    weight = swaps.by_group(scale(swaps.annuity / swaps.by_group(swaps.annuity)[group], swaps.exposure))
    mean = law.mean(weight)
    growth = jnp.exp(-inner(swaps.exposure, mean[group]) - take(law, group).log_laplace(swaps.exposure))
    floating, annuity = swaps.floating * growth, swaps.annuity * growth
    total = swaps.by_group(annuity)
    rate = swaps.by_group(floating) / total
    relative = swaps.exposure - weight[group]
    gradient = scale(1 / total, swaps.by_group(scale(rate[group] * annuity - floating, relative)))

    covariance = law.covariance(weight, gradient)
    variance = inner(gradient, covariance)
    moves = variance > 1e-200
    deviation = jnp.sqrt(jnp.where(moves, variance, 1.0))
    quiet = ~moves | (variance < QUIET**2 * inner(gradient, gradient) * inner(mean, mean))
    unit = ~quiet / deviation
    direction = scale(unit, gradient)

    option, own = swaps.layout.leg_option, swaps.book.option_group
    beta = inner(relative, covariance[group]) * unit[group]
    growth, relative, beta = swaps.layout.on_legs((growth, relative, beta))
    flows = swaps.flows() * growth
    distance, certain = _root_on_line(swaps, flows, beta)
    threshold = inner(direction, mean)[own] + distance

    # The swap's gradient where the line meets the boundary, scaled to rise along the line as A does.
    flows *= jnp.exp(-beta * distance[option])
    rise, size = (swaps.by_option(terms) for terms in (-flows * beta, jnp.abs(flows * beta)))
    crosses = (rise > 1e-3 * size) & ~certain
    tangent = scale(-1.0 * crosses / jnp.where(crosses, rise, 1.0), swaps.by_option(scale(flows, relative)))
    tangent += scale(1.0 * ~crosses, direction[own])
    level = inner(tangent, mean[own]) + distance
    return HalfSpaces(weight, direction, deviation * moves, quiet, threshold, certain, tangent, level)


def _root_on_line(swaps: Swaps, flows: Array, beta: Array) -> tuple[PerOption, Array]:
    """The s at which Σ flows · exp(-beta·s) vanishes: the swap along the regression of Σ on tr[AΣ].

    The logarithm of receipts over payments is linear in s for a caplet and nearly so for a swap. The price
    is stationary in h, so a few Newton steps leave no trace, and need no implicit derivative.
    """
    option = swaps.layout.leg_option
    receipts, payments = flows * (flows > 0), -flows * (flows < 0)
    terms = jnp.stack([receipts, payments, receipts * beta, payments * beta], axis=-1)

    def moments(decay: Array | float) -> tuple[PerOption, ...]:
        return jnp.unstack(swaps.by_option(terms * jnp.expand_dims(decay, -1)), axis=-1)

    sums = moments(1.0)
    certain = (sums[0] == 0) | (sums[1] == 0) | ((sums[2] == 0) & (sums[3] == 0))
    reach = 50 / jnp.sqrt(jax.lax.stop_gradient(swaps.by_option(beta**2)) + 1e-12)

    s = jnp.zeros(len(certain))
    for step in range(_NEWTON_STEPS):
        if step:
            sums = moments(jnp.exp(-beta * s[option]))
        received, paid, received_beta, paid_beta = (jnp.where(certain, 1.0, x) for x in sums)
        slope = jnp.maximum(paid_beta / paid - received_beta / received, 1e-30)
        s = jnp.clip(s - ~certain * jnp.log(received / paid) / slope, -reach, reach)
    return s, certain

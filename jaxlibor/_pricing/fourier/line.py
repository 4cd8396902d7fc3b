"""Inversion along the imaginary axis, for laws whose transform grows too fast for a bent contour.

Such are the laws whose jumps are bounded, or nearly of one size. The transform may decay only as a power,
so a filter rounds off the sum.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.linalg import Matrices, Scalars
from ..._processes.base import Projection, take
from ..method import PerOption, Swaps
from ..volatility import in_the_money
from .halfspace import HalfSpaces, half_spaces

# In inverse deviations of Y.
_PROBES = 2.0 ** np.arange(-10, 8)[:, None]
_LOG_TAIL = math.log(1e10)
# Per unit of annuity: a price that the filter moves by more than this is refused.
_TOLERANCE = 3e-6


def support(law: Projection) -> tuple[Scalars, Scalars]:
    """An interval outside which Y, its atom aside, has a mass under 1e-10, by Chernoff's bound."""
    law = jax.lax.stop_gradient(law)
    limits = jnp.abs(jnp.stack(law.strip()))[:, None]
    size = jnp.minimum(_PROBES, 0.95 * limits)
    bound = (law.cgf(np.array([-1.0, 1.0])[:, None, None] * size) + _LOG_TAIL) / size
    lower, upper = jnp.min(jnp.where(jnp.isnan(bound), jnp.inf, bound), axis=1)
    return -lower, upper


def on_contour_or_line(
    swaps: Swaps, nodes: int, on_contour: Callable[[Swaps, HalfSpaces], PerOption]
) -> PerOption:
    """Time values by `on_contour` wherever the law allows it."""
    needs_line, space = swaps.law.needs_line(), half_spaces(swaps)
    if needs_line is False:
        return on_contour(swaps, space)
    if needs_line is True:
        return _on_line(swaps, space, 6 * nodes)
    # The checkpoint keeps a gradient on the contour from making room for the line's intermediate values.
    on_line = jax.checkpoint(lambda swaps, space: _on_line(swaps, space, 24 * nodes))
    return jax.lax.cond(needs_line, on_line, on_contour, swaps, space)


def planes(swaps: Swaps, space: HalfSpaces) -> tuple[Matrices, PerOption]:
    """A and h of the half-space that each option is priced on. On the line, a group's strikes share A."""
    shared, on_line = space.direction[swaps.book.option_group], swaps.law.needs_line()
    return jnp.where(on_line, shared, space.tangent), jnp.where(on_line, space.threshold, space.level)


def _on_line(swaps: Swaps, space: HalfSpaces, nodes: int) -> PerOption:
    """Gil-Pelaez's formula by the midpoint rule. A group's strikes and bonds share the frequencies."""
    layout, group = swaps.layout, swaps.book.option_group
    laws = take(swaps.law, layout.pair_group).project(swaps.exposure, space.direction[layout.pair_group])
    lower, upper = support(laws)
    reach = jax.lax.stop_gradient(laws).reach()
    limits = jax.ops.segment_min(jnp.stack([lower, -upper, reach], -1), layout.pair_group, len(space.quiet))
    lower, upper, reach = limits[:, 0], -limits[:, 1], limits[:, 2]

    k = np.arange(nodes)[:, None] + 0.5
    frequency = k * jnp.minimum(2 * math.pi / jnp.maximum(upper - lower, 1.0), reach / len(k))
    transform = jnp.exp(laws.cgf(1j * frequency[:, layout.pair_group])).T
    floating, annuity = (swaps.by_group(x[:, None] * transform) for x in (swaps.floating, swaps.annuity))
    h, (received, paid) = space.threshold, swaps.terms(delivered=True)
    terms = (received * floating[group].T - paid * annuity[group].T) * jnp.exp(-1j * frequency[:, group] * h)
    terms = terms.imag / (math.pi * k)
    integral, rougher = (jnp.sum(terms * np.exp(-30 * (k / len(k)) ** power), axis=0) for power in (24, 8))

    value = swaps.swap_value(delivered=True)
    mass, location = laws.atom() or (jnp.zeros_like(swaps.annuity), jnp.zeros_like(swaps.annuity))
    at_atom = swaps.flows(delivered=True) * mass[layout.leg_pair]
    spread = value - swaps.by_option(at_atom)
    call = jnp.where(h > upper[group], 0.0, jnp.where(h < lower[group], spread, spread / 2 + integral))
    call += swaps.by_option(at_atom * (location[layout.leg_pair] > h[layout.leg_option]))
    time_value = swaps.floored(call - value * in_the_money(swaps.swap_value())) * ~space.certain

    level = swaps.by_group(swaps.annuity)[group]
    inside = (h < upper[group]) & (h > lower[group]) & ~space.certain
    time_value *= jnp.where(inside & (jnp.abs(integral - rougher) > _TOLERANCE * level), jnp.nan, 1.0)
    return jnp.where(space.quiet[group], swaps.normal_time_value(space.deviation), time_value)


def explain_line() -> None:
    raise ValueError(
        "the transform of these jumps decays too slowly to price within 3e-6 per unit of annuity. "
        "More nodes may help; otherwise use MonteCarlo"
    )

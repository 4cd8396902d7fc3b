"""The path along which each option's transform is inverted.

z(y) = z0 + b·[sin(ω + iy) - sin ω] crosses the real axis at the saddle point z0, which keeps relative
accuracy in the wings, and bends by ω towards the side on which exp(-zh) decays. The midpoint rule in y then
converges geometrically, even where the transform itself decays only as a power.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.elementary import Pair
from ..._processes.base import Projection
from ..method import PerOption

Scalar = Float[Array, ""]

_BEND = 0.4
# The half-width of the strip in y that is kept clear of the transform's singularities.
_CLEARANCE = 0.95
# The largest b, in units of the inverse deviation at the saddle.
_WIDTH = 4.0
# The error of a rule with step Δ is taken as exp(-2π·_RATE/Δ) when balancing it against the range.
_RATE = 0.48
_PROBES = np.array([0.6, 1.0, 1.5, 2.1, 3.0, 4.5, 7.0, 18.0])
_MAX_SADDLE = 1e6
# The search for the saddle ends within so many inverse deviations of it, or at so small an integrand.
_NEAR_SADDLE, _LOG_NEGLIGIBLE, _MAX_STEPS = 0.15, -80.0, 40


class Contour(NamedTuple):
    """∫ exp(K(z) - zh) dz / (2πi z) is Im Σ weight · exp(K(z) - zh) over the nodes, but for the pole at zero.

    The rule counts the share `sigmoid(side)` of that pole's residue.
    """

    z: Pair
    weight: Pair
    side: PerOption


def contour(law: Projection, h: PerOption, lower: PerOption, upper: PerOption, nodes: int) -> Contour:
    """For each option, a rule for laws near `law` that are finite on (lower, upper). It has no gradient."""
    law, h, lower, upper = jax.lax.stop_gradient((law, h, lower, upper))
    lower, upper = jnp.maximum(lower, -_MAX_SADDLE), jnp.minimum(upper, _MAX_SADDLE)
    saddle = _saddle(law, h, 0.95 * lower, 0.95 * upper)
    return jax.vmap(partial(_contour, nodes=nodes))(law, h, lower, upper, saddle)


def _contour(
    law: Projection, h: Scalar, lower: Scalar, upper: Scalar, saddle: tuple[Scalar, ...], nodes: int
) -> Contour:
    z0, peak, curvature = saddle

    # Try both bends, and keep the one along which the integrand dies first.
    omega = np.array([[-_BEND], [_BEND]])
    right = (upper - z0) / (np.sin(omega + _CLEARANCE) - np.sin(omega))
    left = (lower - z0) / (np.sin(omega - _CLEARANCE) - np.sin(omega))
    b = jnp.minimum(_WIDTH / jnp.sqrt(curvature), jnp.minimum(left, right))
    offset = np.sin(omega + 1j * _PROBES) - np.sin(omega)
    z = Pair(offset.real, offset.imag) * b + z0
    decay = peak - law.cgf(z.complex()).real + (z.real - z0) * h + np.log(np.cosh(_PROBES))
    extent = _first_crossing(decay, np.minimum(math.tau * _RATE * nodes / _PROBES, 36.0))

    side = jnp.where(extent[1] < extent[0], 1.0, -1.0)
    b, step = jnp.where(side > 0, b[1, 0], b[0, 0]), jnp.minimum(*extent) / nodes
    grown = jnp.exp(step * (np.arange(nodes) + 0.5))
    cosh, sinh = (grown + 1 / grown) / 2, (grown - 1 / grown) / 2
    along, up = b * side * math.sin(_BEND), b * math.cos(_BEND)
    z = Pair(z0 + along * (cosh - 1), up * sinh)
    pole = (along - z0) / b
    distance = jnp.where(jnp.abs(pole) < 1, side * _BEND - jnp.arcsin(pole), jnp.sign(z0) * 1e3)
    return Contour(z, Pair(along * sinh, up * cosh) / z * (step / math.pi), math.tau * distance / step)


class _Search(NamedTuple):
    """A search for saddles, each between `low` and `high`. It ends when no `z` has left its `last`."""

    z: PerOption
    last: PerOption
    low: PerOption
    high: PerOption
    steps: Array | int = 0


def _saddle(law: Projection, h: PerOption, lower: PerOption, upper: PerOption) -> tuple[PerOption, ...]:
    """Roughly where K(z) - zh is least on [lower, upper], with K and K'' there."""
    one = jnp.ones_like(h)

    def expand(z: PerOption) -> tuple[PerOption, ...]:
        (value, slope), (_, curvature) = jax.jvp(lambda z: jax.jvp(law.cgf, (z,), (one,)), (z,), (one,))
        return value, slope - h, jnp.maximum(curvature, 1e-20)

    def step(search: _Search) -> _Search:
        z = search.z
        value, slope, curvature = expand(z)
        low, high = jnp.where(slope < 0, z, search.low), jnp.where(slope > 0, z, search.high)
        newton = z - slope / curvature
        new = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        moves = ((new - z) ** 2 * curvature > _NEAR_SADDLE**2) & (value - z * h > _LOG_NEGLIGIBLE)
        return _Search(jnp.where(moves, new, z), z, low, high, search.steps + 1)

    def is_moving(search: _Search) -> Array:
        return jnp.any(search.z != search.last) & (search.steps < _MAX_STEPS)

    z = jax.lax.while_loop(is_moving, step, _Search(0 * one, one, lower, upper)).z
    value, _, curvature = expand(z)
    return z, value, curvature


def _first_crossing(decay: Float[Array, "bends probes"], wanted: np.ndarray) -> Float[Array, " bends"]:
    """The least y at which `decay` reaches `wanted`, interpolated between the probes."""
    gap = (decay - wanted) / (jnp.abs(decay) + wanted)
    crossing = jnp.full(len(decay), _PROBES[-1])
    for k in range(len(_PROBES) - 1, 0, -1):
        before, after = gap[:, k - 1], gap[:, k]
        between = _PROBES[k - 1] + (_PROBES[k] - _PROBES[k - 1]) * before / (before - after)
        crossing = jnp.where(after >= 0, between, crossing)
    return jnp.where(gap[:, 0] >= 0, _PROBES[0], crossing)

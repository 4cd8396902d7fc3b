"""The path along which each option's transform is inverted.

z(y) = z0 + b·[sin(ω + iy) - sin ω] crosses the real axis at the saddle point z0, which keeps relative
accuracy in the wings, and bends by ω towards the side on which exp(-zh) decays. The midpoint rule in y then
converges geometrically, even where the transform itself decays only as a power.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.elementary import Pair
from ..._processes.base import Projection
from ..method import PerOption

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
    """Each option's path, z(y) = `saddle` + `along`·(cosh y - 1) + i·`up`·sinh y, and its `step` in y.

    The rule counts the share `sigmoid(side)` of the residue of the pole at zero.
    """

    saddle: PerOption
    along: PerOption
    up: PerOption
    step: PerOption
    side: PerOption
    nodes: Array | int

    def at(self, index: Any) -> tuple[Pair, Pair]:
        """z and a weight, such that ∫ exp(K(z) - zh) dz / (2πi z) is Im Σ weight · exp(K(z) - zh)."""
        grown = jnp.exp(self.step * (index + 0.5))
        cosh, sinh = (grown + 1 / grown) / 2, (grown - 1 / grown) / 2
        z = Pair(self.saddle + self.along * (cosh - 1), self.up * sinh)
        return z, Pair(self.along * sinh, self.up * cosh) / z * (self.step / math.pi)

    def residue(self, is_put: Array) -> PerOption:
        """What turns the integral into P(Y > h), or for a put into P(Y > h) - 1, without cancellation."""
        sign = jnp.where(is_put, -1.0, 1.0)
        return sign * jax.nn.sigmoid(-sign * self.side)


def contour(law: Projection, h: PerOption, lower: PerOption, upper: PerOption, nodes: Array | int) -> Contour:
    """For each option, a rule for laws near `law` that are finite on (lower, upper). It has no gradient."""
    law, h, lower, upper = jax.lax.stop_gradient((law, h, lower, upper))
    lower, upper = jnp.maximum(lower, -_MAX_SADDLE), jnp.minimum(upper, _MAX_SADDLE)
    z0, peak, curvature = _saddle(law, h, 0.95 * lower, 0.95 * upper)

    # Try both bends, and keep the one along which the integrand dies first.
    omega, probes = np.array([[-_BEND], [_BEND]]), _PROBES[:, None, None]
    right = (upper - z0) / (np.sin(omega + _CLEARANCE) - np.sin(omega))
    left = (lower - z0) / (np.sin(omega - _CLEARANCE) - np.sin(omega))
    b = jnp.minimum(_WIDTH / jnp.sqrt(curvature), jnp.minimum(left, right))
    offset = np.sin(omega + 1j * probes) - np.sin(omega)
    z = Pair(offset.real, offset.imag) * b + z0
    decay = peak - law.cgf(z.complex()).real + (z.real - z0) * h + np.log(np.cosh(probes))
    extent = _first_crossing(decay, jnp.minimum(math.tau * _RATE * nodes / probes, 36.0))

    side = jnp.where(extent[1] < extent[0], 1.0, -1.0)
    b, step = jnp.where(side > 0, b[1], b[0]), jnp.minimum(*extent) / nodes
    along, up = b * side * math.sin(_BEND), b * math.cos(_BEND)
    pole = (along - z0) / b
    distance = jnp.where(jnp.abs(pole) < 1, side * _BEND - jnp.arcsin(pole), jnp.sign(z0) * 1e3)
    return Contour(z0, along, up, step, math.tau * distance / step, nodes)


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


def _first_crossing(decay: Float[Array, "probes bends options"], wanted: Array) -> Array:
    """The least y at which `decay` reaches `wanted`, interpolated between the probes."""
    gap = (decay - wanted) / (jnp.abs(decay) + wanted)
    crossing = jnp.full(decay.shape[1:], _PROBES[-1])
    for k in range(len(_PROBES) - 1, 0, -1):
        before, after = gap[k - 1], gap[k]
        between = _PROBES[k - 1] + (_PROBES[k] - _PROBES[k - 1]) * before / (before - after)
        crossing = jnp.where(after >= 0, between, crossing)
    return jnp.where(gap[0] >= 0, _PROBES[0], crossing)

"""The path along which each option's transform is inverted.

z(y) = z0 + b·[sin(ω + iy) - sin ω] crosses the real axis at the saddle point z0, which keeps relative
accuracy in the wings, and bends by ω towards the side on which exp(-zh) decays. The midpoint rule in y then
converges geometrically, even where the transform itself decays only as a power.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._processes.base import Projection
from .method import PerOption

Nodes = Complex[Array, "nodes options"]

_BEND = 0.4
# The half-width of the strip in y that is kept clear of the transform's singularities.
_CLEARANCE = 0.5
# The largest b, in units of the inverse deviation at the saddle.
_WIDTH = 4.0
# The error of a rule with step Δ is taken as exp(-2π·_RATE/Δ) when balancing it against the range.
_RATE = 0.4
_PROBES = np.array([0.6, 1.0, 1.5, 2.1, 3.0, 4.5, 7.0, 18.0])
_MAX_SADDLE = 1e6


class Contour(NamedTuple):
    """∫ exp(K(z) - zh) dz / (2πi z) is Im Σ weight · exp(K(z) - zh) over the nodes, but for the pole at zero.

    The rule counts the share `sigmoid(side)` of that pole's residue.
    """

    z: Nodes
    weight: Nodes
    side: PerOption


def _saddle(law: Projection, h: PerOption, lower: PerOption, upper: PerOption) -> tuple[PerOption, ...]:
    """Roughly where K(z) - zh is least on [lower, upper], with K and K'' there."""

    def derivatives(z: PerOption) -> tuple[PerOption, ...]:
        one = jnp.ones_like(z)
        (value, slope), (_, curvature) = jax.jvp(lambda z: jax.jvp(law.cgf, (z,), (one,)), (z,), (one,))
        return value, slope - h, jnp.maximum(curvature, 1e-20)

    def step(state: tuple) -> tuple:
        z, low, high, _, _, _, count = state
        value, slope, curvature = derivatives(z)
        low, high = jnp.where(slope < 0, z, low), jnp.where(slope > 0, z, high)
        newton = z - slope / curvature
        new = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        moving = ((new - z) ** 2 * curvature > 0.05**2) & (value - z * h > -80) & (count < 40)
        return jnp.where(moving, new, z), low, high, value, curvature, jnp.any(moving), count + 1

    zero = jnp.zeros_like(h)
    z, _, _, value, curvature, _, _ = jax.lax.while_loop(
        lambda state: state[5], step, (zero, lower, upper, zero, zero, jnp.array(True), 0)
    )
    return z, value, curvature


def _point(z0: PerOption, b: Array, sine: Array, y: Array) -> tuple[Nodes, Nodes]:
    """z(y) and its derivative, where `sine` is sin ω."""
    grown = jnp.exp(y)
    cosh, sinh = (grown + 1 / grown) / 2, (grown - 1 / grown) / 2
    along, up = b * sine, b * math.cos(_BEND)
    return jax.lax.complex(z0 + along * (cosh - 1), up * sinh), jax.lax.complex(along * sinh, up * cosh)


def contour(law: Projection, h: PerOption, lower: PerOption, upper: PerOption, nodes: int) -> Contour:
    """A rule for laws near `law` whose transforms are all finite on (lower, upper). It has no gradient."""
    law, h, lower, upper = jax.lax.stop_gradient((law, h, lower, upper))
    lower, upper = jnp.maximum(lower, -_MAX_SADDLE), jnp.minimum(upper, _MAX_SADDLE)
    z0, peak, curvature = _saddle(law, h, 0.95 * lower, 0.95 * upper)

    # Try both bends, and keep the one along which the integrand dies first.
    omega = np.array([-_BEND, _BEND])[:, None]
    right = (upper - z0) / (np.sin(omega + _CLEARANCE) - np.sin(omega))
    left = (lower - z0) / (np.sin(omega - _CLEARANCE) - np.sin(omega))
    b = jnp.minimum(_WIDTH / jnp.sqrt(curvature), jnp.minimum(left, right))
    y = _PROBES[:, None, None]
    z, _ = _point(z0, b, np.sin(omega), y)
    decay = peak - law.cgf(z).real + (z.real - z0) * h + np.log(np.cosh(y))
    extent = _first_crossing(decay, np.minimum(2 * math.pi * _RATE * nodes / y, 36.0))

    bends_right = extent[1] < extent[0]
    b, step = jnp.where(bends_right, b[1], b[0]), jnp.min(extent, axis=0) / nodes
    omega = jnp.where(bends_right, _BEND, -_BEND)
    sine = jnp.where(bends_right, math.sin(_BEND), -math.sin(_BEND))
    z, slope = _point(z0, b, sine, step * (np.arange(nodes)[:, None] + 0.5))
    pole = sine - z0 / b
    distance = jnp.where(jnp.abs(pole) < 1, omega - jnp.arcsin(pole), jnp.sign(z0) * 1e3)
    return Contour(z, slope / z * (step / math.pi), 2 * math.pi * distance / step)


def _first_crossing(decay: Float[Array, "probes *rest"], wanted: np.ndarray) -> Float[Array, "*rest"]:
    """The least y at which `decay` reaches `wanted`, interpolated between the probes in logarithms."""
    gap = jnp.log(jnp.maximum(decay, 1e-3) / wanted)
    y = np.log(_PROBES)[:, None, None]
    share = jnp.clip(gap[:-1] / (gap[:-1] - gap[1:]), 0.0, 1.0)
    crossing = jnp.where(gap[1:] >= 0, y[:-1] + share * np.diff(y, axis=0), y[-1])
    return jnp.exp(jnp.min(jnp.where(gap[:-1] >= 0, y[:-1], crossing), axis=0))

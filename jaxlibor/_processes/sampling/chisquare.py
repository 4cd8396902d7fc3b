"""Non-central χ² draws with unbiased derivatives, for any degrees of freedom δ > 0.

The usual Poisson mixture has no derivative along a path. Conditioning on the first Poisson arrival E, an
exponential of mean 2, leaves normals and one gamma, which comes from its inverse distribution function:

    χ²_δ(λ) = χ²_δ + 1{λ > E} · ((Z1 + √(λ - E))² + Z2²)
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.elementary import horner

Draws = Float[Array, "*batch"]

# No float64 normal lies beyond this.
_RANGE = 8.5
_PIECES, _ORDER = 17, 10
_WIDTH = 2 * _RANGE / _PIECES
_NODES = np.polynomial.chebyshev.chebpts1(_ORDER)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_SCORES = _WIDTH * (np.arange(_PIECES)[:, None] + (1 + _NODES) / 2).ravel() - _RANGE
_LOG_TAILS = np.log(np.vectorize(math.erfc)(np.abs(_SCORES) / math.sqrt(2)) / 2)
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# A tail is integrated until its log density has dropped by this much.
_FALL = 40.0
_NEWTON_STEPS = 7
# These give a ratio of Bessel functions within 4e-7, at any order and argument.
_FRACTION_TERMS = 16


def _newton(shape: Float[Array, ""], w: Float[Array, " scores"]) -> Float[Array, " scores"]:
    """A step towards w = log(G / shape) at each of `_SCORES`, for a gamma G whose shape is at least 1.

    Its log density is concave, so Newton's method on the logarithm of the nearer tail always converges.
    """

    def log_density(w: Array) -> Array:
        return shape * (w - jnp.expm1(w))

    # The two tails from the mode add up to the density's total.
    w, side = jnp.append(w, jnp.zeros(2)), np.append(np.sign(_SCORES), [-1.0, 1.0])
    half = jax.lax.stop_gradient(_reach(shape, _FALL, side)) / 2
    points = w[:, None] + half[:, None] * (1 + _ABSCISSAS)
    ratio = abs(half) * (jnp.exp(log_density(points) - log_density(w)[:, None]) @ _WEIGHTS)
    w, ratio, mass = w[:-2], ratio[:-2], ratio[-2] + ratio[-1]
    return w + side[:-2] * ratio * (log_density(w) + jnp.log(ratio / mass) - _LOG_TAILS)


def _reach(shape: Array, fall: np.ndarray | float, side: np.ndarray) -> Array:
    """A move from the mode over which the log density drops by at least `fall`."""
    move = fall / shape + jnp.sqrt(2 * fall / shape)
    return jnp.where(side > 0, jnp.log1p(move), -move)


def _interpolate(table: Float[Array, "pieces order"], normal: Draws) -> Draws:
    position = (normal + _RANGE) / _WIDTH
    piece = jnp.clip(jnp.floor(position), 0, _PIECES - 1)
    terms = [column.at[piece.astype(jnp.int32)].get(mode="promise_in_bounds") for column in table.T]
    return horner(terms, 2 * (position - piece) - 1)


class ChiSquare(NamedTuple):
    """The laws χ²_δ(λ) of one δ. `tables` holds the log quantile of Gamma(δ/2 + 1), and its slope in δ."""

    dof: Float[Array, ""]
    tables: Float[Array, "2 pieces order"]

    @staticmethod
    def of(dof: Float[Array, ""]) -> "ChiSquare":
        shape = jax.lax.stop_gradient(dof) / 2 + 1

        def step(_: int, roots: Array) -> Array:
            # Newton's step has no slope in w at the root, so its slope in δ is the implicit derivative.
            return jnp.stack(jax.jvp(lambda shape: _newton(shape, roots[0]), (shape,), (jnp.array(0.5),)))

        first = jnp.stack(2 * [_reach(shape, _SCORES**2 / 2, np.sign(_SCORES))])
        roots = jax.lax.fori_loop(0, _NEWTON_STEPS, step, first)
        return ChiSquare(dof, roots.reshape(2, _PIECES, _ORDER) @ _TO_POWERS)

    def central(self, normal: Draws, exponential: Draws) -> Draws:
        """Gamma(a) is Gamma(a + 1) · exp(-E / a), which keeps the table smooth however small a is."""
        return _central(*self, normal, exponential)


@jax.custom_jvp
def _central(dof: Array, tables: Array, normal: Draws, exponential: Draws) -> Draws:
    return (dof + 2) * jnp.exp(_interpolate(tables[0], normal) - exponential * (2 / dof))


@_central.defjvp
def _central_jvp(primals: tuple, tangents: tuple) -> tuple[Draws, Draws]:
    """In δ alone. Reverse mode would otherwise scatter every draw into the table."""
    (dof, tables, normal, exponential), draw = primals, _central(*primals)
    slope = 1 / (dof + 2) + _interpolate(tables[1], normal) + exponential * (2 / dof**2)
    # The choice also keeps XLA from taking the polynomial apart to fuse it with reverse mode's sum.
    return draw, jnp.where(draw > 0, draw * slope, 0.0) * tangents[0]


class Noise(NamedTuple):
    """δ, and then χ²_δ, E, Z1 and Z2."""

    dof: Float[Array, ""]
    central: Draws
    arrival: Draws
    along: Draws
    across: Draws

    def draw(self, noncentrality: Draws) -> Draws:
        mean = jnp.sqrt(abs(noncentrality - self.arrival))
        arrived = (self.along + mean) ** 2 + self.across**2
        return self.central + jnp.where(noncentrality > self.arrival, arrived, 0.0)


def relative_slope(dof: Array, z: Draws) -> Draws:
    """The derivative of log x in λ that has the least variance, for a draw x and z = √(λx).

    It is the density f_(δ+2) over x·f_δ, or 1 / (δ + z · I_(δ/2+1)(z) / I_(δ/2)(z)), by Perron's fraction.
    """
    # The tail is carried as a ratio, since divisions are slow, in a unit that keeps both parts finite.
    unit = 1 / (dof + 2 + 2 * z)
    size, above, below = z * unit**2, jnp.zeros_like(z), jnp.ones_like(z)
    for k in range(_FRACTION_TERMS, 0, -1):
        above, below = (dof * size + (2 * k + 1) * size) * below, (1 + k * unit) * below - above
    rest = (dof + 2 + z) * unit * below - above
    return rest / (dof * rest + z * z * unit * below)

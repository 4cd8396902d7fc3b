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

Draws = Float[Array, "*batch"]

# No float64 normal lies beyond this.
_RANGE = 8.5
_PIECES, _ORDER = 17, 10
_WIDTH = 2 * _RANGE / _PIECES
_NODES = np.polynomial.chebyshev.chebpts1(_ORDER)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_SCORES = _WIDTH * (np.arange(_PIECES)[:, None] + (1 + _NODES) / 2) - _RANGE
_LOG_TAILS = np.log(np.vectorize(math.erfc)(np.abs(_SCORES) / math.sqrt(2)) / 2)
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# These give a ratio of Bessel functions within 4e-7, at any order and argument.
_FRACTION_TERMS = 16


def _log_quantiles(shape: Float[Array, ""]) -> Float[Array, "pieces order"]:
    """w = log(G / shape) at each of `_SCORES`, for a gamma G whose shape is at least 1.

    Its log density is concave, so Newton's method on the logarithm of the nearer tail always converges.
    """

    def log_density(w: Array) -> Array:
        return shape * (w - jnp.expm1(w))

    def reach(fall: Array | np.ndarray | float, side: np.ndarray) -> Array:
        """A move from the mode over which the log density drops by at least `fall`."""
        move = fall / shape + jnp.sqrt(2 * fall / shape)
        return jax.lax.stop_gradient(jnp.where(side > 0, jnp.log1p(move), -move))

    def tail_over_density(w: Array, side: np.ndarray) -> Array:
        half = reach(40.0, side) / 2
        points = w[..., None] + half[..., None] * (1 + _ABSCISSAS)
        return abs(half) * (jnp.exp(log_density(points) - log_density(w)[..., None]) @ _WEIGHTS)

    side = np.sign(_SCORES)
    mass = tail_over_density(jnp.zeros(2), np.array([-1.0, 1.0])).sum()

    def newton(w: Array) -> Array:
        ratio = tail_over_density(w, side)
        return w + side * ratio * (log_density(w) + jnp.log(ratio / mass) - _LOG_TAILS)

    # Newton's step has no slope at the root, so differentiating the last one is the implicit derivative.
    root = jax.lax.fori_loop(0, 6, lambda _, w: jax.lax.stop_gradient(newton(w)), reach(_SCORES**2 / 2, side))
    return newton(jax.lax.stop_gradient(root))


class ChiSquare(NamedTuple):
    """The laws χ²_δ(λ) of one δ. `table` holds the gamma quantile of shape δ/2 + 1, piece by piece."""

    dof: Float[Array, ""]
    table: Float[Array, "pieces order"]

    @staticmethod
    def of(dof: Float[Array, ""]) -> "ChiSquare":
        return ChiSquare(dof, _log_quantiles(dof / 2 + 1) @ _TO_POWERS)

    def central(self, normal: Draws, exponential: Draws) -> Draws:
        """Gamma(a) is Gamma(a + 1) · exp(-E / a), which keeps the table smooth however small a is."""
        position = (normal + _RANGE) / _WIDTH
        piece = jnp.clip(jnp.floor(position), 0, _PIECES - 1)
        x, terms = 2 * (position - piece) - 1, self.table[piece.astype(int)]
        w = terms[..., -1]
        for k in range(_ORDER - 2, -1, -1):
            w = terms[..., k] + x * w
        return (self.dof + 2) * jnp.exp(w - 2 * exponential / self.dof)

    def noise(self, normals: Float[Array, "3 *batch"], exponentials: Float[Array, "2 *batch"]) -> "Noise":
        """The randomness of a draw whose root is about √λ + `normals[0]` when λ is large."""
        (along, across, score), (boost, arrival) = normals, exponentials
        return Noise(self.dof, self.central(score, boost), 2 * arrival, along, across)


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

    def slope(self, noncentrality: Draws) -> Draws:
        """The derivative of the draw x in λ that has the least variance: the density f_(δ+2) over f_δ.

        It is x / (δ + z · I_(δ/2+1)(z) / I_(δ/2)(z)) at z = √(λx), by Perron's continued fraction.
        """
        x = self.draw(noncentrality)
        z, tail = jnp.sqrt(noncentrality * x), jnp.zeros_like(x)
        for k in range(_FRACTION_TERMS, 0, -1):
            tail = (self.dof + 2 * k + 1) * z / (self.dof + k + 2 + 2 * z - tail)
        return x / (self.dof + z * z / (self.dof + 2 + z - tail))

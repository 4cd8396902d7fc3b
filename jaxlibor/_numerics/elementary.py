"""The complex logarithm and exponential for the innermost loop, in real arithmetic and to rounding error.

On a CPU, XLA calls the C library element by element for `log`, `atan2`, `sin` and `cos`, and does not
vectorise complex numbers. These rational forms vectorise, and make the integrand several times faster.
Other devices use their own functions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

Tree = TypeVar("Tree")


class Pair(NamedTuple):
    """A complex array as two real ones. It combines with another pair, or a real operand on its right."""

    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __mul__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            (a, b), (c, d) = self, other
            return Pair(a * c - b * d, a * d + b * c)
        return Pair(self.real * other, self.imag * other)

    def __truediv__(self, other: "Pair") -> "Pair":
        inverse = 1 / (other.real * other.real + other.imag * other.imag)
        return self * Pair(other.real * inverse, -other.imag * inverse)

    def complex(self) -> Array:
        """XLA removes this again when the consumer takes the parts."""
        return jax.lax.complex(*jnp.broadcast_arrays(self.real, self.imag))


def stored(values: Tree) -> Tree:
    """The same values, for XLA to compute once and keep.

    On a CPU it repeats a cheap operation in everything that reads it, but never a division. The barrier hides
    the divisor from XLA, and LLVM then removes the division.
    """
    one = jax.lax.optimization_barrier(jnp.ones(()))
    return jax.tree.map(lambda x: x / one, values)


def runs_long(function: Tree) -> Tree:
    """Mark a function whose program is worth compiling slowly, for whoever compiles it."""
    vars(function)["runs_long"] = True
    return function


def horner(coefficients: Sequence[Any], z: Any) -> Any:
    """Σ coefficients[k] z^k, for real coefficients and an array or a `Pair` z."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = z * value + coefficient
    return value


def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x, with true derivatives at zero."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))), jnp.expm1(safe) / safe)


def _economised(low: float, high: float, terms: int) -> list[float]:
    """Σ x^k / (2k + 3), cut short in the Chebyshev basis of an interval."""
    series = np.polynomial.Polynomial(1 / (2 * np.arange(24.0) + 3))
    short = series.convert(kind=np.polynomial.Chebyshev, domain=[low, high]).truncate(terms)
    return np.asarray(short.convert(kind=np.polynomial.Polynomial).coef, dtype=float).tolist()


_TAN_EIGHTH = math.sqrt(2) - 1
_ATAN, _ATANH = _economised(-(_TAN_EIGHTH**2), 0.0, 11), _economised(0.0, _TAN_EIGHTH**4, 7)
# exp(iθ) = P(iθ) / P(-iθ) to 1e-17 on |θ| ≤ π, by Padé's approximant of degree 11. In turns, signs folded in.
_PADE = [(-1) ** (k // 2) * math.tau**k * math.comb(11, k) / math.perm(22, k) for k in range(12)]


def _log(value: Array, excess: Array) -> Array:
    """log(value) = k log 2 + 2 atanh((m - 1)/(m + 1)), for value = 2^k m. `excess` is value - 1."""
    bits = jax.lax.bitcast_convert_type(value * math.sqrt(2), jnp.int64) >> 52
    m = value * jax.lax.bitcast_convert_type((2046 - bits) << 52, jnp.float64)
    k = (bits.astype(jnp.int32) - 1023).astype(jnp.float64)
    s = jnp.where(k == 0, excess, m - 1) / (m + 1)
    square = s * s
    return k * math.log(2) + 2 * (s + s * square * horner(_ATANH, square))


def _angle(x: Array, y: Array) -> Array:
    """atan2(y, x), by reduction to within π/8 of an axis or a diagonal."""
    across, up = jnp.abs(x), jnp.abs(y)
    flat, steep = up <= _TAN_EIGHTH * across, across < _TAN_EIGHTH * up
    s = jnp.where(flat, up, jnp.where(steep, -across, up - across))
    s /= jnp.where(flat, across, jnp.where(steep, up, up + across))
    square = s * s
    angle = (
        s
        - s * square * horner(_ATAN, -square)
        + jnp.where(flat, 0.0, jnp.where(steep, math.pi / 2, math.pi / 4))
    )
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


@jax.custom_jvp
@jax.jit
def log1p(z: Pair) -> Pair:
    """The principal log(1 + z), keeping the digits of a small z."""
    x, y = 1 + z.real, z.imag
    square, excess = x * x + y * y, z.real * (1 + x) + y * y
    return jax.lax.platform_dependent(
        cpu=lambda: Pair(_log(square, excess) / 2, _angle(x, y)),
        default=lambda: Pair(
            jnp.where(square < 0.5, jnp.log(square), jnp.log1p(excess)) / 2, jnp.atan2(y, x)
        ),
    )


log1p.defjvp(lambda primals, tangents: (log1p(*primals), tangents[0] / (primals[0] + 1.0)))


def _polar(size: Array, angle: Array) -> Pair:
    turns = angle * (1 / math.tau)
    turns -= jnp.floor(turns + 0.5)
    square = turns * turns
    even, odd = horner(_PADE[::2], square), turns * horner(_PADE[1::2], square)
    return Pair(even * even - odd * odd, 2 * even * odd) * (size / (even * even + odd * odd))


@jax.custom_jvp
@jax.jit
def exp(z: Pair) -> Pair:
    return jax.lax.platform_dependent(
        jnp.exp(z.real),
        z.imag,
        cpu=_polar,
        default=lambda size, angle: Pair(jnp.cos(angle), jnp.sin(angle)) * size,
    )


@exp.defjvp
def _exp_jvp(primals: tuple[Pair], tangents: tuple[Pair]) -> tuple[Pair, Pair]:
    value = exp(*primals)
    return value, value * tangents[0]

"""Means given the state, by least squares across paths (Longstaff and Schwartz, 2001)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics.linalg import add

PerPath = Float[Array, " paths"]
Rows = Float[Array, "rows paths"]

# In deviations: where the basis bends along its main axis, and how far the other axes count.
_KNOTS, _REACH = np.array([[-1.5, -0.8, -0.25, 0.25, 0.8, 1.5]]).T, 4.0
_RIDGE = 1e-6


def standardised(rows: Rows) -> Rows:
    """Where nothing moves, as on a date that is today, rounding must not become a coordinate."""
    mean = rows.mean(axis=-1, keepdims=True)
    variance = jnp.mean((rows - mean) ** 2, axis=-1, keepdims=True)
    return (rows - mean) * jax.lax.rsqrt(variance + (1e-7 * mean) ** 2 + 1e-24)


def least_squares(basis: Rows, target: PerPath, weight: PerPath) -> Float[Array, " rows"]:
    """The first row is the constant, which is not shrunk, so the fit keeps the target's weighted mean.

    Gauss-Jordan elimination starts no threads, where two calls of LAPACK at once can hang.
    """
    table, index = (basis * weight) @ jnp.vstack([basis, target]).T, jnp.arange(len(basis))
    table += jnp.eye(len(basis), len(basis) + 1) * (_RIDGE * table[0, 0] * (index > 0) + 1e-100)[:, None]

    def eliminate(table: Array, k: Array) -> tuple[Array, None]:
        row = table[k] / table[k, k]
        return jnp.where((index == k)[:, None], row, table - jnp.outer(table[:, k], row)), None

    return jax.lax.scan(eliminate, table, index)[0][:, -1]


def conditional_mean(target: PerPath, weight: PerPath, main: PerPath, others: Rows) -> PerPath:
    """It is piecewise linear in `main`, and linear in the `others` with slopes that vary along that."""
    z, others = standardised(main), standardised(others).clip(-_REACH, _REACH)
    bends = jnp.sqrt((z - _KNOTS) ** 2 + 0.1)
    basis = jnp.vstack([jnp.ones_like(z), z, bends, others, z.clip(-1.5, 1.5) * others])
    return add(jnp.unstack(least_squares(basis, target, weight)[:, None] * basis))


def step(gain: PerPath, width: Array | float) -> PerPath:
    """1 where the gain is positive. With a `width`, in deviations of the gain, it is a ramp that wide."""
    ramp = width * jnp.sqrt(
        jnp.mean((gain - gain.mean(axis=-1, keepdims=True)) ** 2, axis=-1, keepdims=True) + 1e-40
    )
    return jnp.where(ramp > 1e-14, (0.5 + gain / jnp.maximum(ramp, 1e-14)).clip(0.0, 1.0), gain > 0)

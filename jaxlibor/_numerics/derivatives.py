"""Markers that turn a derivative which would be biased into NaN."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def no_derivative(x: Array) -> Array:
    """x, with a NaN derivative."""
    return x


@no_derivative.defjvp
def _no_derivative_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return no_derivative(*primals), tangents[0] * jnp.nan


@jax.custom_jvp
def first_order(x: Array) -> Array:
    """x, with NaN second derivatives: along a path they miss every kink, and so would be biased."""
    return x


@first_order.defjvp
def _first_order_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (x,), (tangent,) = primals, tangents
    return first_order(x), tangent * (1 + 0 * no_derivative(x))

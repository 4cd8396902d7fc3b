"""Rules of differentiation: NaN where a derivative would be biased, and a shortcut for many tangents."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .product import product


def pointwise(f: Callable[..., Array]) -> Callable[..., Array]:
    """For a function of equal batches of small matrices that treats each member alone.

    Its partials are found once, in as many passes as a matrix has entries. Each tangent then costs one
    product, however long the formula is, which matters to a Jacobian in a hundred parameters.
    """
    wrapped = jax.custom_jvp(f)

    def jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, pullback = jax.vjp(f, *primals)
        batch, size = value.shape[:-2], value.shape[-2] * value.shape[-1]
        units = jnp.broadcast_to(jnp.eye(size), (*batch, size, size)).reshape(*batch, size, *value.shape[-2:])
        partials = jax.vmap(pullback, in_axes=-3, out_axes=-3)(units)
        terms = (
            product(partial.reshape(*batch, size, size), tangent.reshape(*batch, size, 1))
            for partial, tangent in zip(partials, tangents, strict=True)
            if not isinstance(tangent, SymbolicZero)
        )
        return value, sum(terms, jnp.zeros((*batch, size, 1))).reshape(value.shape)

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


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

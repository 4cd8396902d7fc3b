"""Costly scalar functions whose gradient, taken once, serves any number of tangents."""

import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.derivatives import no_derivative
from .._numerics.linalg import add


def change(gradient: Any, tangents: Any, rows: tuple[int, ...] = ()) -> Array:
    """The product of a gradient and its tangents, for each of the `rows` that every leaf starts with."""
    terms = jax.tree.leaves(jax.tree.map(operator.mul, gradient, tangents))
    return add(term.reshape(*rows, -1).sum(axis=-1) for term in terms)


def once(inputs: Any, rows: tuple[int, ...] = ()) -> Array:
    """1, with a NaN derivative. Along a path a second derivative misses every kink, and would be biased."""
    return 1 + 0 * no_derivative(
        add(leaf.reshape(*rows, -1).sum(axis=-1) for leaf in jax.tree.leaves(inputs))
    )


def with_gradient(
    function: Callable[[Any, Any], tuple[Array, Any]], inputs: Any, fixed: Any
) -> tuple[Array, Any]:
    """`function(inputs, fixed)`: a simulated price, with a gradient in `inputs`, and more that has none."""
    numbers, rest = eqx.partition(inputs, eqx.is_inexact_array)

    def whole(numbers: Any, others: tuple[Any, Any]) -> tuple[Array, Any]:
        return function(eqx.combine(numbers, others[0]), others[1])

    def jvp(primals: tuple, tangents: tuple) -> tuple:
        (value, more), gradient = jax.value_and_grad(whole, has_aux=True)(*jax.lax.stop_gradient(primals))
        one = once(primals[0])
        return (value * one, more), (change(gradient, tangents[0]) * one, jax.tree.map(jnp.zeros_like, more))

    differentiable = jax.custom_jvp(whole)
    differentiable.defjvp(jvp)
    return differentiable(numbers, (rest, fixed))

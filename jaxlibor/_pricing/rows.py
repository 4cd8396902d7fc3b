"""Loops that skip a table's padding, and derivatives that cost one reverse pass for each of its rows."""

import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.derivatives import no_derivative
from .._numerics.linalg import add

# (carry, index) -> (carry, output)
Step = Callable[[Any, Array], tuple[Any, Any]]


def loop(step: Step, carry: Any, count: Array, size: int, *, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` over the first `count` of `size` indices. The rest cost nothing, and give zeros."""
    step, count = jax.jit(step), jnp.asarray(count, int)
    shapes = jax.eval_shape(step, carry, count)[1]

    def turn(number: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        index = count - 1 - number if reverse else number
        carry, output = step(state[0], index)
        return carry, jax.tree.map(
            lambda rows, row: jax.lax.dynamic_update_index_in_dim(rows, row, index, 0), state[1], output
        )

    outputs = jax.tree.map(lambda row: jnp.zeros((size, *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(jnp.zeros_like(count), count, turn, (carry, outputs))


def reversible_loop(step: Step, carry: Any, count: Array, size: int) -> tuple[Any, Any]:
    """`loop` for reverse mode, which keeps only the carries and computes each step again."""
    step, indices = jax.jit(step), jnp.arange(size)
    shapes = jax.eval_shape(step, carry, indices[0])[1]

    @jax.checkpoint
    def turn(carry: Any, index: Array) -> tuple[Any, Any]:
        return jax.lax.cond(
            index < count, step, lambda same, _: (same, jax.tree.map(jnp.zeros_like, shapes)), carry, index
        )

    return jax.lax.scan(turn, carry, indices)


def each(function: Callable[[Array], Any], count: Array, size: int) -> Any:
    """`loop` with no carry."""
    return loop(lambda _, index: (None, function(index)), None, count, size)[1]


def once(inputs: Any) -> Array:
    """1, with a NaN derivative in `inputs`."""
    return 1 + 0 * no_derivative(add(map(jnp.sum, jax.tree.leaves(eqx.filter(inputs, eqx.is_inexact_array)))))


def with_partials(
    evaluate: Callable[[Any, Any, bool], tuple[Array, Any, Any]], numbers: Any, fixed: Any, *, simulated: bool
) -> tuple[Array, Any]:
    """Prices whose partial derivatives, taken once, serve any number of tangents; and more that has none.

    `evaluate(numbers, fixed, differentiate)` gives the prices, the rest, and if asked each price's gradient
    in `numbers`, or in its own row of them. Along a path a second derivative misses every kink, so that of a
    `simulated` price is NaN.
    """

    @jax.custom_jvp
    def prices(numbers: Any, fixed: Any) -> tuple[Array, Any]:
        return evaluate(numbers, fixed, False)[:2]

    @prices.defjvp
    def prices_jvp(primals: tuple, tangents: tuple) -> tuple:
        numbers, fixed = jax.lax.stop_gradient(primals) if simulated else primals
        value, rest, partials = evaluate(numbers, fixed, True)
        terms = jax.tree.leaves(jax.tree.map(operator.mul, partials, tangents[0]))
        change = add(term.reshape(*value.shape, -1).sum(axis=-1) for term in terms if term.size)
        one = once(primals[0]) if simulated else 1.0
        return (value * one, rest), (change * one, jax.tree.map(jnp.zeros_like, rest))

    return prices(numbers, jax.lax.stop_gradient(fixed))

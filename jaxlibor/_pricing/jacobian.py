"""The derivative of every trade's price in a vector of a few dozen to a few hundred numbers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import poison
from .._instruments.book import Book
from .._model.model import LiborModel
from .fourier.integral import Fourier
from .fourier.jacobian import Parameters, time_value_derivative
from .method import Method, PerTrade, Transform, swaps
from .montecarlo import Automatic

# Tangents go through a book this many at a time, which bounds the memory.
_CHUNK = 32


def _in_chunks(times: Callable[[Array], Array], size: int) -> Float[Array, "rows size"]:
    """A Jacobian, from the function that multiplies it by a matrix."""
    chunks = -(-size // _CHUNK)
    width = -(-size // chunks)
    columns = jax.lax.map(times, jnp.eye(chunks * width, size).reshape(chunks, width, size).mT)
    return jnp.hstack(columns)[:, :size]


def price_jacobian(
    build: Callable[[Parameters], LiborModel], x: Parameters, book: Book, method: Method | None = None
) -> tuple[PerTrade, PerTrade, Float[Array, "trades n"]]:
    """Each trade's price under the model `build(x)`, its standard error, and its derivatives in `x`.

    The cost is that of one reverse pass through each option, coupon and simulation, whatever the length of
    `x`. A deterministic `method` prices what it can, and leaves the rest to `MonteCarlo()`. Call this under
    `jit`: a model that is invalid gives NaN.
    """
    method = Fourier() if method is None else method
    if not (isinstance(method, Fourier) and book.is_simulated):
        method.check(book)
    shortcut = isinstance(method, Transform) and book.has_options
    time_value, through_options = jnp.zeros_like(book.strike), None
    if shortcut:
        time_value, through_options = time_value_derivative(build, x, book, method, curve_moves=True)  # type: ignore[arg-type]

    def prices(x: Parameters, time_value: Array) -> tuple[PerTrade, PerTrade]:
        model = build(x)
        resolved, notional = swaps(model, book), book.notional
        if isinstance(method, Transform):
            price, stderr = Automatic(method).given(model, resolved, resolved.european(time_value))
        else:
            price, stderr = method.price(model, resolved)
        return poison(price * notional, resolved.valid), stderr * abs(notional)

    price, push, stderr = jax.linearize(prices, x, time_value, has_aux=True)

    def times(directions: Array) -> Any:
        if through_options is None:
            moves = jnp.zeros((len(time_value), directions.shape[1]))
        else:
            moves = through_options(directions)
        return jax.vmap(push, in_axes=-1, out_axes=-1)(directions, moves)

    return price, stderr, _in_chunks(times, len(x))

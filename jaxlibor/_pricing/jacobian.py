"""The derivative of every trade's price in a vector of a few dozen to a few hundred numbers."""

import functools
from collections.abc import Callable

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
from .rows import each

# Tangents go through a book this many at a time, which bounds the memory.
_CHUNK = 32
# Up to this many trades, a pass back from each costs less beside a Bermudan than carrying the tangents does.
_FEW_TRADES = 64

Prices = Callable[[Parameters], tuple[PerTrade, PerTrade]]
_by_columns = functools.partial(jax.vmap, in_axes=-1, out_axes=-1)


def _in_chunks(times: Callable[[Array], Array], size: int) -> Float[Array, "rows size"]:
    """A Jacobian, from the function that multiplies it by a matrix."""
    chunks = -(-size // _CHUNK)
    width = -(-size // chunks)
    columns = jax.lax.map(times, jnp.eye(chunks * width, size).reshape(chunks, width, size).mT)
    return jnp.hstack(columns)[:, :size]


def _by_trades(prices: Prices, x: Parameters, book: Book) -> tuple[PerTrade, PerTrade, Array]:
    """A reverse pass for each trade, up to the last that has a notional."""
    price, pull_back, stderr = jax.vjp(prices, x, has_aux=True)
    rows = jnp.arange(len(book))
    count = jnp.max((rows + 1) * (book.notional != 0))
    return price, stderr, each(lambda row: pull_back(1.0 * (rows == row))[0], count, len(book))


def price_jacobian(
    build: Callable[[Parameters], LiborModel], x: Parameters, book: Book, method: Method | None = None
) -> tuple[PerTrade, PerTrade, Float[Array, "trades n"]]:
    """Each trade's price under the model `build(x)`, its standard error, and its derivatives in `x`.

    Each option, coupon and simulation takes one reverse pass, whatever the length of `x`. `Fourier` leaves
    what it cannot price to `MonteCarlo()`. Call this under `jit`: a model that is invalid gives NaN.
    """
    method = Fourier() if method is None else method
    if not (isinstance(method, Fourier) and book.is_simulated):
        method.check(book)

    def prices(x: Parameters, time_value: Array | None = None) -> tuple[PerTrade, PerTrade]:
        model = build(x)
        resolved = swaps(model, book)
        if isinstance(method, Transform):
            european = method.european(resolved) if time_value is None else resolved.european(time_value)
            price, stderr = Automatic(method).given(model, resolved, european)
        else:
            price, stderr = method.price(model, resolved)
        return poison(price * book.notional, resolved.valid), stderr * abs(book.notional)

    # In reverse, one trade's NaN derivative would spread to all. A payoff or a digital may have one.
    if (
        book.bermudans is not None
        and len(book) <= _FEW_TRADES
        and book.payoffs is None
        and not book.notes
        and book.digital is None
    ):
        return _by_trades(prices, x, book)
    if not (isinstance(method, Transform) and book.has_options):
        price, push, stderr = jax.linearize(prices, x, has_aux=True)
        return price, stderr, _in_chunks(_by_columns(push), len(x))
    time_value, through_options = time_value_derivative(build, x, book, method, curve_moves=True)
    price, push, stderr = jax.linearize(prices, x, time_value, has_aux=True)
    return price, stderr, _in_chunks(lambda v: _by_columns(push)(v, through_options(v)), len(x))

"""Trades other than the quotes, whose market prices join the loss."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import namespace, option_slopes, swaps

from .._runtime import compiled

PerTarget = Float[Any, " targets"]

# One program differentiates so many sums of trades at a time.
ROWS = 8


class Sums(NamedTuple):
    """The values of some sums of trades, and their Jacobian in the model's `numbers`."""

    value: Float[Any, " sums"]
    slopes: Float[Any, "sums numbers"]


def numbers(model: jl.LiborModel) -> Float[Any, " numbers"]:
    """Its parameters, and then its curve's factors."""
    both = model.parameters(), model.curve.factors()
    return namespace(*both).concatenate(both)


def _sums(model: jl.LiborModel, book: jl.Book, method: jl.Fourier, weights: Array, options: Sums) -> Sums:
    def value(x: Array) -> tuple[Array, Array]:
        parameters, factors = jnp.split(x, [len(model.parameters())])
        resolved = swaps(model.with_parameters(parameters).on(model.curve.with_factors(factors)), book)
        european = resolved.european(options.value + options.slopes @ (x - jax.lax.stop_gradient(x)))
        found = weights @ method.with_coupons(resolved, book.sum_positions(european))
        return found, found

    return Sums(*jax.jacrev(value, has_aux=True)(numbers(model))[::-1])


def sums(model: jl.LiborModel, book: jl.Book, method: jl.Fourier, weights: Float[Any, "sums trades"]) -> Sums:
    """The options go through the kernel that prices the quotes. Only CMS coupons have one of their own."""
    options, slopes = option_slopes(model, book, method, compiled, curve=True)
    xp, count = namespace(options.time_value, weights), len(weights)
    own = Sums(options.time_value, xp.hstack([slopes.parameters, slopes.factors.time_value]))  # type: ignore[union-attr]
    tiles = xp.pad(weights, ((0, -count % ROWS), (0, 0))).reshape(-1, ROWS, len(book))
    found = zip(*(compiled(_sums)(model, book, method, tile, own) for tile in tiles), strict=True)
    return Sums(*(xp.concatenate(parts)[:count] for parts in found))


class Targets(eqx.Module):
    """Each is worth its `holdings` of the trades in `book`, plus a remainder.

    A trade that has a formula holds just itself. A simulated price is too rough for a solver, so that trade
    holds Europeans that stand for it, and the remainder is what those leave. It is linear in the curve.

    Attributes:
        remainder: Its coefficients on 1 and on the curve's factors.
        price: The market's, per unit of notional.
        pull: What a miss of 1 in that weighs as a residual. Padding has no weight.
    """

    book: jl.Book
    holdings: Float[Any, "targets trades"]
    remainder: Float[Any, "targets 1+factors"]
    price: PerTarget
    pull: PerTarget

    def _misses(self, model: jl.LiborModel, held: PerTarget) -> PerTarget:
        rest = self.remainder[:, 0] + self.remainder[:, 1:] @ model.curve.factors()
        return self.pull * (held + rest - self.price)

    def misses(self, model: jl.LiborModel, method: jl.Fourier) -> PerTarget:
        """In one piece for JAX to differentiate."""
        return self._misses(model, self.holdings @ jl.price(model, self.book, method=method))

    def linearized(self, model: jl.LiborModel, method: jl.Fourier) -> Sums:
        held = sums(model, self.book, method, self.holdings)
        rest = namespace(self.remainder).pad(self.remainder[:, 1:], ((0, 0), (len(model.parameters()), 0)))
        return Sums(self._misses(model, held.value), self.pull[:, np.newaxis] * (held.slopes + rest))

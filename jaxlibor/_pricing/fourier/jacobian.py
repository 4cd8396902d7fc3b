"""The derivative of every option's time value in a few dozen parameters, for about the cost of one gradient.

Forward mode would carry each tangent through every bond of every swap. But an option depends on the model
only through the laws at its expiry and the loadings of its bonds. Once each option has its own copy of those,
a single backward pass gives all the partials, and the tangents need only reach the shared originals.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._checks import poison
from ..._instruments.book import Book
from ..._instruments.tables import total
from ..._model.bonds import Bonds
from ..._model.model import LiborModel
from ..._numerics.linalg import add
from ..._processes.base import take
from ..method import PerOption, Swaps, Transform

Parameters = Float[Array, " n"]


def _nothing(model: LiborModel, bonds: Bonds) -> Array:
    return jnp.zeros(0)


def time_value_derivative(
    build: Callable[[Parameters], LiborModel],
    x: Parameters,
    book: Book,
    method: Transform,
    *,
    curve_moves: bool,
    also: Callable[[LiborModel, Bonds], Array] = _nothing,
) -> tuple[Array, Callable[[Float[Array, "n k"]], Float[Array, "rows k"]]]:
    """Time values under the model `build(x)`, and the function that multiplies their Jacobian by a matrix.

    The rows are the options, and then any numbers that `also` makes from the same bonds.
    """

    def shared(x: Parameters) -> tuple:
        model = build(x)
        layout = book.layout(model.curve)
        bonds = model.bonds(book.times, layout.maturities)
        originals = (bonds.law, bonds.remaining), bonds.u, layout.present_values(model.curve)
        return (originals, also(model, bonds)), (layout, bonds.valid)

    (originals, extra), push, (layout, valid) = jax.linearize(shared, x, has_aux=True)
    options, option, pair = len(book.strike), layout.leg_option, layout.leg_pair
    copies = book.group_time[book.option_group], layout.pair_bond[pair], pair

    # The same book, with each option a group of its own.
    own_book = book.with_options(book.strike, book.vol_time[book.option_group], book.digital)
    own_layout = layout.unshared(option)

    def time_value(laws: Any, u: Array, present_values: tuple[Array, Array]) -> PerOption:
        law, remaining = laws
        floating, annuity = present_values if curve_moves else jax.lax.stop_gradient(present_values)
        exposure = take(remaining, option).psi(u)
        return method.time_value(Swaps(own_book, own_layout, law, exposure, floating, annuity, valid))

    value, pullback = jax.vjp(time_value, *map(take, originals, copies))
    partials = pullback(jnp.ones(options))

    def times(directions: Array) -> Array:
        tangents, extra_tangents = jax.vmap(push, in_axes=-1, out_axes=-1)(directions)
        by_laws, by_loadings, by_curve = map(_chain, partials, tangents, copies)
        by_legs = total(by_loadings + by_curve if curve_moves else by_loadings, option, options)
        return poison(jnp.vstack([by_laws + by_legs, extra_tangents]), valid)

    return poison(jnp.append(value, extra), valid), times


def _chain(partials: Any, tangents: Any, index: Array) -> Float[Array, "rows k"]:
    """Each row's partials times the tangents of the original, `index`, that the row is a copy of."""
    left = jnp.hstack([leaf.reshape(len(index), -1) for leaf in jax.tree.leaves(partials)])
    right = jnp.hstack([leaf.reshape(len(leaf), -1, leaf.shape[-1]) for leaf in jax.tree.leaves(tangents)])
    if left.shape[1] > 32:
        return jnp.einsum("rc,rck->rk", left, right[index])
    return add(left[:, column, None] * right[index, column] for column in range(left.shape[1]))

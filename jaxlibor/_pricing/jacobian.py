"""The derivative of every option's time value in a few dozen parameters, for about the cost of one gradient.

Forward mode would carry each tangent through every bond of every swap. But an option depends on the model
only through the laws at its expiry and the loadings of its bonds. Once each option has its own copy of those,
a single backward pass gives all the partials, and the tangents need only reach the shared originals.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._book import Book, total
from .._checks import poison
from .._curve import Curve
from .._linalg import Matrices, add
from .._model import LiborModel
from .._processes.base import Law, take
from .method import PerOption, Swaps, Transform

Parameters = Float[Array, " n"]


def time_value_jacobian(
    build: Callable[[Parameters], LiborModel], x: Parameters, curve: Curve, book: Book, method: Transform
) -> tuple[PerOption, Float[Array, "options n"]]:
    """Time values under the model `build(x)`, whose curve is `curve`, and their Jacobian in x."""
    layout, options = book.layout(curve), len(book.strike)
    option, pair = layout.leg_option, layout.leg_pair
    time, bond = book.group_time[book.option_group], layout.pair_bond[pair]

    def shared(x: Parameters) -> tuple:
        bonds = build(x).bonds(book.times, layout.maturities)
        return ((bonds.law, bonds.remaining), bonds.u), bonds

    (law_tangents, u_tangents), bonds = jax.jacfwd(shared, has_aux=True)(x)

    # The same book, with each option a group of its own.
    own_book = eqx.tree_at(
        lambda b: (b.option_group, b.vol_time), book, (jnp.arange(options), book.vol_time[book.option_group])
    )
    own_layout = eqx.tree_at(lambda b: (b.pair_group, b.leg_pair), layout, (option, jnp.arange(len(pair))))
    floating, annuity = take(layout.present_values(curve), pair)

    def time_value(laws: tuple[Law, Law], u: Matrices) -> PerOption:
        law, remaining = laws
        exposure = take(remaining, option).psi(u)
        return method.time_value(Swaps(own_book, own_layout, law, exposure, floating, annuity, bonds.valid))

    value, pullback = jax.vjp(time_value, take((bonds.law, bonds.remaining), time), bonds.u[bond])
    by_laws, by_u = pullback(jnp.ones(options))
    jacobian = _chain(by_laws, law_tangents, time) + total(_chain(by_u, u_tangents, bond), option, options)
    return poison(value, bonds.valid), poison(jacobian, bonds.valid)


def _chain(partials: object, tangents: object, index: Array) -> Float[Array, "rows n"]:
    """Each row's partials times the tangents of the original, `index`, that the row is a copy of."""
    left = jnp.concatenate([leaf.reshape(len(index), -1) for leaf in jax.tree.leaves(partials)], axis=1)
    right = jnp.concatenate(
        [leaf.reshape(len(leaf), -1, leaf.shape[-1]) for leaf in jax.tree.leaves(tangents)], axis=1
    )
    if left.shape[1] > 32:
        return jnp.einsum("rk,rkn->rn", left, right[index])
    return add(left[:, k, None] * right[index, k] for k in range(left.shape[1]))

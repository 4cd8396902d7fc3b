"""A book's options and their Jacobian, from a few programs whose shapes do not depend on the book.

`compiled` makes a program of a function. Between the programs there are only linear maps, which run in NumPy
on concrete arrays. The kernel gives each option's partials in its own numbers, and those numbers are linear
in the model's tables, so the Jacobian in any count of parameters is one product with that of the tables.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_traced, namespace, poison
from .._instruments.book import Book
from .._instruments.legs import USUAL_WIDTH
from .._instruments.tables import Layout
from .._model.model import LiborModel
from .._numerics.linalg import add
from .._numerics.sparse import sparse_product, total
from .dense.kernel import Numbers, Terms, dense_kernel
from .dense.method import TILE, DenseFourier, in_tiles
from .dense.tables import Tables, for_options
from .fourier.integral import Fourier
from .fourier.jacobian import time_value_derivative
from .method import PerOption, swaps

Compiled = Callable[[Callable[..., Any]], Callable[..., Any]]

# The tables are made for so many expiries and maturities at a time.
_TIMES, _BONDS = 64, 128


class Options(NamedTuple):
    """Each option's time value, and today's values of its floating leg and of its annuity."""

    time_value: Any
    floating: Any
    annuity: Any


class Slopes(NamedTuple):
    """Of the time values in `model.parameters()`, and if asked of all `Options` in `curve.factors()`."""

    parameters: Float[Any, "options parameters"]
    factors: Options | None


def model_tables(model: LiborModel, times: Array, maturities: Array) -> Tables:
    return Tables.of(model.bonds(times, maturities))


def table_slopes(model: LiborModel, times: Array, maturities: Array) -> Tables:
    return jax.jacfwd(lambda x: model_tables(model.with_parameters(x), times, maturities))(model.parameters())


def _by_dates(function: Callable[..., Tables], model: LiborModel, book: Book, compiled: Compiled) -> Tables:
    columns = book.times, book.layout(model.curve).maturities
    if is_traced(model, book):
        return function(model, *columns)
    (times, time_row), (bonds, bond_row) = (np.unique(column, return_inverse=True) for column in columns)
    count = max(-(-len(times) // _TIMES), -(-len(bonds) // _BONDS))
    pieces = zip(np.resize(times, (count, _TIMES)), np.resize(bonds, (count, _BONDS)), strict=True)
    whole = jax.tree.map(
        lambda *parts: np.concatenate(parts), *(compiled(function)(model, *x) for x in pieces)
    )
    return Tables(whole.laws[time_row], whole.u[bond_row], whole.sizes)


def _on_host(
    numbers: Numbers, book: Book, layout: Layout, fixed: tuple, wanted: bool, compiled: Compiled
) -> Any:
    """The kernel's results, tile by tile. Options with no time to run, or no choice to make, are skipped."""
    group = book.option_group
    used = total(abs(layout.dense.spread), layout.pair_group, len(book.group_time))[group] > 0
    is_alive, is_wide = (
        used[:, 1] & (book.times[book.group_time[group]] > 0),
        used[:, USUAL_WIDTH:].any(axis=1),
    )
    digital = np.zeros(len(group), bool) if book.digital is None else book.digital
    value, partials = (
        np.zeros(len(group)),
        Numbers._make(np.zeros((*x.shape[1:], len(group))) for x in numbers),
    )
    value += 0 * numbers.u[0, 0, 0]
    for width, chosen in ((USUAL_WIDTH, ~is_wide), (used.shape[1], is_wide)):
        # A leg that is added has the first one's loadings, and no cash.
        options, legs = np.flatnonzero(is_alive & chosen), np.arange(width)
        own, is_own = legs * (legs < used.shape[1]), legs < used.shape[1]
        sized = Numbers(numbers.laws, numbers.u[..., own], *(x[:, own] * is_own for x in numbers[2:]))
        for first in range(0, len(options), TILE):
            rows = np.resize(real := options[first : first + TILE], TILE)
            terms = Terms(book.strike[rows], digital[rows], *fixed)
            found, slopes = compiled(dense_kernel)(for_options(sized, group[rows]), terms, np.bool(wanted))
            value[real] = found[: len(real)]
            if wanted:
                partials.laws[:, real] = np.array(slopes.laws)[:, : len(real)]
                for whole, part in zip(partials[1:], slopes[1:], strict=True):
                    whole[..., : is_own.sum(), real] = np.asarray(part)[..., is_own, : len(real)]
    return value, partials


def with_partials(
    model: LiborModel, book: Book, nodes: int, compiled: Compiled, wanted: bool = True
) -> tuple[Options, Numbers]:
    """By the dense kernel. Partials that are not `wanted` may be zeros."""
    layout, tables = book.layout(model.curve), _by_dates(model_tables, model, book, compiled)
    numbers = tables.by_group(book, layout, layout.present_values(model.curve))
    if is_traced(numbers):
        value, partials = in_tiles(dense_kernel, numbers, book, nodes, tables.sizes)
        partials = Numbers._make(map(jnp.asarray, partials))
    else:
        value, partials = _on_host(numbers, book, layout, (np.int32(nodes), tables.sizes), wanted, compiled)
    return Options(value, *(x.sum(axis=1)[book.option_group] for x in numbers[2:])), partials


def pure_options(model: LiborModel, book: Book, method: Fourier) -> Options:
    """In one piece, for JAX to differentiate as often as it likes."""
    resolved = swaps(model, book)
    time_value = poison(method.time_value(resolved), resolved.valid)
    return Options(
        time_value, *(resolved.by_group(x)[book.option_group] for x in (resolved.floating, resolved.annuity))
    )


def linear_options(model: LiborModel, book: Book, partials: Numbers) -> PerOption:
    """Zeros, with the first derivatives that the kernel's `partials` give the time values."""
    layout = book.layout(model.curve)
    tables = model_tables(model, book.times, layout.maturities)
    own = for_options(tables.by_group(book, layout, layout.present_values(model.curve)), book.option_group)
    moves = ((x - jax.lax.stop_gradient(x)) * slope for x, slope in zip(own, partials, strict=True))
    return add(move.reshape(-1, move.shape[-1]).sum(axis=0) for move in moves)


def exact_slopes(model: LiborModel, book: Book, method: Fourier) -> tuple[Array, ...]:
    """By the exact route: the time values, and their Jacobians in the parameters and in the curve."""
    parameters, factors = model.parameters(), model.curve.factors()

    def build(x: Array) -> LiborModel:
        return model.with_parameters(x[: len(parameters)]).on(model.curve.with_factors(x[len(parameters) :]))

    x = jnp.append(parameters, factors)
    value, times = time_value_derivative(build, x, book, method, curve_moves=True)
    return value, *jnp.split(times(jnp.eye(len(x))), [len(parameters)], axis=1)


def price_options(model: LiborModel, book: Book, method: Fourier, compiled: Compiled = jax.jit) -> Options:
    """A concrete model and book must be in NumPy arrays, as the result then is."""
    if isinstance(method, DenseFourier) and not is_traced(model, book):
        return with_partials(model, book, method.nodes, compiled, wanted=False)[0]
    return compiled(pure_options)(model, book, method)


def option_slopes(
    model: LiborModel, book: Book, method: Fourier, compiled: Compiled = jax.jit, *, curve: bool
) -> tuple[Options, Slopes]:
    """`price_options` and its Jacobian. For the dense kernel, the loadings must not depend on the curve."""
    layout, group, count = book.layout(model.curve), book.option_group, len(book.strike)
    option, pair = layout.leg_option, layout.leg_pair
    pairs = layout.present_value_slopes(model.curve) if curve else None

    def by_option(per_pair: Any) -> Any:
        return total(per_pair, layout.pair_group, len(book.group_time))[group]

    if isinstance(method, DenseFourier):
        options, partials = with_partials(model, book, method.nodes, compiled)
        xp, (spread, average) = namespace(partials.u), layout.dense
        tables = _by_dates(table_slopes, model, book, compiled)
        by_bond = (partials.u.transpose(2, 0, 1)[option] @ average[pair][..., None])[..., 0]
        by_parameter = sparse_product(option, layout.pair_bond[pair], by_bond, tables.u, count)
        by_parameter += sparse_product(
            np.arange(count), book.group_time[group], partials.laws.T, tables.laws, count
        )
        if pairs is not None:
            by_pair = xp.stack([xp.vecdot(x.T[option], spread[pair]) for x in partials[2:]], axis=1)
            by_factor = sparse_product(option, pair, by_pair, pairs, count)
    else:
        time_value, by_parameter, by_factor = compiled(exact_slopes)(model, book, method)
        options = Options(time_value, *map(by_option, layout.present_values(model.curve)))
    factors = None if pairs is None else Options(by_factor, *by_option(pairs).swapaxes(0, 1))
    return options, Slopes(by_parameter, factors)

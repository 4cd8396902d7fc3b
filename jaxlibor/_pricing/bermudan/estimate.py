"""The prices of all of a book's Bermudans, which share their random numbers.

Those numbers depend on the key alone, so no price depends on what else is in the book.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._model.model import LiborModel
from ..._processes.base import take
from ..._simulation.average import Plan, standard_error
from ..method import Swaps
from ..rows import each, with_partials
from .paths import Contract, Draws, contract
from .right import Amounts, Schedule, in_book
from .rule import PATHS_PER_BLOCK
from .strategy import Strategy, gradient, moments, sensitive, train

PerBermudan = Float[Array, " bermudans"]

# Paths are followed this many at a time.
CHUNK = 4096
# The rule is fitted on an eighth as many paths as the price uses, within these limits: all are in memory.
_TRAINING = (2048, 32_768)
# The training paths take the key of a chunk that no price reaches.
TRAINING_CHUNK = 2**31
# With fewer exercised paths than this, their spread says little about the error.
_FEW = 20


def chunk_key(key: Array, chunk: Array | int) -> Array:
    return jax.random.fold_in(jax.random.fold_in(key, 1), chunk)


def training_draws(own: Contract, key: Array, plan: Plan, count: Array) -> Draws:
    paths = min(max(plan.wanted // 8, _TRAINING[0]), _TRAINING[1])
    return Draws.of(own, chunk_key(key, TRAINING_CHUNK), paths + -paths % PATHS_PER_BLOCK, count)


def _simulate(
    plan: Plan, numbers: tuple[LiborModel, Amounts], fixed: tuple[Schedule, Array], differentiate: bool
) -> tuple[PerBermudan, tuple[Array, ...], Any]:
    """Each mean, its error, paths exercised and weights, and with `differentiate` its gradient."""
    (model, amounts), (schedules, key) = numbers, fixed
    rows = functools.partial(each, count=jnp.sum(schedules.length > 0), size=len(amounts))
    batch = rows(lambda row: contract(model, take(schedules, row), amounts[row]))
    draws = training_draws(take(batch, 0), key, plan, batch.length.max())
    strategies = rows(lambda row: train(take(batch, row), draws))

    def chunk(inputs: tuple[Contract, Strategy], key: Array) -> Any:
        lengths = inputs[0].length
        draws = Draws.of(take(inputs[0], 0), key, plan.size, lengths.max())

        def one(row: Array) -> Any:
            own, strategy = take(inputs, row)
            found, tape = moments(own, strategy, draws)
            return found, gradient(own, strategy, draws, tape) if differentiate else None

        return each(one, jnp.sum(lengths > 0), len(lengths))

    def pull_back(row: Array) -> tuple[LiborModel, Amounts]:
        schedule = take(schedules, row)
        back = jax.vjp(
            lambda model, amounts: sensitive(contract(model, schedule, amounts)), model, amounts[row]
        )[1]
        return back(take(gradients, row))

    found, gradients = plan.mean(chunk, (batch, strategies), jax.random.fold_in(key, 1))
    mean, square, share = found.T
    rest = standard_error(square - mean**2, plan.paths), share * plan.paths, strategies.beta[..., 0]
    return mean, rest, rows(pull_back) if differentiate else None


def bermudan_prices(
    model: LiborModel, swaps: Swaps, european: Float[Array, " positions"], key: Array, plan: Plan
) -> tuple[PerBermudan, PerBermudan]:
    """Each right's price, held between the best of its Europeans and their sum, and its standard error."""
    rights = swaps.book.bermudans
    assert rights is not None
    schedules, amounts, position = jax.vmap(functools.partial(in_book, swaps))(rights.first, rights.count)
    simulate = functools.partial(_simulate, dataclasses.replace(plan, limit=CHUNK))
    mean, (stderr, exercised, weights) = with_partials(
        simulate, (model, amounts), (schedules, key), simulated=True
    )
    europeans = european[position] * (jnp.arange(rights.dates) < rights.count[:, None])
    return bounded_right(mean + jnp.sum(weights * europeans, axis=-1), stderr, exercised, europeans)


def bounded_right(estimate: Array, stderr: Array, exercised: Array, europeans: Array) -> tuple[Array, Array]:
    """A right's price, held between the best of its `europeans` and their sum, and its standard error.

    The dates are on the last axis of `europeans`, and any padding is zero.
    """
    least, most = europeans.max(axis=-1), europeans.sum(axis=-1)
    price = jnp.where(estimate < least, least, jnp.where(estimate > most, most, estimate))
    # `where` alone would leave a plausible European gradient, or gamma, where the estimate has none.
    price += 0 * estimate
    return price, jax.lax.stop_gradient(jnp.where(exercised < _FEW, (most - least) / 2, stderr))

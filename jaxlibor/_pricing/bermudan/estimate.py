"""The prices of all of a book's Bermudans, which share their random numbers.

Those numbers depend on the key alone, so no price depends on what else is in the book.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._model.model import LiborModel
from ..._processes.base import take
from ..._simulation.average import Plan, standard_error
from ..method import Swaps
from ..rows import each, loop, reversible_loop, with_partials
from .paths import Contract, Schedule, Shared, contract
from .rule import PATHS_PER_BLOCK
from .strategy import Holding, Strategy, follow, train

PerBermudan = Float[Array, " bermudans"]

# The rule is fitted on a quarter as many paths as the price uses, within these limits: all are in memory.
_TRAINING = (2048, 32_768)
# With fewer exercised paths than this, their spread says little about the error.
_FEW = 20


class Sample(NamedTuple):
    """A mean's standard error, how much of each date's European it leaves out, and the paths exercised."""

    stderr: PerBermudan
    european: Float[Array, "bermudans dates"]
    exercised: PerBermudan


def strategies(batch: Contract, key: Array, plan: Plan) -> Strategy:
    paths = min(max(plan.wanted // 4, _TRAINING[0]), _TRAINING[1])
    paths += -paths % PATHS_PER_BLOCK
    draws = take(batch, 0).draws(jax.random.fold_in(key, 0), paths, batch.length.max())
    return each(
        lambda row: train(take(batch, row), draws, paths), jnp.sum(batch.length > 0), len(batch.length)
    )


def _moments(
    numbers: Contract, rest: Contract, strategy: Strategy, draws: tuple[Array, Any], paths: int, run: Any
) -> tuple[Array, tuple[Array, Array]]:
    """On one chunk of paths: the hedged payoff's mean and mean square, and the share of paths exercised."""
    own = eqx.combine(numbers, rest)

    def step(holding: Holding, date: Array) -> tuple[Holding, None]:
        return follow(own, strategy, functools.partial(take, draws[1]), holding, date)[0], None

    holding, _ = run(step, Holding.new(own.chain.start(draws[0], paths)), own.length, len(own.sizes))
    payoff = holding.total + strategy.beta[:, 3] @ own.amounts[:, :, 0, 0].sum(axis=1)
    return payoff.mean(), (jnp.mean(payoff**2), jnp.mean(~holding.alive, dtype=float))


def _simulate(
    plan: Plan, shared: Shared, fixed: tuple[Schedule, Array], differentiate: bool
) -> tuple[PerBermudan, Sample, Shared | None]:
    """With `differentiate`, also each mean's gradient. It is taken chunk by chunk, and stores no path."""
    schedules, key = fixed
    rows = jnp.sum(schedules.length > 0), len(schedules.length)
    batch = each(lambda row: contract(shared, take(schedules, row)), *rows)
    strategy = strategies(batch, key, plan)

    def chunk(inputs: tuple[Contract, Strategy], key: Array) -> Any:
        batch = inputs[0]
        draws = take(batch, 0).draws(key, plan.size, batch.length.max())

        def one(row: Array) -> Any:
            own, strategy = take(inputs, row)
            arguments = *eqx.partition(own, eqx.is_inexact_array), strategy, draws, plan.size
            if differentiate:
                return jax.value_and_grad(_moments, has_aux=True)(*arguments, reversible_loop)
            return _moments(*arguments, loop), None

        return each(one, jnp.sum(batch.length > 0), len(batch.length))

    def pull_back(row: Array) -> Shared:
        def numbers(shared: Shared) -> Contract:
            return eqx.filter(contract(shared, take(schedules, row)), eqx.is_inexact_array)

        return jax.vjp(numbers, shared)[1](take(gradient, row))[0]

    (mean, (square, exercised)), gradient = plan.mean(chunk, (batch, strategy), jax.random.fold_in(key, 1))
    sample = Sample(
        standard_error(square - mean**2, plan.paths), strategy.beta[..., 0], exercised * plan.paths
    )
    return mean, sample, each(pull_back, *rows) if differentiate else None


def bermudan_prices(
    model: LiborModel, swaps: Swaps, european: Float[Array, " positions"], key: Array, plan: Plan
) -> tuple[PerBermudan, PerBermudan]:
    """Each right's price, held between the best of its Europeans and their sum, and its standard error."""
    schedules, simulate = Schedule.of(swaps), functools.partial(_simulate, plan)
    mean, sample = with_partials(simulate, Shared.of(model, swaps), (schedules, key), simulated=True)
    europeans = european[schedules.position] * schedules.live()
    estimate = mean + jnp.sum(sample.european * europeans, axis=-1)
    return bounded_right(estimate, sample.stderr, sample.exercised, europeans)


def bounded_right(estimate: Array, stderr: Array, exercised: Array, europeans: Array) -> tuple[Array, Array]:
    """A right's price, held between the best of its `europeans` and their sum, and its standard error.

    The dates are on the last axis of `europeans`, and any padding is zero.
    """
    least, most = europeans.max(axis=-1), europeans.sum(axis=-1)
    price = jnp.where(estimate < least, least, jnp.where(estimate > most, most, estimate))
    # `where` alone would leave a plausible European gradient, or gamma, where the estimate has none.
    price += 0 * estimate
    return price, jax.lax.stop_gradient(jnp.where(exercised < _FEW, (most - least) / 2, stderr))

"""Bermudan prices: a rule and control variates fitted on one set of paths, and applied to another."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._model.model import LiborModel
from ..._simulation.average import Plan, standard_error
from ..method import Swaps
from ..rows import change, once
from .paths import Contract, Nodes, contracts, scan_live, schedules, walk
from .rule import Decisions, Rule, fit_rule, ridge

PerDate = Float[Array, "*bermudans dates"]

# The rule is fitted on half as many paths as the price uses, within these limits: they are all in memory.
_TRAINING = (2048, 32_768)
# With fewer exercised paths than this, their spread says little about the error.
_FEW = 20


class Strategy(NamedTuple):
    """How to exercise and hedge, and how much of each control variate to take out."""

    rule: Rule
    beta: Float[Array, "controls dates"]


class Sample(NamedTuple):
    """The Bermudan less `european` of each date's European: its mean and error, and the paths exercised."""

    mean: Array
    stderr: Array
    european: PerDate
    exercised: Array


def _hedged(
    contract: Contract, nodes: Nodes, decided: Decisions
) -> tuple[Array, Float[Array, "controls dates paths"]]:
    """Each path's hedged payoff, and per date the control variates.

    The first is the European's payoff. The rest have a mean of zero: the hedge's gain, the gain of holding
    the next swap where it is in the money, and the move of the date's own swap from today.
    """
    paid, gain = decided.cash_flows(nodes)
    swap = nodes.deflator * nodes.swap
    held = nodes.deflator * nodes.carry * nodes.surprises()[:, 0] * (nodes.next_swap > 0)
    controls = [jnp.maximum(swap, 0.0), gain, held, swap - contract.amounts[:, 0].sum(axis=-1)[:, None]]
    return jnp.sum(paid - gain, axis=0), jnp.stack(controls)


def train(contract: Contract, key: Array, plan: Plan) -> Strategy:
    training = Plan(min(max(plan.wanted // 2, _TRAINING[0]), _TRAINING[1]))
    keys = jax.random.split(jax.random.fold_in(key, 0), training.chunks)
    chunks = jax.lax.map(lambda key: walk(contract, key, training.size)[0], keys)
    nodes = jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1).reshape(x.shape[1], -1, *x.shape[3:]), chunks)
    rule, decided = fit_rule(nodes, contract.live)
    payoff, controls = _hedged(contract, nodes, decided)
    columns = controls.reshape(-1, len(payoff))
    # Coefficients are of order one. That prior keeps them sane for a European that few paths exercise.
    beta = ridge(
        columns - columns.mean(axis=1, keepdims=True), payoff - payoff.mean(), 4 * payoff.var() + 1e-22
    )
    return Strategy(rule, beta.reshape(controls.shape[:2]))


def _sample(
    contract: Contract, key: Array, plan: Plan, differentiate: bool
) -> tuple[Sample, Contract | None]:
    """With `differentiate`, also the mean's gradient, taken chunk by chunk."""

    def moments(
        numbers: Contract, rest: Contract, strategy: Strategy, key: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        contract = eqx.combine(numbers, rest)
        nodes, _ = walk(contract, key, plan.size)
        decided = strategy.rule.decide(nodes, contract.live)
        payoff, controls = _hedged(contract, nodes, decided)
        payoff -= jnp.tensordot(strategy.beta, controls, 2)
        return payoff.mean(), (jnp.mean(payoff**2), jnp.mean(decided.exercise.any(axis=0), dtype=float))

    def chunk(inputs: tuple[Contract, Contract, Strategy], key: Array) -> tuple:
        return (
            jax.value_and_grad(moments, has_aux=True)(*inputs, key)
            if differentiate
            else (moments(*inputs, key), None)
        )

    strategy = train(contract, key, plan)
    inputs = *eqx.partition(contract, eqx.is_inexact_array), strategy
    (mean, (square, exercised)), gradient = plan.mean(chunk, inputs, jax.random.fold_in(key, 1))
    return Sample(
        mean, standard_error(square - mean**2, plan.paths), strategy.beta[0], exercised * plan.paths
    ), gradient


def _each(plan: Plan, batch: Contract, keys: Array, differentiate: bool) -> tuple[Sample, Contract | None]:
    def one(_: None, row: tuple[Contract, Array]) -> tuple[None, tuple]:
        return None, _sample(*row, plan, differentiate)

    return scan_live(one, None, batch.live[:, 0], (batch, keys))[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _samples(plan: Plan, batch: Contract, keys: Array) -> Sample:
    return _each(plan, batch, keys, False)[0]


@_samples.defjvp
def _samples_jvp(plan: Plan, primals: tuple, tangents: tuple) -> tuple[Sample, Sample]:
    """One reverse pass through each Bermudan's paths serves any number of tangents, and stores no path."""
    batch, keys = primals
    sample, gradient = _each(plan, jax.lax.stop_gradient(batch), keys, True)
    is_number = jax.tree.map(eqx.is_inexact_array, batch)
    one = once(eqx.filter(batch, is_number), sample.mean.shape)
    moved = change(gradient, eqx.filter(tangents[0], is_number), sample.mean.shape)
    return sample._replace(mean=sample.mean * one), jax.tree.map(jnp.zeros_like, sample)._replace(
        mean=moved * one
    )


def bermudan_prices(
    model: LiborModel, swaps: Swaps, european: Float[Array, " positions"], key: Array, plan: Plan
) -> tuple[Array, Array]:
    """Each right's price, held between the best of its Europeans and their sum, and its standard error."""
    rights = swaps.book.bermudans
    assert rights is not None
    batch, (position, live) = contracts(model, swaps, rights), schedules(rights)
    # All share one key. Were it a constant of their loop, JAX would hoist the draws and store them all.
    keys = jnp.broadcast_to(key, (len(live),))
    sample, europeans = _samples(plan, batch, keys), european[position] * live
    estimate = sample.mean + jnp.sum(sample.european * europeans, axis=-1)
    least, most = europeans.max(axis=-1), europeans.sum(axis=-1)
    price = jnp.where(estimate < least, least, jnp.where(estimate > most, most, estimate))
    # `where` alone would leave a plausible European gradient, or gamma, where the estimate has none.
    price += 0 * estimate
    stderr = jnp.where(sample.exercised < _FEW, (most - least) / 2, sample.stderr)
    return price, jax.lax.stop_gradient(stderr)

"""How to exercise and hedge one Bermudan: fitted on one set of paths, and followed along another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._processes.base import take
from ..._processes.sampling.chain import State
from ..rows import each, loop
from .paths import Contract, Node, PerPath, visit
from .rule import Rule, fit_rule, ridge

# The control variates of this many dates make one block of their regression.
DATES_PER_BLOCK = 4


class Strategy(NamedTuple):
    """How to exercise and hedge, and how much of each date's control variates to take out.

    The first is the European's payoff. The rest have a mean of zero: the hedge's gain, the gain of holding
    the next swap where it is in the money, and the move of the date's own swap from today.
    """

    rule: Rule
    beta: Float[Array, "dates 4"]


def train(contract: Contract, draws: tuple[Array, Any], paths: int) -> Strategy:
    """By backward induction, on paths that are all held in memory."""
    (key, numbers), count, dates = draws, contract.length, len(contract.sizes)

    def forward(
        carried: tuple[State, PerPath], date: Array
    ) -> tuple[tuple[State, PerPath], tuple[Node, PerPath]]:
        node, state = visit(contract, date, take(numbers, date), carried[0])
        deflator = carried[1] * node.weight
        return (state, deflator * node.carry), (node, deflator)

    def backward(carried: tuple[PerPath, Array, Array], date: Array) -> tuple[tuple, tuple[Rule, Array]]:
        (later, arrived, stop), (node, deflator) = carried, take(walked, date)
        surprises = arrived - node.ahead
        rule, (exercise, ratios) = fit_rule(node, later, surprises)
        gain = ratios[0] * surprises[0] + ratios[1] * surprises[1]
        value = jnp.where(exercise, node.swap, node.carry * (later - gain))
        held = node.carry * surprises[0] * (node.next_swap > 0)
        controls = deflator * jnp.stack([jnp.maximum(node.swap, 0.0), node.carry * gain, held, node.swap])
        # The gain counts only where the option is still held, which is not known yet. Its mean is zero.
        controls -= controls.mean(axis=1, keepdims=True) * np.array([[1.0], [0.0], [1.0], [1.0]])
        return (node.weight * value, node.weight * node.now, jnp.where(exercise, date, stop)), (
            rule,
            controls,
        )

    _, walked = loop(forward, (contract.chain.start(key, paths), jnp.ones(paths)), count, dates)
    nothing = jnp.zeros(paths), jnp.zeros((2, paths)), jnp.full(paths, dates, int)
    (payoff, _, stop), (rule, controls) = loop(backward, nothing, count, dates, reverse=True)
    return Strategy(rule, _weights(controls, stop, payoff - payoff.mean(), count))


def _weights(controls: Float[Array, "dates 4 paths"], stop: Array, payoff: PerPath, count: Array) -> Array:
    """The regression of the payoff on the controls of the real dates."""
    blocks, used = len(controls) // DATES_PER_BLOCK, -(-count // DATES_PER_BLOCK)

    def columns(block: Array) -> Array:
        first = block * DATES_PER_BLOCK
        held = stop > first + np.arange(DATES_PER_BLOCK)[:, None, None]
        rows = jax.lax.dynamic_slice_in_dim(controls, first, DATES_PER_BLOCK)
        return (rows * (held | (np.arange(4) != 1)[:, None])).reshape(-1, len(payoff))

    def row(block: Array) -> tuple[Array, Array]:
        own = columns(block)
        return jnp.hstack(each(lambda other: own @ columns(other).T, used, blocks)), own @ payoff

    gram, moments = each(row, used, blocks)
    # Coefficients are of order one. That prior keeps them sane for a European that few paths exercise.
    beta = ridge(gram.reshape(moments.size, -1), moments.ravel(), 4 * jnp.mean(payoff**2) + 1e-22, 4 * count)
    return beta.reshape(-1, 4)


class Holding(NamedTuple):
    """A holder's position after some date, on each path.

    Attributes:
        deflator: Today's value of the next date's unit, but for the weight of the step to it.
        alive: Whether the option is still held.
        hedge: How much of the next swap and its annuity has been sold, in today's money.
        total: All that has been received, less the control variates.
    """

    state: State
    deflator: PerPath
    alive: Bool[Array, " paths"]
    hedge: Float[Array, "2 paths"]
    total: PerPath

    @staticmethod
    def new(state: State) -> "Holding":
        zero = jnp.zeros(len(state.sigma))
        return Holding(state, zero + 1, zero == 0, jnp.stack([zero, zero]), zero)

    def at(self, node: Node, strategy: Strategy, may_exercise: bool = True) -> "Holding":
        """After the next date, whose `strategy` this is. The controls' means are not added back."""
        (exercise, ratios), beta = strategy.rule.decide(node), strategy.beta
        deflator, alive = self.deflator * node.weight, self.alive & ~(exercise & may_exercise)
        swap = deflator * node.swap
        received = swap * (self.alive & ~alive) - beta[0] * jnp.maximum(swap, 0.0) - beta[3] * swap
        ratios = (1 + beta[1]) * alive * ratios + beta[2] * (node.next_swap > 0) * np.array([[1.0], [0.0]])
        hedge = deflator * node.carry * ratios
        traded = hedge * node.ahead - self.hedge * node.weight * node.now
        return Holding(
            self.state, deflator * node.carry, alive, hedge, self.total + received + traded[0] + traded[1]
        )


def follow(
    contract: Contract, strategy: Strategy, numbers: Callable[[Array], Any], holding: Holding, date: Array
) -> tuple[Holding, Node]:
    """On to `date` from the one before."""
    node, state = visit(contract, date, numbers(date), holding.state)
    return holding._replace(state=state).at(node, take(strategy, date)), node

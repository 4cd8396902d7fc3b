"""How to exercise and hedge one Bermudan: fitted on one set of paths, and followed along another."""

import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.elementary import runs_long
from ..._numerics.linalg import add
from ..._processes.base import take
from ..._processes.sampling.chain import Chain, State
from ..rows import each, loop
from .paths import Contract, Draws, Node, PerPath, Portfolios, visit
from .rule import Rule, fit_rule, ridge

# How much a holder sells at a date of its swap and annuity, and of the next date's.
Trades = tuple[Float[Array, "2 paths"], Float[Array, "2 paths"]]
# The state and the deflator before each date, and that date's trades.
Tape = tuple[State, Array, Trades]
# The parts of a contract that its price depends on, or a gradient in them.
Sensitive = tuple[Chain, Portfolios, Float[Array, " dates"]]

# The control variates of this many dates make one block of their regression.
DATES_PER_BLOCK = 4


class Strategy(NamedTuple):
    """How to exercise and hedge, and how much of each date's control variates to take out.

    The first is the European's payoff. The rest have a mean of zero: the hedge's gain, the gain of holding
    the next swap where it is in the money, and the move of the date's own swap from today.
    """

    rule: Rule
    beta: Float[Array, "dates 4"]


@runs_long
def train(own: Contract, draws: Draws) -> Strategy:
    """By backward induction, on paths that are all held in memory."""
    count, dates, paths = own.length, len(own.batches), draws.paths

    def forward(carried: tuple[State, PerPath], date: Array) -> tuple[tuple, tuple[Node, PerPath]]:
        node, state = visit(own, take(own.portfolios, date), date, take(draws.numbers, date), carried[0])
        deflator = carried[1] * node.weight
        return (state, deflator * node.carry), (node, deflator)

    def backward(carried: tuple[PerPath, Array, Array], date: Array) -> tuple[tuple, tuple[Rule, Array]]:
        (later, arrived, stop), (node, deflator) = carried, take(walked, date)
        later, surprises = node.carry * later, node.carry * arrived - node.values[2:4]
        rule = fit_rule(node, later, surprises)
        exercise, ratios = rule.decide(node)
        gain = add(ratios * surprises)
        value, held = jnp.where(exercise, node.swap, later - gain), surprises[0] * (node.next_swap > 0)
        controls = deflator * jnp.stack([jnp.maximum(node.swap, 0.0), gain, held, node.swap])
        # The gain counts only where the option is still held, which is not known yet. Its mean is zero.
        controls -= controls.mean(axis=1, keepdims=True) * np.array([[1.0], [0.0], [1.0], [1.0]])
        carried = node.weight * value, node.weight * node.values[:2], jnp.where(exercise, date, stop)
        return carried, (rule, controls)

    _, walked = loop(forward, (draws.today(own.chain), jnp.ones(paths)), count, dates)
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
        hedge: How much of the next swap and its annuity has been sold.
        total: All that has been received, less the control variates, in today's money.
    """

    state: State
    deflator: PerPath
    alive: Bool[Array, " paths"]
    hedge: Float[Array, "2 paths"]
    total: PerPath

    @staticmethod
    def new(state: State, paths: int) -> "Holding":
        zero = jnp.zeros(paths)
        return Holding(state, zero + 1, zero == 0, jnp.stack([zero, zero]), zero)

    def at(self, node: Node, strategy: Strategy, may_exercise: bool = True) -> tuple["Holding", Trades]:
        """After the next date, whose `strategy` this is. The controls' means are not added back."""
        (exercise, ratios), beta = strategy.rule.decide(node), strategy.beta
        alive, swap_only = self.alive & ~(exercise & may_exercise), np.array([[1.0], [0.0]])
        received = (self.alive & ~alive) - beta[0] * (node.swap > 0) - beta[3]
        hedge = (1 + beta[1]) * alive * ratios + beta[2] * (node.next_swap > 0) * swap_only
        trades = received * swap_only - self.hedge, hedge
        deflator, proceeds = _settle(node, self.deflator, trades)
        return Holding(self.state, deflator, alive, hedge, self.total + proceeds), trades


def _settle(node: Node, deflator: PerPath, trades: Trades) -> tuple[PerPath, PerPath]:
    """The next deflator, and the proceeds of a date's trades in today's money."""
    deflator *= node.weight
    *values, carry = jnp.unstack(node.values)
    sizes = (size for pair in trades for size in pair)
    return deflator * carry, deflator * add(map(operator.mul, sizes, values))


def follow(
    own: Contract, strategy: Strategy, drawn: Any, holding: Holding, date: Array
) -> tuple[Holding, Node, Trades]:
    """On to `date` from the one before."""
    node, state = visit(own, take(own.portfolios, date), date, drawn, holding.state)
    holding, trades = holding._replace(state=state).at(node, take(strategy, date))
    return holding, node, trades


def moments(own: Contract, strategy: Strategy, draws: Draws) -> tuple[Float[Array, "3"], Tape]:
    """The hedged payoff's mean and mean square, the share of paths exercised, and `gradient`'s tape."""

    def step(holding: Holding, date: Array) -> tuple[Holding, Tape]:
        moved, _, trades = follow(own, strategy, take(draws.numbers, date), holding, date)
        return moved, (holding.state, holding.deflator, trades)

    holding, tape = loop(step, Holding.new(draws.today(own.chain), draws.paths), own.length, len(own.batches))
    payoff = holding.total + strategy.beta[:, 3] @ own.swap_values
    return jnp.stack([payoff, payoff**2, ~holding.alive]).mean(axis=1), tape


def gradient(own: Contract, strategy: Strategy, draws: Draws, tape: Tape) -> Sensitive:
    """That of the mean, with every trade held as it was. Each date is computed again, from the last back."""

    def step(cotangents: tuple, date: Array) -> tuple[tuple, Portfolios]:
        (by_chain, by_path), (state, deflator, trades) = cotangents, take(tape, date)

        def onward(chain: Chain, held: Portfolios, state: State, deflator: PerPath) -> tuple:
            node, state = visit(own._replace(chain=chain), held, date, take(draws.numbers, date), state)
            deflator, proceeds = _settle(node, deflator, trades)
            return (state, deflator), proceeds

        pull_back = eqx.filter_vjp(onward, own.chain, take(own.portfolios, date), state, deflator)[1]
        more, by_held, *by_path = pull_back((by_path, jnp.full(draws.paths, 1 / draws.paths)))
        return (jax.tree.map(jnp.add, by_chain, more), tuple(by_path)), by_held

    today, from_today = eqx.filter_vjp(draws.today, own.chain)
    zeros = jax.tree.map(jnp.zeros_like, inexact((own.chain, (today, jnp.ones(draws.paths)))))
    (by_chain, (by_state, _)), by_held = loop(step, zeros, own.length, len(own.batches), reverse=True)
    return jax.tree.map(jnp.add, by_chain, *from_today(by_state)), by_held, strategy.beta[:, 3]


def inexact(tree: Any) -> Any:
    return eqx.filter(tree, eqx.is_inexact_array)


def sensitive(own: Contract) -> Sensitive:
    return inexact(own.chain), own.portfolios, own.swap_values

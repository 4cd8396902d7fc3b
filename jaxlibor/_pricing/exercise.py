"""One Bermudan in detail: when it is exercised, and how far its price can be from the true one."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_traced, poison
from .._instruments.book import Book
from .._instruments.swaptions import BermudanSwaption
from .._instruments.tables import Bermudans
from .._model.model import LiborModel
from .._numerics.derivatives import no_derivative
from .._processes.base import take
from .._processes.sampling.chain import State
from .._simulation.average import Plan, standard_error
from .api import check_inputs, explain_failure
from .bermudan.estimate import bermudan_prices, train
from .bermudan.paths import Contract, Nodes, contracts, scan_live, walk, walk_from
from .bermudan.rule import Rule
from .fourier.integral import Fourier
from .method import swaps
from .montecarlo import MonteCarlo

PerDate = Float[Array, " dates"]

# The upper bound takes one path for every _OUTER of the price's, and branches _INNER ways at each date.
_OUTER, _INNER = 64, 512


class ExerciseReport(NamedTuple):
    """Amounts include the notional.

    Attributes:
        price, stderr: As `value` gives them. The price is that of a fitted rule, so it errs low.
        dates: The exercise dates.
        probabilities: The risk-neutral probability of exercise at each. The rest is that of never exercising.
        europeans: The price of the right to exercise at that date alone.
        gap, gap_stderr: If asked for, the duality gap and its standard error. No rule is worth more than
            `price + gap`, up to the two standard errors. It has the sign of the notional.
    """

    price: Float[Array, ""]
    stderr: Float[Array, ""]
    dates: PerDate
    probabilities: PerDate
    europeans: PerDate
    gap: Float[Array, ""] | None
    gap_stderr: Float[Array, ""] | None


def _probabilities(priced: Contract, neutral: Contract, rule: Rule, key: Array, plan: Plan) -> PerDate:
    """The rule reads only the state, so it can be followed along risk-neutral paths."""

    def chunk(inputs: tuple[Contract, Rule], key: Array) -> PerDate:
        contract, rule = inputs
        nodes, _ = walk(contract, key, plan.size)
        stop, _ = rule.decide(nodes, contract.live).stops()
        return jnp.mean(stop * jnp.cumprod(nodes.weight, axis=0), axis=1)

    return plan.mean(chunk, (priced._replace(chain=neutral.chain), rule), key)


def _regret(contract: Contract, rule: Rule, key: Array) -> Array:
    """One sample of the duality gap of Andersen and Broadie (2004).

    The martingale is that of the rule's own value, which hedged inner paths estimate. A date at which the
    swap is worth less than nothing, or than the next swap, is never the best, and needs none.
    """
    outer, inner = jax.random.split(key)
    nodes, states = walk(contract, outer, 1)
    dates = jnp.arange(len(contract.live))
    exercise = rule.decide(nodes, contract.live).exercise[:, 0]
    candidate = (nodes.swap > nodes.carry * jnp.maximum(nodes.next_swap, 0.0))[:, 0]

    def waiting(_: None, row: tuple[Array, Nodes, State]) -> tuple[None, Array]:
        date, (node, state) = row[0], jax.tree.map(lambda x: jnp.repeat(x, _INNER, axis=0), row[1:])
        keys = jax.random.split(jax.random.fold_in(inner, date), len(dates))
        later = walk_from(contract, keys, state, dates > date)[0]
        # With no swap to enter, the rule holds on at the root. Values are in the units of the date after it.
        node = node._replace(swap=jnp.zeros(_INNER), deflator=1 / node.carry)
        tree = jax.tree.map(lambda all_dates, one: all_dates.at[date].set(one), later, node)
        paid, gain = rule.decide(tree, dates >= date).cash_flows(tree)
        return None, jnp.mean(node.carry * jnp.sum(paid - gain, axis=0))

    _, wait = scan_live(waiting, None, candidate & (dates < len(dates) - 1), (dates, nodes, states))
    advantage = nodes.deflator[:, 0] * (nodes.swap[:, 0] - wait)
    taken = exercise * advantage
    regret = advantage - jnp.cumsum(taken)
    return jnp.maximum(jnp.max(jnp.where(candidate, regret, -jnp.inf)), -taken.sum())


@functools.partial(jax.jit, static_argnums=3)
def _report(model: LiborModel, book: Book, method: MonteCarlo, upper_bound: bool) -> ExerciseReport:
    resolved, plan, count = swaps(model, book), Plan(method.paths, method.devices), book.bermudans.dates  # type: ignore[union-attr]
    dates = book.times[book.group_time[book.option_group[book.positions.option[:count]]]]
    europeans = Fourier().european(resolved)
    price, stderr = take(bermudan_prices(model, resolved, europeans, method.key, plan), 0)
    europeans = europeans[:count]

    index = jnp.arange(count)
    rolling = model.bonds(dates, dates).exposure(index, index)
    both = [contracts(model, resolved, book.bermudans, tilts) for tilts in (None, rolling[None])]  # type: ignore[arg-type]
    contract, neutral = take(jax.lax.stop_gradient(both), 0)
    rule = train(contract, method.key, plan).rule
    # What is counted or maximised along a path has no derivative there.
    one = 1 + 0 * no_derivative(price)
    probabilities = _probabilities(contract, neutral, rule, jax.random.fold_in(method.key, 2), plan) * one

    notional, gap, error = book.notionals[0], None, None
    if upper_bound:
        outer = Plan(max(method.paths // _OUTER, 64), method.devices, 1)
        powers = np.array([1, 2])
        gap, square = outer.mean(
            lambda inputs, key: _regret(inputs[0], inputs[1], key) ** powers,
            (contract, rule),
            jax.random.fold_in(method.key, 3),
        )
        gap, error = gap * one * notional, standard_error(square - gap**2, outer.paths) * abs(notional)
    report = ExerciseReport(
        price * notional, stderr * abs(notional), dates, probabilities, europeans * notional, gap, error
    )
    return jax.tree.map(lambda x: poison(x, resolved.valid), report)._replace(dates=dates)


def exercise_report(
    model: LiborModel, trade: BermudanSwaption, *, method: MonteCarlo | None = None, upper_bound: bool = False
) -> ExerciseReport:
    """A Bermudan's price with its exercise probabilities and Europeans, and on request a dual upper bound.

    The bound needs nested paths, and its cost grows with the square of the number of dates.
    """
    if not isinstance(trade, BermudanSwaption):
        raise ValueError(f"exercise_report takes one BermudanSwaption, got {type(trade).__name__}")
    book, method = Book([trade]), MonteCarlo() if method is None else method
    if not isinstance(method, MonteCarlo):
        raise ValueError(f"a Bermudan needs MonteCarlo, got {type(method).__name__}")
    check_inputs(model, book)
    # One row, of exactly the trade's dates, of which there may be just one.
    count, legs = len(trade.exercise_dates()), book.on_host()
    bonds: Any = tuple(
        int(np.bincount(x.pair_group)[:count].max()) for x in (legs.one_curve, legs.two_curves)
    )
    right = Bermudans(*jax.device_put([np.array([x]) for x in (0, 1.0, 0, count)]), count, bonds)  # type: ignore[call-arg]
    book = eqx.tree_at(lambda b: b.bermudans, book, right, is_leaf=lambda leaf: leaf is None)
    report = _report(model, book, method, bool(upper_bound))
    if not is_traced(report) and not np.isfinite(report.price):
        explain_failure(model, book, method, 0)
    return report

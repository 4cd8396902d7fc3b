"""One Bermudan in detail: when it is exercised, and how far its price can be from the true one."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_traced, poison
from .._instruments.book import Book
from .._instruments.tables import Bermudans
from .._instruments.trades.swaptions import BermudanSwaption
from .._model.model import LiborModel
from .._numerics.derivatives import no_derivative
from .._processes.base import take
from .._processes.sampling.chain import State
from .._simulation.average import Plan, standard_error
from .api import check_inputs, explain_failure
from .bermudan.estimate import bermudan_prices, training_draws
from .bermudan.paths import Contract, Draws, Node, contract, stepper
from .bermudan.right import in_book
from .bermudan.strategy import DATES_PER_BLOCK, Holding, Strategy, follow, train
from .fourier.integral import Fourier
from .method import swaps
from .montecarlo import MonteCarlo
from .rows import loop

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


def _probabilities(own: Contract, strategy: Strategy, key: Array, plan: Plan) -> PerDate:
    """The rule reads only the state, so it can be followed along the paths of any chain."""

    def chunk(inputs: tuple[Contract, Strategy], key: Array) -> PerDate:
        own, strategy = inputs
        draws = Draws.of(own, key, plan.size, own.length)

        def step(carried: tuple[Holding, Array], date: Array) -> tuple[tuple[Holding, Array], Array]:
            holding, node, _ = follow(own, strategy, take(draws.numbers, date), carried[0], date)
            weight = carried[1] * node.weight
            return (holding, weight), jnp.mean(weight * (carried[0].alive & ~holding.alive))

        today = Holding.new(draws.today(own.chain), draws.paths), jnp.ones(plan.size)
        return loop(step, today, own.length, len(own.batches))[1]

    return plan.mean(chunk, (own, strategy), key)


def _regret(own: Contract, strategy: Strategy, key: Array) -> Array:
    """One sample of the duality gap of Andersen and Broadie (2004).

    The martingale is that of the rule's own value, which hedged inner paths estimate. A date at which the
    swap is worth less than nothing, or than the next swap, is never the best, and needs none.
    """
    (outer, inner), dates = jax.random.split(key), len(own.batches)
    draws = Draws.of(own, outer, 1, own.length)

    def waiting(date: Array, node: Node, state: State) -> Array:
        node = jax.tree.map(lambda x: jnp.repeat(x, _INNER, -1), node)
        state = jax.tree.map(
            lambda x, like: jnp.broadcast_to(x, like.shape),
            state,
            own.chain.needed(own.chain.start(inner, _INNER)),
        )
        root, _ = Holding.new(state, _INNER).at(
            node._replace(weight=jnp.ones(_INNER)), take(strategy, date), False
        )

        def step(later: Array, holding: Holding) -> Holding:
            drawn = own.chain.draw(jax.random.fold_in(inner, date * dates + later), _INNER)
            return follow(own, strategy, drawn, holding, later)[0]

        return jax.lax.fori_loop(date + 1, own.length.astype(date.dtype), step, root).total.mean()

    def step(holding: Holding, date: Array) -> tuple[Holding, tuple[Array, Array, Array]]:
        moved, node, _ = follow(own, strategy, take(draws.numbers, date), holding, date)
        candidate = (node.swap > jnp.maximum(node.next_swap, 0.0))[0]
        wait = jax.lax.cond(candidate, waiting, lambda *_: 0.0, date, node, moved.state)
        advantage = (holding.deflator * node.weight * (node.swap - wait))[0]
        return moved._replace(alive=holding.alive), (candidate, ~moved.alive[0], advantage)

    _, (candidate, exercise, advantage) = loop(
        step, Holding.new(draws.today(own.chain), draws.paths), own.length, dates
    )
    taken = exercise * advantage
    regret = advantage - jnp.cumsum(taken)
    return jnp.maximum(jnp.max(jnp.where(candidate, regret, -jnp.inf)), -taken.sum())


@functools.partial(jax.jit, static_argnums=(3, 4))
def _report(
    model: LiborModel, book: Book, method: MonteCarlo, count: int, upper_bound: bool
) -> ExerciseReport:
    resolved, plan = swaps(model, book), Plan(method.paths, method.devices)
    europeans = Fourier().european(resolved)
    price, stderr = take(bermudan_prices(model, resolved, europeans, method.key, plan), 0)

    model, (schedule, amounts, index) = jax.lax.stop_gradient(
        (model, in_book(resolved, 0, jnp.asarray(count)))
    )
    dates, own = schedule.times, contract(model, schedule, amounts)
    rolling = model.bonds(dates, dates)
    neutral = model.process.chain(*stepper(model, dates, rolling.law), rolling.exposure(index, index))
    fitted = train(own, training_draws(own, method.key, plan, own.length))
    strategy = fitted._replace(beta=0 * fitted.beta)
    # What is counted or maximised along a path has no derivative there.
    one = 1 + 0 * no_derivative(price)
    probabilities = _probabilities(
        own._replace(chain=neutral), strategy, jax.random.fold_in(method.key, 2), plan
    )
    dates, probabilities, europeans = dates[:count], probabilities[:count] * one, europeans[:count]

    notional, gap, error = book.notionals[0], None, None
    if upper_bound:
        outer = Plan(max(method.paths // _OUTER, 64), method.devices, 1)
        powers = np.array([1, 2])
        gap, square = outer.mean(
            lambda inputs, key: _regret(inputs[0], inputs[1], key) ** powers,
            (own, strategy),
            jax.random.fold_in(method.key, 3),
        )
        gap, error = gap * one * notional, standard_error(square - gap**2, outer.paths) * abs(notional)
    report = ExerciseReport(
        price * notional, stderr * abs(notional), dates, probabilities, europeans * notional, gap, error
    )
    return jax.tree.map(lambda x: poison(x, resolved.valid), report)._replace(dates=dates)


def _one_row(book: Book, trade: BermudanSwaption) -> Book:
    """With a table of Bermudans just large enough for this one, even if it has a single date."""
    count, host = len(trade.exercise_dates()), book.on_host()
    one, two = (int(np.bincount(x.pair_group)[:count].max()) for x in (host.one_curve, host.two_curves))
    owner, weight, first, dates = jax.device_put([np.array([x]) for x in (0, 1.0, 0, count)])
    right = Bermudans(owner, weight, first, dates, count + -count % DATES_PER_BLOCK, (one, two))
    return eqx.tree_at(lambda b: b.bermudans, book, right, is_leaf=lambda leaf: leaf is None)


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
    book, count = _one_row(book, trade), len(trade.exercise_dates())
    report = _report(model, book, method, count, bool(upper_bound))
    if not is_traced(report) and not np.isfinite(report.price):
        explain_failure(model, book, method, 0)
    return report

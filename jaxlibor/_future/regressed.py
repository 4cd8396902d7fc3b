"""Claims with no formula in a state: rights of exercise, CMS coupons and notes.

What they go on to pay along each path is regressed on the state, weighted by the path's discount factor, so
the mean discounted value is the simulated price. Each function gives another, of a date, or None.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._instruments.coupons import Note
from .._model.curve import SAME_TIME
from .._pricing.notes import called
from .._pricing.volatility import bachelier_time_value
from .._simulation.paths import Paths
from .._simulation.regression import conditional_mean, step
from .tables import Tables

Sums = Float[Array, "sums paths"]

# Only the shape of a CMS trade's main regressor depends on this volatility.
_USUAL_VOL = 0.007


class Moment(NamedTuple):
    """The paths at one of their times."""

    t: Float[Array, ""]
    state: Float[Array, "paths *state"]
    discount: Float[Array, " paths"]

    @staticmethod
    def each(paths: Paths, index: Array) -> "Moment":
        """To loop over. If a loop indexed the paths, each step's gradient would be as large as they."""
        return Moment(
            paths.times[index], *(x[:, index].swapaxes(0, 1) for x in (paths.state, paths.discount))
        )


class Now(NamedTuple):
    """Each group's rate and annuity, and each option's swap and call."""

    at: Moment
    rate: Float[Array, "groups paths"]
    annuity: Float[Array, "groups paths"]
    swap: Float[Array, "options paths"]
    call: Float[Array, "options paths"]


def _expected(paths: Paths, at: Moment, paid: Array, alive: Array | float, main: Array) -> Array:
    """The value at that time of what is `paid` later, in today's money, on the paths that are `alive`."""
    others = paths.model.process.coordinates(at.state)
    return conditional_mean(paid / at.discount, at.discount * alive, main, others)


def rights(
    paths: Paths, tables: Tables, proceeds: Array, weights: Array, width: Any
) -> Callable[[Now], Sums] | None:
    """`proceeds` are those of each option's payer swap when it expires."""
    book, own = tables.book, tables.book.bermudans
    if own is None:
        return None
    is_date, date, count = tables.rights, np.arange(tables.rights.shape[1]), len(tables.rights)
    position = own.first[:count, None] + jnp.minimum(date, own.count[:count, None] - 1).clip(0)
    option = book.positions.option[position]
    sign, group = jnp.where(book.positions.call[position], 1.0, -1.0) * is_date, book.option_group[option]
    sizes, expiry = weights[:, own.trade[:count]] * own.weight[:count], book.times[book.group_time[group]]

    @jax.checkpoint
    def back(later: Array, row: tuple) -> tuple[Array, tuple[Array, Array]]:
        gain, at = row
        waiting = jnp.maximum(_expected(paths, at, later, 1.0, gain), 0.0)
        takes = step(gain - waiting, width)
        value = takes * gain * at.discount + (1 - takes) * later
        return value, (takes, value)

    def exercise(row: tuple) -> tuple[Array, Array, Array]:
        by_date = row[0][:, None] * proceeds[row[1]], Moment.each(paths, row[2])
        _, (takes, value) = jax.lax.scan(back, jnp.zeros(len(paths.state)), by_date, reverse=True)
        before = jnp.vstack([jnp.ones_like(takes[:1]), jnp.cumprod(1 - takes, axis=0)])
        return takes * before[:-1], before, jnp.vstack([value, 0 * value[:1]])

    stops, alive, value = jax.lax.map(exercise, (sign, option, tables.seen[group]))

    def on(now: Now) -> Sums:
        def one(k: Array) -> Array:
            is_past = expiry[k] <= now.at.t + SAME_TIME
            past, swap = jnp.sum(is_past), now.swap[option[k]]
            europeans = (is_date[k] & ~is_past) @ (now.call[option[k]] - (sign[k] < 0)[:, None] * swap)
            waiting = _expected(paths, now.at, value[k, past], alive[k, past], europeans)
            return (sign[k] * is_past) @ (stops[k] * swap) + alive[k, past] * jnp.maximum(waiting, 0.0)

        return sizes @ jax.lax.map(one, jnp.arange(count))

    return on


def coupons(paths: Paths, tables: Tables, seen: Any, weights: Array) -> Callable[[Now], Sums] | None:
    """`seen` has each group's legs when it is observed."""
    book, own = tables.book, tables.book.coupons
    if own is None:
        return None
    own = jax.tree.map(lambda x: x[: tables.coupons.shape[1]], own)
    expiry, owners = book.times[book.group_time[own.payment]], 1.0 * tables.coupons
    sizes = weights[:, own.trade[jnp.argmax(tables.coupons, axis=1)]]

    def payoff(rates: Array, deviation: Any = 0.0) -> Array:
        excess = (own.sign[..., None] * rates[own.swaps]).sum(axis=1) - own.strike[:, None]
        extra = bachelier_time_value(excess, 0 * excess, deviation + 0 * excess)
        return own.calls[:, None] * (jnp.maximum(excess, 0.0) + extra) + own.puts[:, None] * (
            jnp.maximum(-excess, 0.0) + extra
        )

    rate = payoff(seen.rate)
    paid = rate * seen.annuity[own.payment] * paths.discount.T[tables.seen[own.payment]]

    def on(now: Now) -> Sums:
        left, annuity = expiry - now.at.t, now.annuity[own.payment]
        is_open = left > SAME_TIME
        guess = annuity * payoff(now.rate, _USUAL_VOL * jnp.sqrt(left.clip(SAME_TIME))[:, None])
        rows = (owners * is_open) @ paid, (owners * is_open) @ guess
        later = jax.lax.map(lambda row: _expected(paths, now.at, row[0], 1.0, row[1]), rows)
        return sizes @ (later + (owners * ~is_open) @ (rate * annuity))

    return on


def note(paths: Paths, terms: Note, seen: Array, size: Array, width: Any) -> Callable[[Now], Sums]:
    own = Paths(
        paths.model, paths.times[seen], *(x[:, seen] for x in (paths.state, paths.discount, paths.weight))
    )
    found = called(terms, own, width)
    amount = found.alive * found.amount + terms.known[:, None]
    alive, rest = (
        jnp.vstack([jnp.ones_like(amount[:1]), found.alive]),
        jnp.vstack([found.rest, 0 * amount[:1]]),
    )

    def on(now: Now) -> Sums:
        t, state, discount = now.at
        then = Paths(paths.model, t[None], state[:, None], discount[:, None], paths.weight[:, :1])
        bonds = then.bond(terms.paid.clip(t)[:, None])[:, 0].T * (terms.paid > t + SAME_TIME)[:, None]
        has_begun = terms.start <= t + SAME_TIME
        past = jnp.sum(has_begun)
        later = _expected(paths, now.at, rest[past], alive[past], bonds[-1])
        return size[:, None] * (has_begun @ (amount * bonds) + alive[past] * (bonds[-1] + later))

    return on

"""A book's value on each path at each date, once that day's payments are made.

A swap's legs are sums of bonds, with the rates that have been set read off the path. An option is its time
value and its intrinsic value until it expires, and then the swap that it was exercised into, or nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_traced, poison
from .._instruments.book import Book
from .._instruments.tables import total
from .._model.curve import SAME_TIME
from .._model.later import exponents
from .._pricing.api import check_inputs
from .._pricing.dense.method import driftless
from .._pricing.method import swaps
from .._simulation.paths import Paths
from .._simulation.regression import step
from . import regressed
from .options import SAMPLES, time_values
from .tables import SPREAD, Dated, Tables, needed_times, tabulate

ByGroup = Float[Array, "groups paths"]

_MOST_NAMED = 12


class Legs(NamedTuple):
    floating: ByGroup
    annuity: ByGroup

    @property
    def rate(self) -> ByGroup:
        return self.floating / jnp.where(self.annuity > 0, self.annuity, 1.0)


def _entries(state: Array) -> Float[Array, "*times entries paths"]:
    return jnp.moveaxis(state.reshape(*state.shape[:-2], -1), 0, -1)


def _linear(level: Array, exposure: Array, entries: Array) -> Array:
    """level - tr[exposure Σ], with the paths last."""
    return level[..., None] - jnp.einsum("...k,...kp->...p", exposure.reshape(*level.shape, -1), entries)


def _when_seen(paths: Paths, tables: Tables, entries: Array) -> Legs:
    """Each group's legs when it is observed. A few bonds stand for them all, as in the dense kernel."""
    model, layout, count = paths.model, tables.book.layout(paths.model.curve), len(tables.seen)
    group, (spread, average), times = layout.pair_group, layout.dense, paths.times[tables.seen]
    bonds = model.bonds(times, layout.maturities)
    D = bonds.exposure(group, layout.pair_bond).reshape(len(group), 1, -1)

    def by_leg(per_pair: Array) -> Array:
        return total(per_pair, group, count)

    D = by_leg(average[..., None] * D).reshape(count, -1, *model.process.shape)
    level = -jax.tree.map(lambda x: x[:, None], bonds.law).log_laplace(D)
    own = model.bonds(times, times)
    unit = own.exposure(jnp.arange(count), jnp.arange(count))
    level += (own.law.log_laplace(unit) - jnp.log(model.curve.discount(times)))[:, None]
    cash = jnp.stack([by_leg(x[:, None] * spread) for x in layout.present_values(model.curve)], axis=1)

    @jax.checkpoint
    def one(row: tuple) -> Array:
        return row[0] @ jnp.exp(_linear(*row[1:]))

    return Legs(*jnp.moveaxis(jax.lax.map(one, (cash, level, D - unit[:, None], entries[tables.seen])), 1, 0))


def _legs(paths: Paths, tables: Tables, day: Dated, entries: Array, current: Array) -> Legs:
    """`entries` are the state's at every time, and `current` those on the day."""
    model, count, nodes = paths.model, len(tables.seen), len(day.bonds)
    values = jnp.stack(tables.book.two_curves.flow_values(model.curve))
    places = tables.group[:, None], day.first[:, None] + np.arange(4)
    amounts = jnp.zeros((2, count, nodes)).at[:, *places].add(values[..., None] * day.weights)

    # A rate that was set at s has grown by B(s, start) / B(s, end), and moves with the bond of its end.
    fixed, bond = day.fixed.ravel(), day.bond.ravel()
    set_at, each = (
        jnp.where(day.is_fixed.ravel(), tables.set_at[fixed], day.time),
        1 + jnp.arange(len(fixed)),
    )
    start = jnp.where(day.is_fixed.ravel(), tables.start[fixed], bond)
    time = jnp.concatenate([jnp.zeros(nodes + len(fixed), int), each, each])
    found = exponents(
        model,
        paths.times[jnp.append(day.time, set_at)],
        time,
        jnp.concatenate([day.bonds, bond, start, bond]),
    )
    grid, now, first, last = zip(
        *(jnp.split(x, nodes + len(fixed) * np.arange(3)) for x in found), strict=True
    )
    growth = _linear(first[0] - last[0], first[1] - last[1], entries[set_at]) + _linear(
        now[0], now[1], current
    )
    pending = (values[0, fixed] * day.is_fixed.ravel())[:, None] * jnp.exp(growth)
    floating, annuity = amounts @ jnp.exp(_linear(grid[0], grid[1], current))
    return Legs(floating + pending.reshape(count, -1, pending.shape[-1]).sum(axis=1), annuity)


@jax.jit
def values_on(
    paths: Paths, tables: Tables, weights: Float[Array, "sums trades"], width: Any
) -> Float[Array, "dates sums paths"]:
    """Sums of the trades' values. `width` is that of `step`, which gives exercise a derivative."""
    model, book, count, entries = paths.model, tables.book, len(tables.spread), _entries(paths.state)
    held, today, seen = book.positions, swaps(model, book), _when_seen(paths, tables, entries)
    group, strike = book.option_group, book.strike[:, None]
    is_digital = (np.zeros(count, bool) if book.digital is None else book.digital)[:, None]
    expiry, proceeds = book.times[book.group_time[group]], seen.floating[group] - strike * seen.annuity[group]
    exercised = step(proceeds, width)

    weights = weights * book.notionals
    plain = weights.at[:, np.array([row for row, _ in book.note_trades], int)].set(0.0)
    # A put is a call less what it delivers.
    calls, puts = (
        jnp.zeros((len(weights), count)).at[:, held.option].add(plain[:, held.trade] * held.weight * side)
        for side in (1.0, ~held.call)
    )
    others = [
        regressed.rights(paths, tables, proceeds, plain, width),
        regressed.coupons(paths, tables, seen, plain),
        *(
            regressed.note(paths, note, seen_at, weights[:, trade], width)
            for note, seen_at, (trade, _) in zip(book.notes, tables.notes_seen, book.note_trades, strict=True)
        ),
    ]

    @jax.checkpoint
    def on(row: tuple[Dated, regressed.Moment]) -> Array:
        day, at = row
        t, legs = at.t, _legs(paths, tables, day, entries, _entries(at.state))
        annuity, is_open = legs.annuity[group], (expiry > t + SAME_TIME)[:, None]
        swap = legs.floating[group] - strike * annuity
        delivered, call = jnp.where(is_digital, annuity, swap), jnp.maximum(swap, 0.0)
        if book.has_options:
            moneyness = legs.rate[group] - strike
            call += jax.lax.cond(
                is_open.any(),
                lambda: annuity * time_values(today, model, t, at.state, moneyness),
                lambda: 0 * call,
            )
        below, above = call[tables.spread.T]
        call = jnp.where(
            is_open, jnp.where(is_digital, (below - above) / (2 * SPREAD), call), exercised * delivered
        )
        now = regressed.Now(at, legs.rate, legs.annuity, swap, call)
        return calls @ call - puts @ delivered + sum(other(now) for other in others if other)

    return poison(
        jax.lax.map(on, (tables.dated, regressed.Moment.each(paths, tables.dated.time))), today.valid
    )


def from_today(paths: Paths) -> Paths:
    """With today as their first time."""
    sigma0, one = (
        jnp.broadcast_to(paths.model.process.sigma0, paths.state[:, :1].shape),
        jnp.ones((len(paths.state), 1)),
    )
    rows = zip((sigma0, one, one), (paths.state, paths.discount, paths.weight), strict=True)
    return Paths(
        driftless(paths.model), jnp.append(0.0, paths.times), *(jnp.concatenate(x, axis=1) for x in rows)
    )


def check_book(book: Book, horizon: Any) -> None:
    if book.payoffs is not None:
        raise ValueError(f"trade {book.payoffs.claims[0][0]} is a Payoff, whose payments have no dates")
    flows = (host := book.on_host()).two_curves.flows
    if not is_traced(horizon) and (last := flows.dates[flows.paid]).max() > horizon + 7 / 365:
        group = host.two_curves.pair_group[flows.pair[last.argmax()]]
        trade = host.positions.trade[np.argmax(host.option_group[host.positions.option] == group)]
        raise ValueError(f"trade {trade} runs to {last.max():g} years, past the model's horizon, {horizon:g}")


def prices_on(paths: Paths, book: Book) -> Float[Array, "paths times trades"]:
    check_inputs(paths.model, book)
    if is_traced(book, paths.times):
        raise ValueError(
            "paths.price needs to know its dates: keep the book and the times outside jit and vmap"
        )
    check_book(book, paths.model.horizon)
    if len(paths.state) < 4 * SAMPLES:
        raise ValueError(f"paths.price regresses on its paths, and needs at least {4 * SAMPLES} of them")
    times = np.append(0.0, paths.times)
    needed = needed_times(book, times[1:])
    if len(missing := needed[abs(needed[:, None] - times).min(axis=1, initial=1.0) > 10 * SAME_TIME]):
        more = f" and {len(missing) - _MOST_NAMED} more" * (len(missing) > _MOST_NAMED)
        raise ValueError(
            "the book fixes or can be exercised between the paths' dates. Add the times "
            f"{', '.join(f'{t:.11g}' for t in missing[:_MOST_NAMED])}{more}; `path_times` gives them all"
        )
    tables = tabulate(book, times, np.arange(1, len(times)))
    return values_on(from_today(paths), tables, np.eye(len(book), len(tables.book)), 0.0).transpose(2, 0, 1)


def path_times(book: Book, dates: Any) -> Float[np.ndarray, " times"]:
    """The `dates`, and every time that paths must also have for `paths.price(book)`, in order."""
    times = np.unique(np.asarray(dates, float))
    while len(
        more := np.array([t for t in needed_times(book, times) if abs(times - t).min() > 10 * SAME_TIME])
    ):
        times = np.union1d(times, more)
    return times

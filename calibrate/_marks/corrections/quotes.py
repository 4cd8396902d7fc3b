"""From a fit's quotes to the corrections that reprice them.

A swaption quote's correction is its residual. A cap quote's stands in the middle of the caplets that it adds
to the cap before it, and Newton's method finds them all at once. Moneyness is taken on the fit's curve, so a
correction stays with its strike when the curve moves.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

import jaxlibor as jl
from jaxlibor.extend import TIME_VALUE_FLOOR, Options, Trade, bachelier_vega, solve_volatility, total

from ..._problem import dense
from ..._problem.objective import BP
from ..._runtime import stage
from .. import pricing
from ..pricing import Model
from ..state import grown, room_for
from .grid import Grid, Points
from .options import Corrections, Normal, Places
from .slips import Slips

PerQuote = Float[Any, " quotes"]

_LEAST_QUOTES = 256
# Newton's method aims for this miss, in bp. Its damping is never less than the third.
_TOLERANCE_BP, _MOST_STEPS, _LEAST_DAMPING = 1e-7, 100, 1e-12
# A Jacobian and its factors cost as much as twenty steps.
_STEPS_PER_JACOBIAN = 8


class _Sums(NamedTuple):
    """A sparse matrix, by rows. Padding has no weight."""

    row: Int[Any, " entries"]
    column: Int[Any, " entries"]
    weight: Float[Any, " entries"]

    @staticmethod
    def of(row: np.ndarray, column: np.ndarray, weight: np.ndarray, least: int) -> "_Sums":
        order, size = np.argsort(row, kind="stable"), room_for(len(row), least)
        last = row.max(initial=0)
        return _Sums(
            grown(row[order], size, value=last), grown(column[order], size), grown(weight[order], size)
        )

    def __call__(self, values: Array, count: int) -> Array:
        return total((self.weight * values[self.column].T).T, self.row, count)

    def dense(self, *shape: int) -> Array:
        return jnp.zeros(shape).at[self.row, self.column].add(self.weight)


class _Tables(NamedTuple):
    """For the quotes of one kind, and then padding.

    Attributes:
        row, knot: Where each quote is among all the fitted ones, and on the grid.
        holdings: The options that each quote holds. Padding holds those of the first.
        stand_ins: What to add to the residuals, so that one that is set aside gives way to its neighbours'.
        mean: Each knot's quotes. Those of one option that disagree are matched on average.
        money: For each node of swaptions, the option at the money.
    """

    row: Int[Any, " quotes"]
    knot: Int[Any, " quotes"]
    holdings: _Sums
    stand_ins: _Sums
    mean: _Sums
    money: Int[Any, " nodes"]
    places: Places
    grid: Grid

    def by_quote(self, per_option: Array) -> PerQuote:
        return self.holdings(per_option, len(self.row))

    def at_flat(self, options: Normal, vol: PerQuote) -> tuple[PerQuote, PerQuote]:
        """Each quote's time value at one volatility, and its vega."""
        held = jax.tree.map(lambda x: x[self.holdings.column], options)._replace(vol=vol[self.holdings.row])
        vega = (
            held.annuity
            * held.root_time
            * bachelier_vega(held.moneyness, 0 * held.vol, held.vol * held.root_time)
        )
        sums = (
            total(self.holdings.weight * x, self.holdings.row, len(self.row))
            for x in (held.time_value(), vega)
        )
        return tuple(sums)

    def flat_vols(self, options: Normal) -> PerQuote:
        mean = self.by_quote(options.vol * options.root_time) / self.by_quote(options.root_time)
        value = jnp.maximum(
            self.by_quote(options.time_value()), TIME_VALUE_FLOOR * self.by_quote(options.annuity)
        )
        return solve_volatility(lambda vol: self.at_flat(options, vol)[0], value, jax.lax.stop_gradient(mean))


class Priced(NamedTuple):
    """The model's options, and its volatility for each quote."""

    options: Normal
    vols: PerQuote


@stage
def _priced(tables: _Tables, options: Options) -> Priced:
    normal = Normal.of(tables.places, options)
    return Priced(normal, tables.flat_vols(normal))


def _residuals(tables: _Tables, priced: Priced, vols_bp: Array) -> PerQuote:
    own = vols_bp[tables.row] * BP - priced.vols
    return own + tables.stand_ins(own, len(own))


@stage
def _of_swaptions(tables: _Tables, priced: Priced, vols_bp: Array) -> tuple[Array, ...]:
    residuals = _residuals(tables, priced, vols_bp)
    values, vols = (tables.mean(x, len(residuals)) for x in (residuals, priced.vols))
    return values, values[tables.knot] - residuals, priced.options.vol[tables.money], vols


@stage
def _of_caps(tables: _Tables, priced: Priced, vols_bp: Array) -> tuple[Array, ...]:
    """Damped where a step does not help, since caps that admit arbitrage have no solution."""
    size, options = len(tables.row), priced.options
    target, vega = tables.at_flat(options, priced.vols + _residuals(tables, priced, vols_bp))
    weights = jax.jacfwd(lambda values: tables.grid(values, tables.places.at))(jnp.zeros(size))
    holdings, mean = tables.holdings.dense(size, len(weights)), tables.mean.dense(size, size)

    def misses(values: Array) -> PerQuote:
        """To first order, in volatility."""
        return (holdings @ options.corrected(weights @ values).time_value() - target) / vega

    def miss(values: Array) -> Array:
        return mean @ misses(values) + ~mean.any(axis=1) * values

    def least_squares(linear: Any, right: Array) -> Array:
        A = jax.jacfwd(linear)(jnp.zeros(size))
        return dense.solve(A.T @ A, right @ A, _LEAST_DAMPING)

    def jacobian(values: Array) -> Array:
        """Of `miss`, in a third of the time that `jacfwd` takes."""
        slopes = jax.grad(lambda x: options.corrected(x).time_value().sum())(weights @ values)
        by_quote = tables.by_quote(slopes[:, None] * weights) / vega[:, None]
        return tables.mean(by_quote, size) + jnp.diag(~mean.any(axis=1))

    def newton(miss: Any, guess: Array) -> Array:
        def improve(state: tuple) -> tuple:
            values, error, damping, steps = state
            A = jacobian(values)
            W = dense.whitener(A.T @ A + damping * jnp.eye(size))

            def step(_: int, at: tuple[Array, Array]) -> tuple[Array, Array]:
                return (moved := at[0] - (W @ (at[1] @ A)) @ W), miss(moved)

            # More steps on one Jacobian can lead a hard market astray, so they count only if they finish.
            last = jax.lax.fori_loop(1, _STEPS_PER_JACOBIAN, step, first := step(0, (values, error)))
            finished = abs(last[1]).max() <= _TOLERANCE_BP * BP
            trial, left = (jnp.where(finished, *x) for x in zip(last, first, strict=True))
            values, error = (
                jnp.where(left @ left < error @ error, *x) for x in ((trial, values), (left, error))
            )
            damping = jnp.where((error == left).all(), damping / 10, jnp.maximum(10 * damping, 1e-8))
            return values, error, jnp.maximum(damping, _LEAST_DAMPING), steps + 1

        def goes_on(state: tuple) -> Array:
            return (abs(state[1]).max() > _TOLERANCE_BP * BP) & (state[2] < 1e3) & (state[3] < _MOST_STEPS)

        values, left, *_ = jax.lax.while_loop(goes_on, improve, (guess, miss(guess), _LEAST_DAMPING, 0))
        return values + 0 * left.sum()

    values = jax.lax.custom_root(miss, jnp.zeros(size), newton, least_squares)
    return values, jax.lax.stop_gradient(misses(values))


class Quotes:
    """A fit's swaptions, or its caps and caplets. `rows` are their places among all the fitted quotes."""

    def __init__(
        self,
        rows: np.ndarray,
        trades: list[Trade],
        curve: jl.Curve,
        usual_rate: float | None,
        method: jl.Fourier,
    ):
        self.rows, self.method, self.is_caps = rows, method, trades[0].family == "cap"
        places, self.book = Places.of(jl.Book(trades).on_host(), curve, usual_rate, 4 * _LEAST_QUOTES, 0.0)
        held, count = self.book.positions, len(rows)
        alive = (held.trade < count) & (held.weight != 0)
        alive[alive] &= places.at.expiry[held.option[alive]] > 0
        trade, option, weight = held.trade[alive], held.option[alive], held.weight[alive]
        first, last, some = np.full(count, np.inf), np.zeros(count), np.zeros(count, int)
        np.minimum.at(first, trade, places.at.expiry[option])
        np.maximum.at(last, trade, places.at.expiry[option])
        some[trade] = option
        points = Points(last, places.at.tenor[some], places.at.moneyness[some])
        if self.is_caps:
            ends = np.unique(last.round(6))
            before = np.append(0.0, ends)[np.searchsorted(ends, last.round(6))]
            points = points._replace(expiry=(np.maximum(before, first) + last) / 2)

        size = room_for(count, _LEAST_QUOTES // 2)
        grid, knot, node = Grid.of(points, (first.min(), last.max()), size)
        money, padding = np.zeros(len(grid.first), int), np.arange(count, size)
        money[node] = places.money[some]
        holdings = (
            np.append(trade, padding),
            np.append(option, 0 * padding + some[0]),
            np.append(weight, 0 * padding + 1.0),
        )
        mean = knot, np.arange(count), 1 / np.bincount(knot)[knot]
        nothing = _Sums.of(rows[:0], rows[:0], np.zeros(0), size)
        self.tables = _Tables(
            grown(rows, size, value=np.iinfo(np.int32).max),
            grown(knot, size),
            _Sums.of(*holdings, size),
            nothing,
            _Sums.of(*mean, size),
            money,
            places,
            grid,
        )

    def set_aside(self, slips: Slips) -> None:
        own, aside = np.isin(slips.row, self.rows), np.flatnonzero(slips.set_aside[self.rows])
        row, column = (
            np.append(np.searchsorted(self.rows, x[own]), aside) for x in (slips.row, slips.neighbour)
        )
        weight = np.append(slips.weight[own], -np.ones(len(aside)))
        self.tables = self.tables._replace(stand_ins=_Sums.of(row, column, weight, len(self.tables.row)))

    def priced(self, model: Model) -> Priced:
        size = len(self.tables.places.strike)
        return _priced(self.tables, pricing.options(model, self.book, self.method, size))

    def corrections(self, priced: Priced, vols_bp: Any) -> Corrections:
        found = (_of_caps if self.is_caps else _of_swaptions)(self.tables, priced, vols_bp)
        return Corrections(self.tables.grid, *found)

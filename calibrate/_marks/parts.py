"""A list of trades in parts of a few fixed sizes, each of which gives its trades' prices and marks."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

import jaxlibor as jl
from jaxlibor.extend import Options, Right, Trade, bounded_right, intrinsic, total

from .._runtime import stage
from . import pricing
from .corrections.options import Places, marked
from .correlations import Correlations
from .coupons import Coupons, coupon_marks
from .pricing import DATES, RIGHTS, Model, Rights, Simulated
from .state import grown, room_for

# A part has room for so many trades, and for so many options unless a single trade needs more.
TRADES, _OPTIONS = 512, 1024
# A CMS coupon takes about so many options for each of its rates.
_OPTIONS_PER_RATE, _COUPONS = 17, 32


class Frame(NamedTuple):
    """What places options among a fit's quotes: its curve, and a usual rate and volatility."""

    curve: jl.Curve
    rate: float | None
    vol: float


class _Holdings(NamedTuple):
    """Each trade's positions and rights. `dates` are a right's positions, and `ratios` its hedges'."""

    notional: Float[Any, " trades"]
    trade: Int[Any, " positions"]
    option: Int[Any, " positions"]
    call: Bool[Any, " positions"]
    weight: Float[Any, " positions"]
    owner: Int[Any, " rights"]
    size: Float[Any, " rights"]
    dates: Int[Any, "rights dates"]
    is_date: Bool[Any, "rights dates"]
    ratios: Float[Any, "rights dates"]

    @staticmethod
    def of(book: jl.Book) -> "_Holdings":
        held, rights, count = book.positions, book.bermudans, np.searchsorted(book.positions.trade, len(book))
        size, last = room_for(int(count), 2 * _OPTIONS), len(book) - 1
        positions = (grown(x[:count], size) for x in (held.option, held.call, held.weight))
        owner, first, dates = (
            np.zeros((3, RIGHTS), int)
            if rights is None
            else np.array([rights.trade, rights.first, rights.count])
        )
        date = np.arange(room_for(dates.max(), DATES))
        is_date = date < dates[:, None]
        return _Holdings(
            grown(book.notional, TRADES),
            grown(held.trade[:count], size, value=last).astype(int),
            *positions,  # type: ignore[call-arg]
            owner.astype(int),
            np.zeros(RIGHTS) if rights is None else rights.weight,
            (first[:, None] + date) * is_date,
            is_date,
            0.0 * is_date,
        )


@stage
def _values(
    held: _Holdings,
    places: Places,
    options: Options,
    time_value: Array,
    simulated: Simulated,
    others: Array,
    growth: Array,
) -> tuple[Array, Array, Array]:
    """A right takes the corrections of its Europeans, times their hedge ratios (Hagan's adjusters)."""
    swap = options.floating - places.strike * options.annuity
    delivered = jnp.where(places.digital, options.annuity, swap)
    payoff = intrinsic(swap[held.option], held.call, delivered[held.option])
    by_model, by_position = (payoff + each[held.option] for each in (options.time_value, time_value))
    plain, europeans = (each[held.dates] * held.is_date for each in (by_model, by_position))
    estimate = simulated.mean + jnp.sum(simulated.weights * plain + held.ratios * (europeans - plain), axis=1)
    rights, stderr = bounded_right(estimate, simulated.stderr, simulated.exercised, europeans)

    count = len(held.notional)
    value = (
        others
        + total(held.weight * by_position, held.trade, count)
        + total(held.size * rights, held.owner, count)
    )
    return (
        growth * held.notional * value,
        abs(held.notional) * total(abs(held.size) * stderr, held.owner, count),
        europeans,
    )


@stage
def _by_trade(values: Array, trade: Array, like: Array) -> Array:
    return total(values, trade, len(like))


class Inputs(NamedTuple):
    """What a part is valued on, `wait` years from now. By default that gives the model's prices today."""

    model: Model
    surface: Any = None
    correlations: Any = None
    targets_bp: Any = None
    wait: Any = np.zeros(())
    growth: Any = np.ones(())


class Found(NamedTuple):
    """Each trade's value and standard error, notional included; and for options, what led to those.

    `europeans` are those of each right's dates, at a unit notional.
    """

    value: Float[Any, " trades"]
    stderr: Float[Any, " trades"]
    europeans: Any = None
    options: Any = None
    marked: Any = None
    coupons: Any = None
    simulated: Any = None


class Part(abc.ABC):
    """Some `rows` of a list of trades. Its results may be padded."""

    rows: np.ndarray
    is_simulated: bool

    @abc.abstractmethod
    def found(self, inputs: Inputs) -> Found: ...


class OptionPart(Part):
    """Sums of options, rights to exercise, and CMS coupons, which have a value here only on a `surface`."""

    def __init__(
        self,
        rows: list[int],
        trades: Sequence[Trade],
        frame: Frame,
        correlations: Correlations,
        method: jl.Fourier,
        curve: jl.Curve,
    ):
        trades = [trades[row] for row in rows]
        self.rows, self.method, self.is_simulated = np.array(rows), method, trades[0].is_simulated
        book, self.coupons = jl.Book(trades).on_host(), None
        if (own := book.coupons) is not None:
            # Here padding costs as much as a coupon, so most of the book's is cut off.
            size = room_for(np.flatnonzero((own.calls != 0) | (own.puts != 0)).max(initial=0) + 1, _COUPONS)
            own = jax.tree.map(lambda column: column[:size], own)
            fixings = book.times[book.group_time[own.payment]]
            weights = np.array(
                [correlations.weights(trades[k], t) for k, t in zip(own.trade, fixings, strict=True)]
            )
            self.coupons, book = Coupons.of(own, book, frame.curve, frame.vol, weights)
        self.places, self.book = Places.of(book, frame.curve, frame.rate, _OPTIONS, apart=1e-11)
        self.held = _Holdings.of(self.book)
        rights = [Right.of(trade, curve.projection is not None) for trade in trades if trade.is_simulated]
        self._rights = Rights(rights, self.held.dates.shape[1]) if rights else None

    def found(self, inputs: Inputs) -> Found:
        model, surface, correlations, _, wait, growth = inputs
        options = pricing.options(model, self.book, self.method, len(self.places.strike), wait)
        marks, coupons, others = None, None, 0 * self.held.notional
        if surface is not None:
            marks = marked(self.places, options, surface, wait)
            if self.coupons is not None:
                coupons = coupon_marks(
                    self.coupons, self.places, options, marks, surface.swaptions, correlations, wait
                )
                others = _by_trade(coupons.value, self.coupons.trade, others)
        no_rights = Simulated._make([*np.zeros((3, RIGHTS)), self.held.ratios])
        simulated = self._rights(model, wait) if self._rights else no_rights
        time_value = (marks or options).time_value
        values = _values(self.held, self.places, options, time_value, simulated, others, growth)
        return Found(*values, options, marks, coupons, simulated)


@stage
def _grown_by(values: Array, growth: Array) -> Array:
    return values * growth


class WholePart(Part):
    """Trades that are valued at the model's price, by one program: a payoff, or CMS trades with no marks."""

    def __init__(self, rows: list[int], trades: Sequence[Trade], nodes: int):
        self.book, self._nodes = jl.Book(trades[row] for row in rows).on_host(), nodes
        self.rows, self.is_simulated = np.array(rows), self.book.is_simulated

    def found(self, inputs: Inputs) -> Found:
        price, stderr = pricing.whole(inputs.model, self.book, self._nodes, inputs.wait)
        return Found(_grown_by(price, inputs.growth), stderr)


def _options_in(trade: Any) -> int:
    """About as many as its part needs for it."""
    if trade.family == "cms":
        return len(trade.periods()) * _OPTIONS_PER_RATE * (1 if trade.less_tenor is None else 2)
    if trade.family == "cap":
        return len(trade.periods()) * (1 if trade.is_vanilla else 3)
    return max(_OPTIONS // RIGHTS, 2 * len(trade.exercise_dates())) if trade.is_simulated else 2


def in_parts(trades: Sequence[Trade | None], rows: Sequence[int]) -> Iterator[list[int]]:
    """Trades that start together share their dates, so they stay together. Simulated ones stay apart."""
    live: Any = trades
    for is_simulated in (False, True):
        part: list[int] = []
        room, own = _OPTIONS, (row for row in rows if live[row].is_simulated == is_simulated)
        for row in sorted(own, key=lambda row: live[row].span):
            room -= (needs := _options_in(live[row]))
            if (room < 0 and part) or len(part) == TRADES:
                yield part
                part, room = [], _OPTIONS - needs
            part.append(row)
        if part:
            yield part

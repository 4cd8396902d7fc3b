"""A netting set's value on every path, from its trades in parts that fit in memory."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, from_today, needed_times, tabulate, values_on

from .._errors import InputError
from .._market import Portfolio
from .._runtime import compiled
from .._text import clean, key

Values = Float[Any, "dates paths"]

PORTFOLIO = "portfolio"
_HEADERS = (
    "counterparty",
    "counterpartyname",
    "counterpartyid",
    "cpty",
    "cptyname",
    "ctpy",
    "cparty",
    "cp",
    "nettingset",
)
# A part has room for so many underlyings, unless a single trade needs more.
_ROOM = 31
# Paths have room for at least the first number of times, and about the second at most.
_LEAST_TIMES, MOST_TIMES = 64, 256
# Exercise is a ramp this wide, in deviations of its gain, so that the exposure after it has a derivative.
_WIDTH = np.array(0.2)


def netting_sets(held: Portfolio, warnings: list[str]) -> dict[str, list[int]]:
    """The rows of each counterparty. A trade that has none nets with nothing."""
    labels = {key(name): cells for name, cells in held.labels.items()}
    names = next((labels[header] for header in _HEADERS if header in labels), None)
    if names is None and len(held.ids) > 1:
        warnings.append("the trades have no column `counterparty`, so they all net with each other")
    sets, spelt = dict[str, list[int]](), dict[str, str]()
    for row, name in enumerate(names or [PORTFOLIO] * len(held.ids)):
        if not name:
            warnings.append(f"{held.places[row]}: it has no counterparty, so it nets with no other trade")
        sets.setdefault(spelt.setdefault(clean(name), name) or f"trade {held.ids[row]}", []).append(row)
    return sets


def _underlyings(trade: Any) -> int:
    if trade.family in ("cap", "cms"):
        return len(trade.periods()) * (1 if trade.family == "cap" and trade.is_vanilla else 3)
    return len(trade.europeans()) + 1 if trade.is_simulated else 1


def in_parts(trades: Sequence[Any]) -> Iterator[jl.Book]:
    """Kinds stay apart, so that a swap pays for no option's integral, and few programs are compiled."""
    kinds: dict[Any, list[Any]] = {}
    for trade in filter(None, trades):
        if trade.family == "note":
            yield jl.Book([trade.simulated()])
        else:
            kinds.setdefault(
                (trade.family == "swap", trade.family == "cms", trade.is_vanilla, trade.is_simulated), []
            ).append(trade)
    for own in kinds.values():
        part: list[Any] = []
        room = _ROOM
        for trade in sorted(own, key=lambda trade: trade.span[1]):
            if (room := room - (needs := _underlyings(trade))) < 0 and part:
                yield jl.Book(part)
                part, room = [], _ROOM - needs
            part.append(trade)
        yield jl.Book(part)


def path_times(books: Sequence[jl.Book], dates: np.ndarray) -> np.ndarray:
    """The dates, and all that the books need. If that is too many, a grid stands for the rates' fixings.

    Whatever falls between two times then happens at the first, so its mean is nearly or exactly the same.
    """

    def union(*parts: Any) -> np.ndarray:
        more = np.unique(np.concatenate([np.zeros(0), *parts]).round(9))
        return np.union1d(dates, more[abs(more[:, None] - dates).min(axis=1) > 10 * SAME_TIME])

    needed = [needed_times(book, dates) for book in books]
    if len(times := union(*needed)) > MOST_TIMES:
        choices = union(*(book.times[book.times > 0] for book in map(jl.Book.on_host, books)))
        choices = choices if len(choices) < len(dates) + MOST_TIMES / 2 else dates
        count = max(MOST_TIMES - len(choices), MOST_TIMES // 4)
        times = union(choices, times[-1] * np.linspace(0, 1, count + 1)[1:] ** 1.5)
    # Padding comes a moment after the first time.
    return np.union1d(times, times[0] + 1e-7 * (1 + np.arange(-len(times) % _LEAST_TIMES)))


def simulated(model: jl.LiborModel, times: Array, each: Float[Any, " paths"]) -> jl.Paths:
    """A path for `each` item, since a program's arguments are arrays."""
    return from_today(jl.simulate(model, times, paths=len(each)))


def _values(paths: jl.Paths, tables: Any, width: Any) -> Values:
    return values_on(paths, tables, jnp.ones((1, len(tables.book))), width)[:, 0]


def _pulled(paths: jl.Paths, tables: Any, cotangent: Values, so_far: jl.Paths) -> jl.Paths:
    (more,) = jax.vjp(lambda paths: _values(paths, tables, _WIDTH), paths)[1](cotangent)
    return jax.tree.map(jnp.add, so_far, more)


class NettingSet:
    """Its values at some of the `paths`' times, with the paths on the last axis."""

    def __init__(self, books: Sequence[jl.Book], places: str, paths: jl.Paths, dates: np.ndarray):
        self._books, self._places, self._paths, self._times = books, places, paths, np.asarray(paths.times)
        self.index = np.searchsorted(self._times, dates - SAME_TIME)
        self.discount, self.weight = (np.asarray(x)[:, self.index].T for x in (paths.discount, paths.weight))

    def _tables(self) -> Iterator[Any]:
        return (tabulate(book, self._times, self.index) for book in self._books)

    def values(self, smooth: bool = False) -> Values:
        total = np.zeros(self.discount.shape)
        for tables in self._tables():
            total += compiled(_values)(self._paths, tables, smooth * _WIDTH)
        if not np.isfinite(total).all():
            raise InputError(f"{self._places}: the model gives no finite value on some paths")
        return total

    def pulled(self, by_value: Values, by_discount: Values) -> jl.Paths:
        """A gradient in the smooth values and the discount factors, taken back to the paths, part by part."""
        zeros = jax.tree.map(np.zeros_like, self._paths)
        np.add.at(zeros.discount.T, self.index, by_discount)
        for tables in self._tables():
            zeros = compiled(_pulled)(self._paths, tables, by_value, zeros)
        return zeros

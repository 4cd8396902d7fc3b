"""A list of trades as a few books, each of one kind, that share a few compiled programs."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import Trade, host_strips, poison, price_jacobian, strips, swaps

from .._problem.implicit import factors, with_factors
from .._program import Program
from .marked import Marked

# Called with a few words on the work in hand.
Progress = Callable[[str], None]

# Bermudans share a program, and their paths, in books of up to this many.
_SIMULATED_AT_ONCE = 16


def quietly(stage: str) -> None:
    """No progress is shown."""


def parameters(model: jl.LiborModel) -> tuple[Any, ...]:
    return model.process, model.loadings, model.clock


class Vanillas(NamedTuple):
    """For a unit notional of each trade, and then for each option. `vega` is that of the flat `vol`."""

    price: np.ndarray
    forward: np.ndarray
    vol: np.ndarray
    vega: np.ndarray
    time_value_per_annuity: np.ndarray
    call_per_annuity: np.ndarray
    by_correction: np.ndarray


class Jacobians(NamedTuple):
    """Each trade's price, and its derivatives in the `parameters` and in the padded curve's factors."""

    price: np.ndarray
    parameters: np.ndarray
    factors: np.ndarray


@Program
def _vanillas(model: jl.LiborModel, book: jl.Book, method: Marked) -> tuple[Array, ...]:
    resolved, strip = swaps(model, book), strips(model.curve, book)
    options = method.options(resolved)
    time_value = poison(book.by_trade(options.time_value), resolved.valid)
    vol, annuity = strip.implied(time_value), resolved.by_group(resolved.annuity)[book.option_group]
    call = (options.time_value + jnp.maximum(resolved.swap_value(), 0.0)) / annuity
    price = time_value + strip.intrinsic()
    return price, strip.forward(), vol, strip.vega(vol), time_value / strip.annuity, call, options.vega


@Program
def _others(model: jl.LiborModel, book: jl.Book, method: Any) -> jl.Valuation:
    return jl.value(model, book, method=None if book.is_simulated else method)


@Program
def _jacobians(model: jl.LiborModel, book: jl.Book, method: jl.Fourier) -> tuple[Array, ...]:
    vector, unravel = ravel_pytree(parameters(model))

    def build(x: Array) -> jl.LiborModel:
        (process, loadings, clock), curve = (
            unravel(x[: len(vector)]),
            with_factors(model.curve, x[len(vector) :]),
        )
        return jl.LiborModel(process, curve, model.horizon, loadings=loadings, clock=clock)

    price, stderr, jacobian = price_jacobian(build, jnp.append(vector, factors(model.curve)), book, method)
    return price, *jnp.split(jacobian, [len(vector)], axis=1), stderr


class NoPrice(ValueError):
    """The model gives no finite price, or derivative, for the trade in this `row`."""

    def __init__(self, row: int, cause: str):
        super().__init__(cause)
        self.row = row


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """Some `rows` of a list of trades, as a book of unit notionals. A `wait` makes them that much older."""

    rows: np.ndarray
    book: jl.Book
    is_vanilla: bool
    nodes: int

    def inputs(self, wait: float = 0.0, correction: np.ndarray | None = None) -> tuple[jl.Book, jl.Fourier]:
        book = (self.book.aged(wait) if wait else self.book).padded()
        if not self.is_vanilla:
            return book, jl.Fourier(nodes=self.nodes)
        return book, Marked(
            np.zeros(len(book.strike)) if correction is None else correction, nodes=self.nodes
        )

    def vanillas(
        self, model: jl.LiborModel, wait: float = 0.0, correction: np.ndarray | None = None
    ) -> Vanillas:
        *by_trade, call, by_correction = jax.device_get(_vanillas(model, *self.inputs(wait, correction)))
        return Vanillas._make([*(column[: len(self.rows)] for column in by_trade), call, by_correction])

    def valuation(self, model: jl.LiborModel, wait: float = 0.0) -> jl.Valuation:
        found = jax.device_get(_others(model, *self.inputs(wait)))
        return jl.Valuation(*(column[: len(self.rows)] for column in found))

    def jacobians(
        self, model: jl.LiborModel, wait: float = 0.0, correction: np.ndarray | None = None
    ) -> Jacobians:
        return self.jacobians_and_stderr(model, wait, correction)[0]

    def jacobians_and_stderr(
        self, model: jl.LiborModel, wait: float = 0.0, correction: np.ndarray | None = None
    ) -> tuple[Jacobians, np.ndarray]:
        found = jax.device_get(_jacobians(model, *self.inputs(wait, correction)))
        *columns, stderr = (column[: len(self.rows)] for column in found)
        return Jacobians(*columns), stderr

    def prepare(self, model: jl.LiborModel, prices: bool, jacobians: bool) -> None:
        """Start compiling."""
        if jacobians:
            _jacobians.prepare(model, *self.inputs())
        if prices:
            (_vanillas if self.is_vanilla else _others).prepare(model, *self.inputs())

    def checked(self, model: jl.LiborModel, values: np.ndarray) -> np.ndarray:
        if not (finite := np.isfinite(values).reshape(len(values), -1).all(axis=1)).all():
            self.refuse(model, int(np.argmin(finite)))
        return values

    def refuse(self, model: jl.LiborModel, trade: int) -> NoReturn:
        """Outside a compiled program, the model's checks raise and give the cause."""
        try:
            model.check()
            swaps(model, self.book)
        except ValueError as error:
            raise NoPrice(self.rows[trade], str(error)) from None
        raise NoPrice(self.rows[trade], "the model gives it no finite price or sensitivity")


def _kind(row: int, trade: Trade) -> tuple[int, int]:
    """Trades of one kind share a book. A function of paths has a book, and so a program, of its own."""
    if trade.family == "payoff":
        return 3, row
    return 0 if trade.is_vanilla else 2 if trade.is_simulated else 1, 0


class Books:
    """A trade that is None has expired, and is worth nothing. A `correction` is one for each plain option."""

    def __init__(self, trades: Sequence[Trade | None], method: jl.Fourier, progress: Progress = quietly):
        self.notional = np.array([0.0 if trade is None else trade.notional for trade in trades])
        self.parts: list[Part] = []
        self.progress = progress
        self._first: dict[Part, tuple[jl.LiborModel, Jacobians, np.ndarray]] = {}
        live = {row: trade for row, trade in enumerate(trades) if trade is not None}
        for (kind, _), group in groupby(
            sorted(live, key=lambda r: _kind(r, live[r])), lambda r: _kind(r, live[r])
        ):
            rows = np.array(list(group))
            size = _SIMULATED_AT_ONCE if kind == 2 else len(rows)
            for some in np.split(rows, range(size, len(rows), size)):
                book = jl.Book(dataclasses.replace(live[row], notional=1.0) for row in some.tolist())  # type: ignore[type-var]
                self.parts.append(Part(some, book, kind == 0, method.nodes))

    @property
    def vanilla(self) -> Part | None:
        return self.parts[0] if self.parts and self.parts[0].is_vanilla else None

    def prepare(self, model: jl.LiborModel, *, jacobians: bool = True, repricing: bool = True) -> None:
        """Without `repricing`, the `jacobians` also give the prices of all but the plain options."""
        for part in reversed(self.parts):
            part.prepare(model, repricing or part.is_vanilla or not jacobians, jacobians)

    def each(self, stage: str) -> Iterator[Part]:
        simulated, done = sum(len(part.rows) for part in self.parts if part.book.is_simulated), 0
        for part in self.parts:
            if part.book.is_simulated and simulated > _SIMULATED_AT_ONCE:
                self.progress(f"{stage}, {done} of {simulated} simulated trades")
                done += len(part.rows)
            yield part

    def prices(
        self, model: jl.LiborModel, wait: float = 0.0, correction: np.ndarray | None = None
    ) -> np.ndarray:
        prices = np.zeros(len(self.notional))
        for part in self.each("prices"):
            found = part.vanillas(model, wait, correction) if part.is_vanilla else part.valuation(model, wait)
            prices[part.rows] = part.checked(model, np.asarray(found.price))
        return prices * self.notional

    def _unit_jacobians(self, part: Part, model: jl.LiborModel, wait: float) -> Jacobians:
        """The first model's are kept, since its prices, its Greeks and the marks' hedge ratios share them."""
        if part not in self._first and not wait:
            self._first[part] = model, *part.jacobians_and_stderr(model)
        if wait or self._first[part][0] is not model:
            return part.jacobians(model, wait)
        return self._first[part][1]

    def valuation(self, part: Part, model: jl.LiborModel) -> jl.Valuation:
        """Of unit notionals. Where the sensitivities are known, nothing more is compiled or simulated."""
        if part not in self._first or self._first[part][0] is not model:
            return part.valuation(model)
        (_, found, stderr), strip = self._first[part], host_strips(model.curve, part.book)
        return jl.Valuation(found.price, stderr, strip.forward(), strip.annuity)  # type: ignore[arg-type]

    def jacobians(
        self,
        model: jl.LiborModel,
        wait: float = 0.0,
        correction: np.ndarray | None = None,
        simulated: bool | None = None,
    ) -> Jacobians:
        """If `simulated` is given, the rows of the trades that differ from it are zero."""
        count, sizes = (
            len(self.notional),
            (sum(x.size for x in jax.tree.leaves(parameters(model))), _factors(model)),
        )
        whole = Jacobians(np.zeros(count), *(np.zeros((count, size)) for size in sizes))
        for part in self.each("sensitivities"):
            if simulated in (None, part.book.is_simulated):
                found = (
                    part.jacobians(model, wait, correction)
                    if part.is_vanilla
                    else self._unit_jacobians(part, model, wait)
                )
                for table, rows in zip(whole, found, strict=True):
                    table[part.rows] = (part.checked(model, rows).T * self.notional[part.rows]).T
        return whole


def _factors(model: jl.LiborModel) -> int:
    return len(model.curve.times) * (1 if model.curve.projection is None else 2)

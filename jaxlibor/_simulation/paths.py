"""Paths of the state and of rates, and the price of any payoff written on them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import (
    Numbers,
    as_float64,
    check_times,
    inspect,
    is_traced,
    poison,
    require,
    require_float64,
    show,
)
from .._instruments.book import Book
from .._instruments.periods import regular_dates
from .._model.curve import SAME_TIME
from .._model.later import exponents
from .._model.model import LiborModel
from .._numerics.derivatives import first_order, no_derivative
from .._numerics.linalg import inner
from .._processes.base import Process
from .._processes.sampling.chain import Chain
from .average import Plan, as_count, as_devices, as_key, standard_error

Times = Float[Array, " times"]
PerPath = Float[Array, "paths times"]


class Paths(eqx.Module):
    """Paths under the risk-neutral measure, whose numeraire rolls over the bond of each next date.

    A rate is NaN at the times after its first date. Dates are numbers, or lists with one for each time.

    Attributes:
        times: The dates, in years.
        state: Σ at each date. `model.process.split` takes that of `Blocks` apart.
        discount: A payment X at `times[k]` is worth the mean of `discount[:, k] * X` today.
        weight: Each path's likelihood ratio up to each date, which `discount` includes. It is 1 without
            jumps. With them, a risk-neutral mean of X is the mean of `weight[:, k] * X`.
    """

    model: LiborModel
    times: Times
    state: Float[Array, "paths times d d"]
    discount: PerPath
    weight: PerPath

    def bond(self, maturity: Numbers) -> Float[Array, "paths times *maturities"]:
        """The price B(t, maturity) at each time t.

        A grid of maturities gives a further axis. It is a list of another length than the times, or else a
        column of shape [maturities, 1], or a table of shape [maturities, times].
        """
        maturity = as_float64(maturity, "maturity")
        if maturity.shape in ((), self.times.shape):
            maturity = self._dates(maturity, "maturity")
            return self._until(maturity, self._bonds(maturity[None])[0])
        grid = jax.vmap(lambda row: self._dates(row, "each row of maturities"))(
            maturity.squeeze(range(1, maturity.ndim)) if maturity.size == len(maturity) else maturity
        )
        return jnp.moveaxis(self._until(grid[:, None], self._bonds(grid)), 0, -1)

    def price(self, book: Book) -> Float[Array, "paths times trades"]:
        """Each trade's value on each path at each time, once that day's payments are made, undiscounted.

        The paths must have every time at which the book fixes or can be exercised: see `path_times`.
        """
        from .._future.values import prices_on  # Pricing is built on this module.

        return prices_on(self, book)

    def forward(self, start: Numbers, end: Numbers) -> PerPath:
        """The index's simple forward rate from `start` to `end`, seen at each time."""
        start, end = self._dates(start, "start"), self._dates(end, "end")
        _, length = inspect(end - start)
        valid = require(
            length > SAME_TIME,
            lambda: f"a forward must end after it starts, got a length of {length.min():g}",
        )
        first, last = self._bonds(jnp.stack([start, end]))
        return self._until(start, poison((self._basis(start, end) * first / last - 1) / (end - start), valid))

    def swap_rate(
        self, start: Numbers, tenor: float, fixed_period: float = 1.0, float_period: float = 0.25
    ) -> PerPath:
        """The par rate of the swap that runs for `tenor` years from `start`, seen at each time."""
        start = self._dates(start, "start")
        fixed, floating = (
            np.array(regular_dates(0.0, tenor, period)) for period in (fixed_period, float_period)
        )
        if self.model.curve.projection is None:
            floating = floating[[0, -1]]
        dates = start + np.concatenate([floating, fixed[1:]])[:, None]
        count, bonds = len(floating), self._bonds(dates)
        basis = self._basis(dates[: count - 1], dates[1:count])[:, None]
        leg = jnp.sum(basis * bonds[: count - 1] - bonds[1:count], axis=0)
        return self._until(start, leg / jnp.tensordot(np.diff(fixed), bonds[count:], 1))

    def _dates(self, dates: Numbers, name: str) -> Times:
        dates = as_float64(dates, name)
        if dates.shape not in ((), self.times.shape):
            raise ValueError(
                f"{name} must be one date, or one for each of {len(self.times)} times; got {dates.shape}"
            )
        return jnp.broadcast_to(jax.lax.stop_gradient(dates), self.times.shape)

    def _until(self, date: Times, values: PerPath) -> PerPath:
        return jnp.where(self.times <= date + SAME_TIME, values, jnp.nan)

    def _basis(self, start: Array, end: Array) -> Array:
        curve = self.model.curve
        return curve.project(start) / curve.project(end) * curve.discount(end) / curve.discount(start)

    def _bonds(self, maturities: Float[Array, "bonds times"]) -> Float[Array, "bonds paths times"]:
        _check_horizon(self.model, maturities)
        return _bonds(self.model, self.times, self.state, maturities)


def _check_horizon(model: LiborModel, dates: Array) -> None:
    _, dates, horizon = inspect(dates, model.horizon)
    require(dates >= 0, lambda: f"the date {dates.min():g} has passed")
    require(
        dates <= horizon + SAME_TIME,
        lambda: f"the date {dates.max():g} is past the model's horizon, {horizon:g}",
    )


@jax.jit
def _bonds(model: LiborModel, times: Times, state: Array, maturities: Float[Array, "bonds times"]) -> Array:
    dates = jnp.maximum(maturities, times)
    level, D = exponents(model, times, jnp.tile(jnp.arange(len(times)), len(dates)), dates.ravel())
    level = level.reshape(dates.shape) + jnp.log(model.curve.discount(dates))
    return jnp.exp(level[:, None] - inner(D.reshape(len(dates), 1, len(times), *D.shape[1:]), state))


class _Rolling(NamedTuple):
    """The risk-neutral chain. The bond of date k, seen at the date before, is exp(level - tr[exposure Σ])."""

    model: LiborModel
    times: Times
    chain: Chain
    level: Times
    exposure: Float[Array, "times d d"]

    def paths(self, key: Array, count: int) -> Paths:
        sigma, weight = (jnp.swapaxes(x, 0, 1) for x in self.chain.walk(key, len(self.times), count))
        sigma0 = jnp.broadcast_to(self.model.process.sigma0, sigma[:, :1].shape)
        before = jnp.concatenate([sigma0, sigma[:, :-1]], axis=1)
        discount = jnp.exp(jnp.cumsum(self.level - inner(self.exposure, before), axis=1))
        weight = jnp.cumprod(weight, axis=1)
        return Paths(self.model, self.times, sigma, discount * weight, weight)


def _previous(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


@jax.jit
def rolling(model: LiborModel, times: Times) -> _Rolling:
    bonds, index = model.bonds(times, times), jnp.arange(len(times))
    tilts = poison(bonds.exposure(index, index), bonds.valid & check_times(times, "times"))
    elapsed = model.process_time(times)
    steps, intervals = model.process.transition(_previous(elapsed), elapsed), elapsed - _previous(elapsed)
    level = jnp.log(model.curve.discount(times)) - bonds.law.log_laplace(tilts)
    level, exposure = level - _previous(level) - steps.phi(tilts), steps.psi(tilts) - _previous(tilts)
    return _Rolling(model, times, model.process.chain(steps, intervals, tilts), level, exposure)


def _as_times(times: Numbers) -> Times:
    require_float64()
    times = as_float64(times, "times")
    check_times(times, "times")
    return jax.lax.stop_gradient(times) if is_traced(times) else times


def _checked(model: LiborModel, times: Numbers) -> Times:
    if not isinstance(model, LiborModel):
        raise ValueError(f"expected a LiborModel, got {type(model).__name__}")
    times = _as_times(times)
    _check_horizon(model, times)
    return times


def _is_unfinished(result: Array) -> bool:
    return not is_traced(result) and not np.all(np.isfinite(result))


def _explain(model: LiborModel, times: Times) -> None:
    """Outside `jit` the model's checks raise, and quote the cause."""
    model.bonds(times, times)
    model.process.explain_paths(jnp.diff(model.process_time(times), prepend=0.0).max())


@functools.partial(jax.jit, static_argnums=3)
def _simulate(model: LiborModel, times: Times, key: Array, count: int) -> Paths:
    paths = rolling(model, times).paths(key, count)
    return Paths(model, times, *map(first_order, (paths.state, paths.discount, paths.weight)))


def simulate(model: LiborModel, times: Numbers, *, key: Any = None, paths: int = 4096) -> Paths:
    """Exact paths at `times`, all held in memory. `key` is a JAX key or a seed, and fixed by default."""
    times = _checked(model, times)
    result = _simulate(model, times, as_key(key, "simulate"), as_count(paths, 1, "simulate: paths"))
    if _is_unfinished(result.state):
        _explain(model, times)
    # A jitted function's results are traced inside another one, but the dates are known.
    return Paths(result.model, times, result.state, result.discount, result.weight)


@functools.partial(jax.jit, static_argnums=3)
def _sample(process: Process, times: Times, key: Array, count: int) -> Array:
    sigma, _ = process.own_chain(times).walk(key, len(times), count)
    sigma = poison(jnp.swapaxes(sigma, 0, 1), process.check() & check_times(times, "times"))
    return first_order(sigma) if process.pathwise else no_derivative(sigma)


def sample_states(
    process: Process, times: Numbers, *, key: Any = None, paths: int = 4096
) -> Float[Array, "paths times d d"]:
    """Exact paths of Σ under the process's own law, which is a Libor model's terminal measure.

    A jump's arrival has no derivative along a path, so with jumps the derivatives are NaN.
    """
    if not isinstance(process, Process):
        raise ValueError(f"expected a process such as Wishart, got {type(process).__name__}")
    times = _as_times(times)
    process.check()
    sigma = _sample(process, times, as_key(key, "sample_states"), as_count(paths, 1, "sample_states: paths"))
    if _is_unfinished(sigma):
        process.explain_paths(jnp.diff(times, prepend=0.0).max())
    return sigma


class Estimate(NamedTuple):
    """A simulated price and its standard error."""

    price: Float[Array, "*shape"]
    stderr: Float[Array, "*shape"]


def _estimate(chain: _Rolling, key: Array, payoff: Callable[[Paths], Array], plan: Plan) -> Estimate:
    """Traced on every call: a cached program would miss a change in a variable that the payoff reads."""

    def moments(chain: _Rolling, key: Array) -> tuple[Array, Array]:
        values = jnp.asarray(payoff(chain.paths(key, plan.size)), float)
        if values.shape[:1] != (plan.size,):
            raise ValueError(
                f"payoff must give one value, or row, for each of {plan.size} paths; got {values.shape}"
            )
        return values.mean(axis=0), jnp.mean(jax.lax.stop_gradient(values) ** 2, axis=0)

    mean, square = jax.jit(functools.partial(plan.mean, moments))(chain, key)
    return Estimate(mean, standard_error(square - mean**2, plan.paths))


def price_payoff(
    model: LiborModel,
    times: Numbers,
    payoff: Callable[[Paths], Array],
    *,
    key: Any = None,
    paths: int = 65_536,
    continuous: bool = False,
    devices: Sequence[Any] | None = None,
) -> Estimate:
    """The mean of `payoff`, which maps a chunk of `Paths` at `times` to each path's discounted cash flows.

    It may return a row for each path, to price several payoffs at once. Memory does not grow with `paths`.
    Each call compiles the payoff; to repeat one cheaply, wrap the call in `jax.jit`.

    Derivatives are taken along the paths, which misses any step in the payoff, such as a barrier's. They are
    therefore NaN unless you declare the payoff `continuous` in the rates.
    """
    times = _checked(model, times)
    plan = Plan(as_count(paths, 2, "price_payoff: paths"), as_devices(devices, "price_payoff"))
    price, stderr = _estimate(rolling(model, times), as_key(key, "price_payoff"), payoff, plan)
    if _is_unfinished(price):
        _explain(model, times)
        # Outside `jit`, a date that the payoff asks for is checked too.
        payoff(simulate(model, times, paths=plan.size))
        raise ValueError(
            f"the payoff's mean is {show(price)}. A bond or rate is NaN at the times after its first date"
        )
    return Estimate(first_order(price) if continuous else no_derivative(price), stderr)

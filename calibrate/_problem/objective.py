"""What calibration minimises: the misfit of true implied volatilities, plus the pull of the anchor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor._checks import poison
from jaxlibor._pricing.fourier.jacobian import time_value_derivative
from jaxlibor._pricing.method import Swaps, swaps
from jaxlibor._pricing.strips import TIME_VALUE_FLOOR, strips

from .._program import Program
from .chart import Chart, Unknowns
from .loss import Misfit, misfit, misfit_at_scale
from .prior import implausibility

BP = 1e-4
# A curvature above this counts as stiff; past the second, a model is on the brink of explosion.
_STIFF, _STIFFEST = 0.1, 1e12
PerQuote = Float[Array | np.ndarray, " quotes"]


class Quotes(NamedTuple):
    """Everything that the compiled programs take, so that new numbers compile nothing."""

    chart: Chart
    curve: jl.Curve
    book: jl.Book
    method: jl.Fourier
    vol_bp: PerQuote

    def outputs(self, x: Unknowns) -> tuple[Array, Array]:
        """The model's volatilities in bp, and the prior's residuals."""
        model = self.chart.model(x, self.curve)
        bonds = model.bonds(self.book.times, self.book.layout(self.curve).maturities)
        return implied_bp(swaps(model, self.book, bonds), self), implausibility(self.chart, model, bonds)


def implied_bp(resolved: Swaps, quotes: Quotes) -> Array:
    """The model's flat normal volatility of each quote. It comes from time values, so no digit is lost."""
    return _from_options(quotes, poison(quotes.method.time_value(resolved), resolved.valid))[0]


def _from_options(quotes: Quotes, time_value: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Volatilities from the options' time values, and the function that chains a Jacobian through them."""
    by_quote, strip = quotes.book.by_trade, strips(quotes.curve, quotes.book)
    value = by_quote(time_value)
    vol = strip.implied(value, guess=quotes.vol_bp * BP)

    def chain(jacobian: Array) -> Array:
        return (
            by_quote(jacobian)
            * ((value > TIME_VALUE_FLOOR * strip.annuity) / (BP * strip.vega(vol)))[:, None]
        )

    return vol / BP, chain


@Program
def linearize(quotes: Quotes, x: Array) -> tuple[Array, Array, Array, Array]:
    """`quotes.outputs(x)`, and then their two Jacobians."""
    chart, curve, book, method, _ = quotes
    build, also = partial(chart.model, curve=curve), partial(implausibility, chart)
    values, times = time_value_derivative(build, x, book, method, curve_moves=False, also=also)
    jacobian, options = times(jnp.eye(len(x))), len(book.strike)
    vol_bp, chain = _from_options(quotes, values[:options])
    return vol_bp, values[options:], chain(jacobian[:options]), jacobian[options:]


@Program
def linearize_many(quotes: Quotes, x: Float[Array, "starts unknowns"]) -> tuple[Array, ...]:
    return jax.vmap(linearize.function, in_axes=(None, 0))(quotes, x)


class Point(NamedTuple):
    """The objective at `x`, with derivatives in the free unknowns.

    The rows of `jacobian` are the quotes that have a weight, and then the prior's residuals. `slope` is the
    loss's in those rows as it will be once the stiff directions have settled, which makes it the one to
    estimate curvature with. `metric` is the Gauss-Newton matrix plus `roots`, the chart's own curvature.
    """

    x: np.ndarray
    loss: float
    gradient: np.ndarray
    metric: np.ndarray
    roots: np.ndarray
    jacobian: np.ndarray
    slope: np.ndarray
    vol_bp: np.ndarray
    residuals: np.ndarray
    misfit: Misfit
    rmse_bp: float

    def step(self, damping: float = 0.0) -> np.ndarray:
        return -np.linalg.solve(self.metric + damping * np.eye(len(self.x)), self.gradient)

    def remaining_bp(self) -> float:
        """The most that any volatility would move on a full Gauss-Newton step."""
        return float(np.max(np.abs(self.jacobian[: len(self.misfit.slope)] @ self.step())))


@dataclass(frozen=True)
class Objective:
    """`base` supplies the frozen unknowns; an optimiser sees only those that are `free`."""

    quotes: Quotes
    weight: np.ndarray
    anchor: np.ndarray
    precision: np.ndarray
    base: np.ndarray
    free: np.ndarray

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        full = self.base.copy()
        full[self.free] = x
        return full

    def __call__(self, x: np.ndarray) -> Point | None:
        """None outside the model's domain."""
        return self._point(x, *map(np.asarray, linearize(self.quotes, self.unknowns(x))))

    def many(self, xs: list[np.ndarray]) -> list[Point | None]:
        """Several points in one vectorised call."""
        if len(xs) == 1:
            return [self(xs[0])]
        results = map(np.asarray, linearize_many(self.quotes, np.array([self.unknowns(x) for x in xs])))
        return [self._point(*each) for each in zip(xs, *results, strict=True)]

    def _point(
        self,
        x: np.ndarray,
        vol_bp: np.ndarray,
        residuals: np.ndarray,
        jacobian: np.ndarray,
        turning: np.ndarray,
    ) -> Point | None:
        full, used, free = self.unknowns(x), self.weight > 0, np.ix_(self.free, self.free)
        error, jacobian = (
            (vol_bp - np.asarray(self.quotes.vol_bp))[used],
            np.vstack([jacobian[used], turning]),
        )
        if not all(np.all(np.abs(array) < _STIFFEST) for array in (error, residuals, jacobian)):
            return None
        fit, pull = misfit(error, self.weight[used]), self.precision @ (full - self.anchor)
        loss = fit.value + (residuals @ residuals + pull @ (full - self.anchor)) / 2
        slope, stiffness = np.append(fit.slope, residuals), np.append(fit.stiffness, np.ones_like(residuals))
        gradient = (slope @ jacobian + pull)[self.free]
        metric = (jacobian.T @ (stiffness[:, None] * jacobian) + self.precision)[free]
        if np.trace(metric) > _STIFFEST:
            return None
        own = jacobian[:, self.free]
        slope -= stiffness * (own @ np.linalg.solve(metric + _STIFF * np.eye(len(x)), gradient))
        roots = self.quotes.chart.root_curvature(full, slope @ jacobian)[free]
        rmse_bp = float(np.sqrt(np.mean(error**2)))
        return Point(x, loss, gradient, metric + roots, roots, own, slope, vol_bp, residuals, fit, rmse_bp)

    def traceable(self, quotes: Quotes, x: Array, scale_bp: Array) -> Array:
        """The loss in JAX, with the errors' scale held. Where that is their scale, it is exact."""
        full = jnp.asarray(self.base).at[np.flatnonzero(self.free)].set(x)
        (vol_bp, residuals), used, distance = quotes.outputs(full), self.weight > 0, full - self.anchor
        loss = misfit_at_scale(jnp, (vol_bp - quotes.vol_bp)[used], self.weight[used], scale_bp**2)
        loss += (residuals @ residuals + distance @ self.precision @ distance) / 2
        return jnp.where(jnp.isnan(loss), jnp.inf, loss)

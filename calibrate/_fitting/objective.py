"""What calibration minimises: the misfit of true implied volatilities, plus the pull of the anchor."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor._book import total
from jaxlibor._checks import poison
from jaxlibor._flat import strips
from jaxlibor._pricing.jacobian import time_value_jacobian
from jaxlibor._pricing.method import swaps

from .chart import Chart, Unknowns
from .loss import Misfit, misfit

BP = 1e-4
PerQuote = Float[Array | np.ndarray, " quotes"]


def implied_bp(model: jl.LiborModel, book: jl.Book, method: jl.Fourier, guess_bp: PerQuote) -> PerQuote:
    """The model's flat normal volatility of each trade, from time values, so that no digit is lost."""
    resolved, held = swaps(model, book), book.positions
    time_value = poison(
        total(method.time_value(resolved)[held.option], held.trade, len(book)), resolved.valid
    )
    return strips(model.curve, book).implied(time_value, guess=guess_bp * BP) / BP


class Quotes(NamedTuple):
    """Everything that the compiled programs take, so that new numbers compile nothing."""

    chart: Chart
    curve: jl.Curve
    book: jl.Book
    method: jl.Fourier
    vol_bp: PerQuote

    def model_vols(self, x: Unknowns) -> PerQuote:
        return implied_bp(self.chart.model(x, self.curve), self.book, self.method, self.vol_bp)


@jax.jit
def linearize(quotes: Quotes, x: Unknowns) -> tuple[Float[Array, "quotes unknowns"], PerQuote]:
    """The Jacobian of the model's volatilities, and those volatilities."""
    chart, curve, book, method, guess_bp = quotes
    by_option = time_value_jacobian(lambda x: chart.model(x, curve), x, curve, book, method)
    time_value, jacobian = (
        total(rows[book.positions.option], book.positions.trade, len(book)) for rows in by_option
    )
    strip = strips(curve, book)
    vol, slope = jax.jvp(
        lambda v: strip.implied(v, guess=guess_bp * BP), (time_value,), (jnp.ones(len(book)),)
    )
    return jacobian * (slope / BP)[:, None], vol / BP


class Point(NamedTuple):
    """The objective at `x`. Derivatives are in the free unknowns; `metric` is the Gauss-Newton matrix."""

    x: np.ndarray
    loss: float
    gradient: np.ndarray
    metric: np.ndarray
    jacobian: np.ndarray
    vol_bp: np.ndarray
    misfit: Misfit
    rmse_bp: float

    def remaining_bp(self) -> float:
        """The most that any volatility would move on a full Gauss-Newton step."""
        return float(np.max(np.abs(self.jacobian @ np.linalg.solve(self.metric, self.gradient))))


@dataclass(frozen=True)
class Objective:
    """`base` supplies the frozen unknowns; the optimiser sees only those that are `free`."""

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
        full, used = self.unknowns(x), self.weight > 0
        jacobian, vol_bp = map(np.asarray, linearize(self.quotes, full))
        jacobian = jacobian[used][:, self.free]
        if not (np.isfinite(vol_bp[used]).all() and np.isfinite(jacobian).all()):
            return None
        error = (vol_bp - np.asarray(self.quotes.vol_bp))[used]
        fit, pull = misfit(error, self.weight[used]), self.precision @ (full - self.anchor)
        return Point(
            x,
            fit.value + pull @ (full - self.anchor) / 2,
            fit.slope @ jacobian + pull[self.free],
            jacobian.T @ (fit.stiffness[:, None] * jacobian) + self.precision[np.ix_(self.free, self.free)],
            jacobian,
            vol_bp,
            fit,
            float(np.sqrt(np.mean(error**2))),
        )

"""How the fitted parameters move with the quotes and the curve, by the implicit function theorem.

The objective's gradient g(x, quotes, curve) is zero at the optimum, so dx = -H⁻¹ (∂g/∂quotes · dquotes +
∂g/∂curve · dcurve), with H the full Hessian. Nothing is refitted, and no optimiser step is differentiated.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxlibor as jl

from .._fit.result import Fit
from .._market import CurveSource
from .._problem.chart import Chart
from .._problem.objective import BP, Objective, Point, Quotes
from .._problem.search import TOLERANCE_BP
from .._program import Program, alternating
from .greeks import factors, parameter_vector, with_factors

_STEP = 2e-5


class NoOptimum(Exception):
    """The fit is not at a strict minimum, so it has no derivative in the quotes."""


class Response(NamedTuple):
    """Derivatives of `parameter_vector`: per bp of each fitted quote, and per bp of each curve input."""

    to_quotes: np.ndarray
    to_curve: np.ndarray


@Program
def _pull_back(quotes: Quotes, x: Array, by_vol: Array, by_residual: Array) -> tuple[Array, Array]:
    """The gradient of a weighted sum of the outputs, in the unknowns and in the curve's factors."""

    def outputs(x: Array, vector: Array) -> tuple[Array, Array]:
        return quotes._replace(curve=with_factors(quotes.curve, vector)).outputs(x)

    return jax.vjp(outputs, x, factors(quotes.curve))[1]((by_vol, by_residual))


def _second_derivatives(
    objective: Objective, point: Point, by_quote: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H, and ∂g/∂factors, as central differences of exact gradients.

    Differentiating the pricer twice would take several times as long to compile as the rest of a risk run.
    The steps are whitened by the Gauss-Newton matrix, so flat and stiff directions are equally accurate.
    """
    used, free, count = objective.weight > 0, objective.free, len(point.misfit.slope)
    root = np.linalg.cholesky(point.metric)

    def gradients(step: np.ndarray) -> np.ndarray:
        by_vol = np.zeros(len(used))
        by_vol[used] = point.misfit.slope + step @ by_quote
        by_residual = point.residuals + point.jacobian[count:] @ step
        by_x, by_curve = _pull_back(objective.quotes, objective.unknowns(point.x + step), by_vol, by_residual)
        return np.append(np.asarray(by_x)[free], by_curve)

    slopes = root @ [
        (gradients(step) - gradients(-step)) / (2 * _STEP) for step in _STEP * np.linalg.inv(root)
    ]
    hessian, mixed = np.hsplit(slopes, [len(root)])
    return (hessian + hessian.T) / 2 + objective.precision[np.ix_(free, free)], mixed


@jax.jit
def _parameters(chart: Chart, x: Array, model: jl.LiborModel) -> tuple[Array, Array]:
    """The Jacobian of the parameters in the unknowns, and how far they are from those of `model`."""
    jacobian, vector = jax.jacfwd(
        lambda x: (parameter_vector(chart.model(x, model.curve)),) * 2, has_aux=True
    )(x)
    return jacobian, jnp.max(jnp.abs(vector - parameter_vector(model)))


@partial(jax.jit, static_argnames="source")
def _factor_moves(fitted: jl.Curve, source: CurveSource) -> Array:
    """The fit's curve, moving in proportion to the curve in use, per bp of each of that one's inputs."""

    def logs(rates: Array) -> Array:
        curve = source.build(rates)
        times = jnp.minimum(fitted.times, curve.times[-1])
        both = [curve.discount(times), curve.project(times)]
        return jnp.log(jnp.concatenate(both[: 1 if fitted.projection is None else 2]))

    return factors(fitted)[:, None] * jax.jacfwd(logs)(source.rates) * BP


def response(fit: Fit, objective: Objective, source: CurveSource) -> Response:
    if not fit.converged:
        raise NoOptimum(f"the fit has {fit.message}")
    x, free, used = objective.base, objective.free, objective.weight > 0
    point = objective(x[free])
    by_unknown, mismatch = _parameters(objective.quotes.chart, x, fit.model)
    if point is None or point.remaining_bp() > 10 * TOLERANCE_BP or not mismatch < 1e-9:
        raise NoOptimum("the saved parameters are not the optimum of the saved quotes. Refit with --start")

    misfit, J = point.misfit, point.jacobian[: used.sum()]
    by_quote = J.T * misfit.curvature - np.outer(J.T @ misfit.coupling, misfit.coupling)
    with alternating():
        hessian, by_curve = _second_derivatives(objective, point, by_quote)
    if not np.isfinite(hessian).all():
        raise NoOptimum("the fit is on the edge of the model's domain. Refit with another --seed")
    if np.linalg.eigvalsh(hessian)[0] <= 0:
        raise NoOptimum("the fit is at a saddle point, not a minimum. Refit with another --seed")
    forcing = by_quote, -by_curve @ np.asarray(_factor_moves(fit.model.curve, source))
    return Response(*(np.asarray(by_unknown)[:, free] @ np.linalg.solve(hessian, term) for term in forcing))

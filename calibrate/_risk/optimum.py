"""How the fitted parameters move with the quotes and the curve, by the implicit function theorem.

The objective's gradient g(x, quotes, curve) is zero at the optimum, so dx = -H⁻¹ (∂g/∂quotes · dquotes +
∂g/∂curve · dcurve), with H the exact Hessian. Nothing is refitted, and no optimiser step is differentiated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxlibor as jl

from .._fitting.chart import Chart
from .._fitting.objective import BP, Objective, Quotes
from .._fitting.search import TOLERANCE_BP
from .._market import CurveSource
from .._program import Program
from .._result import Fit
from .greeks import factors, parameter_vector, with_factors


class NoOptimum(Exception):
    """The fit is not at a strict minimum, so it has no derivative in the quotes."""


class Response(NamedTuple):
    """Derivatives of `parameter_vector`: per bp of each fitted quote, and per bp of each curve input."""

    to_quotes: np.ndarray
    to_curve: np.ndarray


@Program
def _hessian_column(
    quotes: Quotes, x: Array, slope: Array, curvature: Array, coupling: Array, direction: Array
) -> tuple[Array, Array]:
    """The change along `direction` in the gradient of the loss, in the unknowns and in the curve's factors.

    The misfit enters as its own second-order expansion, whose coefficients are found on the host.
    """

    def loss(x: Array, vector: Array) -> Array:
        vol_bp, residuals = quotes._replace(curve=with_factors(quotes.curve, vector)).outputs(x)
        move = vol_bp - jax.lax.stop_gradient(vol_bp)
        return slope @ move + (curvature @ move**2 - (coupling @ move) ** 2 + residuals @ residuals) / 2

    return jax.jvp(lambda x: jax.grad(loss, argnums=(0, 1))(x, factors(quotes.curve)), (x,), (direction,))[1]


@jax.jit
def _parameters(chart: Chart, x: Array, model: jl.LiborModel) -> tuple[Array, Array]:
    """The Jacobian of the parameters in the unknowns, and how far they are from those of `model`."""
    jacobian, vector = jax.jacfwd(
        lambda x: (parameter_vector(chart.model(x, model.curve)),) * 2, has_aux=True
    )(x)
    return jacobian, jnp.max(jnp.abs(vector - parameter_vector(model)))


def _factor_moves(fitted: jl.Curve, source: CurveSource) -> np.ndarray:
    """The fit's curve, moving in proportion to the curve in use, per bp of each of that one's inputs."""

    @jax.jit
    def moves(fitted: jl.Curve, rates: Array) -> Array:
        def logs(rates: Array) -> Array:
            curve = source.build(rates)
            times = jnp.minimum(fitted.times, curve.times[-1])
            both = [curve.discount(times), curve.project(times)]
            return jnp.log(jnp.concatenate(both[: 1 if fitted.projection is None else 2]))

        return factors(fitted)[:, None] * jax.jacfwd(logs)(rates) * BP

    return np.asarray(moves(fitted, source.rates))


def prepare(objective: Objective) -> None:
    """Start compiling what `response` needs, so that other work can go on meanwhile."""
    _hessian_column.prepare(objective.quotes, objective.base, *[objective.weight] * 3, objective.base)


def response(fit: Fit, objective: Objective, source: CurveSource) -> Response:
    if not fit.converged:
        raise NoOptimum(f"the fit has {fit.message}")
    x, free, used = objective.base, objective.free, objective.weight > 0
    point = objective(x[free])
    by_unknown, mismatch = _parameters(objective.quotes.chart, x, fit.model)
    if point is None or point.remaining_bp() > 10 * TOLERANCE_BP or not mismatch < 1e-9:
        raise NoOptimum("the saved parameters are not the optimum of the saved quotes. Refit with --start")

    misfit, coefficients = point.misfit, np.zeros((3, len(used)))
    coefficients[:, used] = misfit.slope, misfit.curvature, misfit.coupling
    columns = [_hessian_column(objective.quotes, x, *coefficients, row) for row in np.eye(len(x))[free]]
    by_x, by_curve = (np.array(part) for part in zip(*columns, strict=True))
    hessian = by_x[:, free] + objective.precision[np.ix_(free, free)]
    hessian = (hessian + hessian.T) / 2
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        raise NoOptimum("the fit is at a saddle point, not a minimum. Refit with another --seed")

    J = point.jacobian[: used.sum()]
    by_quote = J.T * misfit.curvature - np.outer(J.T @ misfit.coupling, misfit.coupling)
    forcing = by_quote, -by_curve @ _factor_moves(fit.model.curve, source)
    return Response(*(np.asarray(by_unknown)[:, free] @ np.linalg.solve(hessian, term) for term in forcing))

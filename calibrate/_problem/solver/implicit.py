"""How the optimum moves with the quotes and the curve, by the implicit function theorem.

The loss's gradient g(x, quotes, curve) is zero at the optimum, so dx = -H⁻¹ (∂g/∂quotes · dquotes +
∂g/∂curve · dcurve), with H the full Hessian. Nothing is refitted, and no step of the solver is
differentiated.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxlibor.extend import first_order, no_derivative, poison

from ..._runtime import compiled
from .. import dense
from ..objective import Objective, Point, Scalar
from .descent import Descent
from .loop import minimise

# In units of the Gauss-Newton matrix, so that flat and stiff directions are equally accurate.
_STEP = 1e-6


class Solution(NamedTuple):
    """The result of `solve`.

    Attributes:
        x: The optimum, or if the solver has not `converged` the best unknowns that it saw.
        rmse_bp: The root mean square error there. It is infinite if no start gave finite prices.
        steps: The evaluations of the prices and their Jacobian that it took, after the first.
    """

    x: Float[Array, " n"]
    rmse_bp: Scalar
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class Response(NamedTuple):
    """Derivatives of the optimum's unknowns and then of its error. NaN unless it is a strict minimum.

    `to_targets` is in what each output is compared with: its quote, or for a penalty, zero.
    """

    to_targets: Float[Array, "n+1 outputs"]
    to_factors: Float[Array, "n+1 factors"]
    inverse_hessian: Float[Array, "n n"]


class _Probes(NamedTuple):
    """Where to take gradients, and of which sums of the outputs. `bent` is J' times the cost's Hessian."""

    x: Float[Array, "n+2 n"]
    weights: Float[Array, "n+2 outputs"]
    whiten: Float[Array, "n n"]
    bent: Float[Array, "n outputs"]


def _probes(objective: Objective, point: Point) -> _Probes:
    """Each weighs the outputs by the slope that the Jacobian predicts, so quadrature error stays out.

    The slopes are those after the Gauss-Newton step that is still to take. Small as it is, it can decide the
    sign of the curvature where Σ0 is singular.
    """
    whiten, (slope, bend) = (
        dense.whitener(point.metric),
        jax.linearize(jax.grad(objective.cost), point.outputs),
    )
    steps, bent = _STEP * whiten, jax.vmap(bend)(point.jacobian.T)
    slope -= (whiten @ point.gradient) @ whiten @ bent
    weights = jnp.vstack([slope + steps @ bent, slope, jax.grad(objective.rmse_bp)(point.outputs)])
    return _Probes(point.x + jnp.pad(steps, ((0, 2), (0, 0))), weights, whiten, bent)


def _response(objective: Objective, probes: _Probes, gradients: Array) -> Response:
    n, whiten = len(probes.whiten), probes.whiten
    # The whitened Hessian W H W' is near the identity, and its inverse keeps every digit.
    by_x, by_factors = jnp.split((gradients[:n] - gradients[n]) / _STEP, [n], axis=1)
    if objective.penalty is not None:
        added = jax.jacfwd(jax.grad(objective.added), (0, 1))(probes.x[-1], objective.curve.factors())
        by_x, by_factors = by_x + whiten @ added[0], by_factors + whiten @ added[1]
    hessian = (by_x + whiten @ objective.on_free(objective.precision)) @ whiten.T
    root = dense.whitener((hessian + hessian.T) / 2)
    inverse = whiten.T @ root.T @ root
    to_targets, to_factors = inverse @ whiten @ probes.bent, -inverse @ by_factors

    rmse_by_x, rmse_by_factors = jnp.split(gradients[-1], [n])
    return Response(
        jnp.vstack([to_targets, rmse_by_x @ to_targets - probes.weights[-1]]),
        jnp.vstack([to_factors, rmse_by_x @ to_factors + rmse_by_factors]),
        inverse @ whiten,
    )


def response(objective: Objective, point: Point, each: Callable = jax.lax.map) -> Response:
    """The prices' second derivatives are differences of exact gradients, which need no new kernel.

    `each` maps a function over the rows of some arrays, as `lax.map` does.
    """
    probes = compiled(_probes)(objective, point)
    gradients = each(lambda row: objective.gradient(*row), (probes.x, probes.weights))
    return compiled(_response)(objective, probes, gradients)


@jax.custom_jvp
def _optimum(market: Array, others: Array, objective: Objective, point: Point, converged: Array) -> Array:
    """The unknowns and then the error at `point`, as a function of the quotes and factors in `market`."""
    return jnp.append(point.x, point.rmse_bp)


@_optimum.defjvp
def _optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (*_, objective, point, converged), (market, others, *_) = primals, tangents
    to_targets, to_factors, _ = response(objective, point)
    slopes = poison(jnp.hstack([to_targets[:, : len(objective.weight)], to_factors]), converged)
    return _optimum(*primals), slopes @ market + others.sum()


def solve(objective: Objective, descent: Descent, max_steps: Array | int) -> Solution:
    """It has first derivatives in the quotes and the curve. Any other derivative is NaN."""
    held = jax.lax.stop_gradient(objective)
    state = minimise(held, jax.lax.stop_gradient(descent), max_steps)
    market = jnp.append(objective.quotes_bp, objective.curve.factors())
    rest = eqx.tree_at(lambda whole: (whole.quotes_bp, whole.curve), objective, (None, None))
    others, _ = ravel_pytree(eqx.filter(rest, eqx.is_inexact_array))
    found = _optimum(first_order(market), no_derivative(others), held, state.best, state.converged)
    return Solution(found[:-1], found[-1], state.converged, state.steps)

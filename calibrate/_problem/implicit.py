"""How the optimum moves with the quotes and the curve, by the implicit function theorem.

The loss's gradient g(x, quotes, curve) is zero at the optimum, so dx = -H⁻¹ (∂g/∂quotes · dquotes +
∂g/∂curve · dcurve), with H the full Hessian. Nothing is refitted, and no step of the solver is
differentiated.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

import jaxlibor as jl
from jaxlibor.extend import first_order, no_derivative, poison

from . import dense
from .descent import Descent
from .objective import Objective, Point, Scalar
from .solver import minimise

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
    """Derivatives of the optimum's unknowns and then of its error. NaN unless it is a strict minimum."""

    to_quotes: Float[Array, "n+1 quotes"]
    to_factors: Float[Array, "n+1 factors"]


def factors(curve: jl.Curve) -> Float[Array, " factors"]:
    """The numbers of a curve that prices depend on, as one vector."""
    return curve.discounts if curve.projection is None else jnp.append(curve.discounts, curve.projection)


def with_factors(curve: jl.Curve, vector: Float[Array, " factors"]) -> jl.Curve:
    return jl.Curve(curve.times, *vector.reshape(-1, len(curve.times)))


def response(objective: Objective, point: Point) -> Response:
    """The prices' second derivatives are differences of exact gradients.

    Differentiating the pricer twice would take several times as long to compile. Each gradient weighs the
    outputs by the slope that the Jacobian predicts, so that the quadrature's error in them does not enter.
    """
    J, count, whiten = point.jacobian, len(objective.weight), dense.whitener(point.metric)
    slope, bend = jax.linearize(jax.grad(objective.cost), point.outputs)
    bent, rmse_slope = jax.vmap(bend)(J.T), jax.grad(objective.rmse_bp)(point.outputs)

    def gradient(move: tuple[Array, Array]) -> Array:
        def outputs(x: Array, vector: Array) -> Array:
            return dataclasses.replace(objective, curve=with_factors(objective.curve, vector)).outputs(x)

        return jnp.concatenate(jax.vjp(outputs, point.x + move[0], factors(objective.curve))[1](move[1]))

    n, steps = len(point.x), _STEP * whiten
    moves = jnp.vstack([steps, jnp.zeros((2, n))]), jnp.vstack([slope + steps @ bent, slope, rmse_slope])
    gradients = jax.lax.map(gradient, moves)
    # The whitened Hessian W H W' is near the identity, and its inverse keeps every digit.
    by_x, by_factors = jnp.split((gradients[:n] - gradients[n]) / _STEP, [n], axis=1)
    apart = objective.on_free(objective.precision)
    hessian = (by_x + whiten @ apart) @ whiten.T
    root = dense.whitener((hessian + hessian.T) / 2)
    inverse = whiten.T @ root.T @ root
    to_quotes, to_factors = inverse @ whiten @ bent[:, :count], -inverse @ by_factors

    rmse_by_x, rmse_by_factors = jnp.split(gradients[-1], [n])
    return Response(
        jnp.vstack([to_quotes, rmse_by_x @ to_quotes - rmse_slope[:count]]),
        jnp.vstack([to_factors, rmse_by_x @ to_factors + rmse_by_factors]),
    )


@jax.custom_jvp
def _optimum(market: Array, others: Array, objective: Objective, point: Point, converged: Array) -> Array:
    """The unknowns and then the error at `point`, as a function of the quotes and factors in `market`."""
    return jnp.append(point.x, point.rmse_bp)


@_optimum.defjvp
def _optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (*_, objective, point, converged), (market, others, *_) = primals, tangents
    slopes = poison(jnp.hstack(response(objective, point)), converged)
    return _optimum(*primals), slopes @ market + others.sum()


def solve(objective: Objective, descent: Descent, max_steps: Array | int) -> Solution:
    """It has first derivatives in the quotes and the curve. Any other derivative is NaN."""
    held = jax.lax.stop_gradient(objective)
    state = minimise(held, jax.lax.stop_gradient(descent), max_steps)
    market = jnp.append(objective.quotes_bp, factors(objective.curve))
    rest = eqx.tree_at(lambda whole: (whole.quotes_bp, whole.curve), objective, (None, None))
    others, _ = ravel_pytree(eqx.filter(rest, eqx.is_inexact_array))
    found = _optimum(first_order(market), no_derivative(others), held, state.best, state.converged)
    return Solution(found[:-1], found[-1], state.converged, state.steps)

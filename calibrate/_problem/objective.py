"""What calibration minimises: the misfit of true implied volatilities, plus the prior."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

import jaxlibor as jl
from jaxlibor.extend import (
    TIME_VALUE_FLOOR,
    driftless,
    linear_options,
    namespace,
    option_slopes,
    pure_options,
    strips,
    with_partials,
)

from .._runtime import compiled
from . import dense
from .blocks import Unknowns
from .misfit import Misfit, PerQuote
from .parameterisation import Parameterisation, Slopes

BP = 1e-4
# A direction whose curvature is above this counts as stiff.
STIFF = 0.1
# A model with any curvature above this is on the brink of explosion, and counts as invalid.
_STIFFEST = 1e12

Scalar = Float[Array, ""]
# The model's volatilities in bp, and then the prior's penalties.
Outputs = Float[Array, " outputs"]


class Point(NamedTuple):
    """The objective to second order at `x`. Outside the model's domain the loss is infinite.

    Attributes:
        metric: The Gauss-Newton matrix, plus `block_curvature`, which is that of the parameterisation.
        slope: The loss's derivative in the outputs as it will be once the stiff directions have settled,
            which makes it the one to estimate curvature with.
    """

    x: Float[Array, " n"]
    loss: Scalar
    rmse_bp: Scalar
    gradient: Float[Array, " n"]
    metric: Float[Array, "n n"]
    block_curvature: Float[Array, "n n"]
    outputs: Outputs
    jacobian: Float[Array, "outputs n"]
    slope: Outputs


class Objective(eqx.Module):
    """Every table is padded, so that neither new numbers nor new counts compile anything.

    Attributes:
        book, quotes_bp, weight: The fitted quotes, then rows of no weight.
        x0: The first iterate, at which the unknowns that are not `free` stay.
    """

    parameterisation: Parameterisation
    curve: jl.Curve
    book: jl.Book
    method: jl.Fourier
    quotes_bp: PerQuote
    weight: PerQuote
    misfit: Misfit
    anchor: Unknowns
    precision: Float[Any, "n n"]
    x0: Unknowns
    free: Bool[Any, " n"]

    def held(self, x: Unknowns) -> Array:
        return namespace(x, self.x0).where(self.free, x, self.x0)

    def model(self, x: Unknowns) -> jl.LiborModel:
        return driftless(self.parameterisation.model(self.held(x), self.curve))

    def vols_bp(self, time_value: PerQuote) -> PerQuote:
        """Flat normal volatilities. They come from time values, so no digit is lost in the money."""
        return strips(self.curve, self.book).implied(time_value, guess=self.quotes_bp * BP) / BP

    @jax.jit
    def outputs(self, x: Unknowns) -> Outputs:
        model = self.model(x)
        return self._outputs(model, pure_options(model, self.book, self.method).time_value)

    def _outputs(self, model: jl.LiborModel, by_option: Array) -> Outputs:
        return jnp.append(self.vols_bp(self.book.by_trade(by_option)), self.parameterisation.penalties(model))

    def errors_bp(self, outputs: Outputs) -> PerQuote:
        return jnp.where(self.weight > 0, outputs[: len(self.weight)] - self.quotes_bp, 0.0)

    def rmse_bp(self, outputs: Outputs) -> Scalar:
        return jnp.sqrt(jnp.sum(self.errors_bp(outputs) ** 2) / jnp.sum(self.weight > 0))

    def pull(self, x: Unknowns) -> Scalar:
        distance = self.held(x) - self.anchor
        return distance @ self.precision @ distance / 2

    def cost(self, outputs: Outputs) -> Scalar:
        """The loss, but for the pull of the anchor."""
        penalties = outputs[len(self.weight) :]
        return self.misfit(self.errors_bp(outputs), self.weight) + penalties @ penalties / 2

    def stiffness(self, outputs: Outputs) -> Outputs:
        """The weight that Gauss-Newton gives the square of each output's change."""
        by_quote = self.misfit.stiffness(self.errors_bp(outputs), self.weight)
        return jnp.append(by_quote, jnp.ones(len(outputs) - len(by_quote)))

    def loss(self, x: Unknowns) -> Scalar:
        return _loss((self, jnp.asarray(x)))

    def on_free(self, matrix: Array) -> Array:
        """A Hessian in which the frozen unknowns are apart from the others, so that no step moves them."""
        return jnp.where(self.free[:, None] & self.free, matrix, jnp.eye(len(matrix)))

    def _staged_model(self, x: Unknowns) -> jl.LiborModel:
        """`model`, by a program that every book shares."""
        return driftless(compiled(Parameterisation.model)(self.parameterisation, self.held(x), self.curve))

    def gradient(self, x: Unknowns, weights: Outputs) -> Float[Array, " n+factors"]:
        """That of `weights @ outputs`, in the unknowns and then in the curve's factors."""
        known = None
        if isinstance(self.method, jl.DenseFourier):
            known = with_partials(self._staged_model(x), self.book, self.method.nodes, compiled)
        return compiled(Objective._gradient)(self, x, weights, known)

    def _gradient(self, x: Array, weights: Outputs, known: Any) -> Array:
        def weighted(x: Array, factors: Array) -> Scalar:
            moved = dataclasses.replace(self, curve=self.curve.with_factors(factors))
            if known is None:
                return weights @ moved.outputs(x)
            model, (options, partials) = moved.model(x), known
            return weights @ moved._outputs(
                model, options.time_value + linear_options(model, self.book, partials)
            )

        return jnp.concatenate(jax.grad(weighted, (0, 1))(x, self.curve.factors()))

    def linearize(self, x: Unknowns) -> Point:
        """The kernel is the program that prices every other book. Only the last step is this one's own."""
        options, slopes = option_slopes(self._staged_model(x), self.book, self.method, compiled, curve=False)
        family = compiled(Parameterisation.slopes)(self.parameterisation, self.held(x), self.curve)
        return compiled(Objective._point)(self, x, options.time_value, slopes.parameters, family)

    def _point(self, x: Array, by_option: Array, by_parameter: Array, family: Slopes) -> Point:
        x, time_value, strip = self.held(x), self.book.by_trade(by_option), strips(self.curve, self.book)
        vols_bp = self.vols_bp(time_value)
        moves = (self.weight > 0) & (time_value > TIME_VALUE_FLOOR * strip.annuity)
        by_vol = (
            self.book.by_trade(by_parameter @ family.parameters) / (BP * strip.vega(vols_bp * BP))[:, None]
        )
        outputs = jnp.append(vols_bp, family.penalties)
        J = jnp.vstack([jnp.where(moves[:, None], by_vol, 0.0), family.by_penalty]) * self.free
        cost, slope = jax.value_and_grad(self.cost)(outputs)
        pull, towards_anchor = jax.value_and_grad(self.pull)(x)
        gradient = slope @ J + towards_anchor
        stiffness = self.stiffness(outputs)
        metric = self.on_free(J.T @ (stiffness[:, None] * J) + self.precision)
        slope -= stiffness * (J @ dense.solve(metric, gradient, STIFF))
        curvature = self.parameterisation.curvature(x, slope @ J) * (self.free[:, None] & self.free)
        valid = jnp.isfinite(cost + slope.sum() + curvature.sum()) & (jnp.trace(metric) < _STIFFEST)
        return Point(
            x=x,
            loss=jnp.where(valid, cost + pull, jnp.inf),
            rmse_bp=self.rmse_bp(outputs),
            gradient=gradient,
            metric=metric + curvature,
            block_curvature=curvature,
            outputs=outputs,
            jacobian=J,
            slope=slope,
        )

    def remaining_bp(self, point: Point) -> Scalar:
        """The most that any fitted volatility would move on a full Gauss-Newton step."""
        return jnp.max(abs(point.jacobian[: len(self.weight)] @ dense.solve(point.metric, point.gradient)))


def _plain_loss(inputs: tuple[Objective, Array]) -> Scalar:
    objective, x = inputs
    return objective.cost(objective.outputs(x)) + objective.pull(x)


@eqx.filter_custom_jvp
def _loss(inputs: tuple[Objective, Array]) -> Scalar:
    value = _plain_loss(inputs)
    return jnp.where(jnp.isnan(value), jnp.inf, value)


@_loss.def_jvp
def _loss_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Scalar, Scalar]:
    """Outside the domain the gradient is the anchor's alone, so that an optimiser finds its way back in."""
    (inputs,), (tangent,) = primals, tangents
    moving, fixed = eqx.partition(inputs, jax.tree.map(lambda _, t: t is not None, inputs, tangent))
    value, gradient = jax.value_and_grad(lambda part: _plain_loss(eqx.combine(part, fixed)))(moving)
    back = jax.grad(lambda part: Objective.pull(*eqx.combine(part, fixed)))(moving)
    terms = jax.tree.map(
        lambda g, b, t: jnp.vdot(jnp.where(jnp.isfinite(value), g, b), t),
        gradient,
        back,
        tangent,
    )
    return jnp.where(jnp.isnan(value), jnp.inf, value), jnp.stack(jax.tree.leaves(terms)).sum()

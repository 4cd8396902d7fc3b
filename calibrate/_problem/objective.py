"""What calibration minimises: the misfit of true implied volatilities, plus the prior."""

import dataclasses
from collections.abc import Callable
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
from .families.blocks import Unknowns
from .families.parameterisation import Parameterisation, Slopes
from .misfit import Misfit, PerQuote
from .targets import Sums, Targets, numbers

BP = 1e-4
# A direction whose curvature is above this counts as stiff.
STIFF = 0.1
# A model with any curvature above this is on the brink of explosion, and counts as invalid.
_STIFFEST = 1e12

Scalar = Float[Array, ""]
# The model's volatilities in bp, then the prior's penalties, and last the misses of any targets.
Outputs = Float[Array, " outputs"]
Penalty = Callable[[jl.LiborModel], Any]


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
        penalty: The user's function of the model, which is added to the loss.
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
    targets: Targets | None = None
    penalty: Penalty | None = eqx.field(static=True, default=None)

    @property
    def target_rows(self) -> slice:
        return slice(0) if self.targets is None else slice(-len(self.targets.price), None)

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
        misses = self.targets and self.targets.misses(model, self.method)
        return self._outputs(model, pure_options(model, self.book, self.method).time_value, misses)

    def _outputs(self, model: jl.LiborModel, by_option: Array, misses: Any) -> Outputs:
        own = jnp.append(self.vols_bp(self.book.by_trade(by_option)), self.parameterisation.penalties(model))
        return own if self.targets is None else jnp.append(own, misses)

    def errors_bp(self, outputs: Outputs) -> PerQuote:
        return jnp.where(self.weight > 0, outputs[: len(self.weight)] - self.quotes_bp, 0.0)

    def rmse_bp(self, outputs: Outputs) -> Scalar:
        return jnp.sqrt(jnp.sum(self.errors_bp(outputs) ** 2) / jnp.sum(self.weight > 0))

    def pull(self, x: Unknowns) -> Scalar:
        distance = self.held(x) - self.anchor
        return distance @ self.precision @ distance / 2

    def added(self, x: Unknowns, factors: Array) -> Scalar:
        """The user's penalty, on a curve with these factors."""
        if self.penalty is None:
            return jnp.zeros(())
        return jnp.asarray(self.penalty(self.model(x).on(self.curve.with_factors(factors))), float)

    def cost(self, outputs: Outputs) -> Scalar:
        """The loss, but for the pull of the anchor and the user's penalty."""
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
            model = self._staged_model(x)
            known = *with_partials(model, self.book, self.method.nodes, compiled), self._misses(model)
        return compiled(Objective._gradient)(dataclasses.replace(self, penalty=None), x, weights, known)

    def _misses(self, model: jl.LiborModel) -> Sums | None:
        return None if self.targets is None else self.targets.linearized(model, self.method)

    def _gradient(self, x: Array, weights: Outputs, known: Any) -> Array:
        def weighted(x: Array, factors: Array) -> Scalar:
            moved = dataclasses.replace(self, curve=self.curve.with_factors(factors))
            if known is None:
                return weights @ moved.outputs(x)
            model, (options, partials, misses) = moved.model(x), known
            by_option = options.time_value + linear_options(model, self.book, partials)
            move = numbers(model) - jax.lax.stop_gradient(numbers(model))
            return weights @ moved._outputs(model, by_option, misses and misses.value + misses.slopes @ move)

        return jnp.concatenate(jax.grad(weighted, (0, 1))(x, self.curve.factors()))

    def linearize(self, x: Unknowns) -> Point:
        """The kernel is the program that prices every other book. Only the last step is this one's own."""
        model = self._staged_model(x)
        options, slopes = option_slopes(model, self.book, self.method, compiled, curve=False)
        family = compiled(Parameterisation.slopes)(self.parameterisation, self.held(x), self.curve)
        return compiled(Objective._point)(
            self, x, options.time_value, slopes.parameters, family, self._misses(model)
        )

    def _point(
        self, x: Array, by_option: Array, by_parameter: Array, family: Slopes, misses: Sums | None
    ) -> Point:
        x, time_value, strip = self.held(x), self.book.by_trade(by_option), strips(self.curve, self.book)
        vols_bp = self.vols_bp(time_value)
        moves = (self.weight > 0) & (time_value > TIME_VALUE_FLOOR * strip.annuity)
        by_vol = (
            self.book.by_trade(by_parameter @ family.parameters) / (BP * strip.vega(vols_bp * BP))[:, None]
        )
        outputs = jnp.append(vols_bp, family.penalties)
        J = jnp.vstack([jnp.where(moves[:, None], by_vol, 0.0), family.by_penalty])
        if misses is not None:
            outputs = jnp.append(outputs, misses.value)
            by_x = misses.slopes[:, : len(family.parameters)] @ family.parameters
            J = jnp.vstack([J, by_x])
        J *= self.free
        cost, slope = jax.value_and_grad(self.cost)(outputs)
        pull, towards_anchor = jax.value_and_grad(self.pull)(x)
        gradient, stiffness, precision = slope @ J + towards_anchor, self.stiffness(outputs), self.precision
        if self.penalty is not None:
            added, by_added, convex = self._added_to_second_order(x)
            cost, gradient, precision = cost + added, gradient + by_added, precision + convex
        metric = self.on_free(J.T @ (stiffness[:, None] * J) + precision)
        slope -= stiffness * (J @ dense.solve(metric, gradient, STIFF))
        curvature = self.parameterisation.curvature(x, slope @ J)
        curvature *= self.free[:, None] & self.free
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

    def _added_to_second_order(self, x: Array) -> tuple[Scalar, Array, Array]:
        """With the convex part of its Hessian. A simulated price has none, and the damping must then do."""
        added, gradient = jax.value_and_grad(self.added)(x, self.curve.factors())
        hessian = jax.hessian(self.added)(x, self.curve.factors())
        values, vectors = jnp.linalg.eigh(jnp.where(jnp.isfinite(hessian).all(), hessian, 0.0))
        return added, gradient, vectors * jnp.maximum(values, 0.0) @ vectors.T

    def remaining_bp(self, point: Point) -> Scalar:
        """The most that any fitted volatility would move on a full Gauss-Newton step."""
        return jnp.max(abs(point.jacobian[: len(self.weight)] @ dense.solve(point.metric, point.gradient)))


def _plain_loss(inputs: tuple[Objective, Array]) -> Scalar:
    objective, x = inputs
    return (
        objective.cost(objective.outputs(x))
        + objective.pull(x)
        + objective.added(x, objective.curve.factors())
    )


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

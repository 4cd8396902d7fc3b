"""The solver's steps as an optax transformation, for a loop of the user's own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from ..._runtime import compiled
from ..objective import Objective, Point, Scalar
from . import loop
from .descent import Descent, choose


class Extra(NamedTuple):
    """What the caller's loss has beyond the objective's, at the last point `x` where that was finite."""

    x: Float[Array, " n"]
    gradient: Float[Array, " n"]
    loss: Scalar

    def at(self, point: Point, gradient: Array) -> "Extra":
        """Only gradients are given, so the loss comes from the trapezium rule."""
        change = (self.gradient + gradient) @ (point.x - self.x) / 2
        return choose(jnp.isfinite(point.loss), Extra(point.x, gradient, self.loss + change), self)


class Transformation(optax.GradientTransformation):
    """`fit` and `solve` take its `descent`, and spare it the evaluations that they make themselves."""

    descent: Descent


def _init(objective: Objective, descent: Descent, point: Point) -> tuple[loop.State, Extra]:
    return loop.init(objective, descent, point), Extra(point.x, 0 * point.x, jnp.zeros(()))


def _update(
    objective: Objective, descent: Descent, state: tuple[loop.State, Extra], trial: Point, gradient: Array
) -> tuple[Array, tuple[loop.State, Extra]]:
    old, extra = state[0], state[1].at(trial, objective.free * (gradient - trial.gradient))
    trial = trial._replace(loss=trial.loss + extra.loss, gradient=trial.gradient + extra.gradient)
    new = choose(old.converged | old.stalled, old, loop.step(objective, descent, old, trial))
    return jnp.where(new.converged | new.stalled, new.best.x, new.trial) - trial.x, (new, extra)


def transformation(objective: Objective, descent: Descent) -> Transformation:
    def init(x: Any) -> Any:
        return compiled(_init)(objective, descent, objective.linearize(x))

    def update(gradient: Any, state: Any, x: Any = None, **_: Any) -> tuple[Any, Any]:
        if x is None:
            raise ValueError("gauss_newton needs the unknowns: call update(gradient, state, x)")
        trial = objective.linearize(x)
        own = trial.gradient if gradient is None else gradient
        step, state = compiled(_update)(objective, descent, state, trial, own)
        return jax.device_put(step), state

    result = Transformation(init, update)
    result.descent = descent
    return result

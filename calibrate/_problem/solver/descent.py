"""What the solver asks of a method of descent, and optax's optimisers in that form."""

import abc
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from ..objective import Objective, Point

Tree = TypeVar("Tree")

_SHORTEST_STEP = 1e-12


def choose(condition: Bool[Array, ""], yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


class Descent(eqx.Module):
    """Its state has the current `point`, and says whether it is `stuck`."""

    @abc.abstractmethod
    def init(self, point: Point) -> Any: ...

    @abc.abstractmethod
    def judge(self, state: Any, trial: Point) -> Any:
        """The state once the last proposal has been evaluated."""

    @abc.abstractmethod
    def propose(self, state: Any, objective: Objective) -> tuple[Float[Array, " n"], Any]:
        """The next unknowns to evaluate, and the state that waits for the result."""


class OptaxState(NamedTuple):
    point: Point
    optimizer: optax.OptState
    step: Float[Array, " n"]
    rejected: Bool[Array, ""]
    stuck: Bool[Array, ""]


class Optax(Descent):
    """Any optax optimiser, as it is, on the plain unknowns. A step that leaves the domain is halved."""

    optimizer: optax.GradientTransformation = eqx.field(static=True)

    def transformation(self) -> optax.GradientTransformationExtraArgs:
        return optax.with_extra_args_support(self.optimizer)

    def init(self, point: Point) -> OptaxState:
        no = jnp.array(False)
        return OptaxState(point, self.transformation().init(point.x), jnp.zeros_like(point.x), no, no)

    def judge(self, state: OptaxState, trial: Point) -> OptaxState:
        valid = jnp.isfinite(trial.loss)
        return state._replace(point=choose(valid, trial, state.point), rejected=~valid)

    def propose(self, state: OptaxState, objective: Objective) -> tuple[Array, OptaxState]:
        x, loss, gradient = state.point.x, state.point.loss, state.point.gradient
        updated = self.transformation().update(
            gradient, state.optimizer, x, value=loss, grad=gradient, value_fn=objective.loss
        )
        step, optimizer = choose(state.rejected, (state.step / 2, state.optimizer), updated)
        stuck = ~jnp.isfinite(step).all() | (state.rejected & (abs(step).max() < _SHORTEST_STEP))
        return x + step, state._replace(optimizer=optimizer, step=step, stuck=stuck)

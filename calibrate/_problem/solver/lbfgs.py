"""optax's L-BFGS, preconditioned.

The loss's curvatures differ a millionfold, and on the plain unknowns L-BFGS crawls. So it works on unknowns
in which the Gauss-Newton matrix is the identity, and starts afresh with a new matrix every few steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from .. import dense
from ..objective import Objective, Point, Scalar
from .descent import Descent, choose

_OPTIMIZER = optax.lbfgs(linesearch=None, scale_init_precond=False)
# The matrix is kept for this many steps. It is damped by at least the second, and the gradient's length.
_STEPS, _LEAST_DAMPING = 10, 1e-4
# Armijo's condition: a step must gain this share of what its slope promises, or else it is halved.
_ENOUGH, _NOISE, _LONGEST_STEP, _SHORTEST_STEP = 1e-4, 1e-9, 0.5, 1e-10


class LbfgsState(NamedTuple):
    """The optimiser sees the unknowns `y`, where x moves by dy @ `whiten`."""

    point: Point
    whiten: Float[Array, "n n"]
    y: Float[Array, " n"]
    optimizer: optax.OptState
    step: Float[Array, " n"]
    steps: Int[Array, ""]
    rejected: Bool[Array, ""]
    stuck: Bool[Array, ""]


def _damping(point: Point) -> Scalar:
    return _LEAST_DAMPING + 0.1 * jnp.sqrt(point.gradient @ dense.solve(point.metric, point.gradient, 1.0))


class Lbfgs(Descent):
    def init(self, point: Point) -> LbfgsState:
        whiten = dense.whitener(point.metric + _damping(point) * jnp.eye(len(point.x)))
        zero, no = jnp.zeros_like(point.x), jnp.array(False)
        return LbfgsState(point, whiten, zero, _OPTIMIZER.init(zero), zero, jnp.zeros((), int), no, no)

    def judge(self, state: LbfgsState, trial: Point) -> LbfgsState:
        promised = state.point.gradient @ (trial.x - state.point.x)
        moved = state._replace(
            point=trial, y=state.y + state.step, steps=state.steps + 1, rejected=jnp.array(False)
        )
        return choose(
            trial.loss < state.point.loss + _ENOUGH * promised + _NOISE,
            choose(moved.steps < _STEPS, moved, self.init(trial)),
            state._replace(rejected=jnp.array(True)),
        )

    def propose(self, state: LbfgsState, objective: Objective) -> tuple[Array, LbfgsState]:
        gradient = state.whiten @ state.point.gradient
        step, optimizer = _OPTIMIZER.update(gradient, state.optimizer, state.y)
        # With no line search for curvature, the memory can point uphill.
        step = jnp.where(step @ gradient < 0, step, -gradient)
        step *= _LONGEST_STEP / jnp.maximum(_LONGEST_STEP, abs(step @ state.whiten).max())
        step, optimizer = choose(state.rejected, (state.step / 2, state.optimizer), (step, optimizer))
        stuck = ~(abs(step).max() > _SHORTEST_STEP)
        return state.point.x + step @ state.whiten, state._replace(
            optimizer=optimizer, step=step, stuck=stuck
        )

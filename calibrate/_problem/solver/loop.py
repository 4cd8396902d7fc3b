"""The solver: `init` and `step` over named state, and the loop over them on the device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..objective import Objective, Point, Scalar
from .descent import Descent, choose

# A fit has converged when a full Gauss-Newton step would move no volatility by more than this.
TOLERANCE_BP = 1e-4
# A start outside the model's domain is drawn halfway to the anchor, at most this often.
_MOST_RETREATS = 12
# A descent that is stuck with more than _FAR_BP to go starts again, from part of the way back to the anchor.
_MOST_RESTARTS, _WAY_BACK, _FAR_BP = 4, 0.3, 0.01


class State(NamedTuple):
    """Where a descent stands between two evaluations.

    Attributes:
        trial: The unknowns that the next step evaluates. If `starting`, the descent begins afresh there.
        best: The optimum once `converged`, and until then the point of lowest loss.
        remaining_bp, best_remaining_bp: `Objective.remaining_bp` at the descent's point, and at `best`.
        steps: The evaluations since the first valid one; -1 until there is one.
    """

    trial: Float[Array, " n"]
    starting: Bool[Array, ""]
    descent: Any
    remaining_bp: Scalar
    best: Point
    best_remaining_bp: Scalar
    steps: Int[Array, ""]
    retreats: Int[Array, ""]
    restarts: Int[Array, ""]
    converged: Bool[Array, ""]
    stalled: Bool[Array, ""]


def init(objective: Objective, descent: Descent, like: Point) -> State:
    """Only the shapes of `like` matter. Nothing is evaluated yet, so the pricer is compiled just once."""
    x0, no, zero, far = (
        jnp.asarray(objective.x0),
        jnp.array(False),
        jnp.zeros((), int),
        jnp.full((), jnp.inf, float),
    )
    blank = jax.tree.map(jnp.zeros_like, like)
    blank = blank._replace(x=x0, loss=far, rmse_bp=far)
    return State(
        trial=x0,
        starting=~no,
        descent=descent.init(blank),
        remaining_bp=far,
        best=blank,
        best_remaining_bp=far,
        steps=zero - 1,
        retreats=zero,
        restarts=zero,
        converged=no,
        stalled=no,
    )


def step(objective: Objective, descent: Descent, state: State, trial: Point) -> State:
    """Take in the objective at `state.trial`, and choose where to evaluate it next."""
    inner = choose(state.starting, descent.init(trial), descent.judge(state.descent, trial))
    proposal, inner = descent.propose(inner, objective)

    point, retreat = inner.point, state.starting & ~jnp.isfinite(trial.loss)
    remaining_bp = jnp.where(retreat, jnp.inf, objective.remaining_bp(point))
    converged = remaining_bp < TOLERANCE_BP
    stuck = inner.stuck & ~retreat & ~converged
    restart = stuck & (state.restarts < _MOST_RESTARTS) & (remaining_bp > _FAR_BP)
    back = point.x + jnp.where(retreat, 0.5, _WAY_BACK) * (objective.anchor - point.x)
    best, best_remaining_bp = choose(
        converged | (point.loss < state.best.loss),
        (point, remaining_bp),
        (state.best, state.best_remaining_bp),
    )
    retreats = jnp.where(retreat, state.retreats + 1, 0)
    return State(
        trial=jnp.where(retreat | restart, back, proposal),
        starting=retreat | restart,
        descent=inner,
        remaining_bp=remaining_bp,
        best=best,
        best_remaining_bp=best_remaining_bp,
        steps=state.steps + ~retreat,
        retreats=retreats,
        restarts=state.restarts + restart,
        converged=converged,
        stalled=(stuck & ~restart) | (retreats >= _MOST_RETREATS),
    )


def minimise(objective: Objective, descent: Descent, max_steps: Int[Array, ""] | int) -> State:
    linearize = jax.jit(Objective.linearize)
    return jax.lax.while_loop(
        lambda state: ~state.converged & ~state.stalled & (state.steps < max_steps),
        lambda state: step(objective, descent, state, linearize(objective, state.trial)),
        init(objective, descent, jax.eval_shape(linearize, objective, objective.x0)),
    )

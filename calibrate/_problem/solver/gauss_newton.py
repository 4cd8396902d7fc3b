"""The default descent: Levenberg-Marquardt, with secant updates for the curvature that Gauss-Newton lacks.

The loss lies in long curved valleys, where a long step rises although it makes progress. So a step turns
with the valley (Transtrum and Sethna's geodesic acceleration, estimated from past Jacobians), is judged after
a second-order correction, and may rise for a few steps before it is undone (the watchdog technique).

Where errors stay large, the curvature that Gauss-Newton lacks can be a hundred times its own, in dozens of
directions. So its convex part is learnt over the whole descent, and the latest steps then refine it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .. import dense
from ..objective import STIFF, Objective, Outputs, Point, Scalar
from .descent import Descent, choose

# How many past steps are remembered, and the rise in the loss at which a trial is too far out to be.
_MEMORY, _FORGOTTEN = 10, 0.5
# A secant pair is used if it keeps at least this share of the Gauss-Newton curvature along its step.
_LEAST_CURVATURE = 0.1
# Curvature is added if its direction and the step's have at least this cosine, in the Gauss-Newton metric.
_LEAST_COSINE = 0.1
# For up to so many unknowns, the remembered steps alone do as well, and nothing is learnt.
_FEW_UNKNOWNS = 64
# Geodesic acceleration is used if it turns a step by less than this. The ridge steadies its estimate.
_LARGEST_TURN, _RIDGE = 0.3, 0.01
# No unknown moves further than this in one step.
_LONGEST_STEP = 0.7

# A step is accepted, and counts as poor or good, by the share of its predicted decrease that it gains.
_ACCEPTED, _POOR, _GOOD = 1e-3, 0.15, 0.4
# The factors on the damping after a poor step, after a good one, and after a return to the checkpoint.
_AFTER_POOR, _AFTER_GOOD, _AFTER_RETURN = 3.0, 0.5, 8.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e7

# A correction is damped this much more than a step, so that it moves only the stiff directions.
_CORRECTION_DAMPING = 10.0
# The loss may rise by this much in a step, and then has this many corrections to fall below the checkpoint's.
_LARGEST_RISE, _MOST_CORRECTIONS = 0.3, 4
# The decrease predicted along the valley is at least this share of the whole.
_LEAST_ALONG_VALLEY = 0.05
# The quadrature's error roughens the loss by about the first, and can make it jump by up to the second.
_NOISE, _LARGEST_JUMP = 1e-6, 1e-4


class GaussNewtonState(NamedTuple):
    """`corrections` counts the steps since `point` last was the `checkpoint`, which has the lowest loss.

    `learnt` is the positive semidefinite curvature that the descent has found beyond Gauss-Newton's.
    """

    point: Point
    checkpoint: Point
    damping: Scalar
    corrections: Int[Array, ""]
    past_x: Float[Array, "memory n"]
    past_jacobians: Float[Array, "memory outputs n"]
    learnt: Float[Array, "n n"]
    stuck: Bool[Array, ""]


def _correction_damping(damping: Scalar) -> Scalar:
    return _CORRECTION_DAMPING * damping + STIFF


def _excess(metric: Array, gradient: Array, damping: Scalar) -> Scalar:
    """The decrease that a correction would bring: how far the loss is above the valley's."""
    return gradient @ dense.solve(metric, gradient, _correction_damping(damping)) / 2


def _gain_ratio(point: Point, trial: Point, before: Scalar, after: Scalar) -> tuple[Scalar, Array]:
    """Actual over predicted decrease, with or without the two excesses; and whether it is all noise."""
    step, decrease = trial.x - point.x, point.loss - trial.loss
    predicted, final_slope = -point.gradient @ step, trial.gradient @ step
    is_noise = (jnp.maximum(abs(predicted), abs(final_slope)) < _NOISE) & (abs(decrease) < _LARGEST_JUMP)
    usable = (predicted > 0) & (decrease >= -_LARGEST_RISE)
    # The slopes still measure a decrease that the noise hides, by the trapezium rule.
    decrease = jnp.where(is_noise, (predicted - final_slope) / 2, decrease)
    along = (decrease + after - before) / jnp.maximum(predicted - 2 * before, _LEAST_ALONG_VALLEY * predicted)
    return jnp.where(usable, jnp.maximum(along, decrease / predicted), -jnp.inf), is_noise


def _secant_pairs(state: GaussNewtonState, count: int) -> tuple[Array, Array]:
    """The last steps, and the part of each one's change in the gradient that Gauss-Newton lacks.

    Only the change in the Jacobian comes from the past, as in Dennis, Gay and Welsch's NL2SOL.
    """
    steps, point = jnp.diff(state.past_x[-count - 1 :], axis=0), state.point
    # One at a time, since for a single product XLA would transpose all the Jacobians.
    gradients = jax.lax.map(lambda J: point.slope @ J, state.past_jacobians[-count - 1 :])
    return steps, jnp.diff(gradients, axis=0) - steps @ point.block_curvature


def _learn(state: GaussNewtonState) -> Array:
    """`learnt`, made to match the last step: a symmetric rank-one update if that adds, else a deflation."""
    step, lacking = (pairs[0] for pairs in _secant_pairs(state, 1))
    matrix, expected = state.point.metric + state.damping * jnp.eye(len(step)), state.learnt @ step
    surprise, known, held = lacking - expected, step @ matrix @ step, step @ expected
    more = step @ surprise
    adds = more > _LEAST_COSINE * jnp.sqrt(known * (surprise @ dense.solve(matrix, surprise)))
    deflates = (more < 0) & (held > _NOISE * known)
    direction = jnp.where(adds, surprise, expected)
    size = jnp.select([adds, deflates], [1 / more, jnp.maximum(more, -held) / held**2], 0.0)
    return state.learnt + size * jnp.outer(direction, direction)


def _with_secants(matrix: Array, state: GaussNewtonState) -> Array:
    """BFGS updates for the remembered steps."""
    steps, lacking = _secant_pairs(state, _MEMORY)
    known = steps @ matrix
    convex = jnp.vecdot(steps, known + lacking) > _LEAST_CURVATURE * jnp.vecdot(steps, known)

    def update(B: Array, pair: tuple[Array, Array, Array]) -> tuple[Array, None]:
        s, y, used = pair
        Bs = B @ s
        return jnp.where(used, B + jnp.outer(y, y) / (y @ s) - jnp.outer(Bs, Bs) / (Bs @ s), B), None

    return jax.lax.scan(update, matrix + state.learnt, (steps, known + lacking, convex))[0]


def _second_derivative(state: GaussNewtonState, step: Array) -> Outputs:
    """Of the outputs along `step`, from the change in their Jacobian along the nearest past moves.

    If the step is s + r, for such a move s, then T(s + r, s + r) is about T(s, s + 2r).
    """
    moves = state.past_x - state.point.x
    gram = moves @ moves.T
    shares = dense.solve(gram + jnp.diag(_RIDGE * jnp.diag(gram) + 1e-30), moves @ step)
    direction = 2 * step - shares @ moves
    return shares @ (state.past_jacobians @ direction - state.point.jacobian @ direction)


def _shortened(step: Array) -> Array:
    return step * _LONGEST_STEP / jnp.maximum(_LONGEST_STEP, abs(step).max())


class GaussNewton(Descent):
    """Without `secants` it learns nothing from the past: plain Levenberg-Marquardt."""

    secants: Bool[Any, ""]

    def init(self, point: Point) -> GaussNewtonState:
        past_x, past_jacobians = (
            jnp.broadcast_to(a, (_MEMORY + 1, *a.shape)) for a in (point.x, point.jacobian)
        )
        return GaussNewtonState(
            point=point,
            checkpoint=point,
            damping=jnp.ones(()),
            corrections=jnp.zeros((), int),
            past_x=past_x,
            past_jacobians=past_jacobians,
            learnt=jnp.zeros_like(point.metric),
            stuck=jnp.array(False),
        )

    def judge(self, state: GaussNewtonState, trial: Point) -> GaussNewtonState:
        point, checkpoint, correcting = state.point, state.checkpoint, state.corrections > 0
        both = jnp.stack([point.metric, trial.metric]), jnp.stack([point.gradient, trial.gradient])
        before, after = jax.vmap(_excess, (0, 0, None))(*both, state.damping)

        gain, is_noise = _gain_ratio(point, trial, before, after)
        to_come = jnp.where(state.corrections < _MOST_CORRECTIONS, after, 0.0)
        on_course = trial.loss < jnp.minimum(point.loss, checkpoint.loss + _NOISE + to_come)
        accepted, returned = jnp.where(correcting, on_course, gain > _ACCEPTED), correcting & ~on_course
        factor = jnp.select(
            [returned, correcting, gain < _POOR, gain > _GOOD],
            [_AFTER_RETURN, 1.0, _AFTER_POOR, _AFTER_GOOD],
            1.0,
        )
        damping = jnp.maximum(state.damping * factor, _LEAST_DAMPING)

        # Unless a trial is accepted, the point is the checkpoint already or returns to it.
        point = choose(accepted, trial, checkpoint)
        is_lowest = (point.loss < checkpoint.loss + _NOISE) | (is_noise & ~correcting)
        past = (state.past_x, state.past_jacobians)
        longer = tuple(
            jnp.append(old[1:], new[None], axis=0)
            for old, new in zip(past, (trial.x, trial.jacobian), strict=True)
        )
        remembered = trial.loss < point.loss + _FORGOTTEN
        past_x, past_jacobians = choose(remembered, longer, past)
        state = GaussNewtonState(
            point=point,
            checkpoint=choose(is_lowest, point, checkpoint),
            damping=damping,
            corrections=jnp.where(is_lowest, 0, state.corrections + 1),
            past_x=past_x,
            past_jacobians=past_jacobians,
            learnt=state.learnt,
            stuck=damping > _MOST_DAMPING,
        )
        if len(point.x) <= _FEW_UNKNOWNS:
            return state
        return state._replace(learnt=jnp.where(remembered & self.secants, _learn(state), state.learnt))

    def propose(self, state: GaussNewtonState, objective: Objective) -> tuple[Array, GaussNewtonState]:
        point, correcting = state.point, state.corrections > 0
        damping = jnp.where(correcting, _correction_damping(state.damping), state.damping)
        matrix = point.metric + damping * jnp.eye(len(point.x))
        learns = self.secants & ~correcting
        whiten = dense.whitener(jnp.where(learns, _with_secants(matrix, state), matrix + state.learnt))
        step = _shortened(-(whiten @ point.gradient) @ whiten)
        bend = objective.stiffness(point.outputs) * _second_derivative(state, step)
        turn = -(whiten @ (bend @ point.jacobian)) @ whiten / 2
        is_small = turn @ turn < _LARGEST_TURN**2 * (step @ step)
        return point.x + step + jnp.where(learns & is_small, turn, 0.0), state

"""The optimisation loop: one or several descents, run until the optimum is found or no progress is left."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import optax

from .._errors import InputError
from .objective import Objective, Point
from .optimizers import Descent, LevenbergMarquardt, Optax, WhitenedLBFGS

Optimizer: TypeAlias = str | optax.GradientTransformation
# Called with the number of steps so far and the current error in bp.
Progress = Callable[[int, float], None]

OPTIMIZERS = ("lbfgs", "adam", "lm")
# A fit has converged when a full Gauss-Newton step would move no volatility by more than this.
TOLERANCE_BP = 1e-4
# With several starts, all take this many steps side by side, and then the best goes on alone.
_SHARED_STEPS = 60
# A descent that gets stuck far from any optimum starts again, this often, from part of the way back.
_RESTARTS, _WAY_BACK, _FAR_BP = 4, 0.3, 0.01


class Step(NamedTuple):
    rmse_bp: float
    remaining_bp: float


class Outcome(NamedTuple):
    point: Point
    converged: bool
    message: str
    history: list[Step]


def _descent(objective: Objective, point: Point, optimizer: Optimizer, steps: int) -> Descent:
    if optimizer == "lbfgs":
        return WhitenedLBFGS(point)
    if optimizer == "lm":
        return LevenbergMarquardt(point)
    if optimizer == "adam":
        optimizer = optax.adam(optax.cosine_decay_schedule(0.03, max(steps, 1), alpha=1e-3), b2=0.99)
    return Optax(point, objective, optimizer)


def _first_points(objective: Objective, starts: list[np.ndarray], safe: np.ndarray) -> list[Point]:
    """A start outside the model's domain is drawn towards `safe` until it is inside."""
    for _ in range(12):
        points = objective.many(starts)
        if all(point is not None for point in points):
            return points  # type: ignore[return-value]
        starts = [x if point is not None else (x + safe) / 2 for x, point in zip(starts, points, strict=True)]
    raise InputError("the starting model gives no finite price for these quotes; try a shorter horizon")


def search(
    objective: Objective,
    starts: list[np.ndarray],
    safe: np.ndarray,
    optimizer: Optimizer,
    max_steps: int,
    progress: Progress | None,
    earlier: Sequence[Step] = (),
) -> Outcome:
    """A step is one evaluation of the objective and its Jacobian. They are counted on from any `earlier`."""
    descents = [_descent(objective, p, optimizer, max_steps) for p in _first_points(objective, starts, safe)]
    history = list(earlier)
    best, restarts = descents[0].point, 0
    while True:
        leader = min(descents, key=lambda descent: descent.point.loss)
        history.append(Step(leader.point.rmse_bp, leader.point.remaining_bp()))
        best, steps = min(best, leader.point, key=lambda point: point.loss), len(history) - 1
        if progress is not None:
            progress(steps, leader.point.rmse_bp)
        if steps >= _SHARED_STEPS:
            descents = [leader]
        if len(descents) == 1 and history[-1].remaining_bp < TOLERANCE_BP:
            return Outcome(leader.point, True, f"converged in {steps} steps", history)
        if steps >= max_steps:
            break
        if len(descents) == 1 and leader.stuck:
            if (restarts := restarts + 1) > _RESTARTS or history[-1].remaining_bp < _FAR_BP:
                break
            (point,) = _first_points(objective, [leader.point.x + _WAY_BACK * (safe - leader.point.x)], safe)
            descents = [_descent(objective, point, optimizer, max_steps)]
        for descent, trial in zip(descents, objective.many([d.propose() for d in descents]), strict=True):
            descent.tell(trial)

    if steps < max_steps:
        cause = f"no step improves the fit after {steps} steps", "another seed, or fewer extreme strikes"
    else:
        cause = (
            f"it stopped at the limit of {steps} steps",
            "more steps, or the default optimiser from this fit",
        )
    message = (
        f"not converged: {cause[0]}, with up to {best.remaining_bp():.2g} bp still to move. Try {cause[1]}"
    )
    return Outcome(best, False, message, history)

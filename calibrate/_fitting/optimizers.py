"""Descent methods. Each yields its accepted iterates, and ends only when it can make no more progress.

The loops run on the host around one compiled program, which costs far less to compile than a loop would.
"""

from collections.abc import Iterator

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from .objective import Objective, Point

_MEMORY = 10
# No unknown moves further than this in one step.
_LONGEST_STEP = 0.7
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e9


def _try(objective: Objective, point: Point, step: np.ndarray) -> tuple[Point | None, float]:
    """The point after a step if it is lower, and the share of the first-order decrease that came true."""
    step = step * min(1.0, _LONGEST_STEP / np.max(np.abs(step)))
    trial, promised = objective(point.x + step), -point.gradient @ step
    if trial is None or promised <= 0:
        return None, -np.inf
    gain = (point.loss - trial.loss) / promised
    if promised < 1e-7 and abs(point.loss - trial.loss) < 1e-6:
        # So small a change is lost in the quadrature's error; the slopes at both ends still measure it.
        gain = (promised - trial.gradient @ step) / (2 * promised)
    return (trial if gain > 1e-3 else None), gain


def levenberg_marquardt(objective: Objective, point: Point) -> Iterator[Point]:
    damping = 1.0
    while damping < _MOST_DAMPING:
        step = -np.linalg.solve(point.metric + damping * np.eye(len(point.x)), point.gradient)
        trial, gain = _try(objective, point, step)
        damping = max(damping * (4.0 if gain < 0.15 else 1 / 3 if gain > 0.4 else 1.0), _LEAST_DAMPING)
        if trial is not None:
            yield (point := trial)


@jax.jit
def _lbfgs_direction(
    path: Float[Array, "memory n"], gradients: Float[Array, "memory n"]
) -> Float[Array, " n"]:
    """What optax's L-BFGS makes of the last gradient, having seen the path to it."""
    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY, scale_init_precond=False)

    def replay(state: optax.OptState, seen: tuple[Array, Array]) -> tuple[optax.OptState, Array]:
        direction, state = lbfgs.update(seen[1], state, seen[0])
        return state, direction

    return -jax.lax.scan(replay, lbfgs.init(path[0]), (path, gradients))[1][-1]


def lbfgs(objective: Objective, point: Point) -> Iterator[Point]:
    """optax's L-BFGS, in coordinates whitened at each step by the damped Gauss-Newton matrix.

    The whitening removes the problem's bad scaling; L-BFGS learns the curvature that Gauss-Newton misses.
    """
    damping, memory = 1.0, [point]
    while damping < _MOST_DAMPING:
        root = np.linalg.cholesky(point.metric + damping * np.eye(len(point.x)))
        seen = memory[:1] * (_MEMORY + 1 - len(memory)) + memory
        path, gradients = np.array([p.x for p in seen]), np.array([p.gradient for p in seen])
        white = _lbfgs_direction(path @ root, np.linalg.solve(root, gradients.T).T)
        trial, gain = _try(objective, point, np.linalg.solve(root.T, white))
        if trial is None and len(memory) > 1:
            memory = [point]
            continue
        damping = max(damping * (4.0 if gain < 0.15 else 1 / 3 if gain > 0.4 else 1.0), _LEAST_DAMPING)
        if trial is not None:
            convex = (trial.gradient - point.gradient) @ (trial.x - point.x) > 0
            memory = [*memory[-_MEMORY:], trial] if convex else [trial]
            yield (point := trial)

"""Descent methods. Each proposes a point and is told what the objective is there.

So the loop runs on the host around one compiled program, which costs far less to compile than a loop would,
and several descents can share each call to it.
"""

import abc
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from .objective import Objective, Point, Quotes

_MEMORY = 10
# No unknown moves further than this in one step.
_LONGEST_STEP = 0.7
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e7
# Along a curved valley the loss may rise by this much in a step, and take this many more to fall again.
_LARGEST_RISE, _PATIENCE = 0.05, 4
# The quadrature's error roughens the loss by about the first, and can put a step of up to the second in it.
_NOISE, _LEDGE = 1e-6, 1e-4


class Descent(abc.ABC):
    def __init__(self, point: Point):
        self.point, self.stuck = point, False

    @abc.abstractmethod
    def propose(self) -> np.ndarray: ...

    @abc.abstractmethod
    def tell(self, trial: Point | None) -> None:
        """`trial` is None if the proposal is outside the model's domain."""


class LevenbergMarquardt(Descent):
    """Damped Gauss-Newton, which may step uphill.

    A long step along a curved valley ends a little way up its wall. Well-damped steps then settle on the
    floor, and if that is no lower than the `best` point they are all undone.
    """

    def __init__(self, point: Point):
        super().__init__(point)
        self.damping, self.best, self.settling = 1.0, point, 0

    def step(self) -> np.ndarray:
        return self.point.step(self.damping)

    def _to_floor(self, point: Point) -> np.ndarray:
        return point.step(10 * self.damping + 0.1)

    def _height(self, point: Point) -> float:
        return -point.gradient @ self._to_floor(point) / 2

    def propose(self) -> np.ndarray:
        step = self._to_floor(self.point) if self.settling else self.step()
        return self.point.x + step * _LONGEST_STEP / max(_LONGEST_STEP, np.max(np.abs(step)))

    def tell(self, trial: Point | None) -> None:
        if not self.settling:
            gain = -np.inf if trial is None else self._gain(trial)
            if trial is not None and gain > 1e-3 and self._is_short(trial):
                self.best = trial
            factor = 4.0 if gain < 0.15 else 1 / 3 if gain > 0.4 else 1.0
            self.damping = max(self.damping * factor, _LEAST_DAMPING)
            self.point = trial if trial is not None and gain > 1e-3 else self.point
        elif trial is not None and self._keeps_falling(trial):
            self.point = trial
        else:
            self.point, self.damping = self.best, 8 * self.damping
        if self.point.loss < self.best.loss + _NOISE:
            self.best, self.settling = self.point, 0
        else:
            self.settling += 1
        self.stuck = self.damping > _MOST_DAMPING

    def _keeps_falling(self, trial: Point) -> bool:
        still_to_fall = self._height(trial) if self.settling < _PATIENCE else 0.0
        return trial.loss < min(self.point.loss, self.best.loss + _NOISE + still_to_fall)

    def _is_short(self, trial: Point) -> bool:
        """Whether the change in loss is lost in the quadrature's error. The slopes still measure it."""
        step = trial.x - self.point.x
        slopes = self.point.gradient @ step, trial.gradient @ step
        return max(map(abs, slopes)) < _NOISE and abs(self.point.loss - trial.loss) < _LEDGE

    def _gain(self, trial: Point) -> float:
        """The share of the first-order decrease that came true, at the two ends or on the floor beneath."""
        step = trial.x - self.point.x
        promised, fall = -self.point.gradient @ step, self.point.loss - trial.loss
        if promised <= 0 or fall < -_LARGEST_RISE:
            return -np.inf
        if self._is_short(trial):
            fall = (promised - trial.gradient @ step) / 2
        before, after = self._height(self.point), self._height(trial)
        along_floor = (fall + after - before) / max(promised - 2 * before, 0.05 * promised)
        return max(along_floor, fall / promised)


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


class WhitenedLBFGS(LevenbergMarquardt):
    """optax's L-BFGS, in coordinates whitened afresh at each step by the damped Gauss-Newton matrix.

    The whitening removes the problem's bad scaling; L-BFGS learns the curvature that Gauss-Newton misses.
    """

    def __init__(self, point: Point):
        super().__init__(point)
        self.memory = [point]

    def step(self) -> np.ndarray:
        now = self.point
        root = np.linalg.cholesky(now.metric + self.damping * np.eye(len(now.x)))
        whiten = np.linalg.inv(root)
        # Old differences of gradients would carry old Gauss-Newton matrices. So only what that matrix lacks,
        # the change in the Jacobian, is taken from the path.
        moves = np.diff([point.x for point in self.memory], axis=0)
        lacking = np.diff([now.slope @ point.jacobian for point in self.memory], axis=0) - moves @ now.roots
        steps = moves @ root
        changes = steps + lacking @ whiten.T
        convex = np.sum(steps * changes, axis=1) > 0.1 * np.sum(steps**2, axis=1)
        pairs = np.pad([steps[convex], changes[convex]], ((0, 0), (_MEMORY + 1 - convex.sum(), 0), (0, 0)))
        path, gradients = np.cumsum(pairs, axis=1)
        return np.asarray(_lbfgs_direction(path, gradients - gradients[-1] + whiten @ now.gradient)) @ whiten

    def tell(self, trial: Point | None) -> None:
        super().tell(trial)
        if self.point is not self.memory[-1]:
            self.memory = [*self.memory[-_MEMORY:], self.point]


class Optax(Descent):
    """Any optax optimiser, as it is, on the plain unknowns. A step that leaves the domain is halved."""

    def __init__(self, point: Point, objective: Objective, optimizer: optax.GradientTransformation):
        super().__init__(point)
        optimizer = optax.with_extra_args_support(optimizer)

        @jax.jit
        def update(
            quotes: Quotes, x: Array, loss: Array, gradient: Array, scale_bp: Array, state: Any
        ) -> tuple:
            def value_fn(x: Array) -> Array:
                return objective.traceable(quotes, x, scale_bp)

            return optimizer.update(gradient, state, x, value=loss, grad=gradient, value_fn=value_fn)

        self.update, self.quotes, self.state = (
            update,
            objective.quotes,
            optimizer.init(jax.device_put(point.x)),
        )
        self.tell(point)

    def propose(self) -> np.ndarray:
        return self.point.x + self.step

    def tell(self, trial: Point | None) -> None:
        if trial is None:
            self.step: np.ndarray = self.step / 2
        else:
            self.point = trial
            step, self.state = self.update(
                self.quotes, trial.x, trial.loss, trial.gradient, trial.misfit.scale_bp, self.state
            )
            self.step = np.asarray(step)
        self.stuck = not np.isfinite(self.step).all() or (trial is None and np.abs(self.step).max() < 1e-12)

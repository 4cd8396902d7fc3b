"""The solver's steps, driven from the host.

That shows progress, and lets every optimiser and the risk run share one compiled program for the prices.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, TypeAlias

import jax
import numpy as np
import optax

from .._problem import solver
from .._problem.descent import Descent, Optax
from .._problem.gauss_newton import GaussNewton
from .._problem.implicit import Solution
from .._problem.objective import Objective
from .._problem.solver import State
from .._program import Program
from .families import check_choice

Optimizer: TypeAlias = str | optax.GradientTransformation

OPTIMIZERS = ("gauss-newton", "lm", "adam")

linearize = Program(Objective.linearize)
_init, _step = Program(solver.init), Program(solver.step)


@functools.cache
def _adam(steps: int) -> optax.GradientTransformation:
    return optax.adam(optax.cosine_decay_schedule(0.03, max(steps, 1), alpha=1e-3), b2=0.99)


def descent_for(optimizer: Optimizer = OPTIMIZERS[0], max_steps: int = 0) -> Descent:
    if isinstance(optimizer, optax.GradientTransformation):
        return Optax(optimizer)
    check_choice("optimizer", str(optimizer), OPTIMIZERS)
    return Optax(_adam(max_steps)) if optimizer == "adam" else GaussNewton(np.array(optimizer != "lm"))


def prepare(objective: Objective, descent: Descent) -> None:
    """Start compiling all that a descent needs."""
    point = linearize.prepare(objective, objective.x0).result
    _step.prepare(objective, descent, _init.prepare(objective, descent, point).result, point)


def states(objective: Objective, descent: Descent, max_steps: int) -> Iterator[State]:
    """The state after each evaluation, until the solver stops."""
    trial = linearize(objective, objective.x0)
    state = _init(objective, descent, trial)
    while True:
        yield (state := _step(objective, descent, state, trial))
        converged, stalled, steps = jax.device_get((state.converged, state.stalled, state.steps))
        if converged or stalled or steps >= max_steps:
            return
        trial = linearize(objective, state.trial)


def solve(objective: Objective, descent: Descent, max_steps: int, tolerance_bp: float = 0.0) -> Solution:
    """A `tolerance_bp` above the solver's own ends it sooner."""
    for state in states(objective, descent, max_steps):
        if state.remaining_bp.item() < tolerance_bp:
            point = jax.device_get(state.descent.point)
            return Solution(point.x, point.rmse_bp, *jax.device_get((np.True_, state.steps)))
    return jax.device_get(Solution(state.best.x, state.best.rmse_bp, state.converged, state.steps))


def varied(objective: Objective, changes: dict[str, Any]) -> Objective:
    return dataclasses.replace(objective, **changes)

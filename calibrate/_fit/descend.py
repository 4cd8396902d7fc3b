"""The solver's steps, driven from the host.

That shows progress, and lets every optimiser and the risk run share one compiled program for the prices.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import optax

from .._problem.objective import Objective
from .._problem.solver import loop
from .._problem.solver.descent import Descent, Optax
from .._problem.solver.gauss_newton import GaussNewton
from .._problem.solver.implicit import Solution
from .._problem.solver.lbfgs import Lbfgs
from .._problem.solver.loop import State
from .._problem.solver.transformation import Transformation
from .._runtime import compiled
from .families import check_choice

Optimizer: TypeAlias = str | optax.GradientTransformation

OPTIMIZERS = ("gauss-newton", "lm", "lbfgs", "adam")


@functools.cache
def _adam(steps: int) -> optax.GradientTransformation:
    return optax.adam(optax.cosine_decay_schedule(0.03, max(steps, 1), alpha=1e-3), b2=0.99)


def descent_for(optimizer: Optimizer = OPTIMIZERS[0], max_steps: int = 0) -> Descent:
    if isinstance(optimizer, optax.GradientTransformation):
        return optimizer.descent if isinstance(optimizer, Transformation) else Optax(optimizer)
    check_choice("optimizer", str(optimizer), OPTIMIZERS)
    if optimizer == "lbfgs":
        return Lbfgs()
    return Optax(_adam(max_steps)) if optimizer == "adam" else GaussNewton(np.array(optimizer != "lm"))


def states(objective: Objective, descent: Descent, max_steps: int) -> Iterator[State]:
    """The state after each evaluation, until the solver stops."""
    trial = objective.linearize(objective.x0)
    state = compiled(loop.init)(objective, descent, trial)
    while True:
        yield (state := compiled(loop.step)(objective, descent, state, trial))
        if state.converged or state.stalled or state.steps >= max_steps:
            return
        trial = objective.linearize(state.trial)


def solve(objective: Objective, descent: Descent, max_steps: int) -> Solution:
    (state,) = collections.deque(states(objective, descent, max_steps), maxlen=1)
    return Solution(state.best.x, state.best.rmse_bp, state.converged, state.steps)


def varied(objective: Objective, changes: dict[str, Any]) -> Objective:
    return dataclasses.replace(objective, **changes)

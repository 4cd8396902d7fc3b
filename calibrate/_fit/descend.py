"""The solver's steps, driven from the host.

That shows progress, and lets every optimiser and the risk run share one compiled program for the prices.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import jax
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._problem import implicit, solver
from .._problem.descent import Descent, Optax
from .._problem.gauss_newton import GaussNewton
from .._problem.implicit import Solution
from .._problem.objective import Objective
from .._problem.solver import State
from .._program import Program
from .families import check_choice

Optimizer: TypeAlias = str | optax.GradientTransformation

# "lbfgs" is another name for the first.
OPTIMIZERS = ("gauss-newton", "lm", "adam", "lbfgs")
# An accelerator solves this many problems at once, which bounds its memory.
_PER_DEVICE = 32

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


def solve(objective: Objective, descent: Descent, max_steps: int) -> Solution:
    for state in states(objective, descent, max_steps):  # noqa: B007
        pass
    return jax.device_get(Solution(state.best.x, state.best.rmse_bp, state.converged, state.steps))


def varied(objective: Objective, changes: dict[str, np.ndarray]) -> Objective:
    return dataclasses.replace(objective, **changes)  # type: ignore[arg-type]


@jax.jit
def _solve_together(objective: Objective, descent: Descent, max_steps: int, changes: dict) -> Solution:
    return jax.vmap(lambda one: implicit.solve(varied(objective, one), descent, max_steps))(changes)


def solve_together(
    objective: Objective, descent: Descent, max_steps: int, changes: Sequence[dict[str, np.ndarray]]
) -> Iterator[Solution]:
    """Under `vmap`, in chunks of one size that the devices share."""
    devices = jax.local_devices()
    size = len(devices) * min(_PER_DEVICE, 2 ** (-(-len(changes) // len(devices)) - 1).bit_length())
    spread = NamedSharding(Mesh(np.array(devices), "problems"), PartitionSpec("problems"))
    for first in range(0, len(changes), size):
        chunk = [changes[min(index, len(changes) - 1)] for index in range(first, first + size)]
        stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *chunk), spread)
        solved = jax.device_get(_solve_together(objective, descent, max_steps, stacked))
        yield from list(map(Solution, *solved))[: len(changes) - first]


def solve_each(
    objective: Objective, descent: Descent, max_steps: int, changes: Sequence[dict[str, np.ndarray]]
) -> Iterator[Solution]:
    """One solution for each set of new values of the objective's fields. A CPU is faster at one at a time."""
    if jax.default_backend() == "cpu" or len(changes) == 1:
        return (solve(varied(objective, one), descent, max_steps) for one in changes)
    return solve_together(objective, descent, max_steps, changes)

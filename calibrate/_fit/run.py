"""From a task to a finished fit: the starts, the descent and the review."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from .._errors import InputError
from .._problem.objective import Objective
from .._problem.solver.descent import Descent
from .._problem.solver.gauss_newton import GaussNewton
from .._problem.solver.loop import State
from .._runtime import rehearse
from . import bulk, descend, nonlinearity
from .descend import OPTIMIZERS, Optimizer
from .families import check_count
from .options import Task
from .result import Calibration
from .review import QUADRATURE_BP, Reviewer, model_at

# Called with the number of steps so far and the current error in bp.
Progress = Callable[[int, float], None]

_MAX_NODES, _MAX_STARTS, _MAX_CORRECTIONS = 160, 1024, 3
# Further starts are scattered this far about the first. Each takes this many steps, and the best goes on.
_SCATTER, _SCREENING_STEPS = 0.25, 60
# A cold start first takes so many steps under a prior so many times as strong, which has fewer local minima.
_CONTINUATION, _LEAST_STEPS = ((12, 30.0), (8, 5.0)), 100


def _best_start(
    objective: Objective, descent: Descent, starts: int, steps: int, seed: int, progress: Progress
) -> np.ndarray:
    scatter = _SCATTER * np.random.default_rng(seed).normal(size=(starts, len(objective.x0)))
    scatter[0] = 0.0
    changes = [{"x0": x} for x in np.asarray(objective.x0) + scatter * np.asarray(objective.free)]
    found = []
    for _, solution in bulk.solve_each(objective, descent, steps, changes):
        progress(int(solution.steps), float(solution.rmse_bp))
        found.append((float(objective.linearize(solution.x).loss), solution.x))
    return np.asarray(min(found, key=lambda pair: pair[0])[1])


def solved_together(tasks: Sequence[Task], optimizer: Optimizer, max_steps: int) -> list[Task]:
    """Each task, starting where a descent in bulk has ended. `run` then has only to confirm and review it."""
    objectives = [task.setup.objective(task.market) for task in tasks]
    changes = [
        {field.name: getattr(one, field.name) for field in dataclasses.fields(one)} for one in objectives
    ]
    found = dict(
        bulk.solve_each(objectives[0], descend.descent_for(optimizer, max_steps), max_steps, changes)
    )
    return [
        task._replace(setup=dataclasses.replace(task.setup, unknowns=np.asarray(found[index].x)), at="fit")
        for index, task in enumerate(tasks)
    ]


def _message(state: State, steps: int, optimizer: Optimizer | None) -> str:
    if state.converged:
        return f"converged in {steps} steps" if optimizer else "converged"
    if optimizer is None:
        cause, advice = "its unknowns are not the optimum", "calibrate.fit with this fit as its start"
    elif state.stalled:
        cause, advice = (
            f"no step improves the fit after {steps} steps",
            "several starts, or fewer extreme strikes",
        )
    else:
        other = "several starts" if optimizer == OPTIMIZERS[0] else "the default optimiser from this fit"
        cause, advice = f"it stopped at the limit of {steps} steps", f"more steps, or {other}"
    left = float(state.best_remaining_bp)
    return f"not converged: {cause}, with up to {left:.2g} bp still to move. Try {advice}"


def run(
    task: Task, optimizer: Optimizer | None, max_steps: int, starts: int, progress: Progress | None
) -> Calibration:
    """Without an `optimizer`, and with no steps, it reviews the task's unknowns as they are."""
    check_count("max_steps", max_steps, 0, 10**7)
    check_count("starts", starts, 1, _MAX_STARTS)
    (market, setup, settings, at), descent = task, descend.descent_for(optimizer or OPTIMIZERS[0], max_steps)
    progress = progress or (lambda steps, error_bp: None)
    history: list[tuple[float, float]] = []
    corrections = 0

    def descended(objective: Objective, steps: int) -> State:
        for state in descend.states(objective, descent, steps):
            if not state.retreats.item():
                history.append((float(state.descent.point.rmse_bp), float(state.remaining_bp)))
                progress(len(history) - 1, history[-1][0])
        return state

    while True:
        objective, is_first = setup.objective(market), not history
        reviewer = Reviewer(market, setup, objective)
        rehearse(lambda: reviewer(setup.unknowns, next(descend.states(objective, descent, 0)).best.outputs))  # noqa: B023
        if at == "cold" and is_first and isinstance(descent, GaussNewton) and max_steps >= _LEAST_STEPS:
            for steps, strength in _CONTINUATION:
                strong = descend.varied(objective, {"precision": strength * objective.precision})
                objective = descend.varied(objective, {"x0": descended(strong, steps).best.x})
        if starts > 1 and is_first:
            x0 = _best_start(
                objective, descent, starts, min(max_steps, _SCREENING_STEPS), settings["seed"], progress
            )
            objective = descend.varied(objective, {"x0": x0})
        state = descended(objective, max(max_steps - len(history), 0))
        if np.isinf(float(state.best.loss)):
            raise InputError(
                "the starting model gives no finite price for these quotes; try a shorter horizon"
            )
        setup = dataclasses.replace(setup, unknowns=np.asarray(state.best.x))
        record = reviewer(setup.unknowns, state.best.outputs)
        if not (state.converged and optimizer):
            break
        # An optimiser exploits the error of a coarse rule, and that of first-order correlations.
        if record.quadrature_bp > QUADRATURE_BP and setup.nodes < _MAX_NODES:
            setup = dataclasses.replace(setup, nodes=2 * setup.nodes)
        elif corrections < _MAX_CORRECTIONS and (
            better := nonlinearity.corrected(setup, objective, market.curve)
        ):
            setup, corrections = better, corrections + 1
        else:
            break

    name = optimizer if isinstance(optimizer, str | None) else "optax"
    return Calibration(
        model=model_at(objective, setup.unknowns, market.curve),
        market=market,
        converged=bool(state.converged),
        message=_message(state, len(history) - 1, optimizer),
        _setup=setup,
        _record=record,
        _settings={"optimizer": name, "max_steps": int(max_steps), "starts": int(starts), **settings},
        _history=np.array(history),
    )

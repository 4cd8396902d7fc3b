"""Fits on a worker. Everything travels as bytes and text, so workers need no shared disk."""

import pickle
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api import Fit, fit
from .._errors import InputError
from .._fit.options import Task, define
from .._fit.run import run, solved_together
from .._folder import FIT_FILES
from .._labels import years
from .._runtime import configure

ROLES = ("start", "anchor")
# Matplotlib's settings are global, and a worker of the user's own may run several threads.
_DRAWING = threading.Lock()


class Outcome(NamedTuple):
    status: str
    message: str
    rmse_bp: float | None = None
    parameters: dict[str, float] | None = None


# With the fit's files, unless it failed.
Result = tuple[Outcome, dict[str, str]]


def _entries(parts: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """Each number, named by its array and then by its entry: `M 12`, `G 11 5Y`."""
    named = {}
    for name, value in parts.items():
        if hasattr(value, "shape") and name != "knots":
            for index, entry in np.ndenumerate(np.asarray(value)):
                cell = "".join(str(i + 1) for i in index[-2:])
                knot = years(float(np.asarray(parts["knots"])[index[0]])) if len(index) == 3 else ""
                named[f"{prefix}{name} {cell} {knot}".strip()] = float(entry)
    return named


def _parameters(result: Fit) -> dict[str, float]:
    model: Any = result.model
    process, loadings = model.process, vars(model.loadings)
    named: dict[str, float] = {}
    if hasattr(process, "blocks"):
        for k, (block, G) in enumerate(
            zip(process.blocks, process.split(np.asarray(loadings["G"])), strict=True), 1
        ):
            named |= _entries(vars(block), f"block {k} ") | _entries(loadings | {"G": G}, f"block {k} ")
        return named
    named = _entries(vars(process) | vars(getattr(process, "jumps", process)) | loadings)
    if model.clock is not None:
        knots, speeds = np.asarray(model.clock.knots), np.asarray(model.clock.speeds)
        named |= {f"speed {years(knot)}": float(speed) for knot, speed in zip(knots, speeds, strict=True)}
    return named


def failure(error: Exception) -> Result:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome("failed", cause), {}


def _task(market: bytes, earlier: dict[str, str], options: dict[str, Any]) -> Task:
    with tempfile.TemporaryDirectory() as folder:
        for role, text in earlier.items():
            Path(folder, role).write_text(text, encoding="utf-8")
            options = options | {role: Path(folder, role)}
        return define(pickle.loads(market), **options)


def _saved(result: Fit) -> Result:
    with tempfile.TemporaryDirectory() as folder, _DRAWING:
        result.save(Path(folder, "fit"))
        files = {file: Path(folder, "fit", file).read_bytes().decode() for file in FIT_FILES}
    status = "converged" if result.converged else "not_converged"
    message = "; ".join((*result.warnings, *result.market.warnings))
    return Outcome(status, message, result.rmse_bp, _parameters(result)), files


def fit_markets(markets: Sequence[tuple[bytes, dict[str, str]]], options: dict[str, Any]) -> list[Result]:
    """Each market comes with the model.json of the fits to use as its `start` and `anchor`."""
    # Before unpickling: without float64, which workers do not inherit, the curve would be rounded.
    configure()
    options = {**fit.__kwdefaults__, **options}  # type: ignore[dict-item]
    optimizer, max_steps, starts, *_ = map(
        options.pop, ("optimizer", "max_steps", "starts", "progress", *ROLES)
    )
    tasks, results = {}, {}
    for index, market in enumerate(markets):
        try:
            tasks[index] = _task(*market, options)
        except Exception as error:  # Whatever one market does, the others go on.
            results[index] = failure(error)
    if len(tasks) > 1 and starts == 1:
        tasks = dict(zip(tasks, solved_together(list(tasks.values()), optimizer, max_steps), strict=True))
    for index, task in tasks.items():
        try:
            results[index] = _saved(Fit._of(run(task, optimizer, max_steps, starts, None)))
        except Exception as error:
            results[index] = failure(error)
    return [results[index] for index in range(len(markets))]

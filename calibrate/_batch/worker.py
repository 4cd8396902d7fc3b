"""One fit, on a worker. Everything travels as bytes and text, so workers need no shared disk."""

import pickle
import tempfile
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api import Fit, fit
from .._errors import InputError
from .._labels import years
from .._runtime import configure

# In the order of writing: model.json comes last, as it does when a fit saves itself.
FILES = ("report.html", "fit.csv", "model.json")
# Matplotlib's settings are global, and a worker of the user's own may run several threads.
_DRAWING = threading.Lock()


class Outcome(NamedTuple):
    status: str
    message: str
    rmse_bp: float | None = None
    parameters: dict[str, float] | None = None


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


def fit_market(
    market: bytes, options: dict[str, Any], earlier: dict[str, str]
) -> tuple[Outcome, dict[str, str]]:
    """`earlier` has the model.json of the fits to use as `start` and `anchor`. Returns the fit's files."""
    # Before unpickling: without float64, which workers do not inherit, the curve would be rounded.
    configure()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for role, text in earlier.items():
            (folder / role).write_text(text, encoding="utf-8")
            options = {**options, role: str(folder / role)}
        try:
            result = fit(pickle.loads(market), **options)
        except InputError as error:
            return Outcome("failed", str(error)), {}
        with _DRAWING:
            result.save(folder / "fit")
        files = {file: (folder / "fit" / file).read_bytes().decode() for file in FILES}
    status = "converged" if result.converged else "not_converged"
    message = "; ".join((*result.warnings, *result.market.warnings))
    return Outcome(status, message, result.rmse_bp, _parameters(result)), files

"""Delta, vega and correlation: the derivatives of the marks in the state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._marks.marks import Marks
from .._marks.state import State

# Correlation risk is per rise of this much.
_CORRELATION_UNIT = 0.01


def along(
    marks: Marks, state: State, parts: Sequence[Any] | None = None, **directions: np.ndarray
) -> np.ndarray:
    """Each trade's derivative along each direction. Each field that is named has a row for each."""
    at = {name: getattr(state, name) for name in directions}
    return marks.slopes(lambda moved: marks.inputs(state._replace(**moved)), at, directions, parts)


def units(marks: Marks, *fields: str) -> dict[str, np.ndarray]:
    """A direction for each entry of these fields in turn."""
    counts = [len(getattr(marks.labels, name)) for name in fields]
    rows = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1], axis=1)
    sizes = (len(getattr(marks.state, name)) for name in fields)
    return {
        name: own @ np.eye(own.shape[1], size) for name, own, size in zip(fields, rows, sizes, strict=True)
    }


def first_derivatives(marks: Marks) -> dict[str, np.ndarray]:
    """Per bp of each curve input, quote and target, and per 0.01 of each correlation."""
    fields = State._fields[: 4 if marks.aims else 3]
    return by_measure(marks, along(marks, marks.state, None, **units(marks, *fields)))


def by_measure(marks: Marks, slopes: np.ndarray) -> dict[str, np.ndarray]:
    delta, vega, correlation, target = np.split(slopes, np.cumsum(list(map(len, marks.labels[:3]))), axis=1)
    return {"delta": delta, "vega": vega, "correlation": correlation * _CORRELATION_UNIT, "target": target}

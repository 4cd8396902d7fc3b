"""The derivatives in the curve and in the model's parameters, with the rest and the corrections held."""

from typing import Any

import numpy as np

from .._labels import years
from .._marks.corrections.options import Surface
from .._marks.valuation import Marks
from .._runtime import pushed


def _keeping(live: Surface, today: Surface) -> Surface:
    """The levels are the model's own, so they move with it."""
    pairs = zip(live, today, strict=True)
    return Surface._make(own and old and own._replace(values=old.values) for own, old in pairs)


def with_parameters_held(marks: Marks) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Per bp of each curve input, and per unit of each parameter. Symmetric entries move together."""
    state, (model, today) = marks.state, marks.refitted(marks.model, marks.state)

    def held(numbers: tuple[Any, Any]) -> list[Any]:
        moved = marks.on_rates(numbers[0])._replace(parameters=numbers[1])
        live = marks.surface(moved, state)
        return marks.values(moved, live and today and _keeping(live, today), state)

    labels = [
        label and (label[0] if label[1] is None else f"{label[0]} {years(label[1])}")
        for label in model.form.labels()
    ]
    names, inputs = list(dict.fromkeys(filter(None, labels))), len(marks.labels.rates_bp)
    directions = (
        np.eye(inputs + len(names), len(state.rates_bp)) * (np.arange(len(state.rates_bp)) < inputs),
        1.0 * (np.array([""] * inputs + names)[:, None] == np.array(labels)),
    )
    slopes = marks.gathered(pushed(held, (state.rates_bp, model.parameters), directions))
    return slopes[:inputs].T, dict(zip(names, slopes[inputs:], strict=True))

"""The derivatives in the curve and in the model's parameters, with the rest and the corrections held."""

from typing import Any

import numpy as np

from .._labels import years
from .._marks.corrections.options import Surface
from .._marks.marks import Marks
from .._marks.parts import Inputs


def _keeping(live: Surface, today: Surface) -> Surface:
    """The levels are the model's own, so they move with it."""
    pairs = zip(live, today, strict=True)
    return Surface._make(own and old and own._replace(values=old.values) for own, old in pairs)


def with_parameters_held(marks: Marks) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Per bp of each curve input, and per unit of each parameter. Symmetric entries move together."""
    state, model, today = marks.state, marks.model, marks.inputs(marks.state, marks.model).surface

    def held(numbers: tuple[Any, Any]) -> Inputs:
        live = marks.inputs(state, marks.on_rates(numbers[0])._replace(parameters=numbers[1]))
        return live._replace(surface=live.surface and today and _keeping(live.surface, today))

    labels = [
        label and (label[0] if label[1] is None else f"{label[0]} {years(label[1])}")
        for label in model.form.labels()
    ]
    names, inputs = list(dict.fromkeys(filter(None, labels))), len(marks.labels.rates_bp)
    directions = (
        np.eye(inputs + len(names), len(state.rates_bp)) * (np.arange(len(state.rates_bp)) < inputs),
        1.0 * (np.array([""] * inputs + names)[:, None] == np.array(labels)),
    )
    slopes = marks.slopes(held, (state.rates_bp, model.parameters), directions)
    return slopes[:, :inputs], dict(zip(names, slopes.T[inputs:], strict=True))

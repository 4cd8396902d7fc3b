"""Derivatives of prices or marks in the model's parameters and the curve's inputs, and in time."""

from functools import partial
from typing import NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import log_linear

from .._labels import years
from .._market import CurveSource
from .._problem.objective import BP
from .._program import together
from .._valuation.books import Books, NoPrice
from .._valuation.desk import Desk, on_curve
from .._valuation.marks import Marks

Valuer = Books | Marks

DAY = 1 / 365
# Gamma is a central difference of exact deltas. A simulated delta needs a wide one to cross its noise.
_GAMMA_BUMP, _SIMULATED_GAMMA_BUMP = 0.25 * BP, 10 * BP


def by_parameter(model: jl.LiborModel, sensitivities: np.ndarray) -> dict[str, np.ndarray]:
    """Under each parameter's label. The two halves of a symmetric matrix move together."""
    columns: dict[str, np.ndarray] = {}
    for label, column in zip(model.labels(), sensitivities.T, strict=True):
        if label is not None:
            name = label[0] if label[1] is None else f"{label[0]} {years(label[1])}"
            columns[name] = columns.get(name, 0.0) + column
    return columns


class Shifted(NamedTuple):
    """The model on a moved curve, and the derivatives of that padded curve's factors per bp of each input."""

    model: jl.LiborModel
    by_input: np.ndarray


def padded_rows(rows: np.ndarray, curve: jl.Curve, padded: jl.Curve) -> np.ndarray:
    """From a row for each of a curve's factors to one for each of the padded curve's."""
    by_curve = rows.reshape(-1, len(curve.times), rows.shape[-1])
    return np.pad(by_curve, ((0, 0), (0, len(padded.times) - len(curve.times)), (0, 0)), "edge").reshape(
        -1, rows.shape[-1]
    )


def shifted(model: jl.LiborModel, source: CurveSource, move: float | np.ndarray) -> Shifted:
    curve, jacobian = source.shifted(move)
    model = on_curve(model, curve) if np.any(move) else model
    return Shifted(model, padded_rows(jacobian, curve, model.curve) * BP)


def gamma(desk: Desk, valuer: Valuer, warnings: list[str]) -> np.ndarray:
    """Per bp² of all the inputs together."""

    def delta(move: float, simulated: bool) -> np.ndarray:
        model, by_input = shifted(desk.model, desk.source, move)
        return valuer.jacobians(model, simulated=simulated).factors @ by_input.sum(axis=1)

    def of_kind(bump: float, simulated: bool) -> np.ndarray:
        try:
            up, down = together(partial(delta, bump, simulated), partial(delta, -bump, simulated))
            return (up - down) * BP / (2 * bump)
        except NoPrice as error:  # Positive-rate models may have no room below today's curve.
            today, up, further = (delta(steps * bump, simulated) for steps in range(3))
            which = "the simulated trades' gamma" if simulated else "gamma"
            warnings.append(
                f"{which} is a one-sided difference, upwards, since there is no price on a curve "
                f"{bump / BP:g} bp lower: {error}"
            )
            return (4 * up - 3 * today - further) * BP / (2 * bump)

    return of_kind(_GAMMA_BUMP, False) + of_kind(_SIMULATED_GAMMA_BUMP, True)


def cross_gamma(desk: Desk, valuer: Valuer) -> np.ndarray:
    """The Hessian in the curve's inputs, per bp², of the sum of the trades that are not simulated."""

    def delta(move: np.ndarray) -> np.ndarray:
        model, by_input = shifted(desk.model, desk.source, move)
        return valuer.jacobians(model, simulated=False).factors.sum(axis=0) @ by_input

    # A single input moves the forwards beside it by many times its own move.
    bump = _GAMMA_BUMP / 10
    hessian = np.array([delta(move) - delta(-move) for move in bump * np.eye(len(desk.source.labels))])
    return (hessian + hessian.T) * BP / (4 * bump)


def growth(curve: jl.Curve, wait: float) -> float:
    """What 1 grows to in that time."""
    return 1 / float(log_linear(np.asarray(curve.times), np.asarray(curve.discounts), np.asarray(wait)))


def theta(model: jl.LiborModel, valuer: Valuer, today: np.ndarray, wait: float = DAY) -> np.ndarray:
    """Each trade, that much shorter on today's forwards and volatility surface, in that day's money."""
    return valuer.prices(model, wait) * growth(model.curve, wait) - today

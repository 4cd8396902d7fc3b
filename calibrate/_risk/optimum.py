"""Vega, and delta with the quotes held: the trades' sensitivities, chained through the fit's optimum."""

from typing import NamedTuple

import jax
import numpy as np

import jaxlibor as jl

from .._fit import descend
from .._fit.result import Calibration
from .._market import CurveSource
from .._problem import implicit
from .._problem.objective import BP, Objective
from .._problem.solver import TOLERANCE_BP
from .._program import Program
from .._valuation.books import Jacobians, parameters
from .._valuation.marks import Marks, parameters_by_unknown
from .greeks import Valuer

_response = Program(implicit.response)


class NoOptimum(Exception):
    """The fit is not at a strict minimum, so it has no derivative in the quotes."""


class Refit(NamedTuple):
    """Derivatives through a refit: per bp of each quote, and in the fit's padded curve's factors."""

    quotes: np.ndarray
    factors: np.ndarray


def prepare(fit: Calibration, objective: Objective) -> None:
    if fit.converged:
        _response.prepare(objective, descend.linearize.prepare(objective, objective.x0).result)


def response(fit: Calibration, objective: Objective) -> Refit:
    """Of the model's parameters."""
    if not fit.converged:
        raise NoOptimum(f"the fit has {fit.message}")
    if fit._setup.had_loss and fit._setup.loss is None:
        raise NoOptimum("the fit's own loss is not saved with it. Fit again with that loss and start=")
    point, count = descend.linearize(objective, objective.x0), len(fit._fitted)
    by_unknown, implied = parameters_by_unknown(fit, objective.curve)
    saved = np.concatenate([np.ravel(np.asarray(leaf)) for leaf in jax.tree.leaves(parameters(fit.model))])
    is_saved = saved.shape == implied.shape and np.abs(saved - implied).max() < 1e-9
    if not (
        is_saved
        and next(descend.states(objective, descend.descent_for(), 0)).remaining_bp.item() < 10 * TOLERANCE_BP
    ):
        raise NoOptimum("the saved parameters are not the optimum of the saved quotes. Refit with --start")
    to_quotes, to_factors = jax.device_get(_response(objective, point))
    if not (np.isfinite(to_quotes).all() and np.isfinite(to_factors).all()):
        raise NoOptimum(
            "the fit is at a saddle point, or on the edge of its domain. Refit with another --seed"
        )
    return Refit(by_unknown @ to_quotes[:-1, :count], by_unknown @ to_factors[:-1])


def apart(
    marks: Marks, model: jl.LiborModel, found: Jacobians, wait: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Each mark's derivatives per bp of each quote, and in the parameters: each with the others held."""
    by_knot, by_levels = marks.through_corrections(model, wait)
    held = marks.corrections.by_quote(by_knot)
    return held, found.parameters + by_levels - held @ marks.corrections.slopes.parameters


def through_refit(
    valuer: Valuer, model: jl.LiborModel, found: Jacobians, moves: Refit, wait: float = 0.0
) -> Refit:
    """Of each trade. A mark holds its quotes, and only the rest of it follows the parameters."""
    if not isinstance(valuer, Marks):
        return Refit(found.parameters @ moves.quotes, found.parameters @ moves.factors)
    held, rest = apart(valuer, model, found, wait)
    return Refit(held + rest @ moves.quotes, rest @ moves.factors - held @ valuer.corrections.slopes.factors)


def fitted_curve_moves(fitted: jl.Curve, source: CurveSource) -> np.ndarray:
    """The fit's padded curve, moving in proportion to the curve in use, per bp of that one's inputs."""
    curve, jacobian = source.shifted(0.0)
    times, own = np.append(0.0, curve.times), np.asarray(fitted.times)
    hats = np.stack([np.interp(own, times, unit) for unit in np.eye(len(times))[1:]], axis=1)
    by_curve = jacobian.reshape(-1, len(times) - 1, jacobian.shape[-1])
    rows = [
        np.asarray(mine)[:, None] * (hats @ (by_curve[-k] / np.asarray(theirs)[:, None]))
        for k, (mine, theirs) in enumerate(
            [
                (fitted.discounts, curve.discounts),
                (fitted.projection, curve.discounts if curve.projection is None else curve.projection),
            ]
        )
        if mine is not None
    ]
    return np.vstack(rows) * BP

"""Risk by full repricing: a ladder of scenarios, and the spread of prices over equally good fits."""

import contextlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl

from .._fit import bulk, descend
from .._fit.review import model_at
from .._fit.setup import Setup
from .._problem.implicit import Solution
from .._problem.objective import BP, Objective
from .._problem.parameterisation import OBSERVATIONS
from .._program import together
from .._valuation.books import Progress
from .._valuation.desk import Desk, on_curve
from .._valuation.marks import Marks
from .greeks import Valuer, shifted

_MAX_STEPS = 400
# A scenario's refit ends when no volatility has more than this share of the shift still to move.
_REFIT_SHARE = 1e-3
# Another fit is as good if its error is within this factor, plus this many bp, of the fit's own.
_AS_GOOD, _AS_GOOD_BP = 1.05, 0.05
# How far a cold start is scattered about the default anchor, and how many fits are tried for each one wanted.
_SCATTER, _ATTEMPTS = 0.2, 3


def _refitted(
    desk: Desk, valuer: Valuer, model: jl.LiborModel, quotes_bp: np.ndarray
) -> tuple[jl.LiborModel, Valuer]:
    """From another fit's model, to that model on the desk's curve and what values trades on it."""
    moved = valuer.refitted(model, quotes_bp) if isinstance(valuer, Marks) else valuer
    return on_curve(model, desk.source.curve), moved


def _model(objective: Objective, solution: Solution) -> jl.LiborModel:
    return model_at(objective, solution.x, objective.curve)


def _on_moved_quotes(
    desk: Desk, objective: Objective | None, valuer: Valuer, shift_bp: float, warnings: list[str]
) -> tuple[jl.LiborModel, Valuer] | None:
    if not shift_bp:
        return desk.model, valuer
    name = f"volatilities moved by {shift_bp:+g} bp"
    if objective is None:
        warnings.append(f"no scenario with {name}: that needs a fit at its optimum")
        return None
    fitted = np.asarray(objective.weight) > 0
    if (quotes_bp := np.asarray(objective.quotes_bp) + shift_bp * fitted).min() <= 0:
        warnings.append(f"no scenario with {name}: a quote would be negative")
        return None
    moved = descend.varied(objective, {"quotes_bp": quotes_bp})
    solution = descend.solve(moved, descend.descent_for(), _MAX_STEPS, _REFIT_SHARE * abs(shift_bp))
    if not solution.converged:
        warnings.append(f"the refit to {name} has not converged")
    return _refitted(desk, valuer, _model(objective, solution), quotes_bp[fitted])


def _value(desk: Desk, model: jl.LiborModel, valuer: Valuer, shift_bp: float, warnings: list[str]) -> float:
    try:
        return valuer.prices(shifted(model, desk.source, shift_bp * BP).model).sum()
    except ValueError as error:
        warnings.append(f"no scenario with the curve moved by {shift_bp:+g} bp: {error}")
        return np.nan


def ladder(
    desk: Desk,
    objective: Objective | None,
    valuer: Valuer,
    shifts_bp: tuple[Sequence[float], Sequence[float]],
    warnings: list[str],
    progress: Progress,
) -> pd.DataFrame:
    """The change in the portfolio's value. Quotes shift and are refitted; then the curve shifts alone."""
    curve_shifts, vol_shifts = (sorted({0.0, *map(float, given)}) for given in shifts_bp)
    table = pd.DataFrame(
        np.nan, pd.Index(curve_shifts, name="curve_shift_bp"), pd.Index(vol_shifts, name="vol_shift_bp")
    )
    found: list[str] = []
    progress("scenarios, refitting")
    refits = together(*(partial(_on_moved_quotes, desk, objective, valuer, v, found) for v in vol_shifts))
    for vol_shift, refit in zip(vol_shifts, refits, strict=True):
        if refit is not None:
            progress(f"scenarios, volatilities {vol_shift:+g} bp")
            table[vol_shift] = together(*(partial(_value, desk, *refit, c, found) for c in curve_shifts))
    warnings += sorted(found)
    return table - table[0.0].loc[0.0]


def _other(setup: Setup, attempt: int, random: np.random.Generator) -> dict[str, Any]:
    """New values of the objective's fields. Cold starts can find another basin; warm ones are surer."""
    family = setup.parameterisation.alternative(attempt, reshape=not setup.frozen)
    if family.labels() != setup.parameterisation.labels():
        setup = Setup(family, family.anchor(), family.anchor(), family.precision())
    root = np.linalg.cholesky(setup.precision * OBSERVATIONS)
    anchor, x0 = setup.anchor + np.linalg.solve(root.T, random.normal(size=len(root))), setup.unknowns
    if attempt % 2:
        x0 = np.where(setup.free(), family.anchor() + _SCATTER * random.normal(size=len(root)), x0)
    return {
        "parameterisation": family,
        "anchor": anchor,
        "precision": setup.precision,
        "x0": x0,
        "free": setup.free(),
    }


def price_ranges(
    desk: Desk, objective: Objective, valuer: Valuer, count: int, warnings: list[str], progress: Progress
) -> pd.DataFrame:
    """Each trade's price under the fit and under others that are as close to the quotes.

    Each other fit has its own anchor, drawn from the prior, so they differ where the quotes say little. Those
    of the cube model also have other correlation targets, and some have other blocks.
    """
    assert desk.fit is not None
    setup, random = desk.fit._setup, np.random.default_rng(0)
    quotes_bp = np.asarray(objective.quotes_bp)[: len(desk.fit._fitted)]
    prices, tried = [valuer.prices(desk.model)], 0
    while (wanted := min(count + 1 - len(prices), _ATTEMPTS * count - tried)) > 0:
        changes, tried = [_other(setup, tried + k, random) for k in range(wanted)], tried + wanted
        for index, solution in bulk.solve_each(objective, descend.descent_for(), _MAX_STEPS, changes):
            progress(f"other fits, {len(prices) - 1} of {count}")
            if solution.rmse_bp <= _AS_GOOD * desk.fit.rmse_bp + _AS_GOOD_BP:
                other = descend.varied(objective, changes[index])
                model, moved = _refitted(desk, valuer, _model(other, solution), quotes_bp)
                with contextlib.suppress(ValueError):  # That fit may not exist on a newer curve.
                    prices.append(moved.prices(model))
    if len(prices) <= count:
        warnings.append(
            f"only {len(prices) - 1} of the {count} other fits asked for were as good as this one"
        )
    return pd.DataFrame(np.transpose(prices)).rename_axis(columns="fit")

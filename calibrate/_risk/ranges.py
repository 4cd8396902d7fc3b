"""The spread of prices over other fits that are as good."""

from typing import Any

import numpy as np
import pandas as pd

from jaxlibor.extend import driftless

from .._fit import bulk, descend
from .._fit.review import model_at
from .._fit.setup import Setup
from .._marks.desk import Progress
from .._marks.marks import Marks
from .._marks.pricing import Model
from .._problem.families.parameterisation import OBSERVATIONS

_MAX_STEPS = 400
# Another fit is as good if its error is within this factor, plus this many bp, of the fit's own.
_AS_GOOD, _AS_GOOD_BP = 1.05, 0.05
# How far a cold start is scattered about the default anchor, and how many fits are tried for each one wanted.
_SCATTER, _ATTEMPTS = 0.2, 3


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


def price_ranges(marks: Marks, count: int, warnings: list[str], progress: Progress) -> pd.DataFrame:
    """Each trade's value under the fit and under others that are as close to the quotes.

    Each other fit has its own anchor, drawn from the prior, so they differ where the quotes say little. Those
    of the cube model also have other correlation targets, and some have other blocks.
    """
    fit, objective, random = marks.quoted.fit, marks.quoted.objective, np.random.default_rng(0)
    prices, tried = [marks.today], 0
    while (wanted := min(count + 1 - len(prices), _ATTEMPTS * count - tried)) > 0:
        changes, tried = [_other(fit._setup, tried + k, random) for k in range(wanted)], tried + wanted
        for index, solution in bulk.solve_each(objective, descend.descent_for(), _MAX_STEPS, changes):
            progress(f"other fits, {len(prices) - 1} of {count}")
            if solution.rmse_bp <= _AS_GOOD * fit.rmse_bp + _AS_GOOD_BP:
                other = descend.varied(objective, changes[index])
                model = Model.of(driftless(model_at(other, solution.x, marks.model.form.curve)))
                stated = other.parameterisation.correlation_targets()[:, 3]
                state = marks.state._replace(
                    correlations=np.append(stated, marks.state.correlations[len(stated) :])
                )
                # That fit may not exist on a newer curve.
                if np.isfinite(values := marks(state, model)).all():
                    prices.append(values)
    if len(prices) <= count:
        warnings.append(
            f"only {len(prices) - 1} of the {count} other fits asked for were as good as this one"
        )
    return pd.DataFrame(np.transpose(prices)).rename_axis(columns="fit")

"""Risk by full repricing: a ladder of scenarios, and the spread of prices over equally good fits."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

import jaxlibor as jl

from .._problem.chart import Chart
from .._problem.objective import BP, Objective
from .._problem.prior import default_anchor, draw
from .._problem.search import Outcome, search
from .._program import alternating
from .greeks import after, shifted_curve
from .prices import Books, Desk, on_curve

_MAX_STEPS = 400
# Another fit is as good if its error is within this factor, plus this many bp, of the fit's own.
_AS_GOOD, _AS_GOOD_BP = 1.05, 0.05

_model = jax.jit(Chart.model)


def _refit(objective: Objective, start: np.ndarray, curve: jl.Curve) -> tuple[jl.LiborModel, Outcome]:
    free, chart = objective.free, objective.quotes.chart
    with alternating():
        outcome = search(objective, [start[free]], default_anchor(chart)[free], "lbfgs", _MAX_STEPS, None)
    return _model(chart, objective.unknowns(outcome.point.x), curve), outcome


def ladder(
    desk: Desk,
    objective: Objective,
    books: Books,
    curve_shifts_bp: Sequence[float],
    vol_shifts_bp: Sequence[float],
    warnings: list[str],
) -> pd.DataFrame:
    """The change in the portfolio's value. Quotes shift and are refitted; then the curve shifts alone."""
    method, quotes = desk.fit.method, objective.quotes
    base = books.prices(after(desk.model, 0.0), method).sum()
    table = pd.DataFrame(
        np.nan, pd.Index(curve_shifts_bp, name="curve_shift_bp"), pd.Index(vol_shifts_bp, name="vol_shift_bp")
    )
    for vol_shift in vol_shifts_bp:
        model, shifted = desk.model, np.asarray(quotes.vol_bp) + vol_shift
        if vol_shift:
            if not desk.fit.converged or shifted.min() <= 0:
                cause = "a quote would be negative" if desk.fit.converged else "the fit has not converged"
                warnings.append(f"no scenario with volatilities moved by {vol_shift:+g} bp: {cause}")
                continue
            moved = dataclasses.replace(objective, quotes=quotes._replace(vol_bp=jax.device_put(shifted)))
            model, outcome = _refit(moved, objective.base, model.curve)
            if not outcome.converged:
                warnings.append(f"the refit to volatilities moved by {vol_shift:+g} bp has not converged")
        for curve_shift in curve_shifts_bp:
            try:
                curve = shifted_curve(desk.source, curve_shift * BP)[0] if curve_shift else model.curve
                table.loc[curve_shift, vol_shift] = (
                    books.prices(after(on_curve(model, curve), 0.0), method).sum() - base
                )
            except ValueError as error:
                warnings.append(f"no scenario with the curve moved by {curve_shift:+g} bp: {error}")
    return table


def price_ranges(
    desk: Desk, objective: Objective, books: Books, count: int, warnings: list[str]
) -> pd.DataFrame:
    """Each trade's price under the fit and under others that are as close to the quotes.

    Each other fit has its own anchor, drawn from the prior, so they differ where the quotes say little.
    """
    chart, fit, random = objective.quotes.chart, desk.fit, np.random.default_rng(0)
    prices = [books.prices(after(desk.model, 0.0), fit.method)]
    for attempt in range(3 * count):
        other = dataclasses.replace(objective, anchor=objective.anchor + draw(objective.precision, random))
        # Cold starts can find another basin; warm ones are surer to be as good.
        start = (
            default_anchor(chart) + 0.2 * random.normal(size=chart.size) if attempt % 2 else objective.base
        )
        model, outcome = _refit(other, start, desk.model.curve)
        if outcome.point.rmse_bp <= _AS_GOOD * fit.rmse_bp + _AS_GOOD_BP:
            try:
                prices.append(books.prices(after(model, 0.0), fit.method))
            except ValueError:
                continue  # That fit does not exist on the newer curve.
        if len(prices) > count:
            break
    else:
        warnings.append(
            f"only {len(prices) - 1} of the {count} other fits asked for were as good as this one"
        )
    return pd.DataFrame(np.transpose(prices)).rename_axis(columns="fit")

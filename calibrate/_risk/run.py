"""Everything that a desk hedges with, in one run."""

import dataclasses
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxlibor.extend import padded_curve

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Portfolio
from .._problem.objective import Objective
from .._program import together
from .._valuation import doubts
from .._valuation.books import Books, Jacobians, Progress
from .._valuation.desk import Desk
from .._valuation.marks import Marks
from .._valuation.prices import naming, price_table
from . import greeks, optimum
from .greeks import Valuer
from .hedging import Sensitivities, hedge_tables
from .refits import ladder, price_ranges
from .result import RiskTables
from .terms import terms_table

CURVE_SHIFTS_BP = (-100.0, -50.0, -25.0, 0.0, 25.0, 50.0, 100.0)
VOL_SHIFTS_BP = (-10.0, 0.0, 10.0)
_MAX_RANGES = 200


class Wanted(NamedTuple):
    """The options of `calibrate.risk` that ask for more than the Greeks."""

    marks: bool
    cross_gamma: bool
    ranges: int
    curve_shifts_bp: Sequence[float]
    vol_shifts_bp: Sequence[float]

    def check(self, desk: Desk, has_hedges: bool) -> None:
        if not (isinstance(self.ranges, numbers.Integral) and 0 <= self.ranges <= _MAX_RANGES):
            raise InputError(f"ranges must be a whole number from 0 to {_MAX_RANGES}; got {self.ranges!r}")
        if not np.isfinite([*self.curve_shifts_bp, *self.vol_shifts_bp]).all():
            raise InputError(
                f"the shifts must be finite, got {self.curve_shifts_bp} and {self.vol_shifts_bp}"
            )
        if desk.fit is None and (self.marks or self.ranges or has_hedges):
            raise InputError("marks, hedges and ranges need the quotes of a fit, which a bare model lacks")


def require_greeks(held: Portfolio) -> None:
    for name, place, trade in zip(held.ids, held.places, held.trades, strict=True):
        if trade is not None and not trade.has_greeks:
            raise InputError(
                f"{place} (trade {name!r}): derivatives along a path miss any step in its payoff, such as a "
                "barrier's. Write each step as a narrow ramp, and pass continuous=True"
            )


def _valuer(desk: Desk, held: Portfolio, marks: bool, progress: Progress) -> Valuer:
    require_greeks(held)
    valuer = Marks(desk, held.trades, progress) if marks else Books(held.trades, desk.method, progress)
    valuer.prepare(desk.model)
    return valuer


def _with_model_held(desk: Desk, valuer: Valuer, warnings: list[str]) -> tuple[Jacobians, np.ndarray]:
    return valuer.jacobians(desk.model), greeks.gamma(desk, valuer, warnings)


def _response(fit: Calibration | None, objective: Objective | None) -> optimum.Refit | str:
    """How the fit follows its quotes and curve, or why it does not."""
    if fit is None or objective is None:
        return "a bare model has no quotes"
    try:
        return optimum.response(fit, objective)
    except optimum.NoOptimum as error:
        return str(error)


def _sensitivities(
    desk: Desk, valuer: Valuer, plain: tuple[Jacobians, np.ndarray], moves: optimum.Refit | None
) -> Sensitivities:
    found, gamma = plain
    delta = found.factors @ greeks.shifted(desk.model, desk.source, 0.0).by_input
    vega = quotes_held = None
    if moves is not None and desk.fit is not None:
        vega, by_factor = optimum.through_refit(valuer, desk.model, found, moves)
        fitted = padded_curve(desk.fit.model.curve)
        quotes_held = delta + by_factor @ optimum.fitted_curve_moves(fitted, desk.source)
    return Sensitivities(found.parameters, delta, gamma, vega, quotes_held)


def run(
    desk: Desk, held: Portfolio, offered: Portfolio | None, wanted: Wanted, progress: Progress
) -> RiskTables:
    fit, source = desk.fit, desk.source
    warnings = [*desk.warnings, *held.warnings, *(offered.warnings if offered else ())]
    if fit is not None and source is not fit.market.source:
        warnings.append("the curve is not the fit's: parameters and quotes are as of the fit")

    progress("preparing")
    objective = None
    if fit is not None:
        optimum.prepare(fit, objective := fit._setup.objective(fit.market))
    valuer = _valuer(desk, held, wanted.marks, progress)

    with naming(held, valuer):
        progress("prices and Greeks")
        stages: list[Any] = [
            partial(_response, fit, objective),
            partial(_with_model_held, desk, valuer, warnings),
        ]
        moves, plain = together(*stages)
        if isinstance(moves, str):
            others = (warning for warning in warnings if fit is None or warning != fit.message)
            warnings = [f"no vega, hedges or delta with quotes held: {moves}", *others]
            objective = moves = None
        found = _sensitivities(desk, valuer, plain, moves)
        summary = price_table(desk, held, valuer).set_index("id")
        if wanted.marks:
            summary = summary.rename(columns={"price": "model_price", "normal_vol_bp": "model_vol_bp"})
            summary.insert(0, "price", summary.pop("mark"))
            summary.insert(1, "normal_vol_bp", summary.pop("mark_vol_bp"))
        theta = greeks.theta(desk.model, valuer, summary["price"].to_numpy())

    def frame(values: np.ndarray, buckets: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(values, summary.index, pd.Index(buckets, name="bucket"))

    by_parameter = greeks.by_parameter(desk.model, found.parameters)
    tables: dict[str, Any] = {
        "delta": frame(found.delta, source.labels),
        "parameters": frame(np.transpose(list(by_parameter.values())), list(by_parameter)),
    }
    if fit is not None and found.vega is not None and found.delta_quotes_held is not None:
        quotes = fit.market.quotes.loc[fit._fitted.index]
        tables["vega"] = frame(found.vega, list(quotes["label"]))
        tables["delta_quotes_held"] = frame(found.delta_quotes_held, source.labels)
        if offered:
            progress("hedges")
            with naming(offered, hedger := _valuer(desk, _of_unit_notional(offered), wanted.marks, progress)):
                units = _sensitivities(desk, hedger, _with_model_held(desk, hedger, warnings), moves)
            tables |= hedge_tables(offered, quotes, found, units)
    totals = {
        name: tables[name].sum(axis=1) if name in tables else np.nan
        for name in ("delta", "delta_quotes_held", "vega")
    }
    last = summary.columns[summary.columns.get_loc("note") :].drop(["mark", "mark_vol_bp"], errors="ignore")
    first = summary[["price", "forward", "normal_vol_bp", "stderr"]].assign(
        **totals, gamma=found.gamma, theta=theta
    )
    first.insert(0, "instrument", held.instruments)

    if len(wanted.curve_shifts_bp) or len(wanted.vol_shifts_bp):
        shifts = wanted.curve_shifts_bp, () if fit is None else wanted.vol_shifts_bp
        tables["scenarios"] = ladder(desk, objective, valuer, shifts, warnings, progress)
    if wanted.ranges and fit is not None:
        spread = price_ranges(
            desk, fit._setup.objective(fit.market), valuer, wanted.ranges, warnings, progress
        )
        tables["ranges"] = spread = spread.set_index(summary.index)
        first = first.assign(low=spread.min(axis=1), high=spread.max(axis=1))
    if wanted.cross_gamma:
        progress("cross gamma")
        if any(trade is not None and trade.is_simulated for trade in held.trades):
            warnings.append(
                "the cross-gamma matrix leaves out the simulated trades, which have only a parallel gamma"
            )
        tables["cross_gamma"] = pd.DataFrame(
            greeks.cross_gamma(desk, valuer), pd.Index(source.labels, name="bucket"), source.labels
        )
    if isinstance(valuer, Marks):
        tables["doubtful_quotes"] = doubts.doubtful_quotes(valuer)
    return RiskTables(
        fit=fit,
        trades=pd.concat([first, summary[last], summary.filter(["model_price", "model_vol_bp"])], axis=1),
        warnings=tuple(dict.fromkeys(warnings)),
        marks=wanted.marks,
        skipped=held.skipped,
        terms=terms_table(held),
        _times=source.times,
        _labels=held.labels,
        **tables,
    )


def _of_unit_notional(held: Portfolio) -> Portfolio:
    units = [None if trade is None else dataclasses.replace(trade, notional=1.0) for trade in held.trades]
    return dataclasses.replace(held, trades=units)

"""`risk`: everything that a desk hedges with, in one run."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._fit.result import Fit
from .._market import Portfolio
from . import greeks as derivatives
from .hedging import exposures, hedge
from .optimum import NoOptimum, response
from .prices import Books, File, Trades, open_desk, price_table
from .refits import ladder, price_ranges
from .result import Risk

CURVE_SHIFTS_BP = (-100.0, -50.0, -25.0, 0.0, 25.0, 50.0, 100.0)
VOL_SHIFTS_BP = (-10.0, 0.0, 10.0)
_MAX_RANGES = 200


def risk(
    fit: Fit,
    trades: Trades,
    *,
    curve: File | None = None,
    date: str | None = None,
    fixings: File | None = None,
    hedges: Trades | None = None,
    cross_gamma: bool = False,
    ranges: int = 0,
    curve_shifts_bp: Sequence[float] = CURVE_SHIFTS_BP,
    vol_shifts_bp: Sequence[float] = VOL_SHIFTS_BP,
) -> Risk:
    """Delta, gamma, vega, theta and parameter sensitivities of each trade. `Risk` gives their conventions.

    Args:
        trades, curve, date, fixings: As for `price`.
        hedges: Instruments to offset the portfolio's vega with. Their notionals may be left out.
        cross_gamma: Whether to find the portfolio's whole gamma matrix.
        ranges: How many other equally good fits to price each trade on.
        curve_shifts_bp, vol_shifts_bp: The scenarios. Leave both empty to have none.
    """
    if not (isinstance(ranges, numbers.Integral) and 0 <= ranges <= _MAX_RANGES):
        raise InputError(f"ranges must be a whole number from 0 to {_MAX_RANGES}; got {ranges!r}")
    if not np.isfinite([*curve_shifts_bp, *vol_shifts_bp]).all():
        raise InputError(f"the shifts must be finite, got {curve_shifts_bp} and {vol_shifts_bp}")
    desk = open_desk(fit, curve, date, fixings)
    held, offered = desk.read(trades), None if hedges is None else desk.read(hedges, notional=1.0)
    model, method, source, count = desk.model, fit.method, desk.source, len(held.ids)
    warnings = [*fit.warnings, *held.warnings, *(offered.warnings if offered else ())]
    if curve is not None:
        warnings += [*source.warnings, "the curve is not the fit's: parameters and quotes are as of the fit"]

    objective = fit._setup.objective(fit.market, fit.market.quotes["status"])
    books = Books.of(held.trades)
    summary = price_table(fit, derivatives.after(model, 0.0), held, books, method).set_index("id")
    # The hedges are differentiated with the trades, in the same compiled program.
    units = [dataclasses.replace(trade, notional=1.0) for trade in offered.trades] if offered else []
    greeks = derivatives.greeks(model, source, Books.of([*held.trades, *units]) if units else books, method)

    def frame(values: np.ndarray, buckets: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(values[:count], summary.index, pd.Index(buckets, name="bucket"))

    buckets = derivatives.parameter_buckets(model)
    by_parameter = np.stack(
        [greeks.parameters[:, columns].sum(axis=1) for columns in buckets.values()], axis=1
    )
    tables: dict[str, Any] = {
        "delta": frame(greeks.delta, source.labels),
        "parameters": frame(by_parameter, list(buckets)),
    }

    try:
        moves = response(fit, objective, source)
    except NoOptimum as error:
        warnings = [
            f"no vega, hedges or delta with quotes held: {error}",
            *(w for w in warnings if w != fit.message),
        ]
    else:
        quotes = fit.market.quotes.loc[fit._fitted.index]
        vega, delta = greeks.parameters @ moves.to_quotes, greeks.delta + greeks.parameters @ moves.to_curve
        tables |= {
            "vega": frame(vega, list(quotes["label"])),
            "delta_quotes_held": frame(delta, source.labels),
        }
        if offered:
            tables |= _hedge_tables(offered, quotes, vega, greeks.delta.sum(axis=1), greeks.gamma)

    totals = {
        name: tables[name].sum(axis=1) if name in tables else np.nan
        for name in ("delta", "delta_quotes_held", "vega")
    }
    theta = derivatives.theta(model, books, method, summary["price"].to_numpy())
    summary = summary.assign(**totals, gamma=greeks.gamma[:count], theta=theta)
    summary.insert(0, "instrument", held.instruments)
    if len(curve_shifts_bp) or len(vol_shifts_bp):
        shifts = (sorted({0.0, *map(float, given)}) for given in (curve_shifts_bp, vol_shifts_bp))
        tables["scenarios"] = ladder(desk, objective, books, next(shifts), next(shifts), warnings)
    if ranges:
        tables["ranges"] = price_ranges(desk, objective, books, ranges, warnings).set_index(summary.index)
        summary = summary.assign(low=tables["ranges"].min(axis=1), high=tables["ranges"].max(axis=1))
    for rows, book in books.parts if cross_gamma else []:
        if book.is_simulated:
            warnings.append(
                "the cross-gamma matrix leaves out the Bermudans, which have only a parallel gamma"
            )
        else:
            matrix = derivatives.cross_gamma(model, source, book, books.notional[rows], method)
            tables["cross_gamma"] = pd.DataFrame(
                matrix, pd.Index(source.labels, name="bucket"), source.labels
            )
    summary = summary[[*summary.columns.drop("note"), "note"]]
    return Risk(fit, summary, warnings=tuple(dict.fromkeys(warnings)), _times=source.times, **tables)


def _hedge_tables(
    offered: Portfolio, quotes: pd.DataFrame, vega: np.ndarray, delta: np.ndarray, gamma: np.ndarray
) -> dict[str, pd.DataFrame]:
    """The last rows of each array are the hedges', for a notional of one."""
    count = len(vega) - len(offered.ids)
    book, units = vega[:count].sum(axis=0), vega[count:]
    risks = exposures(np.vstack([book, units]), quotes)
    notional = hedge(risks[0], risks[1:], delta[:count].sum(), delta[count:])
    hedges = pd.DataFrame(
        {
            "instrument": offered.instruments,
            "notional": notional,
            "vega": notional * units.sum(axis=1),
            "delta": notional * delta[count:],
        },
        pd.Index(offered.ids, name="id"),
    )

    def remaining(held: np.ndarray) -> dict[str, float]:
        left, weights = book + held @ units, np.append(np.ones(count), held)
        return {
            "vega_risk": float(np.linalg.norm(risks[0] + held @ risks[1:])),
            "net_vega": left.sum(),
            "gross_vega": np.abs(left).sum(),
            "delta": weights @ delta,
            "gamma": weights @ gamma,
        }

    hedged = pd.DataFrame({"before": remaining(0 * notional), "after": remaining(notional)})
    return {"hedges": hedges, "hedged": hedged.rename_axis("measure")}

"""Everything that a desk hedges with, in one run."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._market import Portfolio
from .._marks.desk import Desk, Progress
from .._marks.marks import Marks
from .._marks.valuation import marks_of
from .derivatives import first_derivatives
from .doubts import doubtful_quotes
from .gamma import cross_gamma, gamma
from .hedging import Sensitivities, hedge_tables
from .held import with_parameters_held
from .prices import price_table
from .ranges import price_ranges
from .result import RiskTables
from .scenarios import ladder, named, theta, usual_shapes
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
    scenarios: pd.DataFrame | None

    def check(self, desk: Desk, has_hedges: bool) -> None:
        if not (isinstance(self.ranges, numbers.Integral) and 0 <= self.ranges <= _MAX_RANGES):
            raise InputError(f"ranges must be a whole number from 0 to {_MAX_RANGES}; got {self.ranges!r}")
        if not np.isfinite([*self.curve_shifts_bp, *self.vol_shifts_bp]).all():
            raise InputError(
                f"the shifts must be finite, got {self.curve_shifts_bp} and {self.vol_shifts_bp}"
            )
        if desk.fit is None and (self.ranges or has_hedges):
            raise InputError("hedges and ranges need the quotes of a fit, which a bare model lacks")
        if desk.fit is None and self.scenarios is not None and (self.scenarios["kind"] != "curve").any():
            raise InputError("scenarios: a bare model has no quotes or correlations to move")


def require_greeks(held: Portfolio) -> None:
    for name, place, trade in zip(held.ids, held.places, held.trades, strict=True):
        if trade is not None and not trade.has_greeks:
            raise InputError(
                f"{place} (trade {name!r}): derivatives along a path miss any step in its payoff, such as a "
                "barrier's. Write each step as a narrow ramp, and pass continuous=True"
            )


def _hedges(
    marks: Marks, offered: Portfolio, book: Sensitivities, warnings: list[str]
) -> dict[str, pd.DataFrame]:
    require_greeks(offered)
    trades = [trade and dataclasses.replace(trade, notional=1.0) for trade in offered.trades]
    own = marks_of(marks.desk, trades, marks.corrects)
    found = {name: own.desk.checked(values, offered) for name, values in first_derivatives(own).items()}
    units = Sensitivities(found["delta"], gamma(own, warnings), found["vega"])
    return hedge_tables(offered, marks.quoted.table, marks.desk.source.times, book, units, warnings)


def run(
    desk: Desk, held: Portfolio, offered: Portfolio | None, wanted: Wanted, progress: Progress
) -> RiskTables:
    require_greeks(held)
    progress("the fit's response to the market")
    marks = marks_of(desk, held.trades, wanted.marks, follow=True)
    warnings = [*desk.warnings, *held.warnings, *(offered.warnings if offered else ())]
    if desk.fit is not None and desk.source is not desk.fit.market.source:
        warnings.append("the curve is not the fit's: the quotes are as of the fit")
    if why := marks.why_held:
        others = (warning for warning in warnings if desk.fit is None or warning != desk.fit.message)
        warnings = [f"no vega or hedges, and delta holds the parameters: {why}", *others]

    progress("prices and Greeks")
    summary = price_table(held, marks).set_index("id")
    if marks.corrects:
        summary = summary.assign(model_price=summary["price"], model_vol_bp=summary["normal_vol_bp"])
        summary["normal_vol_bp"] = summary["mark_vol_bp"]
    found, (parameters_held, by_parameter) = first_derivatives(marks), with_parameters_held(marks)
    columns = {
        name: (slopes, labels)
        for (name, slopes), labels in zip(found.items(), marks.labels, strict=False)
        if labels and (name not in ("vega", "target") or not why)
    }
    columns["delta_parameters_held"] = parameters_held, marks.labels.rates_bp
    columns["parameters"] = np.transpose(list(by_parameter.values())), list(by_parameter)
    tables: dict[str, Any] = {
        name: pd.DataFrame(desk.checked(values, held), summary.index, pd.Index(labels, name="bucket"))
        for name, (values, labels) in columns.items()
    }
    totals: dict[str, Any] = {
        name: tables[name].sum(axis=1) if name in tables else np.nan
        for name in ("delta", "delta_parameters_held", "vega", "correlation")
    }
    totals["gamma"], totals["theta"] = (desk.checked(x, held) for x in (gamma(marks, warnings), theta(marks)))
    first = summary[["price", "forward", "normal_vol_bp", "stderr"]].assign(price=marks.today, **totals)
    first.insert(0, "instrument", held.instruments)

    if offered and not why:
        progress("hedges")
        tables |= _hedges(
            marks, offered, Sensitivities(found["delta"], totals["gamma"], found["vega"]), warnings
        )
    if len(wanted.curve_shifts_bp) or len(wanted.vol_shifts_bp):
        progress("scenarios")
        tables["scenarios"] = ladder(
            marks, wanted.curve_shifts_bp, wanted.vol_shifts_bp if desk.fit else (), warnings
        )
    shapes = usual_shapes(len(wanted.curve_shifts_bp) > 0, len(wanted.vol_shifts_bp) > 0 and not why)
    if (given := wanted.scenarios) is not None:
        shapes = pd.concat([given, shapes[~shapes["scenario"].isin(given["scenario"])]])
        warnings += given.attrs["warnings"]
    if len(shapes):
        tables["named_scenarios"] = named(marks, shapes, warnings)
    if wanted.ranges:
        spread = price_ranges(marks, wanted.ranges, warnings, progress).set_index(summary.index)
        tables["ranges"], first = spread, first.assign(low=spread.min(axis=1), high=spread.max(axis=1))
    if wanted.cross_gamma:
        progress("cross gamma")
        if any(part.is_simulated for part in marks.parts):
            warnings.append(
                "the cross-gamma matrix leaves out the simulated trades, which have only a parallel gamma"
            )
        tables["cross_gamma"] = pd.DataFrame(
            cross_gamma(marks), tables["delta"].columns, marks.labels.rates_bp
        )
    if marks.corrects:
        tables["doubtful_quotes"] = doubtful_quotes(marks)
    return RiskTables(
        fit=desk.fit,
        trades=pd.concat([first, summary.loc[:, "note":].drop(columns=["mark", "mark_vol_bp"])], axis=1),
        warnings=tuple(dict.fromkeys(warnings)),
        marks=marks.corrects,
        skipped=held.skipped,
        terms=terms_table(held),
        _times=desk.source.times,
        _labels=held.labels,
        **tables,
    )

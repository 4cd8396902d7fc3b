"""The report of a risk run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._fit import summary
from .._labels import years
from .._risk.result import MEASURES, RiskTables
from .page import (
    BLUE,
    GREY,
    RED,
    amounts,
    grid,
    heat_map,
    largest,
    offset_bucket,
    picture,
    render,
    spec_for,
    table,
    tidy,
)

_MOST_TRADES, _MOST_BARS = 5000, 48


def _exposed(risk: RiskTables) -> pd.DataFrame:
    """The ladder, as far as the last input that matters."""
    deltas = risk.ladder.assign(time=risk._times)
    sizes = risk.ladder.abs().max(axis=1).to_numpy()
    return deltas[risk._times <= risk._times[sizes >= 1e-4 * sizes.max()].max()]


def ladder(risk: RiskTables) -> Figure:
    """One panel for each curve. Inputs too many to read are summed into years."""
    deltas = _exposed(risk)
    curves = deltas.groupby(deltas.index.str.split().str[0])
    figure = Figure(figsize=(11.5, 2.9 * len(curves)), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(len(curves), squeeze=False)[:, 0], curves, strict=True):
        ends, title = rows.pop("time"), f"{name} curve"
        rows = rows.rename(index=lambda label: label.split()[-1])
        if len(rows) > _MOST_BARS:
            step, title = np.ceil(ends.max() / _MOST_BARS), f"{title}, inputs summed up to each maturity"
            rows = rows.groupby(np.ceil(ends.to_numpy() / step - 1e-6) * step).sum().rename(index=years)
        for number, (column, colour) in enumerate(zip(rows, (BLUE, RED), strict=False)):
            place = np.arange(len(rows)) + 0.4 * number - 0.2 * (rows.shape[1] - 1)
            axes.bar(place, rows[column], 0.4, color=colour, label=str(column).replace("_", " "))
        tilted = len(rows) * max(map(len, rows.index)) > 120
        axes.set_xticks(range(len(rows)), list(rows.index), rotation=60 * tilted, parse_math=False)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_title(title, fontsize=10)
        axes.legend(fontsize=8, frameon=False)
        tidy(axes)
    return figure


def _vega_maps(risk: RiskTables) -> list[dict[str, Any]]:
    maps: dict[str, pd.DataFrame] = {}
    for instrument, rows in risk._quote_vegas().groupby("instrument"):
        down, name = (
            rows["expiry"].rename("maturity" if instrument == "cap" else "expiry"),
            f"{instrument}s".capitalize(),
        )
        if instrument == "swaption":
            maps[f"{name} by tenor"] = grid(rows["vega"], down, rows["tenor"], "sum")
        offsets = offset_bucket(rows["strike"], rows["forward"]).rename("bp from ATM")
        maps[f"{name} by strike"] = grid(rows["vega"], down, offsets, "sum")
    limit = max(cells.abs().max().max() for cells in maps.values())
    return [heat_map(title, cells, spec_for(limit), limit) for title, cells in maps.items()]


def report(risk: RiskTables) -> str:
    trades = risk.trades.dropna(axis=1, how="all").reset_index()
    shown = largest(trades, "price", _MOST_TRADES).sort_index()
    totals, terms = (
        trades[trades.columns.intersection(MEASURES)].sum(),
        risk.terms.reset_index().loc[shown.index],
    )
    if risk.ranges is not None:
        totals["low"], totals["high"] = risk.ranges.sum().min(), risk.ranges.sum().max()
    scenarios = None
    if risk.scenarios is not None:
        cells = risk.scenarios.rename(index="{:+g}".format, columns="{:+g}".format).rename_axis(
            index="curve", columns="volatility"
        )
        scenarios = heat_map("Change in value; shifts in bp", cells, spec_for(cells))
    hedged = None
    if risk.hedges is not None and risk.hedged is not None:
        hedged = amounts(risk.hedges.reset_index()), amounts(risk.hedged.T.rename_axis("").reset_index())
    parameters = risk.parameters.sum().rename_axis("parameter").reset_index(name="per_unit")
    sums, doubts = risk.subtotals, risk.doubtful_quotes
    return render(
        "risk.html",
        title=risk._title(),
        warnings=(*risk.warnings, *(f"left out: {cause}" for cause in risk.skipped)),
        headline="" if risk.fit is None else summary.headline(risk.fit),
        marks=risk.marks,
        totals=amounts(totals.to_frame().T),
        subtotals=None if sums is None else amounts(sums.dropna(axis=1, how="all"), trades=",d"),
        ladder=picture(ladder(risk)),
        deltas=amounts(_exposed(risk).drop(columns="time").rename_axis("input").reset_index()),
        doubts=None if doubts is None or doubts.empty else amounts(doubts, error_bp=".2f"),
        terms=amounts(terms, start=".2f", end=".2f", strike=".3%"),
        vega=None if risk.vega is None else _vega_maps(risk),
        hedged=hedged,
        scenarios=scenarios,
        trades=amounts(shown, forward=".3%", normal_vol_bp=".1f", model_vol_bp=".1f"),
        left_out=len(trades) - len(shown),
        parameters=[
            table(parameters[start : start + 12], per_unit=spec_for(parameters["per_unit"]))
            for start in range(0, len(parameters), 12)
        ],
    )

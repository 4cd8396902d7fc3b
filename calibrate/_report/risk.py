"""The report of a risk run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._fit import summary
from .._labels import years
from .._risk.result import Risk
from .page import BLUE, GREY, RED, grid, heat_map, offset_bucket, picture, render, table, tidy

_MOST_TRADES, _MOST_BARS = 500, 36


def _spec(values: Any) -> str:
    """Four significant figures for the largest value, and the same places for the rest."""
    largest = np.nanmax(np.abs(np.asarray(values, dtype=float)), initial=0.0)
    return f"z,.{int(np.clip(3 - np.floor(np.log10(largest)), 0, 12)) if largest else 0}f"


def _numbers(frame: pd.DataFrame, **specs: str) -> dict[str, Any]:
    return table(frame, **{str(name): _spec(frame[name]) for name in frame.select_dtypes("number")} | specs)


def _ladder(risk: Risk) -> Figure:
    """One panel for each curve. Inputs too many to read are summed into years."""
    deltas = pd.DataFrame({"parameters held": risk.delta.sum()})
    if risk.delta_quotes_held is not None:
        deltas["quotes held"] = risk.delta_quotes_held.sum()
    times = pd.Series(risk._times, deltas.index)
    exposed = deltas.abs().max(axis=1) > 1e-4 * deltas.abs().max().max()
    shown = times <= (times[exposed].max() if exposed.any() else times.max())
    curves = deltas[shown].groupby(deltas.index[shown].str.split().str[0])
    figure = Figure(figsize=(11.5, 2.9 * len(curves)), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(len(curves), squeeze=False)[:, 0], curves, strict=True):
        ends, title = times[rows.index], f"{name} curve"
        if len(rows) > _MOST_BARS:
            step = np.ceil(ends.max() / _MOST_BARS)
            ends, title = np.ceil(ends / step - 1e-6) * step, f"{title}, inputs summed up to each maturity"
        rows = rows.groupby(ends).sum()
        for number, (column, colour) in enumerate(zip(rows, (BLUE, RED), strict=False)):
            place = np.arange(len(rows)) + 0.4 * number - 0.2 * (rows.shape[1] - 1)
            axes.bar(place, rows[column], 0.4, color=colour, label=column)
        axes.set_xticks(range(len(rows)), [years(end) for end in rows.index])
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_title(title, fontsize=10)
        axes.legend(fontsize=8, frameon=False)
        tidy(axes)
    return figure


def _vega_maps(risk: Risk) -> list[dict[str, Any]]:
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
    return [heat_map(title, cells, _spec(limit), limit) for title, cells in maps.items()]


def report(risk: Risk) -> str:
    trades = risk.trades.dropna(axis=1, how="all").reset_index()
    largest = trades.loc[trades["price"].abs().nlargest(_MOST_TRADES).index.sort_values()]
    totals = trades[
        trades.columns.intersection(["price", "delta", "delta_quotes_held", "gamma", "vega", "theta"])
    ].sum()
    if risk.ranges is not None:
        totals["low"], totals["high"] = risk.ranges.sum().min(), risk.ranges.sum().max()
    scenarios = None
    if risk.scenarios is not None:
        cells = risk.scenarios.rename(index="{:+g}".format, columns="{:+g}".format).rename_axis(
            index="curve", columns="volatility"
        )
        scenarios = heat_map("Change in value; shifts in bp", cells, _spec(cells))
    hedged = None
    if risk.hedges is not None and risk.hedged is not None:
        hedged = _numbers(risk.hedges.reset_index()), _numbers(risk.hedged.T.rename_axis("").reset_index())
    parameters = risk.parameters.sum().rename_axis("parameter").reset_index(name="per_unit")
    return render(
        "risk.html",
        title=f"Risk of {len(trades):,} trade{'s' * (len(trades) > 1)} on {risk.fit.market.name}",
        warnings=risk.warnings,
        headline=summary.headline(risk.fit),
        totals=_numbers(totals.to_frame().T),
        ladder=picture(_ladder(risk)),
        vega=None if risk.vega is None else _vega_maps(risk),
        hedged=hedged,
        scenarios=scenarios,
        trades=_numbers(largest, forward=".3%", normal_vol_bp=".1f"),
        left_out=len(trades) - len(largest),
        parameters=[
            table(parameters[start : start + 12], per_unit=_spec(parameters["per_unit"]))
            for start in range(0, len(parameters), 12)
        ],
    )

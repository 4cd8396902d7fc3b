"""The report of a risk run."""

from typing import Any

import numpy as np
import pandas as pd

from .._figure import Figure
from .._fit import summary
from .._labels import years
from .._market import Conventions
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
    stamp,
    tidy,
)

_MOST_TRADES, _MOST_BARS, _MOST_BUCKETS = 5000, 48, 8
# A bucket with less than this share of the largest one's risk is not worth a row or a bar.
_SLIGHT = 1e-4
# Correlation risk under this share of the book's gross vega is rounding, as it is for quoted swaptions.
_ROUNDING = 1e-7
_HEADLINES = {
    "price": "",
    "delta": "per 1 bp of rates",
    "gamma": "delta's change per 1 bp",
    "vega": "per 1 bp of normal volatility",
    "correlation": "per rise of 0.01",
    "theta": "per day",
}
_TERMS = {"start": "z.2f", "end": ".2f", "strike": ".3%"}


def _exposed(risk: RiskTables) -> pd.DataFrame:
    """The ladder, as far as the last input that matters."""
    deltas = risk.ladder[["delta"]].assign(time=risk._times)
    sizes = deltas["delta"].abs().to_numpy()
    return deltas[risk._times <= risk._times[sizes >= _SLIGHT * sizes.max()].max()]


def ladder(risk: RiskTables) -> Figure:
    """One panel for each curve. Inputs too many to read are summed into years."""
    deltas = _exposed(risk)
    curves = deltas.groupby(deltas.index.str.split().str[0])
    figure = Figure(figsize=(13, 2.5 * len(curves)), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(len(curves), squeeze=False)[:, 0], curves, strict=True):
        ends, title = rows.pop("time"), f"{name} curve"
        rows = rows.rename(index=lambda label: label.split()[-1])
        if len(rows) > _MOST_BARS:
            step, title = np.ceil(ends.max() / _MOST_BARS), f"{title}, inputs summed up to each maturity"
            rows = rows.groupby(np.ceil(ends.to_numpy() / step - 1e-6) * step).sum().rename(index=years)
        axes.bar(range(len(rows)), rows["delta"], 0.7, color=np.where(rows["delta"] < 0, RED, BLUE).tolist())
        axes.yaxis.set_major_formatter("{x:,.10g}")
        tilted = len(rows) * max(map(len, rows.index)) > 120
        axes.set_xticks(range(len(rows)), list(rows.index), rotation=60 * tilted, parse_math=False)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_title(title, fontsize=10, parse_math=False)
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
    return [heat_map(title, cells, spec_for(limit), limit, totals=True) for title, cells in maps.items()]


def _has_correlation(risk: RiskTables) -> bool:
    return bool(risk.trades["correlation"].abs().sum() > _ROUNDING * risk.trades["vega"].abs().sum())


def _shown(risk: RiskTables, frame: pd.DataFrame) -> pd.DataFrame:
    """With one delta, and without the measures that the book lacks."""
    hidden = ["delta_parameters_held", *["correlation"] * (not _has_correlation(risk))]
    return frame.drop(columns=hidden).dropna(axis=1, how="all")


def _buckets(risk: RiskTables) -> dict[str, pd.DataFrame]:
    """The portfolio's risk in each bucket that has any. Vega is summed over strikes."""
    found = {"delta": risk.delta.sum().rename_axis("input")}
    if (smiles := risk.vega_by_expiry) is not None:
        names = [
            f"cap {years(expiry)}"
            if instrument == "cap"
            else f"{instrument} {years(expiry)} × {years(tenor)}"
            for instrument, expiry, tenor, _ in smiles.itertuples(index=False)
        ]
        found["vega"] = (
            smiles["vega"].groupby(np.array(names), sort=False).sum().rename_axis("all strikes of")
        )
    if risk.correlation is not None and _has_correlation(risk):
        found["correlation"] = risk.correlation.sum().rename_axis("pair and expiry")
    if risk.target is not None:
        found["target"] = risk.target.sum().rename_axis("per bp of the price of")
    return {
        name: sums[sums.abs() > _SLIGHT * sums.abs().max()].reset_index(name=name)
        for name, sums in found.items()
        if sums.any()
    }


def _scenarios(changes: pd.DataFrame) -> dict[str, Any]:
    cells = changes.rename(index="{:+g}".format, columns="{:+g}".format)
    cells = cells.rename_axis(index="curve", columns="volatility")
    return heat_map("Change in value; shifts in bp", cells, spec_for(cells))


def _hedges(hedges: pd.DataFrame, hedged: pd.DataFrame) -> list[dict[str, Any]]:
    columns = ["instrument", *_TERMS, "notional", "vega", "delta", *["details"] * any(hedges["details"])]
    left = hedged.rename(index={"delta": "net_delta"}).T.rename_axis("").reset_index()
    return [amounts(hedges[columns].reset_index(), **_TERMS), amounts(left)]


def in_brief(risk: RiskTables, most_books: int) -> list[pd.DataFrame]:
    """The totals, the books and the hedges, as text for a terminal."""
    sums = risk.trades[MEASURES].sum(min_count=1).to_frame().T, risk.subtotals
    tables = [amounts(_shown(risk, each).head(most_books), trades=",d") for each in sums if each is not None]
    if risk.hedges is not None and risk.hedged is not None:
        tables += _hedges(risk.hedges, risk.hedged)
    return [pd.DataFrame(table["rows"], columns=table["columns"]) for table in tables]


def report(risk: RiskTables, conventions: Conventions) -> str:
    trades = _shown(risk, risk.trades).reset_index()
    trades = trades[sorted(trades, key=lambda name: name == "note")]
    listed = largest(trades, "price", _MOST_TRADES).sort_index()
    totals = trades[[name for name in _HEADLINES if name in trades]].sum(skipna=False)
    units = _HEADLINES | {"price": conventions.currency}
    if risk.ranges is not None:
        low, high = (format(x, spec_for(totals["price"])) for x in risk.ranges.sum().agg(["min", "max"]))
        units["price"] = f"{low} to {high} on equally good fits"
    buckets, sums, doubts = _buckets(risk), risk.subtotals, risk.doubtful_quotes
    held = risk.delta_parameters_held.sum().sum()
    return render(
        "risk.html",
        title=risk._title(),
        stamp=stamp(conventions),
        warnings=(*risk.warnings, *(f"left out: {cause}" for cause in risk.skipped)),
        headline="" if risk.fit is None else summary.headline(risk.fit),
        marks=risk.marks,
        totals=[(name, format(total, spec_for(total)), units[str(name)]) for name, total in totals.items()],
        largest={name: amounts(largest(rows, name, _MOST_BUCKETS)) for name, rows in buckets.items()},
        subtotals=None if sums is None else amounts(_shown(risk, sums), trades=",d"),
        ladder=picture(ladder(risk)),
        deltas=amounts(_exposed(risk).drop(columns="time").rename_axis("input").reset_index()),
        vega=None if risk.vega is None else _vega_maps(risk),
        correlation=amounts(buckets["correlation"]) if "correlation" in buckets else None,
        hedged=None if risk.hedges is None or risk.hedged is None else _hedges(risk.hedges, risk.hedged),
        scenarios=None if risk.scenarios is None else _scenarios(risk.scenarios),
        named=None if risk.named_scenarios is None else amounts(risk.named_scenarios.reset_index()),
        trades=amounts(listed, forward=".3%", normal_vol_bp=".1f", model_vol_bp=".1f"),
        left_out=len(trades) - len(listed),
        terms=amounts(risk.terms.reset_index().loc[listed.index], **_TERMS),
        doubts=None if doubts is None or doubts.empty else amounts(doubts, error_bp=".2f"),
        parameters_held=format(held, spec_for(held)),
        parameters=amounts(risk.parameters.sum().rename_axis("parameter").reset_index(name="per_unit")),
    )

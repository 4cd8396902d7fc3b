"""A market as a notebook shows it."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import jaxlibor as jl

from .._labels import years
from .conventions import Conventions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TENORS = 6


def as_html(name: str, conventions: Conventions, quotes: pd.DataFrame, warnings: Sequence[str]) -> str:
    def extent(values: pd.Series) -> str:
        return f"{years(values.min())} to {years(values.max())}"

    summary = quotes.groupby(["instrument", "status"]).agg(
        quotes=("label", "size"),
        expiries=("expiry", extent),
        tenors=("tenor", extent),
        median_vol_bp=("vol", lambda vols: 1e4 * vols.dropna().median()),
    )
    table = summary.reset_index().to_html(index=False, na_rep="", float_format="{:.1f}".format)
    notes = "".join(f"<p>Warning: {html.escape(warning)}</p>" for warning in warnings)
    return f"<p><b>{html.escape(name)}</b>: {html.escape(conventions.describe())}</p>{table}{notes}"


def figure(name: str, curve: jl.Curve, quotes: pd.DataFrame) -> "Figure":
    from .._figure import Figure

    drawing = Figure(figsize=(11, 3.8), layout="constrained")
    drawing.suptitle(name, parse_math=False)
    rates, vols = drawing.subplots(1, 2)
    times = np.asarray(curve.times)
    shown = (times > 0) & (np.arange(len(times)) <= np.searchsorted(times, quotes["maturity"].max()))
    for label, factors in (("discount", curve.discounts), ("projection", curve.projection)):
        if factors is not None:
            rates.plot(times[shown], -100 * np.log(np.asarray(factors)[shown]) / times[shown], label=label)
    rates.set(xlabel="years", ylabel="zero rate, %")

    fitted = quotes[quotes["status"] == "fitted"]
    distance = (fitted["strike"] - fitted["forward"]).abs()
    nearest = fitted.loc[distance.groupby([fitted[c] for c in ("instrument", "tenor", "expiry")]).idxmin()]
    for instrument, rows in nearest.groupby("instrument"):
        lines = {f"{instrument}s": rows}
        if instrument == "swaption":
            tenors = np.unique(rows["tenor"])
            some = tenors[np.unique(np.linspace(0, len(tenors) - 1, _MOST_TENORS).round().astype(int))]
            lines = {f"{years(tenor)} swaptions": rows[rows["tenor"] == tenor] for tenor in some}
        for label, line in lines.items():
            line = line.sort_values("expiry")
            vols.plot(line["expiry"].to_numpy(), 1e4 * line["vol"].to_numpy(), ".-", label=label)
    vols.set(xlabel="expiry, or a cap's maturity, in years", ylabel="normal volatility near the money, bp")
    for axes in (rates, vols):
        axes.legend(frameon=False, fontsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return drawing

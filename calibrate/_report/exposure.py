"""The report of exposures and CVA."""

import pandas as pd

from .._exposure.run import ExposureTables
from .._figure import Figure
from .page import BLUE, GREY, INK, RED, amounts, largest, picture, render, spec_for, stamp, tidy

_MOST_PANELS, _COLUMNS, _MOST_BUCKETS, _MOST_ROWS = 60, 3, 8, 5000


def totals(result: ExposureTables) -> pd.DataFrame:
    """Each netting set's peaks, and the sum of each measure of its CVA; the largest first."""
    peaks = result.profiles.groupby("netting_set", sort=False)[["discounted_epe", "pfe_95", "pfe_99"]].max()
    table = peaks.add_prefix("peak_").sort_values("peak_pfe_99", ascending=False, kind="stable")
    if result.cva is not None:
        sums = result.cva.pivot_table("value", "netting_set", "measure", "sum")
        table = table.join(sums[[name for name in ("cva", "delta", "vega", "credit") if name in sums]])
    return table.reset_index()


def profiles(result: ExposureTables) -> Figure:
    names = totals(result)["netting_set"][:_MOST_PANELS]
    columns = min(len(names), _COLUMNS)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(13, 3 * rows + 0.3), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes, own = (
            figure.add_subplot(rows, columns, number),
            result.profiles[result.profiles["netting_set"] == name],
        )
        marker = "o" if len(own) < 12 else ""
        axes.plot(own["time"], own["pfe_99"], ":", marker=marker, color=INK, label="99% quantile")
        axes.plot(own["time"], own["pfe_95"], "--", marker=marker, color=GREY, label="95% quantile")
        axes.plot(
            own["time"],
            own["discounted_epe"],
            marker=marker,
            color=BLUE,
            label="expected positive, discounted",
        )
        axes.plot(
            own["time"],
            -own["discounted_ene"],
            marker=marker,
            color=RED,
            label="expected negative, discounted",
        )
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.set_title(name[:60], fontsize=10, parse_math=False)
        axes.set_xlabel("years", fontsize=8, color=GREY)
        tidy(axes)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def report(result: ExposureTables) -> str:
    table, buckets = totals(result), {}
    if result.cva is not None:
        for measure, rows in result.cva[result.cva["measure"].isin(["delta", "vega", "credit"])].groupby(
            "measure"
        ):
            buckets[measure] = amounts(largest(rows.drop(columns="measure"), "value", _MOST_BUCKETS))
    peak = table.iloc[0]
    headlines = [
        (
            "largest 99% quantile",
            format(peak["peak_pfe_99"], spec_for(peak["peak_pfe_99"])),
            peak["netting_set"][:40],
        )
    ]
    units = {
        "cva": "a cost",
        "delta": "per 1 bp of rates",
        "vega": "per 1 bp of volatility",
        "credit": "per 1 bp of spreads",
    }
    for name in (name for name in units if name in table):
        title = "CVA" if name == "cva" else f"CVA {name}"
        headlines.append((title, format(table[name].sum(), spec_for(table[name].sum())), units[name]))
    money = dict.fromkeys(result.profiles.columns[2:], spec_for(result.profiles["pfe_99"]))
    return render(
        "exposure.html",
        title=f"Exposure on {result.paths:,} paths",
        stamp=stamp(result._conventions),
        warnings=result.warnings,
        headlines=headlines,
        totals=amounts(table),
        profiles=picture(profiles(result)),
        left_out=max(len(table) - _MOST_PANELS, 0),
        buckets=buckets,
        rows=amounts(result.profiles.head(_MOST_ROWS), time=".2f", **money),
    )

"""The report of an explained profit and loss."""

import numpy as np
import pandas as pd

from .._figure import Figure
from .._risk.explain import CAUSES, Explanation, unexplained_share
from .page import BLUE, GREY, RED, amounts, largest, picture, render, spec_for, tidy

_MOST_TRADES, _MOST_CAUSES = 5000, 8


def waterfall(totals: pd.Series) -> Figure:
    figure = Figure(figsize=(13, 2.6), layout="constrained")
    axes, steps = figure.subplots(), totals[CAUSES].to_numpy(float)
    heights, ends = np.append(steps, totals["pnl"]), np.cumsum(steps)
    names = [name.replace("_", " ") for name in CAUSES] + ["profit and loss"]
    colours = [RED if height < 0 else BLUE for height in heights]
    axes.use_sticky_edges = False
    bars = axes.bar(names, heights, 0.6, bottom=np.append(ends - steps, 0.0), color=colours)
    axes.bar_label(bars, [format(height, spec_for(heights)) for height in heights], fontsize=9, padding=2)
    axes.hlines(ends, np.arange(len(ends)) + 0.3, np.arange(len(ends)) + 0.7, color=GREY, linewidth=0.8)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.margins(y=0.15)
    axes.yaxis.set_major_formatter(lambda value, _: format(value, spec_for(heights)))
    tidy(axes)
    return figure


def report(result: Explanation) -> str:
    trades, totals = result.trades, result.trades.drop(columns="id").sum(skipna=False)
    shown, money = largest(trades, "pnl", _MOST_TRADES).sort_index(), spec_for(trades["pnl"])
    in_money = dict.fromkeys(totals.index, money)
    return render(
        "explain.html",
        title=result.title,
        stamp="",
        warnings=result.warnings,
        headlines=[
            (name, format(totals[column], money), words)
            for name, column, words in (
                ("profit and loss", "pnl", "the change in the marks, plus the cash"),
                (
                    "unexplained",
                    "unexplained",
                    f"net; trade by trade, {unexplained_share(trades):.2%} of the gross",
                ),
                ("before", "before", "the first day's marks"),
                ("after", "after", "the second day's marks"),
                ("cash flow", "cash_flow", "received between the two"),
            )
        ],
        waterfall=picture(waterfall(totals)),
        subtotals=None if result.subtotals is None else amounts(result.subtotals, trades=",d", **in_money),
        inputs=amounts(largest(result.inputs, "pnl", _MOST_CAUSES), move_bp="+z.2f", pnl=money),
        quotes=amounts(largest(result.quotes, "pnl", _MOST_CAUSES), move_bp="+z.2f", pnl=money),
        unexplained=amounts(
            largest(trades, "unexplained", _MOST_CAUSES)[["id", "pnl", "unexplained"]], **in_money
        ),
        trades=amounts(shown, **in_money),
        left_out=len(trades) - len(shown),
    )

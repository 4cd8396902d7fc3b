"""The reports of a value at risk and of a backtest."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .._figure import Figure
from .._history.backtest import CONFIDENCE, WINDOW, BacktestTables
from .._history.var import VarTables
from .page import AMBER, BLUE, GREY, INK, LINES, RED, amounts, largest, picture, render, spec_for, stamp, tidy

_MOST_TRADES = 5000


def _finish(axes: Axes, title: str, dated: bool = True) -> None:
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    (axes.yaxis if dated else axes.xaxis).set_major_formatter("{x:,.10g}")
    axes.set_title(title, fontsize=10)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, frameon=False)
    tidy(axes)


def _daily(axes: Axes, table: pd.DataFrame) -> None:
    axes.bar(
        pd.to_datetime(table["date"]), table["pnl"], color=np.where(table["pnl"] < 0, RED, BLUE).tolist()
    )


def distribution(result: VarTables) -> Figure:
    figure, (_, level, loss, shortfall) = Figure(figsize=(13, 3), layout="constrained"), result.var.iloc[0]
    (left, right), pnl = figure.subplots(1, 2), result.scenarios["pnl"]
    edges = np.linspace(-1, 1, 31) * (1.001 * pnl.abs().max() or 1.0)
    left.hist([pnl[pnl < 0], pnl[pnl >= 0]], edges.tolist(), stacked=True, color=[RED, BLUE], rwidth=0.9)
    left.axvline(-loss, color=INK, linewidth=1, label=f"value at risk, {100 * level:g}%")
    left.axvline(-shortfall, color=INK, linewidth=1, linestyle=":", label="expected shortfall")
    _finish(left, "Days by their profit", dated=False)
    _daily(right, result.scenarios)
    right.axhline(-loss, color=INK, linewidth=1)
    _finish(right, "Today's profit after each day's move")
    return figure


def var_report(result: VarTables) -> str:
    (_, level, loss, shortfall), dates = result.var.iloc[0], result.scenarios["date"]
    money, percent = spec_for(result.scenarios["pnl"]), f"{100 * level:g}%"
    in_money = dict.fromkeys(["pnl", "var", "expected_shortfall", "var_alone", "mark"], money)
    trades = largest(result.contributions, "expected_shortfall", _MOST_TRADES)
    return render(
        "var.html",
        title=f"Value at risk of {len(result.contributions):,} trades",
        stamp=stamp(result._conventions),
        warnings=result.warnings,
        headlines=[
            ("value at risk", format(loss, money), f"one day's loss, at {percent}"),
            ("expected shortfall", format(shortfall, money), f"the mean loss past {percent}"),
            (
                "worst day",
                format(result.worst_days["pnl"][0], money),
                f"the move of {result.worst_days['date'][0]}",
            ),
            ("days", f"{len(dates):,}", f"{dates.iloc[0]} to {dates.iloc[-1]}"),
        ],
        distribution=picture(distribution(result)),
        books=amounts(result.var, confidence=".1%", **in_money),
        worst=amounts(result.worst_days, rates_bp="+z.1f", vols_bp="+z.1f", **in_money),
        trades=amounts(trades, **in_money),
        left_out=len(result.contributions) - len(trades),
        slips=amounts(result.slips, move_bp="+.1f", neighbours_bp="+z.1f") if len(result.slips) else None,
    )


def walk(result: BacktestTables) -> Figure:
    figure, days = Figure(figsize=(13, 5.6), layout="constrained"), result.days
    (total, daily), (parameters, marks) = figure.subplots(2, 2)
    dates = pd.to_datetime(days["date"])
    for column, name, colour in zip(
        ("pnl", "hedged_pnl", "unexplained"), ("unhedged", "hedged", "unexplained"), LINES, strict=False
    ):
        total.plot(dates, days[column].cumsum(), color=colour, label=name)
    total.axhline(0, color=GREY, linewidth=0.6)
    _finish(total, "Profit so far")
    _daily(daily, days)
    if days["var"].notna().any():
        is_breach = days["pnl"] < -days["var"]
        daily.plot(dates, -days["var"], color=INK, linewidth=1, label=f"value at risk, {CONFIDENCE:.0%}")
        daily.plot(dates[is_breach], days["pnl"][is_breach], "o", color=AMBER, label="breach")
    _finish(daily, "Each day's profit, unhedged")
    parameters.bar(dates, days["parameter_jump"], color=BLUE)
    _finish(parameters, "Jump in the fit's unknowns, which are of order one (root mean square)")
    marks.bar(dates, 100 * days["mark_jump"], color=BLUE)
    _finish(marks, "Jump in the marks that no move explains, % of the gross marks")
    return figure


def backtest_report(result: BacktestTables) -> str:
    days, (count, expected) = result.days, result.breaches
    money, daily = spec_for(days["pnl"]), np.sqrt((days[["pnl", "hedged_pnl"]][1:] ** 2).mean())
    in_money = dict.fromkeys(
        ["pnl", "hedged_pnl", "daily_pnl", "daily_hedged_pnl", "mark", "unexplained", "var"], money
    )
    return render(
        "backtest.html",
        title=f"Backtest from {days['date'].iloc[0]}",
        stamp=stamp(result._conventions),
        warnings=result.warnings,
        headlines=[
            ("unhedged", format(daily["pnl"], money), "a day's profit, root mean square"),
            ("hedged", format(daily["hedged_pnl"], money), "the same with the hedges"),
            ("unexplained", f"{result.unexplained_share:.2%}", "of the gross profit and loss"),
            (
                "breaches",
                str(count) if expected else "none tested",
                f"{expected:.1f} expected" if expected else f"it takes {WINDOW} days",
            ),
            (
                "fits converged",
                f"{days['converged'].sum()} of {len(days)}",
                f"mean error {days['rmse_bp'].mean():.2f} bp",
            ),
        ],
        walk=picture(walk(result)),
        level=f"{CONFIDENCE:.0%}",
        window=WINDOW,
        trades=amounts(
            largest(result.by_trade, "daily_pnl", _MOST_TRADES), unexplained_share=".1%", **in_money
        ),
        days=amounts(days.astype({"converged": str}), rmse_bp=".2f", steps="d", mark_jump=".3%", **in_money),
    )

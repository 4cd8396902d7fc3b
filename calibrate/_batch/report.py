"""The report of a batch: fit error and parameters by date."""

import math
from typing import Any

import jinja2
import pandas as pd

from .._figure import Figure
from .._report.page import AMBER, LINES, picture, table, tidy

_COLUMNS, _MOST_IN_LEGEND, _MOST_IN_HEADING = 3, 9, 4
_TITLES = {"kappa": "κ", "sigma0": "Σ0", "speed": "Clock speed, by knot"}


def _panels(parameters: pd.DataFrame) -> dict[str, dict[str, pd.Series]]:
    """One panel for each array, or for each entry of an array that has knots, with its named lines."""
    panels: dict[str, dict[str, pd.Series]] = {}
    for column, values in parameters.dropna(axis="columns", how="all").items():
        words = str(column).split()
        block, (name, *entry) = (words[:2], words[2:]) if words[0] == "block" else ([], words)
        if block and name == "M":
            continue  # The cube model holds it at zero.
        if len(entry) == 2:
            if entry[0][0] > entry[0][1]:
                continue  # The loadings are symmetric, and Q is upper triangular.
            name = f"{name}{entry[0]}, by knot"
        panels.setdefault(" ".join([*block, _TITLES.get(name, name)]), {})["".join(entry[-1:])] = values
    return panels


def _figure(rows: pd.DataFrame, parameters: pd.DataFrame) -> Figure:
    """Against date where the dates tell the markets apart, and otherwise against their names."""
    by_date = rows["series"].nunique() == 1 and rows["date"].nunique() == len(rows) > 1
    rows = rows.sort_values("date") if by_date else rows
    x: pd.Series = pd.to_datetime(rows["date"]) if by_date else pd.Series(range(len(rows)), rows.index)
    names = [name[-16:].replace("$", r"\$") for name in rows["market"]]
    line: dict[str, Any] = {"marker": "." if len(rows) < 60 or not by_date else "", "linewidth": int(by_date)}
    panels = {"Fit error, bp": {"": rows["rmse_bp"]}} | _panels(parameters.loc[rows.index])
    height = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(11, 2.5 * height), layout="constrained")
    for number, (title, lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(height, _COLUMNS, number)
        axes.set_prop_cycle(color=LINES)
        for label, values in lines.items():
            axes.plot(x, values, label=label, **line)
        if number == 1:
            doubtful = rows["status"] != "converged"
            marks = rows["rmse_bp"].fillna(0)[doubtful]
            axes.plot(x[doubtful], marks, "x", color=AMBER, clip_on=False, in_layout=False)
            axes.set_ylim(0, 1.1 * rows["rmse_bp"].max())
        if 1 < len(lines) <= 2 * _MOST_IN_LEGEND:
            place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "handlelength": 1}
            axes.legend(fontsize=7, frameon=False, ncols=1 + (len(lines) > _MOST_IN_LEGEND + 2), **place)
        if by_date:
            days = pd.date_range(x.min(), x.max(), periods=3).floor("D").unique()
            axes.set_xticks(days, days.strftime("%Y-%m-%d"))
        else:
            every = math.ceil(len(rows) / 8)
            axes.set_xticks(x[::every], names[::every], rotation=25, ha="right")
        axes.set_title(title, fontsize=10, loc="left")
        tidy(axes)
    return figure


def figures(summary: pd.DataFrame, labels: pd.DataFrame, parameters: pd.DataFrame) -> dict[str, Figure]:
    """One for each series that has a fit. Markets that are alone in their series share one."""
    series = labels["series"].where(labels["series"].duplicated(keep=False), "")
    groups = summary.join(labels[["series", "date"]]).groupby(series, sort=False)
    return {str(name): _figure(rows, parameters) for name, rows in groups if rows["rmse_bp"].notna().any()}


def report(summary: pd.DataFrame, labels: pd.DataFrame, parameters: pd.DataFrame, chain: bool) -> str:
    loaders = [jinja2.PackageLoader(package) for package in (__package__, "calibrate._report")]
    environment = jinja2.Environment(loader=jinja2.ChoiceLoader(loaders), autoescape=True, trim_blocks=True)
    counts = summary["status"].value_counts().drop("converged", errors="ignore")
    series, dates = (sorted(set(map(str, labels[name].dropna())) - {""}) for name in ("series", "date"))
    names = ", ".join(series) if len(series) <= _MOST_IN_HEADING else f"{len(series)} series"
    period = " to ".join(dict.fromkeys(dates[:1] + dates[-1:])) or "no date given"
    fits = summary.join(labels[["series", "date"]])
    return environment.get_template("batch.html").render(
        title=f"Batch of {len(summary):,} fits",
        stamp=f"{names or 'No currency given'} · {period}",
        warnings=[f"{count} {str(status).replace('_', ' ')}." for status, count in counts.items()],
        chain=chain,
        pictures={name: picture(figure) for name, figure in figures(summary, labels, parameters).items()},
        summary=table(fits[["market", "series", "date", *summary.columns[1:]]], rmse_bp=".3f"),
    )

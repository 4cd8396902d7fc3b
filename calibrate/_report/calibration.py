"""The report of a calibration."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

import jaxlibor as jl

from .._figure import Figure
from .._fit import correlations, summary
from .._fit.result import Calibration
from .._labels import years
from .._problem.solver.loop import TOLERANCE_BP
from .page import BLUE, GREY, INK, LINES, grid, heat_map, offset_bucket, picture, render, stamp, table, tidy

_PANELS, _COLUMNS = 12, 4
_CAPTIONS = {"G": "Loadings", "clock": "Clock"}
# A panel's title, its points, the column on its horizontal axis, and that axis's label.
Panel = tuple[str, pd.DataFrame, str, str]


def _spread(items: list[Panel], count: int) -> list[Panel]:
    return [
        items[i]
        for i in np.unique(np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int))
    ]


def _panels(quotes: pd.DataFrame) -> list[Panel]:
    """Smiles where there are any, and term structures for the other quotes and the smiles' ATM points."""
    kinds: list[list[Panel]] = []
    for instrument, rows in quotes.groupby("instrument"):
        is_cap = instrument == "cap"
        in_smile = rows.groupby(["expiry", "tenor"])["strike"].transform("nunique") >= 3
        smiles, terms = [], []
        for (expiry, tenor), smile in rows[in_smile].groupby(["expiry", "tenor"]):
            name = years(tenor) if is_cap else f"{years(expiry)} × {years(tenor)}"  # type: ignore[arg-type]
            if (smile["status"] == "fitted").any():
                smiles.append((f"{instrument} {name}", smile, "offset", "bp from ATM"))
        at_the_money = rows["offset"].abs() < 1
        rest = rows[~in_smile | (at_the_money & bool((at_the_money & ~in_smile).any()))]
        for _, strip in rest.groupby(rest["tenor"] * (not is_cap)):
            name = "caps" if is_cap else f"{instrument}s on {years(strip['tenor'].iloc[0])}"
            if (strip["status"] == "fitted").any():
                terms.append((name, strip, "expiry", "maturity, years" if is_cap else "expiry, years"))
        kinds += [panels for panels in (smiles, terms) if panels]
    chosen: list[Panel] = []
    for number, panels in enumerate(sorted(kinds, key=len)):
        left = _PANELS - len(chosen)
        chosen += _spread(
            panels, left if number == len(kinds) - 1 else min(_COLUMNS, left // (len(kinds) - number))
        )
    return sorted(chosen, key=lambda panel: panel[2] != "offset")


def _quotes(fit: Calibration) -> pd.DataFrame:
    market = fit.market
    return market.quotes.assign(
        market=fit.table["market_vol_bp"],
        model=fit.table["model_vol_bp"],
        offset=1e4 * (market.quotes["strike"] - market.quotes["forward"]),
    )


def smiles(fit: Calibration) -> Figure:
    quotes = _quotes(fit)
    panels = _panels(
        quotes[quotes["model"].notna() & quotes["market"].notna() & (quotes["status"] != "no_vega")]
    )
    rows = -(-len(panels) // _COLUMNS)
    figure = Figure(figsize=(11.5, 2.4 * rows))
    layout = figure.add_gridspec(
        rows, _COLUMNS, left=0.04, right=0.99, top=1 - 0.12 / rows, bottom=0.2 / rows, hspace=0.55, wspace=0.2
    )
    for number, (title, points, across, label) in enumerate(panels):
        axes, points = figure.add_subplot(layout[number]), points.sort_values(across)
        fitted = points["status"] == "fitted"
        axes.plot(points[across], points["model"], "-" if len(points) > 1 else "_", color=BLUE)
        for shown, face in ((fitted, INK), (~fitted, "white")):
            axes.plot(points[across][shown], points["market"][shown], "o", ms=4, color=INK, mfc=face)
        # Fixed positions and few ticks spare matplotlib most of its layout work.
        axes.set_title(title, fontsize=10, y=1.0)
        axes.set_xlabel(label, fontsize=8, color=GREY)
        axes.xaxis.set_label_coords(0.5, -0.17)
        axes.yaxis.set_label_coords(0, 0)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        tidy(axes)
    return figure


def _convergence(fit: Calibration) -> Figure:
    figure, history = Figure(figsize=(11.5, 2.6)), fit.history
    figure.subplots_adjust(left=0.05, right=0.99, bottom=0.18, top=0.88)
    titles = "Fit error, bp", "Distance left to the optimum, bp (dashed: converged)"
    for axes, column, title in zip(figure.subplots(1, 2), history, titles, strict=True):
        axes.semilogy(history[column], color=BLUE, marker="." if len(history) < 10 else "")
        axes.set_title(title, fontsize=10, y=1.0)
        axes.set_xlabel("step", fontsize=8, color=GREY)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        tidy(axes)
    errors = history["rmse_bp"]
    figure.axes[0].set_yticks([float(f"{tick:.2g}") for tick in np.geomspace(errors.min(), errors.max(), 5)])
    figure.axes[1].axhline(TOLERANCE_BP, color=GREY, linestyle="--", linewidth=1)
    return figure


def _heat_maps(quotes: pd.DataFrame, limit: float) -> list[dict[str, Any]]:
    maps = []
    for instrument, rows in quotes[quotes["status"] == "fitted"].groupby("instrument"):
        down = rows["expiry"].rename("maturity" if instrument == "cap" else "expiry")
        across = [offset_bucket(rows["strike"], rows["forward"]).rename("bp from ATM")]
        if instrument == "swaption":
            across = [rows["tenor"], *(offsets for offsets in across if offsets.nunique() > 1)]
        for columns in across:
            high, low = (grid(rows["model"] - rows["market"], down, columns, how) for how in ("max", "min"))
            maps.append(
                heat_map(f"{str(instrument).capitalize()}s", high.where(high > -low, low), "z.1f", limit)
            )
    return maps


def _swap_correlations(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11.5, 3.0))
    axes = figure.add_axes((0.05, 0.16, 0.78, 0.8))
    axes.set_prop_cycle(color=LINES)
    for (first, second), pair in rows.sort_values("expiry").groupby(["tenor1", "tenor2"]):
        name = correlations.pair_name(first, second)  # type: ignore[arg-type]
        (line,) = axes.plot(pair["expiry"], pair["correlation"], ".-", label=name)
        axes.plot(pair["expiry"], pair["target"], "o", ms=8, color=line.get_color(), mfc="none")
    axes.set_xlabel("expiry, years", fontsize=8, color=GREY)
    axes.set_ylim(min(rows[["target", "correlation"]].min().min() - 0.02, 0.7), 1.01)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), fontsize=9, frameon=False)
    tidy(axes)
    return figure


def _parameters(model: jl.LiborModel) -> list[tuple[str, dict[str, Any]]]:
    """One table of the constants, and one for each set of knots."""
    leaves = jax.tree.leaves((model.process, model.loadings, model.clock))
    pairs = zip(model.labels(), np.concatenate([np.ravel(leaf) for leaf in leaves]), strict=True)
    columns: dict[str, dict[float | None, float]] = {}
    for label, value in pairs:
        if label is not None:
            columns.setdefault(label[0], {})[label[1]] = value
    constants = {name: column[None] for name, column in columns.items() if None in column}
    constants["horizon"] = float(model.horizon)
    tables = {"Constants": pd.DataFrame({"name": list(constants), "value": list(constants.values())})}
    for name, column in columns.items():
        if name not in constants:
            kind = name.partition("[")[0].split()[-1]
            knots = pd.DataFrame({"maturity" if kind == "G" else "time": map(years, column)})  # type: ignore[arg-type]
            tables.setdefault(_CAPTIONS.get(kind, kind), knots)[name] = list(column.values())
    return [(name, table(frame, **dict.fromkeys(frame.columns, ".5f"))) for name, frame in tables.items()]


def report(fit: Calibration) -> str:
    market, record = fit.market, fit._record
    starts = [years(start) for start in record.forward_starts]
    later = correlations.table(record.swap_correlations)
    two_places = dict.fromkeys(["rmse_bp", "worst_bp", "market_bp", "model_bp", "error_bp"], ".2f")
    frozen = [f"Frozen: {', '.join(fit._setup.frozen)}."] if fit._setup.frozen else []
    return render(
        "calibration.html",
        title=f"Calibration to {market.name}",
        stamp=stamp(market.conventions),
        warnings=fit.warnings,
        headline=summary.headline(fit),
        conventions=market.conventions.describe().rstrip("."),
        notes=[*frozen, *market.warnings],
        errors=table(summary.errors_by_instrument(fit), **two_places),
        statuses=table(summary.statuses(fit)),
        worst=table(summary.worst_quotes(fit, 8), **two_places),
        targets=None if fit.targets is None else table(fit.targets, error_bp="z.2f"),
        smiles=picture(smiles(fit)),
        heat=_heat_maps(_quotes(fit), 5 * float(fit._fitted["error_bp"].abs().quantile(0.75))),
        convergence=picture(_convergence(fit)),
        quadrature=f"{record.quadrature_bp:.2g}",
        parameters=_parameters(fit.model),
        swap_rates=picture(_swap_correlations(later)) if len(later) else None,
        doubts=fit._correlation_doubts,
        is_cube=fit._is_cube,
        correlation=heat_map("By start", pd.DataFrame(record.correlation, starts, starts), ".2f", 1.0),
    )

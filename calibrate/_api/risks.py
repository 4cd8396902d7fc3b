"""`risk` and its result."""

import csv
import dataclasses
import html
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import jaxlibor as jl

from .._fit.result import Calibration
from .._folder import write_folder
from .._market import Conventions
from .._marks.desk import File, Progress, Trades, open_desk, quietly
from .._output import as_text, to_csv
from .._readers import read_scenarios
from .._risk.result import RiskTables, worth_writing
from .._risk.run import CURVE_SHIFTS_BP, VOL_SHIFTS_BP, Wanted, run
from .._risk.terms import terms_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each table, and the option that asks for it, if any does.
_TABLES = {
    **dict.fromkeys(("trades", "terms", "portfolio", "ladder", "vega_by_expiry")),
    "cross_gamma": "cross_gamma",
    "hedges": "hedges",
    "hedged": "hedges",
    "scenarios": "scenarios",
    "named_scenarios": "scenarios",
    "ranges": "ranges",
    "subtotals": None,
    "doubtful_quotes": "marks",
}


def file_names(xlsx: bool, **asked: object) -> list[str]:
    """All that `Risk.save` may write after a run with these options."""
    tables = [f"risk_{name}.csv" for name, option in _TABLES.items() if option is None or asked[option]]
    return ["report.html", "greeks.csv", *tables, *["risk.xlsx"] * xlsx]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(RiskTables):
    """Risk in the trades' currency. Tables have a row for each trade id; `.sum()` gives the portfolio's.

    Attributes:
        trades: Price, total delta, gamma, total vega, theta and a note on each trade.
        delta: Per 1 bp rise of each curve input, with the quotes' normal volatilities and strikes held.
        delta_parameters_held: The same, with the model's parameters and the corrections held instead.
        vega: Per 1 bp rise of each fitted quote's normal volatility.
        correlation: Per rise of 0.01 in the correlation of each pair of swap rates, by expiry.
        target: Per 1 bp rise of the price of each of the fit's targets, as a share of its notional.
        parameters: Per unit of each of the model's parameters.
        cross_gamma: The portfolio's second derivatives in the curve inputs, per bp².
        hedges: The notional to hold of each hedge, and its terms. `hedged` is the risk before and after.
        scenarios: The change in the portfolio's value, by curve shift and volatility shift in bp.
        named_scenarios: The same for the steepener, the flattener, the twists and those of `scenarios=`.
        ranges: Each trade's price under this fit (column 0) and under others that are as good.
        marks: Whether every price and measure is that of the marks. `trades` then has `model_price` too.
        doubtful_quotes: With marks, the quotes set aside, not matched or at a negative butterfly.
        terms: Each trade as it was resolved. `skipped` has the messages on rows that were left out.

    What was not asked for is None, and so is all that needs vega if the fit is not at its optimum.
    """

    _conventions: Conventions

    def _heading(self) -> str:
        known = ", ".join(filter(None, (self._conventions.currency, self._conventions.date)))
        return f"{self._title()} ({known})" if known else self._title()

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        tables = {name: getattr(self, name) for name in _TABLES}
        return {name: t.reset_index() if t is not None and t.index.name else t for name, t in tables.items()}

    def save(self, folder: str | os.PathLike[str], *, xlsx: bool = False) -> None:
        """Write report.html, greeks.csv and risk_NAME.csv for each other table; if `xlsx`, risk.xlsx."""
        from .._report.risk import report  # Matplotlib is slow to import.

        tables = self._tables()
        files: dict[str, Any] = {
            "greeks.csv": _long_csv(self._wide()),
            **{
                f"risk_{name}.csv": None if table is None else to_csv(table) for name, table in tables.items()
            },
            "risk.xlsx": self._workbook() if xlsx else None,
            "report.html": report(self, self._conventions),
        }
        write_folder(folder, files)

    def plot(self) -> "Figure":
        """The delta ladder."""
        from .._report.risk import ladder

        return ladder(self)

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (self._heading(), *self.warnings))
        return lines + self.trades.to_html(max_rows=20, na_rep="", float_format="{:,.6g}".format)

    def _workbook(self) -> bytes:
        from .._report.workbook import workbook

        by_trade = {
            name: getattr(self, name)
            for name in ("delta", "delta_parameters_held", "vega", "correlation", "target", "parameters")
        }
        sheets = self._tables() | {name: t if t is None else t.reset_index() for name, t in by_trade.items()}
        notes = pd.DataFrame({"note": [self._heading(), *self.warnings, *self.skipped]})
        return workbook(
            {name: table for name, table in sheets.items() if table is not None} | {"notes": notes}
        )


def _cells(*cells: object) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\n")


def _long_csv(wide: pd.DataFrame) -> Iterator[str]:
    """`Risk.greeks`, a trade at a time, since a large book has millions of rows."""
    yield "id,measure,bucket,value\n"
    labels = np.array([_cells(*label) for label in wide.columns], dtype=object)
    for name, row, kept in zip(map(_cells, wide.index), wide.to_numpy(), worth_writing(wide), strict=True):
        entries = zip(labels[kept].tolist(), row[kept].tolist(), strict=True)
        yield "".join([f"{name},{label},{value!r}\n" for label, value in entries])


def risk(
    fit: Calibration | jl.LiborModel,
    trades: Trades,
    *,
    curve: File | jl.Curve | None = None,
    date: str | None = None,
    fixings: File | None = None,
    marks: bool = True,
    hedges: Trades | None = None,
    cross_gamma: bool = False,
    ranges: int = 0,
    curve_shifts_bp: Sequence[float] = CURVE_SHIFTS_BP,
    vol_shifts_bp: Sequence[float] = VOL_SHIFTS_BP,
    scenarios: File | None = None,
    follow: Iterable[str] = (),
    set_aside: Iterable[str] = (),
    skip_bad: bool = False,
    conventions: Mapping[str, Any] | None = None,
    progress: Progress = quietly,
) -> Risk:
    """Delta, gamma, vega, theta and parameter sensitivities of each trade. `Risk` gives their conventions.

    Args:
        fit, trades, curve, date, fixings, follow, set_aside, skip_bad, conventions, progress: As for `price`.
            A bare model has no quotes, and so no marks or vega, and its delta holds the parameters.
        marks: Whether every measure is that of the marks, which match the quotes, and not of the model.
        hedges: Options to offset the vega with, and swaps for the delta. Their notionals may be left out.
        cross_gamma: Whether to find the portfolio's whole gamma matrix.
        ranges: How many other equally good fits to price each trade on.
        curve_shifts_bp, vol_shifts_bp: The parallel scenarios. Leave both empty to have no default ones.
        scenarios: A file or table of `scenario, kind, expiry, tenor, shift`: named moves to value as well.
    """
    desk = open_desk(fit, curve, date, fixings, conventions)
    named = None if scenarios is None else read_scenarios(scenarios)
    wanted = Wanted(bool(marks), cross_gamma, ranges, curve_shifts_bp, vol_shifts_bp, named)
    wanted.check(desk, hedges is not None)
    held, offered = (
        desk.read(trades, skip_bad=skip_bad),
        None if hedges is None else desk.read(hedges, notional=1.0),
    )
    tables = vars(run(desk.with_quotes(follow, set_aside), held, offered, wanted, progress))
    if offered is not None and tables["hedges"] is not None:
        tables["hedges"] = tables["hedges"].join(terms_table(offered).loc[:, "start":])
    return Risk(**tables, _conventions=desk.conventions)

"""`explain`, and its files."""

import os
from pathlib import Path

import pandas as pd

from .._fit.result import Calibration
from .._output import check_folder, to_csv, write_folder
from .._risk import explain as attribution
from .._risk.explain import Explanation
from .._valuation.books import Progress, quietly
from .._valuation.desk import File, Trades


def save(result: Explanation, folder: str | os.PathLike[str]) -> None:
    from .._report.explain import report  # Matplotlib is slow to import.

    check_folder(folder, for_fit=False)
    tables = {
        "explain.csv": result.trades,
        "explain_inputs.csv": result.inputs,
        "explain_quotes.csv": result.quotes,
    }
    if result.subtotals is not None:
        tables["explain_subtotals.csv"] = result.subtotals
    write_folder(
        folder, {name: to_csv(table) for name, table in tables.items()} | {"report.html": report(result)}
    )
    if result.subtotals is None:
        Path(folder, "explain_subtotals.csv").unlink(missing_ok=True)


def explain(
    before: Calibration,
    after: Calibration,
    trades: Trades,
    *,
    trades_after: Trades | None = None,
    fixings: File | None = None,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """The change in each trade's mark between two fits, and its causes, as in explain.csv.

    `pnl` is `after - before + cash_flow`, and the columns after it sum to it: `theta`, `delta`, `gamma`,
    `vega`, `cross`, `new_trades` and `unexplained`.

    Args:
        trades: The book on the first date, on which its tenors and ATM strikes are fixed.
        trades_after: The book on the second date, if it has changed. Trades are matched by id.
        fixings: Past fixings. A rate that fixed between the dates and is not there is the first curve's.

    The result's `attrs` has the `warnings`, and `subtotals` by label as records.
    """
    result = attribution.explain(before, after, trades, trades_after, fixings, progress)
    sums = [] if result.subtotals is None else result.subtotals.to_dict("records")
    result.trades.attrs = {"warnings": result.warnings, "subtotals": sums}
    return result.trades

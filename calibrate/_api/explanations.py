"""`explain`, and its files."""

import os
from collections.abc import Iterable

import pandas as pd

from .._fit.result import Calibration
from .._folder import write_folder
from .._marks.desk import File, Progress, Trades, quietly
from .._marks.surface import as_labels
from .._output import to_csv
from .._risk import explain as attribution
from .._risk.explain import Explanation

FILES = ("explain.csv", "explain_inputs.csv", "explain_quotes.csv", "explain_subtotals.csv", "report.html")


def save(result: Explanation, folder: str | os.PathLike[str]) -> None:
    from .._report.explain import report  # Matplotlib is slow to import.

    tables = result.trades, result.inputs, result.quotes, result.subtotals
    contents = *(None if table is None else to_csv(table) for table in tables), report(result)
    write_folder(folder, dict(zip(FILES, contents, strict=True)))


def explain(
    before: Calibration,
    after: Calibration,
    trades: Trades,
    *,
    trades_after: Trades | None = None,
    fixings: File | None = None,
    follow: Iterable[str] = (),
    set_aside: Iterable[str] = (),
    progress: Progress = quietly,
) -> pd.DataFrame:
    """The change in each trade's mark between two fits, and its causes, as in explain.csv.

    `pnl` is `after - before + cash_flow`, and the columns after it sum to it: `theta`, `delta`, `gamma`,
    `vega`, `cross`, `new_trades` and `unexplained`.

    Args:
        trades: The book on the first date, on which its tenors and ATM strikes are fixed.
        trades_after: The book on the second date, if it has changed. Trades are matched by id.
        fixings: Past fixings. A rate that fixed between the dates and is not there is the first curve's.
        follow, set_aside: As for `price`, on whichever day has the quote.

    The result's `attrs` has the `warnings`, and `subtotals` by label as records.
    """
    result = attribution.explain(
        before, after, trades, trades_after, fixings, (as_labels(follow), as_labels(set_aside)), progress
    )
    sums = [] if result.subtotals is None else result.subtotals.to_dict("records")
    result.trades.attrs = {"warnings": result.warnings, "subtotals": sums}
    return result.trades

"""`var`, `backtest` and their results."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from jaxlibor.extend import require_float64

from .._errors import InputError
from .._fit.result import Calibration
from .._folder import Folder, check_folder, own_text, write_folder
from .._history import backtest as walking
from .._history.var import VarTables, value_at_risk
from .._marks.desk import File, Progress, Trades, open_desk, quietly
from .._output import to_csv
from .._readers import History

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VAR_FILES = (
    "var.csv",
    "var_scenarios.csv",
    "var_trades.csv",
    "var_worst_days.csv",
    "var_slips.csv",
    "report.html",
)
_BACKTEST_FILES = ("backtest.csv", "backtest_days.csv", "backtest_trades.csv", "report.html")
_PROGRESS = "backtest_progress.json"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ValueAtRisk(VarTables):
    """One day's losses, as positive numbers in the trades' currency.

    Attributes:
        var: `book, confidence, var, expected_shortfall`. The first rows are the whole portfolio's.
        scenarios: `date, pnl`: the portfolio's profit if today saw the move to that date.
        by_trade: The same, with a column for each trade.
        contributions: Each trade's part of the portfolio's two figures, at the first confidence.
        worst_days: Those with the largest losses, and what moved on them, in bp.
        slips: The moves in the history that were set aside, and those of their neighbours.
    """

    def __repr__(self) -> str:
        _, level, loss, _ = self.var.iloc[0]
        return f"<Value at risk at {100 * level:g}%: {loss:,.6g}, from {len(self.scenarios)} days>"

    def save(self, folder: Folder) -> None:
        """Write report.html, var.csv, var_scenarios.csv and the other tables."""
        from .._report.history import var_report  # Matplotlib is slow to import.

        tables = self.var, self.scenarios, self.contributions, self.worst_days, self.slips
        write_folder(folder, dict(zip(VAR_FILES, (*map(to_csv, tables), var_report(self)), strict=True)))

    def plot(self) -> "Figure":
        """The distribution of the profits, and each day's."""
        from .._report.history import distribution

        return distribution(self)


def var(
    fit: Calibration,
    trades: Trades,
    history: str | os.PathLike[str],
    *,
    confidence: float | Sequence[float] = (0.99, 0.95),
    first: str | None = None,
    last: str | None = None,
    fixings: File | None = None,
    follow: Iterable[str] = (),
    set_aside: Iterable[str] = (),
    progress: Progress = quietly,
) -> ValueAtRisk:
    """Historical value at risk and expected shortfall over one day, by full revaluation of the marks.

    Args:
        trades, fixings, follow, set_aside, progress: As for `price`.
        history: A market folder whose curve and quotes have a column of dates.
        confidence: One or more levels. 0.99 needs 100 daily moves.
        first, last: The dates between which the history is used; by default all of it.
    """
    if not isinstance(fit, Calibration):
        raise InputError(f"var needs the quotes of a fit, from calibrate.fit or calibrate.load; got {fit!r}")
    desk, levels = (
        open_desk(fit, fixings=fixings),
        [confidence] if isinstance(confidence, float | int) else confidence,
    )
    held, desk = desk.read(trades), desk.with_quotes(follow, set_aside)
    return ValueAtRisk(**vars(value_at_risk(desk, held, History(history, first, last), levels, progress)))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest(walking.BacktestTables):
    """A book's profits through a history, in the trades' currency.

    Attributes:
        trades: `date, id, mark, pnl, hedged_pnl, unexplained`. The first day has only marks.
        days: Each day's fit, its jumps, the book's totals, and the `var` that was forecast for it.
    """

    def __repr__(self) -> str:
        return f"<Backtest over {len(self.days)} days: {self.unexplained_share:.2%} unexplained>"

    def save(self, folder: Folder) -> None:
        """Write report.html, backtest.csv, backtest_days.csv and backtest_trades.csv."""
        from .._report.history import backtest_report  # Matplotlib is slow to import.

        contents = *map(to_csv, (self.trades, self.days, self.by_trade)), backtest_report(self)
        write_folder(folder, dict(zip(_BACKTEST_FILES, contents, strict=True)))

    def plot(self) -> "Figure":
        """The profits, hedged and not; the breaches of the value at risk; and the jumps."""
        from .._report.history import walk

        return walk(self)


def backtest(
    history: str | os.PathLike[str],
    trades: File,
    *,
    hedges: File | None = None,
    fixings: File | None = None,
    model: str | None = None,
    first: str | None = None,
    last: str | None = None,
    out: Folder | None = None,
    progress: Progress = quietly,
) -> Backtest:
    """Walk a book through a history: refit, mark, age, exercise, hedge and explain it on each day.

    Args:
        history: A market folder whose curve and quotes have a column of dates.
        trades: The book on the first day, on which its tenors and ATM strikes are fixed.
        hedges: Instruments that are struck afresh each day; by default par swaps and ATM straddles.
        fixings: Past fixings. A rate that is not there comes from the curve of the day before.
        model: As for `fit`.
        first, last: The dates between which the history is used; by default all of it.
        out: A folder for the results. Each day is saved there, and a later run goes on from the last.
    """
    require_float64()
    if out is not None:
        check_folder(out, (*_BACKTEST_FILES, _PROGRESS))

    def save(text: str) -> None:
        if out is not None:
            write_folder(out, {_PROGRESS: text})

    saved, days = None if out is None else own_text(out, _PROGRESS), History(history, first, last)
    result = Backtest(**vars(walking.backtest(days, trades, hedges, fixings, model, saved, save, progress)))
    if out is not None:
        result.save(out)
    return result

"""`jaxlibor var` and `backtest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .. import _api
from .._api.histories import VAR_FILES
from .._folder import check_folder
from .._text import Style, at, number
from .options import Model, text
from .terminal import say, show, warn, working
from .trades import FitFolder, Fixings, Follow, SetAside, Trades

First = Annotated[str | None, text("Leave out the days before this one.", "DATE", "--from")]
Last = Annotated[str | None, text("Leave out the days after this one.", "DATE", "--to")]
_HISTORY = "A market folder whose files have a column of dates."


def var(
    fit: FitFolder,
    trades: Trades,
    history: Annotated[Path, text(_HISTORY, "DIR")],
    out: Annotated[Path, text("The folder to write report.html and var.csv to.", "DIR")],
    confidence: Annotated[str, text("One or more levels; 0.99,0.95 by default.", "LEVELS")] = "0.99,0.95",
    first: First = None,
    last: Last = None,
    fixings: Fixings = None,
    follow: Follow = None,
    set_aside: SetAside = None,
) -> None:
    """Historical value at risk and expected shortfall over one day."""
    with at("--confidence"):
        levels = [number(part, Style(), "level").value() for part in confidence.split(",")]
    check_folder(out, VAR_FILES)
    loaded = _api.load(fit)
    with working("Finding the value at risk") as update:
        result = _api.var(
            loaded,
            trades,
            history,
            confidence=levels,
            first=first,
            last=last,
            fixings=fixings,
            follow=follow or (),
            set_aside=set_aside or (),
            progress=update,
        )
    result.save(out)
    warn(result.warnings)
    say(f"One day's losses, from {len(result.scenarios)} moves:")
    show(result.var.head(30), ",.7g")
    say(f"\nWrote report.html, var.csv and var_scenarios.csv to {out}")


def backtest(
    history: Annotated[Path, Argument(help=_HISTORY)],
    trades: Trades,
    out: Annotated[Path, text("The folder to write to. A run that was stopped goes on from there.", "DIR")],
    hedges: Annotated[Path | None, text("Struck daily; by default swaps and straddles.", "TRADES")] = None,
    fixings: Fixings = None,
    model: Model = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Refit, mark, hedge and explain a book on each day of a history."""
    with working("Backtesting") as update:
        result = _api.backtest(
            history,
            trades,
            hedges=hedges,
            fixings=fixings,
            model=model,
            first=first,
            last=last,
            out=out,
            progress=update,
        )
    warn(result.warnings)
    (count, expected), days = result.breaches, len(result.days)
    say(f"Over {days} days, {result.unexplained_share:.2%} of the gross profit and loss is unexplained.")
    if expected:
        say(f"The value at risk was breached on {count} days, against {expected:.1f} expected.")
    table = result.by_trade.head(30)
    show(table.assign(unexplained_share=table["unexplained_share"].map("{:.1%}".format, "ignore")), "z,.2f")
    say(f"\nWrote report.html and backtest.csv to {out}")

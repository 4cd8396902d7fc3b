"""`jaxlibor exposure`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .. import _api
from .._api.exposures import FILES
from .._folder import check_folder
from .options import text
from .terminal import say, show, warn, working
from .trades import FitFolder, Fixings, Trades


def exposure(
    fit: FitFolder,
    trades: Trades,
    out: Annotated[Path, text("The folder to write report.html and exposure.csv to.", "DIR")],
    dates: Annotated[
        str | None, text("Tenors or dates, such as 1Y,3Y,5Y; by default about 40.", "LIST")
    ] = None,
    paths: Annotated[int, text("The number of paths; 10000 by default.", "N")] = 10_000,
    credit: Annotated[
        Path | None, text("Spreads and recoveries by counterparty, for the CVA.", "FILE")
    ] = None,
    greeks: Annotated[bool, Option(help="With --credit, also find the CVA's delta and vega.")] = True,
    fixings: Fixings = None,
) -> None:
    """Each counterparty's future exposure, and its CVA."""
    check_folder(out, FILES[: 3 if credit else 2])
    loaded = _api.load(fit)
    with working("Simulating") as update:
        result = _api.exposure(
            loaded,
            trades,
            dates=dates,
            paths=paths,
            credit=credit,
            greeks=greeks,
            fixings=fixings,
            progress=update,
        )
    result.save(out)

    from .._report.exposure import totals  # Matplotlib is slow to import.

    warn(result.warnings)
    say("At the model's prices, with no collateral and no wrong-way risk:")
    show(totals(result).head(30), ",.7g")
    say(f"\nWrote report.html{', cva.csv' * bool(credit)} and exposure.csv to {out}")

"""`jaxlibor calibrate`."""

import importlib
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument

from .._api import fit
from .._errors import InputError
from .._fit import summary
from .._folder import FIT_FILES, check_folder
from .._readers import example_market, read_market
from . import options as o
from .terminal import say, show, warn, working


def calibrate(
    market: Annotated[
        Path | None, Argument(help="A market folder. Without one, a synthetic example.")
    ] = None,
    quotes: Annotated[
        list[Path] | None, o.text("Use in place of the market's quotes. Repeatable.", "FILE")
    ] = None,
    out: Annotated[Path, o.text("The folder to write the fit to; ./fit by default.", "FIT")] = Path("fit"),
    min_expiry: o.MinExpiry = None,
    max_maturity: o.MaxMaturity = None,
    max_offset: o.MaxOffset = None,
    model: o.Model = None,
    driver: o.Driver = None,
    dim: o.Dim = None,
    blocks: o.Blocks = None,
    correlations: o.Correlations = None,
    targets: Annotated[Path | None, o.text("Other trades to fit, with a `price` column.", "FILE")] = None,
    horizon: o.Horizon = None,
    optimizer: o.Optimizer = "gauss-newton",
    freeze: o.Freeze = None,
    seed: o.Seed = 0,
    starts: o.Starts = 1,
    max_steps: o.MaxSteps = 1000,
    start: o.Start = None,
    anchor: o.Anchor = None,
    date: Annotated[str | None, o.text("The date to take from a history of quotes.", "DATE")] = None,
    quote_type: Annotated[str | None, o.text("For files that lack it: normal, black, ...", "TYPE")] = None,
    unit: Annotated[str | None, o.text("For files that lack it: bp, % or decimal.", "UNIT")] = None,
    sheet: Annotated[str | None, o.text("The sheet of a workbook.", "NAME")] = None,
) -> None:
    """Fit a model to a market's caps and swaptions."""
    limits = o.limits(horizon, min_expiry, max_maturity, max_offset)
    check_folder(out, FIT_FILES)
    if market is not None:
        data = read_market(market, quotes=quotes, date=date, quote_type=quote_type, unit=unit, sheet=sheet)
    elif quotes or date or quote_type or unit or sheet:
        raise InputError("--quotes, --date, --quote-type, --unit and --sheet need a MARKET folder")
    else:
        data = example_market()
    warn(data.warnings)
    o.repeat_warnings(start, anchor)

    # The report's libraries load while XLA, which needs no Python, compiles and runs.
    loading = threading.Thread(target=importlib.import_module, args=["calibrate._report.calibration"])
    loading.start()

    with working(f"Calibrating to {data.name}") as update:
        result = fit(
            data,
            model=model,
            driver=driver,
            dim=dim,
            blocks=blocks,
            correlations=correlations,
            targets=targets,
            freeze=o.frozen(freeze),
            start=start,
            anchor=anchor,
            optimizer=optimizer,
            max_steps=max_steps,
            seed=seed,
            starts=starts,
            progress=lambda step, error_bp: update(f"step {step}, {error_bp:.2f} bp"),
            **limits,
        )
    loading.join()
    result.save(out)

    warn(result.market.warnings[len(data.warnings) :])
    warn(result.warnings)
    say(summary.headline(result))
    say(data.conventions.describe())
    if len(counts := summary.statuses(result)) > 1:
        say("Rows: " + ", ".join(f"{rows:,} {status}" for status, rows in counts.itertuples(index=False)))
    show(summary.errors_by_instrument(result))
    show(summary.worst_quotes(result, 5).rename(columns={"quote": "worst quotes"}))
    if result.targets is not None:
        show(result.targets)
    say(f"\nWrote model.json, fit.csv and report.html to {out}")

"""`jaxlibor price`, `risk` and `explain`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Exit, Option

import jaxlibor as jl

from .. import _api
from .._api import explanations, load, risks
from .._errors import InputError
from .._folder import check_folder
from .._output import to_csv
from .._risk import explain as attribution
from .._risk import run
from .options import text
from .terminal import say, show, tell, warn, working

FitFolder = Annotated[Path, Argument(help="A folder written by calibrate.")]
Trades = Annotated[Path, Argument(help="A file with id, instrument, expiry, tenor, strike and notional.")]
Curve = Annotated[Path | None, text("A newer curve to price on, without refitting.", "FILE")]
Date = Annotated[str | None, text("The date of that curve.", "DATE")]
Fixings = Annotated[Path | None, text("Past fixings, for trades that have begun.", "FILE")]
Follow = Annotated[
    list[str] | None, text("Match this quote even if it looks like a slip. Repeatable.", "QUOTE")
]
SetAside = Annotated[
    list[str] | None, text('Do not match this quote, such as "cap 5Y 0.04". Repeatable.', "QUOTE")
]
SkipBad = Annotated[bool, Option("--skip-bad", help="Value the good rows, list the bad, and exit with 1.")]

_MOST_SUBTOTALS = 30
_METHODS = {
    "exact": jl.Fourier,
    "corrected": jl.CorrectedFourier,
    "fft": jl.FFT,
    "edgeworth": jl.Edgeworth,
    "montecarlo": jl.MonteCarlo,
}


def price(
    fit: FitFolder,
    trades: Trades,
    curve: Curve = None,
    method: Annotated[str, text(f"fourier (default), {', '.join(_METHODS)}.", "NAME")] = "fourier",
    date: Date = None,
    fixings: Fixings = None,
    marks: Annotated[bool, Option(help="Also mark the trades to the quotes.")] = True,
    follow: Follow = None,
    set_aside: SetAside = None,
    skip_bad: SkipBad = False,
) -> None:
    """Price trades on a fit, as CSV on standard output."""
    if method not in ("fourier", *_METHODS):
        raise InputError(f"--method must be one of fourier, {', '.join(_METHODS)}; got {method!r}")
    result, chosen = load(fit), _METHODS[method]() if method in _METHODS else None
    with working("Pricing") as update:
        table = _api.price(
            result,
            trades,
            curve=curve,
            date=date,
            fixings=fixings,
            method=chosen,
            marks=marks,
            follow=follow or (),
            set_aside=set_aside or (),
            skip_bad=skip_bad,
            progress=update,
        )
    warn(table.attrs["warnings"])
    if doubtful := int(table["note"].str.contains("unreliable").sum()):
        warn([f"the Edgeworth series is unreliable for {doubtful} of the trades (see note); use fourier"])
    sys.stdout.write(to_csv(table))
    if sums := table.attrs["subtotals"]:
        tell(pd.DataFrame(sums).to_string(index=False, float_format="{:,.2f}".format, na_rep=""))
    _end(table.attrs["skipped"])


def _end(skipped: Sequence[str]) -> None:
    for cause in skipped:
        tell(f"left out: {cause}")
    if skipped:
        raise Exit(1)


def _shifts(given: str | None, default: tuple[float, ...], flag: str) -> tuple[float, ...]:
    if given is None:
        return default
    try:
        return tuple(float(part.strip().removesuffix("bp")) for part in given.split(",") if part.strip())
    except ValueError:
        raise InputError(f"{flag} takes numbers of bp, such as -25,25; got {given!r}") from None


def risk(
    fit: FitFolder,
    trades: Trades,
    out: Annotated[Path, text("The folder to write report.html and greeks.csv to.", "DIR")],
    curve: Curve = None,
    marks: Annotated[bool, Option(help="Take the risk of the marks, or else of the model.")] = True,
    hedges: Annotated[Path | None, text("Options and swaps to offset vega and delta with.", "TRADES")] = None,
    cross_gamma: Annotated[bool, Option("--cross-gamma", help="Also find the whole gamma matrix.")] = False,
    ranges: Annotated[int, text("Also price on this many other equally good fits.", "N")] = 0,
    curve_shifts: Annotated[str | None, text("The scenarios' curve shifts, such as -25,25.", "BP")] = None,
    vol_shifts: Annotated[str | None, text("The scenarios' volatility shifts, such as -10,10.", "BP")] = None,
    scenarios: Annotated[
        Path | None, text("Named moves of the curve, quotes and correlations.", "FILE")
    ] = None,
    date: Date = None,
    fixings: Fixings = None,
    follow: Follow = None,
    set_aside: SetAside = None,
    skip_bad: SkipBad = False,
    xlsx: Annotated[bool, Option("--xlsx", help="Also write the tables as risk.xlsx.")] = False,
) -> None:
    """Greeks, vega to each quote, hedges and scenarios."""
    by_curve = _shifts(curve_shifts, run.CURVE_SHIFTS_BP, "--curve-shifts")
    by_vol = _shifts(vol_shifts, run.VOL_SHIFTS_BP, "--vol-shifts")
    asked = {"marks": marks, "hedges": hedges, "cross_gamma": cross_gamma, "ranges": ranges}
    check_folder(out, risks.file_names(xlsx, scenarios=by_curve or by_vol or scenarios, **asked))
    loaded = load(fit)
    with working("Finding the risk") as update:
        result = _api.risk(
            loaded,
            trades,
            curve=curve,
            date=date,
            fixings=fixings,
            marks=marks,
            hedges=hedges,
            cross_gamma=cross_gamma,
            ranges=ranges,
            curve_shifts_bp=by_curve,
            vol_shifts_bp=by_vol,
            scenarios=scenarios,
            follow=follow or (),
            set_aside=set_aside or (),
            skip_bad=skip_bad,
            progress=update,
        )
    result.save(out, xlsx=xlsx)

    from .._report.risk import in_brief  # Matplotlib is slow to import.

    warn(result.warnings)
    if noted := int(result.trades["note"].str.contains("outside").sum()):
        warn([f"{noted} of the trades are outside the quotes that the model was fitted to; see their notes"])
    say(f"{result._heading()}, per bp, per 0.01 of correlation and per day:")
    for table in in_brief(result, _MOST_SUBTOTALS):
        show(table)
    say(f"\nWrote report.html and greeks.csv to {out}")
    _end(result.skipped)


def explain(
    fit_before: FitFolder,
    fit_after: Annotated[Path, Argument(help="The fit of a later date.")],
    trades: Trades,
    out: Annotated[Path, text("The folder to write report.html and explain.csv to.", "DIR")],
    trades_after: Annotated[
        Path | None, text("The book on the later date, if it has changed.", "FILE")
    ] = None,
    fixings: Fixings = None,
    follow: Follow = None,
    set_aside: SetAside = None,
) -> None:
    """Split the change in the marks between two fits into its causes."""
    check_folder(out, explanations.FILES)
    before, after = load(fit_before), load(fit_after)
    with working("Explaining") as update:
        result = attribution.explain(
            before, after, trades, trades_after, fixings, (follow or (), set_aside or ()), update
        )
    explanations.save(result, out)

    warn(result.warnings)
    say(f"{result.title}; {attribution.unexplained_share(result.trades):.2%} of the gross is unexplained:")
    show(result.trades.drop(columns="id").sum(skipna=False).to_frame().T, ",.8g")
    if result.subtotals is not None:
        show(result.subtotals.drop(columns=["before", "after"]).head(_MOST_SUBTOTALS), ",.8g")
    say(f"\nWrote report.html and explain.csv to {out}")

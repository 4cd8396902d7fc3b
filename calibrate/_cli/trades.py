"""`jaxlibor price` and `jaxlibor risk`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxlibor as jl

from .. import _api
from .._api import load
from .._errors import InputError
from .._output import check_folder, to_csv
from .._risk import run
from .options import text
from .terminal import say, show, warn, working

FitFolder = Annotated[Path, Argument(help="A folder written by calibrate.")]
Trades = Annotated[Path, Argument(help="A file with id, instrument, expiry, tenor, strike and notional.")]
Curve = Annotated[Path | None, text("A newer curve to price on, without refitting.", "FILE")]
Date = Annotated[str | None, text("The date of that curve.", "DATE")]
Fixings = Annotated[Path | None, text("Past fixings, for caps and floors that have begun.", "FILE")]

_METHODS = {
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
) -> None:
    """Price trades on a fit, as CSV on standard output."""
    if method not in ("fourier", *_METHODS):
        raise InputError(f"--method must be one of fourier, {', '.join(_METHODS)}; got {method!r}")
    result, chosen = load(fit), _METHODS[method]() if method in _METHODS else None
    table = _api.price(result, trades, curve=curve, date=date, fixings=fixings, method=chosen)
    warn([*result.warnings, *table.attrs["warnings"]])
    if doubtful := int(table["note"].str.contains("unreliable").sum()):
        warn([f"the Edgeworth series is unreliable for {doubtful} of the trades (see note); use fourier"])
    sys.stdout.write(to_csv(table))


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
    hedges: Annotated[Path | None, text("Instruments to offset the vega with.", "TRADES")] = None,
    cross_gamma: Annotated[bool, Option("--cross-gamma", help="Also find the whole gamma matrix.")] = False,
    ranges: Annotated[int, text("Also price on this many other equally good fits.", "N")] = 0,
    curve_shifts: Annotated[str | None, text("The scenarios' curve shifts, such as -25,25.", "BP")] = None,
    vol_shifts: Annotated[str | None, text("The scenarios' volatility shifts, such as -10,10.", "BP")] = None,
    date: Date = None,
    fixings: Fixings = None,
) -> None:
    """Greeks, vega to each quote, hedges and scenarios."""
    by_curve = _shifts(curve_shifts, run.CURVE_SHIFTS_BP, "--curve-shifts")
    by_vol = _shifts(vol_shifts, run.VOL_SHIFTS_BP, "--vol-shifts")
    check_folder(out, for_fit=False)
    loaded = load(fit)
    with working("Finding the risk"):
        result = run.risk(
            loaded,
            trades,
            curve=curve,
            date=date,
            fixings=fixings,
            hedges=hedges,
            cross_gamma=cross_gamma,
            ranges=ranges,
            curve_shifts_bp=by_curve,
            vol_shifts_bp=by_vol,
        )
    result.save(out)

    warn(result.warnings)
    if noted := int(result.trades["note"].str.contains("outside").sum()):
        warn([f"{noted} of the trades are outside the quotes that the model was fitted to; see their notes"])
    say(f"Risk of {len(result.trades):,} trades, per bp and per day:")
    show(result.trades[["price", "delta", "gamma", "vega", "theta"]].sum(min_count=1).to_frame().T, ",.8g")
    if result.hedges is not None and result.hedged is not None:
        show(result.hedges.reset_index().rename(columns={"id": "hedge"}), ",.8g")
        show(result.hedged.reset_index(), ",.8g")
    say(f"\nWrote report.html and greeks.csv to {out}")

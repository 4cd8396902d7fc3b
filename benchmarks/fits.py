"""Fit errors in bp on each market, for each model and its peers, and on SOFR expiries left out of the fit."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd

import calibrate

from .common import MARKETS, SHARED, begin, market, peers

VARIANTS = {
    "smile": {"model": "smile"},
    "smile, dim 3": {"dim": 3},
    "shifted": {"model": "shifted"},
    "paper": {"model": "paper"},
}


def rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def describe(fit: calibrate.Fit) -> str:
    return f"{fit.rmse_bp:.2f} ({fit.message}; finer rule {fit._record.quadrature_bp:.1g})"


def peers_left_out(expiry: float) -> dict[str, float]:
    """The baseline's own fits without the SOFR swaptions of one expiry, and their errors on those."""
    baseline = SimpleNamespace(**runpy.run_path(str(SHARED / "baseline/quantlib_peers.py")))
    seen, unseen = (baseline.Market(SHARED / "markets" / MARKETS[0]) for _ in range(2))
    swaptions = seen.quotes.query("instrument == 'swaption'")
    unseen.quotes = swaptions[swaptions["expiry"].map(baseline.years) == expiry]
    seen.quotes = seen.quotes.drop(unseen.quotes.index)
    errors, left_out = {}, baseline.Swaptions(unseen)
    for kind in baseline.MODELS:
        baseline.fit(seen, parts := baseline.core(seen), kind)
        left_out.attach(parts[-1].model, baseline.G2_FINE_INTERVALS)
        errors[kind.__name__] = rms(left_out.errors())
    return errors


def main() -> None:
    begin()
    for name in MARKETS:
        others = {
            kind: round(found["rmse_bp"], 2) for kind, found in peers(name).items() if isinstance(found, dict)
        }
        print(name, others)
        for label, options in VARIANTS.items():
            try:
                print(f"  {label}: {describe(calibrate.fit(market(name), **options))}", flush=True)
            except calibrate.InputError as error:
                print(f"  {label}: {error}")
        whole = calibrate.fit(market(name, core=False), model="smile")
        quotes = whole.market.quotes.query("status == 'fitted' and instrument == 'swaption' and expiry >= 1")
        near = quotes.index[(quotes["strike"] - quotes["forward"]).abs() < 0.02 + 1e-9]
        print(
            f"  whole file: {describe(whole)}; "
            f"swaptions from 1Y within 200 bp: {rms(whole.table['error_bp'][near]):.2f}"
        )

    sofr = market()
    expiries = sofr.quotes["expiry"].where(sofr.quotes["instrument"] == "swaption")
    for expiry in (expiries.min(), 5.0, expiries.max()):
        errors = peers_left_out(expiry)
        for label, options in VARIANTS.items():
            fit = calibrate.fit(sofr, weights=1.0 * (expiries != expiry), horizon=20.0, **options)
            errors[label] = rms(fit.table["error_bp"][expiries == expiry])
        print(f"SOFR expiry {expiry:g}Y left out:", {k: round(v, 2) for k, v in errors.items()}, flush=True)


if __name__ == "__main__":
    main()

"""Fit errors in bp on each market, for each model and its peers, and on SOFR expiries left out of the fit."""

import numpy as np
import pandas as pd

import calibrate

from .common import MARKETS, begin, market, peers

VARIANTS = {
    "smile": {},
    "smile, dim 3": {"dim": 3},
    "shifted": {"model": "shifted"},
    "paper": {"model": "paper"},
}


def rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def describe(fit: calibrate.Fit) -> str:
    return f"{fit.rmse_bp:.2f} ({fit.message}; finer rule {fit._record.quadrature_bp:.1g})"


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
        whole = calibrate.fit(market(name, core=False))
        quotes = whole.market.quotes.query("status == 'fitted' and instrument == 'swaption' and expiry >= 1")
        near = quotes.index[(quotes["strike"] - quotes["forward"]).abs() < 0.02 + 1e-9]
        print(
            f"  whole file: {describe(whole)}; "
            f"swaptions from 1Y within 200 bp: {rms(whole.table['error_bp'][near]):.2f}"
        )

    sofr = market()
    expiries = sofr.quotes["expiry"].where(sofr.quotes["instrument"] == "swaption")
    for expiry in np.unique(expiries.dropna()):
        fit = calibrate.fit(sofr, weights=1.0 * (expiries != expiry), horizon=20.0)
        print(
            f"SOFR expiry {expiry:g}Y left out: {rms(fit.table['error_bp'][expiries == expiry]):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()

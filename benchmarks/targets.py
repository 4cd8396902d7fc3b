"""On each shared cube: a fit to two targets, and how far the seed and the quotes move two exotics."""

import numpy as np
import pandas as pd

import calibrate

from .common import MARKETS, SHARED, begin, market

COLUMNS = ["id", "instrument", "expiry", "tenor", "strike", "notional", "cms_tenor"]
EXOTICS = pd.DataFrame(
    [
        ["spread", "cms_spread_cap", "", "5Y", "0.5%", 1e4, "10Y-2Y"],
        ["bermudan", "bermudan_payer", "1Y", "19Y", "ATM", 1e4, ""],
    ],
    columns=COLUMNS,
)


def main() -> None:
    begin()
    for folder in sorted(SHARED.glob("cubes/*/")):
        cube = calibrate.read_market(folder)
        others = {"seed": 1}, {"seed": 2}, {"min_expiry": 1.0, "max_maturity": 21.0}
        fits = [calibrate.fit(cube, **options) for options in ({}, *others)]
        tables = [calibrate.price(fit, EXOTICS) for fit in fits]
        spread, bermudan = np.transpose([(table["price"][0], table["mark"][1]) for table in tables])
        print(
            f"{folder.name}: errors {np.round([fit.rmse_bp for fit in fits], 3)} bp; "
            "the Bermudan's mark spans "
            f"{np.ptp(bermudan) / bermudan[0]:.2%}, and the spread cap's price "
            f"{np.ptp(spread) / spread[0]:.2%}"
        )
        targets = EXOTICS.assign(price=tables[0]["mark"] * [1.2, 0.985])
        aimed = calibrate.fit(cube, targets=targets)
        misses = calibrate.price(aimed, EXOTICS)[["price", "mark"]].div(targets["price"], axis=0) - 1
        print(
            f"  with targets: {aimed.rmse_bp:.3f} bp, {aimed.message}; the model misses by up to "
            f"{misses['price'].abs().max():.3%}, and the marks by {misses['mark'].abs().max():.3%}",
            flush=True,
        )
    for name in MARKETS:
        errors = [calibrate.fit(market(name), optimizer=x).rmse_bp for x in ("gauss-newton", "lbfgs")]
        print(f"{name}, core: {errors[0]:.3f} bp, and by L-BFGS {errors[1]:.3f}", flush=True)


if __name__ == "__main__":
    main()

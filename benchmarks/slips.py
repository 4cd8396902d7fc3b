"""Slips: how many clean quotes are set aside, and how far one slipped quote moves its own mark."""

import dataclasses

import numpy as np
import pandas as pd

import calibrate

from .common import MARKETS, SHARED, begin, market
from .morning import COLUMNS

SAMPLE, FACTORS, LIMIT = 10, (1.3, 3, 10), 0.02


def clean(fit: calibrate.Fit) -> None:
    quotes = fit.market.quotes.reset_index().query("status == 'fitted'")
    table = calibrate.price(fit, [fit.market.trades[row] for row in quotes.index])
    aside = np.array(
        [f"the quote {label} (" in " ".join(table.attrs["warnings"]) for label in quotes["label"]]
    )
    misses = abs(table["mark_vol_bp"].to_numpy() - 1e4 * quotes["vol"].to_numpy())[~aside]
    print(
        f"{fit.market.name}: {aside.mean():.2%} of the quotes are set aside; {(misses > 1e-3).sum()} others "
        f"are marked over 0.001 bp away, and the worst {np.nanmax(misses):.2g}",
        flush=True,
    )


def slipped(fit: calibrate.Fit) -> None:
    """Each slip is followed by a refit. The slipped option's own mark is the one that moves most."""
    quotes, moves = fit.market.quotes, []
    fitted = np.flatnonzero(quotes["status"] == "fitted")
    for row in np.random.default_rng(0).choice(fitted, SAMPLE, replace=False):
        trade = [fit.market.trades[row]]
        before = calibrate.price(fit, trade)["mark"].item()
        for factor in FACTORS:
            vols = quotes["vol"] * np.where(np.arange(len(quotes)) == row, factor, 1.0)
            refit = calibrate.fit(dataclasses.replace(fit.market, quotes=quotes.assign(vol=vols)), start=fit)
            moves.append(abs(calibrate.price(refit, trade)["mark"].item() / before - 1))
            if moves[-1] > LIMIT:
                print(f"  {quotes['label'].iloc[row]} times {factor}: {moves[-1]:.1%}")
    print(f"  {sum(move > LIMIT for move in moves)} of {len(moves)} slips move the mark by over {LIMIT:.0%}")


def typed(fit: calibrate.Fit) -> None:
    """Three typing errors in the SOFR core, and the trades beside them."""
    rows = [["digital", "digital_cap", "4Y", "1Y", "3.8%"], ["caplet", "caplet", "66M", "3M", "4%"]]
    rows += [["cap", "cap", "", "5Y", "4%"], ["payer", "payer", "37M", "5Y", "3.75%"]]
    trades, quotes = pd.DataFrame(rows, columns=COLUMNS[:5]).assign(notional=1e8), fit.market.quotes
    is_cap = quotes.eval("instrument == 'cap' and tenor == 5 and abs(strike - 0.04) < 1e-9")
    is_money = quotes.eval("instrument == 'swaption' and expiry == 4 and tenor == 5 and strike == forward")
    before = calibrate.price(fit, trades).set_index("id")["mark"]
    for slip in (10e-4 * is_cap, 63e-4 * is_cap, 9 * quotes["vol"] * is_money):
        moved = dataclasses.replace(fit.market, quotes=quotes.assign(vol=quotes["vol"] + slip))
        moves = calibrate.price(calibrate.fit(moved, start=fit), trades).set_index("id")["mark"] / before - 1
        shown = ", ".join(f"{name} {move:+.2%}" for name, move in moves.items())
        print(f"  {quotes['label'][slip > 0].item()} up by {1e4 * slip.max():.0f} bp: {shown}", flush=True)


def main() -> None:
    begin()
    for folder in sorted(SHARED.glob("cubes/*/")):
        clean(calibrate.fit(calibrate.read_market(folder)))
    for name in MARKETS:
        clean(calibrate.fit(market(name, core=False)))
        clean(fit := calibrate.fit(market(name)))
        if name == MARKETS[0]:
            typed(fit)
            slipped(fit)


if __name__ == "__main__":
    main()

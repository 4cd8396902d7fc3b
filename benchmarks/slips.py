"""Slips: how many clean quotes are set aside, and how far one slipped quote moves its own mark."""

import dataclasses

import numpy as np

import calibrate

from .common import MARKETS, SHARED, begin, market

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


def main() -> None:
    begin()
    for folder in sorted(SHARED.glob("cubes/*/")):
        clean(calibrate.fit(calibrate.read_market(folder)))
    for name in MARKETS:
        clean(fit := calibrate.fit(market(name)))
        if name == MARKETS[0]:
            slipped(fit)


if __name__ == "__main__":
    main()

"""Every trade's deltas and quote vegas on the SOFR core fit, beside bumping each input and refitting."""

import dataclasses
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import begin, child, market, seconds

SAMPLE = 8


def mixed_trades(count: int) -> list:
    random, trades = np.random.default_rng(0), []
    for number in range(count):
        start, tenor = random.integers(6, 120) / 12, float(random.integers(1, 11))
        strike, notional = random.uniform(0.025, 0.055), random.normal() * 1e7
        if number % 4 == 0:
            trades.append(
                random.choice([jl.Cap, jl.Floor])(
                    0.0, tenor, strike, notional=notional, backward_looking=True
                )
            )
        elif number % 4 == 1:
            trades.append(jl.Caplet(start, start + 0.25, strike, notional=notional, backward_looking=True))
        else:
            trades.append(jl.Swaption(start, tenor, strike, number % 4 == 2, notional=notional))
    return trades


def bumping(fit: calibrate.Fit, trades: list) -> float:
    """One-sided bumps from a warm start. A sample of them is timed, and scaled up to all."""
    book, quotes, source = jl.Book(trades), fit.market.quotes, fit.market.source
    jl.price(fit.model, book)

    def vega(row: int) -> object:
        moved = dataclasses.replace(
            fit.market, quotes=quotes.assign(vol=quotes["vol"] + 1e-4 * (quotes.index == row))
        )
        return jl.price(calibrate.fit(moved, start=fit).model, book)

    vega(0)
    rows = np.linspace(0, len(quotes) - 1, SAMPLE).astype(int)
    refit = np.mean([seconds(lambda row=row: vega(row)) for row in rows])
    reprice = seconds(lambda: jl.price(fit.model, book), SAMPLE)
    return len(quotes) * refit + len(source.rates) * reprice


def measure(folder: str, count: int) -> None:
    fit, trades = calibrate.load(folder), mixed_trades(count)

    def run() -> calibrate.Risk:
        return calibrate.risk(fit, trades, curve_shifts_bp=[], vol_shifts_bp=[])

    result = {"trades": count, "first run": seconds(run), "whole run": seconds(run)}
    print(json.dumps(result | {"bumping": bumping(fit, trades)}))


def main() -> None:
    begin()
    with tempfile.TemporaryDirectory() as folder:
        calibrate.fit(market(), model="smile").save(folder)
        runs = [
            child(["-m", "benchmarks.risk", folder, count], Path(folder, "cache")) for count in (1000, 10_000)
        ]
    table = pd.DataFrame(
        [json.loads(run.output) | {"peak GB": run.gigabytes} for run in runs], ["small", "large"]
    )
    table["times faster"] = table["bumping"] / table["whole run"]
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    print(f"Seconds. Bumping is estimated from {SAMPLE} of the bumps.\n{table.round(2).to_string()}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        begin()
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        main()

"""Every trade's deltas and quote vegas on the SOFR core fit, beside bumping each input and refitting."""

import dataclasses
import functools
import json
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import begin, child, market, peers, seconds

SAMPLE, SCENARIOS = 8, 100


def mixed_trades(count: int, strips: bool = True) -> list:
    """Half are swaptions. The rest are caplets or, for every other one if `strips`, caps and floors."""
    random, trades = np.random.default_rng(0), []
    for number in range(count):
        start, tenor = random.integers(6, 120) / 12, float(random.integers(1, 11))
        strike, notional = random.uniform(0.025, 0.055), random.normal() * 1e7
        if number % 4 == 0 and strips:
            trades.append(
                random.choice([jl.Cap, jl.Floor])(
                    0.0, tenor, strike, notional=notional, backward_looking=True
                )
            )
        elif number % 4 < 2:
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


def measure(folder: str, count: int, strips: int) -> None:
    fit, trades = calibrate.load(folder), mixed_trades(count, bool(strips))
    if count > SCENARIOS:
        calibrate.risk(fit, trades).save(Path(folder, "risk"))
        return
    valuation, random = calibrate.valuation(fit, trades), np.random.default_rng(0)
    state = valuation.state
    shifts = random.normal(size=(SCENARIOS, 2)) * [8, 2]
    states = [state._replace(rates_bp=state.rates_bp + a, vols_bp=state.vols_bp + b) for a, b in shifts]
    table = pd.DataFrame(
        [
            [f"move {number}", kind, f"{shift:.4f}bp"]
            for number, row in enumerate(shifts)
            for kind, shift in zip(("curve", "vol"), row, strict=True)
        ],
        columns=["scenario", "kind", "shift"],
    )
    valuation.marks(state)
    risk = functools.partial(calibrate.risk, fit, trades, curve_shifts_bp=[], vol_shifts_bp=[])
    times = {
        "loop": seconds(lambda: [valuation.marks(moved) for moved in states]),
        "risk": seconds(risk, 3),
        "scenarios": seconds(lambda: risk(scenarios=table), 3),
    }
    print(json.dumps(times | {"bumping": bumping(fit, trades)}))


def main() -> None:
    begin()
    g2_fit = peers(repeats=3)["g2"]["fit_seconds"]
    with tempfile.TemporaryDirectory() as folder:
        calibrate.fit(market()).save(folder)
        cache = jax.config.values["jax_compilation_cache_dir"]
        runs = (SCENARIOS, 1), (1000, 1), (10_000, 0), (10_000, 1)
        small, _, *large = (child(["-m", "benchmarks.risk", folder, *run], cache) for run in runs)
    times = json.loads(small.output)
    print(
        f"{SCENARIOS} scenarios on as many trades add {(times['scenarios'] - times['risk']) / g2_fit:.2f} "
        f"G2++ fits to their risk, and take {times['loop'] / g2_fit:.2f} in a loop over `marks`"
    )
    print(f"their Greeks: {times['bumping'] / times['risk']:.0f} times faster than {SAMPLE} bumps imply")
    for name, run in zip(("Europeans", "trades, a quarter of them caps"), large, strict=True):
        print(f"risk on 10,000 {name}, written: {run.seconds / g2_fit:.1f} G2++ fits, {run.gigabytes:.2f} GB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        begin()
        measure(sys.argv[1], *map(int, sys.argv[2:]))
    else:
        main()

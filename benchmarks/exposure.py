"""Exposure on a USD cube: its time and memory as the book grows, and what the CVA's Greeks cost."""

import json
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate

from .common import begin, child, peers, seconds
from .morning import COLUMNS, DAYS

CREDIT = pd.DataFrame([["A", "5Y", "100bp", 0.4]], columns=["counterparty", "tenor", "spread", "recovery"])
DATES = ",".join(f"{months}M" for months in range(6, 241, 6))


def book(size: int) -> pd.DataFrame:
    """So many times 100 swaps, 20 swaptions and 2 Bermudans, most on dates of their own."""
    random, rows = np.random.default_rng(0), []
    kinds = (
        ["payer_swap", "receiver_swap"] * 50
        + ["payer", "receiver"] * 10
        + ["bermudan_payer", "bermudan_receiver"]
    )
    for number, kind in enumerate(kinds * size):
        expiry = f"{random.integers(1, 360)}D" if "swap" in kind else f"{random.integers(6, 96)}M"
        tenor = random.integers(2, 20 if "swap" in kind else 11)
        rows.append(
            [
                number,
                kind,
                expiry,
                f"{tenor}Y",
                f"ATM{random.integers(-50, 50):+d}bp",
                1e7 * random.uniform(0.2, 2),
            ]
        )
    return pd.DataFrame(rows, columns=COLUMNS).assign(counterparty="A")


def greeks(folder: str) -> None:
    fit, trades = calibrate.load(folder), book(1)

    def run(**options: object) -> float:
        calibrate.exposure(fit, trades, dates="1Y", **options)
        return seconds(lambda: calibrate.exposure(fit, trades, dates="1Y", **options))

    print(json.dumps([run(credit=CREDIT, greeks=False), run(credit=CREDIT)]))


def main() -> None:
    begin()
    g2_fit, cache = peers(repeats=3)["g2"]["fit_seconds"], jax.config.values["jax_compilation_cache_dir"]
    with tempfile.TemporaryDirectory() as name:
        calibrate.fit(calibrate.read_market(DAYS[0])).save(fit := Path(name, "fit"))
        for size, label in ((1, "first run"), (1, "warm"), (10, "ten times the trades")):
            book(size).to_csv(trades := Path(name, "trades.csv"), index=False)
            run = child(
                ["-m", "calibrate", "exposure", fit, trades, "--dates", DATES, "--out", Path(name, "out")],
                cache,
            )
            print(
                f"{label}: {run.seconds / g2_fit:.1f} G2++ fits, {run.gigabytes:.2f} GB",
                flush=True,
            )
        run = child(["-m", "benchmarks.exposure", fit], cache)
    alone, whole = json.loads(run.output)
    print(
        f"the CVA takes {alone / g2_fit:.1f} G2++ fits, "
        f"and its Greeks {whole / alone - 1:.1f} times that, in {run.gigabytes:.2f} GB"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        begin()
        greeks(sys.argv[1])
    else:
        main()

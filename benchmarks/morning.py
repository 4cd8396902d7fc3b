"""Two mornings on a whole cube: the wait for each command, with an empty cache and on the next day."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .common import SHARED, begin, child, peers

DAYS = SHARED / "cubes/usd_2025-12-08", SHARED / "cubes/usd_2025-12-09"
COLUMNS = ["id", "instrument", "expiry", "tenor", "strike", "notional"]
BOOK = [
    ["a", "payer", "5Y", "5Y", "ATM", 50e6],
    ["b", "receiver", "2Y", "10Y", "ATM-50bp", -30e6],
    ["c", "payer", "10Y", "20Y", "0.05", 10e6],
    ["d", "cap", "", "7Y", "0.045", 40e6],
    ["e", "floor", "", "3Y", "0.025", -20e6],
    ["f", "bermudan_payer", "1Y", "9Y", "0.04", 25e6],
]
MORE = [["g", "payer", "3Y", "7Y", "ATM", 1e7], ["h", "bermudan_receiver", "2Y", "5Y", "0.035", 1e7]]


def mixed_book(count: int = 100) -> pd.DataFrame:
    """In every twenty: eleven swaptions, four caps or floors, three swaps and two Bermudans."""
    kinds = ["payer", "receiver"] * 5 + ["straddle", "cap", "floor", "cap", "floor"]
    kinds += ["payer_swap", "receiver_swap", "payer_swap", "bermudan_payer", "bermudan_receiver"]
    random, rows = np.random.default_rng(0), []
    for number in range(count):
        kind, expiry = (
            kinds[number % len(kinds)],
            random.choice(["3M", "6M", "1Y", "18M", "2Y", "4Y", "7Y", "10Y"]),
        )
        tenor = random.choice(
            [2, 3, 5, 7, 10] if "bermudan" in kind or kind in ("cap", "floor") else [1, 2, 5, 11, 20, 30]
        )
        strike = f"ATM{random.integers(-100, 100):+d}bp"
        rows.append(
            [
                number,
                kind,
                "" if kind in ("cap", "floor") else expiry,
                f"{tenor}Y",
                strike,
                1e7 * random.normal(),
            ]
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def main() -> None:
    begin()
    g2_fit = peers(repeats=3)["g2"]["fit_seconds"]
    print(f"A G2++ fit takes {g2_fit:.2f} s")
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), Path(name, "cache")
        for day, (market, rows) in enumerate(zip(DAYS, (BOOK + MORE[1:], BOOK + MORE), strict=True)):
            pd.DataFrame(rows, columns=COLUMNS).to_csv(trades := folder / "trades.csv", index=False)
            fit, before, start = folder / str(day), set(cache.glob("*")), ["--start", folder / "0"] * day
            commands = {
                "calibrate": ["calibrate", market, "--out", fit, *start],
                "price": ["price", fit, trades],
                "risk": ["risk", fit, trades, "--out", folder / "risk"],
            }
            runs = {name: child(["-m", "calibrate", *words], cache) for name, words in commands.items()}
            parts = ", ".join(f"{name} {run.seconds / g2_fit:.1f}" for name, run in runs.items())
            print(
                f"{market.name}: {sum(run.seconds for run in runs.values()) / g2_fit:.1f} G2++ fits "
                f"({parts}); {max(run.gigabytes for run in runs.values()):.2f} GB; "
                f"{len(set(cache.glob('*')) - before)} new cache entries",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Two mornings on a whole cube: the wait for each command, the marks, and the day explained."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import SHARED, begin, child, peers, seconds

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


def commands(folder: Path, g2_fit: float) -> None:
    cache = folder / "cache"
    for day, (market, rows) in enumerate(zip(DAYS, (BOOK, BOOK + MORE), strict=True)):
        pd.DataFrame(rows, columns=COLUMNS).to_csv(trades := folder / "trades.csv", index=False)
        fit, entries, start = folder / str(day), set(cache.glob("*-cache")), ["--start", folder / "0"] * day
        runs = {
            "calibrate": ["calibrate", market, "--model=smile", "--out", fit, *start],
            "price": ["price", fit, trades],
            "risk": ["risk", fit, trades, "--out", folder / "risk"],
        }
        times = {
            name: child(["-m", "calibrate", *words], cache).seconds / g2_fit for name, words in runs.items()
        }
        new, parts = (
            len(set(cache.glob("*-cache")) - entries),
            ", ".join(f"{k} {v:.1f}" for k, v in times.items()),
        )
        print(
            f"{market.name}: {sum(times.values()):.1f} G2++ fits ({parts}); {new} programs compiled",
            flush=True,
        )


def marks(before: calibrate.Fit, after: calibrate.Fit) -> None:
    trades = pd.DataFrame(BOOK, columns=COLUMNS)
    calibrate.risk(after, trades, marks=True, curve_shifts_bp=[], vol_shifts_bp=[])
    plain, marked = (seconds(lambda m=m: calibrate.risk(after, trades, marks=m)) for m in (False, True))
    print(f"a risk run with marks takes {marked / plain:.2f} times one without", flush=True)

    table = calibrate.explain(before, after, mixed_book())
    unexplained, gross = table[["unexplained", "pnl"]].abs().sum()
    print(f"unexplained: {unexplained / gross:.2%} of the gross profit and loss")


def locality(fit: calibrate.Fit) -> None:
    """The share of a mark's gross vega on the quotes around it. Fewer expiries and tenors have a smile."""
    terms = [
        (60, 60, 0),
        (12, 12, 100),
        (30, 132, 0),
        (54, 42, 0),
        (4, 120, -35),
        (4, 120, -50),
        (18, 60, -75),
        (132, 216, 70),
        (42, 84, 40),
    ]
    rows = [[f"{e}M×{t}M {k:+d}bp", "payer", f"{e}M", f"{t}M", f"ATM{k:+d}bp", 1] for e, t, k in terms]
    risk = calibrate.risk(
        fit, pd.DataFrame(rows, columns=COLUMNS), marks=True, curve_shifts_bp=[], vol_shifts_bp=[]
    )
    quotes = fit.market.quotes.query("status == 'fitted'")
    smiles = quotes.query("abs(strike - forward) > 1e-6")

    def around(name: str, months: int, among: pd.DataFrame) -> np.ndarray:
        knots, value = among[name], months / 12
        return (
            quotes[name]
            .between(knots[knots <= value + 0.02].max(), knots[knots >= value - 0.02].min())
            .to_numpy()
        )

    for (name, vega), (expiry, tenor, _) in zip(risk.vega.abs().iterrows(), terms, strict=True):
        nearest, with_smiles = (
            vega[around("expiry", expiry, among) & around("tenor", tenor, among)].sum() / vega.sum()
            for among in (quotes, smiles)
        )
        print(
            f"  {name}: {nearest:.1%} within the nearest quotes, {with_smiles:.1%} within the nearest smiles"
        )


def thetas(fit: calibrate.Fit) -> None:
    """Against Bachelier's price a day later, at the volatility that the quotes give for that expiry."""
    quotes = fit.market.quotes.query("status == 'fitted' and tenor == 10 and abs(strike - forward) < 1e-9")
    trades = [fit.market.trades[row] for row in quotes.index]
    times, vols, day = np.array([trade.expiry for trade in trades]), quotes["vol"].to_numpy(), 1 / 365
    today = np.asarray(jl.flat_price(fit.market.curve, jl.Book(trades), vols))
    later = (
        today
        * np.sqrt(1 - day / times)
        * np.interp(times - day, times, vols)
        / vols
        / float(fit.market.curve.discount(day))
    )
    # At long expiries, carry and roll nearly cancel the decay.
    decay = today * day / (2 * times)
    for marked in (False, True):
        theta = calibrate.risk(fit, trades, marks=marked, curve_shifts_bp=[], vol_shifts_bp=[]).trades[
            "theta"
        ]
        misses = ((theta.to_numpy() - later + today) / decay)[quotes["expiry"].between(0.25, 10)]
        print(
            f"theta less Bachelier's, over its decay, {'marks' if marked else 'model'}: {np.round(misses, 2)}"
        )


def main() -> None:
    begin()
    with tempfile.TemporaryDirectory() as name:
        commands(folder := Path(name), peers(repeats=3)["g2"]["fit_seconds"])
        jax.config.update("jax_compilation_cache_dir", str(folder / "cache"))
        before, after = (calibrate.load(folder / day) for day in "01")
        marks(before, after)
        locality(after)
        thetas(after)


if __name__ == "__main__":
    main()

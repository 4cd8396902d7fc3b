"""The marks on a USD cube: explained days, large moves, spread options, the locality of vega, and theta."""

import dataclasses
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import begin
from .morning import BOOK, COLUMNS, DAYS, MORE, mixed_book

SPREADS = [jl.CmsFloor(5.0, 5.25, 0.0, less_tenor=2.0), jl.CmsFloor(1.0, 5.0, 0.0025, less_tenor=2.0)]


def unexplained(before: calibrate.Fit, after: calibrate.Fit, name: str) -> None:
    left, gross = calibrate.explain(before, after, mixed_book())[["unexplained", "pnl"]].abs().sum()
    print(f"unexplained, {name}: {left / gross:.2%} of the gross profit and loss", flush=True)


def unchanged() -> calibrate.Market:
    """The first day's files, a day later."""
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(DAYS[0], name, dirs_exist_ok=True, copy_function=shutil.copyfile)
        settings = json.loads((file := Path(name, "market.json")).read_text())
        file.write_text(json.dumps(settings | {"date": "2025-12-09"}))
        return calibrate.read_market(name)


def moves(fit: calibrate.Fit) -> None:
    """The change in the marks, over that of a full refit to the same strikes."""
    ids = [row[0] for row in BOOK + MORE]
    table = pd.DataFrame(BOOK + MORE, columns=COLUMNS)
    offsets = [float(k[3:-2] or 0) / 1e4 if k.startswith("ATM") else np.nan for k in table["strike"]]
    strikes = calibrate.price(fit, table, marks=False)["forward"] + offsets
    table["strike"] = strikes.fillna(pd.to_numeric(table["strike"], errors="coerce"))
    source, quotes = fit.market.source, fit.market.quotes
    for curve_bp, vol_bp in ((0, 3), (25, 0), (-25, 0)):
        problem = calibrate.problem(fit.market, start=fit).with_curve(
            source.build(source.rates + 1e-4 * curve_bp)
        )
        market = problem.to_fit(problem.x0).market
        market = dataclasses.replace(market, quotes=market.quotes.assign(vol=quotes["vol"] + 1e-4 * vol_bp))
        refit, misses = calibrate.fit(market, start=fit), []
        for trades in (table, SPREADS):
            own = calibrate.valuation(fit, trades)
            state = own.state._replace(
                rates_bp=own.state.rates_bp + curve_bp, vols_bp=own.state.vols_bp + vol_bp
            )
            today = np.asarray(own.marks(own.state))
            misses += list(
                (own.marks(state) - today) / (calibrate.price(refit, trades)["mark"].to_numpy() - today) - 1
            )
        shown = ", ".join(
            f"{name} {miss:+.1%}" for name, miss in zip([*ids, "floorlet", "floor"], misses, strict=True)
        )
        print(f"curve {curve_bp:+} bp, quotes {vol_bp:+} bp: {shown}", flush=True)


def spreads(fit: calibrate.Fit) -> None:
    risk = calibrate.risk(fit, SPREADS, curve_shifts_bp=[], vol_shifts_bp=[])
    quotes = fit.market.quotes.query("status == 'fitted'")
    own = (quotes["tenor"].isin([2, 10]) & quotes["expiry"].between(1, 5)).to_numpy()
    shares = risk.vega.abs().loc[:, own].sum(axis=1) / risk.vega.abs().sum(axis=1)
    marks = [risk.trades["price"].to_numpy()]
    marks += [
        calibrate.price(calibrate.fit(fit.market, seed=seed, starts=2), SPREADS)["mark"] for seed in (1, 2)
    ]
    print(f"spread floors: {np.round(shares.to_numpy(), 3)} of the gross vega on their own rates' quotes;")
    print(f"  three seeds span {np.round(np.ptp(marks, axis=0) / marks[0], 4)} of their marks", flush=True)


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
    risk = calibrate.risk(fit, pd.DataFrame(rows, columns=COLUMNS), curve_shifts_bp=[], vol_shifts_bp=[])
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
    before = calibrate.fit(calibrate.read_market(DAYS[0]))
    unexplained(before, calibrate.fit(calibrate.read_market(DAYS[1]), start=before), "to the next day")
    unexplained(before, calibrate.fit(calibrate.read_market(DAYS[1])), "to the next day, fitted afresh")
    unexplained(before, calibrate.fit(unchanged(), start=before), "on an unchanged market")
    for part in (moves, spreads, locality, thetas):
        part(before)


if __name__ == "__main__":
    main()

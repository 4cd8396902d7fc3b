"""Value at risk on half a year of SOFR days: its time, and its scenarios beside refits and Bachelier."""

import dataclasses
import itertools
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.interpolate import CubicSpline

import calibrate
from calibrate._api.problems import _with_market_data
from calibrate._history.days import Day, Today
from calibrate._history.slips import without_slips
from calibrate._readers import History, read_trades

from .common import SHARED, begin, child, peers
from .morning import COLUMNS, mixed_book

HISTORY = SHARED / "history"


def book() -> pd.DataFrame:
    """A hundred trades, of which two are Bermudans."""
    trades = mixed_book(110)
    is_bermudan = trades["instrument"].str.contains("bermudan")
    return pd.concat([trades[~is_bermudan].head(98), trades[is_bermudan].head(2)])


def refits(fit: calibrate.Fit, result: calibrate.ValueAtRisk) -> None:
    """On the five worst days and five others."""
    trades, market = read_trades(book(), fit.market.conventions, fit.market.curve).trades, fit.market
    days = map(Day.of, History(HISTORY))
    moves, _ = without_slips([after.since(before) for before, after in itertools.pairwise(days)])
    today, now = Today(calibrate.valuation(fit, trades)._marks), calibrate.price(fit, trades)["mark"]
    misses = []
    for day in [*np.argsort(result.scenarios["pnl"].to_numpy())[:5], *range(10, 120, 22)]:
        state = today.after(moves[day])
        curve = market.source.build(1e-4 * state.rates_bp[: len(market.source.rates)])
        moved = _with_market_data(market, state.vols_bp[: len(fit._fitted)], curve)
        expected = calibrate.price(calibrate.fit(dataclasses.replace(moved), start=fit), trades)["mark"] - now
        miss = (result.by_trade.iloc[day].to_numpy() - expected) / abs(expected).sum()
        misses.append([abs(miss.sum()), abs(miss).sum()])
    for name, own in zip(("the portfolio", "the trades one by one"), np.transpose(misses), strict=True):
        print(f"on ten days, {name}: {own.mean():.2%} of the gross from a refit, {own.max():.2%} at most")


def straddle(fit: calibrate.Fit) -> None:
    """From the files alone: QuantLib's curve and Bachelier's formula, with a spline through each smile."""
    rates = pd.read_csv(HISTORY / "curve.csv", index_col="date") / 100
    quotes = pd.read_csv(HISTORY / "quotes.csv").query("expiry == '5Y' and tenor == '10Y'")
    quotes["offset"] = quotes["strike"].str[3:-2].replace("", "0").astype(float) / 1e4
    quotes["vol"] = quotes["quote"].str[:-2].astype(float) / 1e4
    smiles = quotes.pivot(index="date", columns="offset", values="vol")
    changes = smiles.diff().apply(lambda row: row.fillna(row[0.0]), axis=1)
    ql.Settings.instance().evaluationDate = today = ql.DateParser.parseISO(rates.index[-1])
    calendar = ql.Sofr().fixingCalendar()
    expiry = calendar.advance(today, ql.Period("5Y"), ql.ModifiedFollowing)

    def value(rates: pd.Series, vols: pd.Series, strike: float | None = None) -> tuple[float, float]:
        helpers = [
            ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Sofr(), paymentLag=2)
            for tenor, rate in rates.items()
        ]
        curve = ql.YieldTermStructureHandle(
            ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
        )
        start = calendar.advance(expiry, 2, ql.Days)
        swap = ql.MakeOIS(ql.Period("10Y"), ql.Sofr(curve), 0.0, effectiveDate=start, paymentLag=2)
        forward, annuity = swap.fairRate(), -1e4 * swap.fixedLegBPS()
        deviation = (
            float(CubicSpline(vols.index, vols)((strike or forward) - forward))
            * ((expiry - today) / 365) ** 0.5
        )
        sides = (ql.bachelierBlackFormula(side, strike or forward, forward, deviation) for side in (1, -1))
        return annuity * sum(sides), forward

    now, strike = value(rates.iloc[-1], smiles.iloc[-1])
    trade = pd.DataFrame([["s", "straddle", "5Y", "10Y", "ATM", 1]], columns=COLUMNS)
    found = calibrate.var(fit, trade, HISTORY).scenarios
    moves = rates.loc[smiles.index].diff()
    expected = np.array(
        [
            value(rates.iloc[-1] + moves.loc[day], smiles.iloc[-1] + changes.loc[day], strike)[0] - now
            for day in map(str, found["date"])
        ]
    )
    print(
        f"a quoted straddle misses Bachelier's by "
        f"{abs(found['pnl'] - expected).sum() / abs(expected).sum():.2%} of the gross"
    )


def main() -> None:
    begin()
    g2_fit = peers(repeats=3)["g2"]["fit_seconds"]
    fit = calibrate.fit(calibrate.read_market(HISTORY, date=History(HISTORY).dates[-1]))
    with tempfile.TemporaryDirectory() as name:
        fit.save(Path(name, "fit"))
        book().to_csv(trades := Path(name, "trades.csv"), index=False)
        words = [
            "-m",
            "calibrate",
            "var",
            Path(name, "fit"),
            trades,
            "--history",
            HISTORY,
            "--out",
            Path(name, "var"),
        ]
        _, run = (child(words, jax.config.values["jax_compilation_cache_dir"]) for _ in range(2))
    print(f"the var command, warm: {run.seconds / g2_fit:.1f} G2++ fits, {run.gigabytes:.2f} GB")
    refits(fit, calibrate.var(fit, book(), HISTORY))
    straddle(fit)


if __name__ == "__main__":
    main()

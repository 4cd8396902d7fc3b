"""A mixed book through half a year of SOFR days, hedged by our Greeks, by Bachelier's and by Hull-White's.

Every rival hedges the same marks. It holds swaps against its delta to each curve input, and the default
straddles against its vega, where Hull-White's is to the co-terminal swaptions that it is calibrated to.

python -m benchmarks.backtest [FOLDER]    A folder keeps the run, so that it can be resumed.
"""

import itertools
import resource
import sys
import tempfile
import time

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.interpolate import RegularGridInterpolator

import calibrate
import jaxlibor as jl
from calibrate._history.trading import USUAL_HEDGES
from calibrate._market import Portfolio, aged
from calibrate._readers import History, read_trades
from calibrate._risk.hedging import hedge_notionals
from jaxlibor.extend import host_strips

from .common import GIGABYTE, SHARED, begin, peers

HISTORY = SHARED / "history"
BOOK = pd.DataFrame(
    [
        ["straddle", "straddle", "2Y", "10Y", "ATM", 2e7, ""],
        ["payer", "payer", "5Y", "5Y", "ATM+50bp", -3e7, ""],
        ["receiver", "receiver", "3Y", "7Y", "ATM-50bp", 2e7, ""],
        ["short", "payer", "3M", "5Y", "ATM", 3e7, ""],
        ["cap", "cap", "1Y", "4Y", "4%", 3e7, ""],
        ["swap", "receiver_swap", "", "10Y", "ATM", 1e7, ""],
        ["bermudan payer", "bermudan_payer", "1Y", "9Y", "ATM", 2e7, ""],
        ["bermudan receiver", "bermudan_receiver", "2Y", "5Y", "ATM", -2e7, ""],
        ["spread cap", "cms_spread_cap", "1Y", "3Y", "0.25%", 5e7, "10Y-2Y"],
        ["spread floor", "cms_spread_floor", "2Y", "2Y", "0", 5e7, "10Y-2Y"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "cms_tenor"],
)
EUROPEANS, BERMUDANS = [0, 1, 2, 3], [6, 7]
REVERSION = 0.03


class Bachelier:
    """Swaptions at a day's at-the-money volatilities, which are linear in the expiry and the tenor."""

    def __init__(self, market: calibrate.Market):
        self.market, self.quotes = market, market.quotes.query("abs(strike - forward) < 1e-9")
        grid = self.quotes.assign(row=range(len(self.quotes))).pivot(
            index="expiry", columns="tenor", values="row"
        )
        units = np.eye(len(self.quotes))[grid.ffill().ffill(axis=1).astype(int)]
        self._at, source = RegularGridInterpolator((grid.index, grid.columns), units), market.source
        self.curves = [
            market.curve,
            *(source.build(source.rates + 1e-5 * move) for move in np.eye(len(source.rates))),
        ]

    def weights(self, trades: list) -> np.ndarray:
        points = np.array([[getattr(trade, "expiry", 0.0), trade.tenor] for trade in trades])
        return self._at(points.clip(*([axis[end] for axis in self._at.grid] for end in (0, -1))))

    def __call__(self, trades: list) -> tuple[np.ndarray, ...]:
        """Prices, and deltas and vegas per bp."""
        weights, book = self.weights(trades), jl.Book(trades)
        vols, sizes = weights @ self.quotes["vol"], np.array([[trade.notional] for trade in trades])
        strips = [host_strips(curve, book) for curve in self.curves]
        prices = sizes * np.transpose([strip.intrinsic() + strip.time_value(vols) for strip in strips])
        return (
            prices[:, 0],
            10 * (prices[:, 1:] - prices[:, :1]),
            1e-4 * sizes * strips[0].vega(vols)[:, None] * weights,
        )


def hull_white(day: Bachelier, trade: jl.BermudanSwaption) -> tuple[np.ndarray, np.ndarray]:
    """Delta and vega by bumps, with the volatility fitted again each time to the co-terminal swaptions."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(day.market.conventions.today)
    days, calendar, europeans = ql.Actual365Fixed(), ql.NullCalendar(), trade.europeans()
    weights = day.weights(list(europeans))

    def date(t: float) -> ql.Date:
        return today + round(365 * t)

    def price(own: jl.Curve, vols: np.ndarray) -> float:
        times, factors = (np.append(first, x) for first, x in ((0.0, own.times), (1.0, own.discounts)))
        curve = ql.YieldTermStructureHandle(ql.DiscountCurve(list(map(date, times)), factors.tolist(), days))
        index = ql.IborIndex(
            "x", ql.Period("1Y"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, days, curve
        )
        model, periods, helpers = ql.HullWhite(curve, REVERSION, 0.01), trade.fixed_periods(), []
        for european, vol in zip(europeans, vols, strict=True):
            terms = ql.makeQuoteHandle(vol), index, ql.Period("1Y"), ql.Actual360(), days, curve
            dates = date(european.span[0]), date(periods[-1].end)
            helpers.append(
                ql.SwaptionHelper(
                    *dates, *terms, ql.BlackCalibrationHelper.RelativePriceError, trade.strike, 1.0, ql.Normal
                )
            )
            helpers[-1].setPricingEngine(ql.JamshidianSwaptionEngine(model))
        model.calibrate(
            helpers,
            ql.LevenbergMarquardt(),
            ql.EndCriteria(50, 10, 1e-10, 1e-10, 1e-10),
            ql.NoConstraint(),
            [],
            [True, False],
        )
        schedule = ql.Schedule([date(periods[0].start), *(date(period.end) for period in periods)])
        side = ql.Swap.Payer if trade.payer else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, 1.0, schedule, trade.strike, ql.Actual360(), schedule, index, 0.0, days)
        swaption = ql.Swaption(swap, ql.BermudanExercise([date(x.expiry) for x in europeans]))
        swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 30, 100))
        return trade.notional * swaption.NPV()

    vols, reached = weights @ day.quotes["vol"], day.market.source.times < 1.3 * trade.span[1]
    base = price(day.curves[0], vols)
    delta = [
        10 * (price(curve, vols) - base) if matters else 0.0
        for curve, matters in zip(day.curves[1:], reached, strict=True)
    ]
    return np.array(delta), np.array(
        [price(day.curves[0], vols + 1e-4 * x) - base for x in np.eye(len(vols))]
    ) @ weights


def rivals(pnl: pd.DataFrame) -> pd.DataFrame:
    """Each trade's daily profit when it is hedged by the rival's Greeks."""
    markets, rows = list(History(HISTORY)), []
    book = read_trades(BOOK, markets[0].conventions, markets[0].curve)
    for before, after in itertools.pairwise(markets):
        day, offered = (
            Bachelier(before),
            read_trades(USUAL_HEDGES, before.conventions, before.curve, notional=1.0),
        )
        (now, *units), (older, cash) = day(offered.trades), aged(offered, before, after)
        gains, row = Bachelier(after)(older.trades)[0] + cash - now, pnl.loc[after.conventions.date].copy()
        for k in (k for k in EUROPEANS + BERMUDANS if book.trades[k]):
            greeks = (
                hull_white(day, book.trades[k])
                if k in BERMUDANS
                else [x[0] for x in day([book.trades[k]])[1:]]
            )
            row[book.ids[k]] += (
                hedge_notionals(offered, day.quotes, before.source.times, greeks, units, []) @ gains
            )
        rows.append(row)
        book: Portfolio = aged(book, before, after)[0]
    return pd.DataFrame(rows)[[book.ids[k] for k in EUROPEANS + BERMUDANS]]


def main(folder: str) -> None:
    begin()
    g2_fit, steps = peers(repeats=3)["g2"]["fit_seconds"], []

    def progress(_: str) -> None:
        steps.append((time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / GIGABYTE))

    result = calibrate.backtest(HISTORY, BOOK, out=folder, progress=progress)
    (times, memory), days = np.transpose(steps), result.days
    for name, own in (("first", slice(5, 60)), ("last", slice(65, None))):
        print(
            f"a day in the {name} half: {np.diff(times)[own].mean() / g2_fit:.1f} G2++ fits, "
            f"{memory[own].max():.2f} GB"
        )
    print(
        f"{days['converged'].sum()} of {len(days)} fits converged; "
        f"{result.unexplained_share:.2%} is unexplained"
    )
    print("{} breaches of the value at risk, and {:.1f} expected".format(*result.breaches), flush=True)
    hedged = rivals(result.trades.pivot(index="date", columns="id", values="pnl"))
    table = result.by_trade.set_index("id").assign(rival=np.sqrt((hedged[hedged != 0] ** 2).mean()))
    print(table[["daily_pnl", "daily_hedged_pnl", "rival", "unexplained_share"]].round(3).to_string())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1] if len(sys.argv) > 1 else name)

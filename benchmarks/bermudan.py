"""A 10Y annual Bermudan on a fitted model: error, duality gap, time and memory, beside QuantLib's G2++.

python -m benchmarks.bermudan [MARKET]
"""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import QuantLib as ql

import calibrate
import jaxlibor as jl

SOFR = Path(__file__).resolve().parents[2] / "shared" / "markets" / "usd_2024_sofr"


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return jax.block_until_ready(call()), time.perf_counter() - start


def g2_grid(rate: float) -> float:
    """The same trade in a two-factor Gaussian model, on QuantLib's default finite-difference grid."""
    today, days, calendar = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
    dates = [today + ql.Period(year, ql.Years) for year in range(1, 11)]
    index = ql.IborIndex(
        "annual", ql.Period("1Y"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, days, curve
    )
    schedule = ql.Schedule(dates)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, rate, days, schedule, index, 0.0, days)
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    swaption.setPricingEngine(ql.FdG2SwaptionEngine(ql.G2(curve)))
    return swaption.NPV()


def measure(model: jl.LiborModel) -> None:
    forward = float(jl.Book([jl.Swaption(1.0, 9.0, 0.0)]).underlyings(model.curve)[0][0])
    trade = jl.BermudanSwaption(1.0, 9.0, forward)
    book, gradient = jl.Book([trade]), jax.jit(jax.grad(lambda model, book: jl.price(model, book)[0]))
    _, peer = timed(lambda: g2_grid(forward))
    print(f"{'':<26}{'first call':>12}{'compiled':>11}{'/ G2++ grid':>13}{'peak memory':>13}")
    for name, call in {
        "price": lambda: jl.value(model, book),
        "price and every Greek": lambda: gradient(model, book),
        "price and upper bound": lambda: jl.exercise_report(model, trade, upper_bound=True),
    }.items():
        (_, first), (report, again) = timed(call), timed(call)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**30 if sys.platform == "darwin" else 2**20
        )
        print(f"{name:<26}{first:>10.1f} s{again:>9.2f} s{again / peer:>13.2f}{peak:>10.2f} GB", flush=True)
    print(f"\nPrice {1e4 * report.price:.2f} bp; best European {1e4 * report.europeans.max():.2f} bp")
    print(f"Standard error {report.stderr / report.price:.3%} of the price")
    print(f"Duality gap {report.gap / report.price:.3%} ± {report.gap_stderr / report.price:.3%}")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        market = calibrate.read_market(sys.argv[1])
    elif SOFR.is_dir():
        market = calibrate.read_market(SOFR, quotes=SOFR / "core.csv")
    else:
        market = calibrate.example_market()
    print(f"An at-the-money payer, exercisable in years 1 to 9 and ending in year 10, on {market.name}")
    measure(calibrate.fit(market).model)


if __name__ == "__main__":
    main()

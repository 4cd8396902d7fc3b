"""A 10Y annual Bermudan on a fitted model: error, duality gap, time and memory, beside QuantLib's G2++.

python -m benchmarks.bermudan [MARKET]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import QuantLib as ql

import calibrate
import jaxlibor as jl
from jaxlibor.extend import Right, host_strips, simulate_right

SOFR = Path(__file__).resolve().parents[2] / "shared" / "markets" / "usd_2024_sofr"
GIGABYTE = 2**30 if sys.platform == "darwin" else 2**20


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


def fit_and_save(market: str | None, folder: str) -> None:
    jax.config.update("jax_enable_x64", True)
    if market is not None:
        quotes = calibrate.read_market(market)
    else:
        quotes = (
            calibrate.read_market(SOFR, quotes=SOFR / "core.csv")
            if SOFR.is_dir()
            else calibrate.example_market()
        )
    calibrate.fit(quotes, model="smile").save(folder)
    print(f"An at-the-money payer, exercisable in years 1 to 9 and ending in year 10, on {quotes.name}")
    print(f"{'':<14}{'first call':>12}{'compiled':>11}{'/ G2++ grid':>13}{'peak memory':>13}", flush=True)


def measure(task: str, folder: str) -> None:
    jax.config.update("jax_enable_x64", True)
    model = calibrate.load(folder).model
    forward = float(host_strips(model.curve, jl.Book([jl.Swaption(1.0, 9.0, 0.0)])).forward()[0])
    trade = jl.BermudanSwaption(1.0, 9.0, forward)
    book, gradient = jl.Book([trade]), jax.jit(jax.grad(lambda model, book: jl.price(model, book)[0]))
    right = Right.of(trade, model.curve.projection is not None)
    call = {
        "price": lambda: jl.value(model, book),
        "every Greek": lambda: gradient(model, book),
        "right": lambda: simulate_right(model, right, False),
        "its gradient": lambda: simulate_right(model, right, True),
        "upper bound": lambda: jl.exercise_report(model, trade, upper_bound=True),
    }[task]
    (_, first), (report, again), (_, peer) = timed(call), timed(call), timed(lambda: g2_grid(forward))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / GIGABYTE
    print(f"{task:<14}{first:>10.1f} s{again:>9.2f} s{again / peer:>13.2f}{peak:>10.2f} GB", flush=True)
    if task == "upper bound":
        print(f"\nPrice {1e4 * report.price:.2f} bp; best European {1e4 * report.europeans.max():.2f} bp")
        print(f"Standard error {report.stderr / report.price:.3%} of the price")
        print(f"Duality gap {report.gap / report.price:.3%} ± {report.gap_stderr / report.price:.3%}")


def main() -> None:
    # Each row gets a new process, so that its peak memory, compilation included, is its own.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        pool.submit(fit_and_save, sys.argv[1] if len(sys.argv) > 1 else None, folder).result()
        for task in ("price", "every Greek", "right", "its gradient", "upper bound"):
            pool.submit(measure, task, folder).result()


if __name__ == "__main__":
    main()

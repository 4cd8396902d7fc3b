"""What padding costs, and how the time and memory of many Bermudans grow, in G2++ fits.

python -m benchmarks.books [FIT]
"""

import resource
import sys
from functools import partial

import jax
import numpy as np

import calibrate
import jaxlibor as jl

from .common import GIGABYTE, SHARED, begin, market, peers, seconds


def bermudans(count: int) -> list[jl.BermudanSwaption]:
    """Annual ones that end within ten years, no two on the same dates."""
    draw, trades = np.random.default_rng(0), []
    for _ in range(count):
        tenor = int(draw.integers(4, 10))
        expiry, strike = draw.uniform(0.2, 10 - tenor), draw.uniform(0.03, 0.05)
        trades.append(jl.BermudanSwaption(expiry, tenor, strike, payer=draw.random() < 0.5))
    return trades


def main() -> None:
    begin()
    g2_fit, sofr = peers()["g2"]["fit_seconds"], market()
    model = (calibrate.load(sys.argv[1]) if len(sys.argv) > 1 else calibrate.fit(sofr, model="smile")).model

    for count in (50, 200):
        price = partial(jl.price, model, jl.Book(bermudans(count)))
        price()
        time, peak = seconds(price), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / GIGABYTE
        print(
            f"{count} Bermudans: {time / g2_fit:.1f} G2++ fits ({time:.1f} s), peak {peak:.2f} GB", flush=True
        )

    cube = calibrate.read_market(SHARED / "cubes" / "usd_2025-12-08").trades
    within = [trade for trade in cube if trade.last_date <= model.horizon]
    for name, trades in [("the SOFR core", sofr.trades), ("a USD cube", within)]:
        book, price = jl.Book(trades), jax.jit(jl.price)
        padded, trimmed = (
            seconds(partial(price, model, each), 301) for each in (book, jax.device_put(book.trimmed()))
        )
        print(f"Padding adds {padded / trimmed - 1:.0%} to repricing {name}")


if __name__ == "__main__":
    main()

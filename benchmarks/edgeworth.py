"""The Edgeworth series on the paper's parameters: its cost by number of coupons, and its error by order."""

import time
from collections.abc import Callable

import jax
import numpy as np

import jaxlibor as jl

STRIKES = 0.05 + np.linspace(-0.01, 0.01, 9)


def paper_model(horizon: int, volatility: float = 1.0) -> jl.LiborModel:
    Q = volatility * np.diag([0.034, 0.042])
    process = jl.Wishart(np.diag([-0.3125e-3, -0.5e-3]), Q, 3.0, np.diag([3.75, 3.45]))
    return jl.LiborModel(process, jl.Curve([horizon], [1.025 ** (-2 * horizon)]))


def receivers(coupons: int) -> jl.Book:
    return jl.Book(jl.Swaption(5.0, coupons / 2, strike, False, 0.5, 0.5) for strike in STRIKES)


def best_times(calls: list[Callable[[], object]], rounds: int = 30) -> np.ndarray:
    """The calls take turns, so that a busy machine slows them alike. The first round compiles."""
    times = np.empty((rounds, len(calls)))
    for row in times:
        for k, call in enumerate(calls):
            start = time.perf_counter()
            jax.block_until_ready(call())
            row[k] = time.perf_counter() - start
    return times.min(axis=0)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    model, short, long = paper_model(35), receivers(20), receivers(60)
    series = jl.Edgeworth(order=7)
    twenty, sixty, kernel = best_times(
        [
            lambda: jl.price(model, short, method=series),
            lambda: jl.price(model, long, method=series),
            lambda: jl.price(model, short),
        ]
    )
    print(f"Order 7, nine strikes: 60 coupons cost {sixty / twenty:.2f} times 20 coupons,")
    print(f"and 20 coupons cost {twenty / kernel:.0f} times the Fourier kernel.\n")

    models = [paper_model(15, volatility) for volatility in (1.0, 3.0, 8.0)]
    exact = [jl.price(m, short, method=jl.Fourier(nodes=96)) for m in models]
    vols = [jl.flat_vol(m.curve, short, p)[len(STRIKES) // 2] for m, p in zip(models, exact, strict=True)]
    print("5Y×10Y receiver within 100 bp of the money: worst price error, in bp of notional")
    print("normal volatility" + "".join(f"{1e4 * vol:9.0f} bp" for vol in vols))
    for order in range(3, 8):
        prices = [jl.price(m, short, method=jl.Edgeworth(order)) for m in models]
        errors = (1e4 * np.abs(a - b).max() for a, b in zip(prices, exact, strict=True))
        print(f"order {order:<11}" + "".join(f"{error:12.2g}" for error in errors))


if __name__ == "__main__":
    main()

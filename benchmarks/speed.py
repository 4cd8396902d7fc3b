"""Repricing, its gradient, calibration and the whole command on the SOFR core set, beside QuantLib's G2++."""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import MARKETS, SHARED, begin, child, market, peers, seconds


def stages(name: str, function: Callable, model: jl.LiborModel, book: jl.Book, g2_fit: float) -> Callable:
    start = time.perf_counter()
    lowered = jax.jit(function).lower(model, book)
    traced = time.perf_counter()
    program = lowered.compile()
    print(
        f"{name}: tracing {(traced - start) / g2_fit:.2f} G2++ fits, "
        f"compiling {(time.perf_counter() - traced) / g2_fit:.2f}"
    )
    return lambda: program(model, book)


def command(g2_fit: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), Path(name, "cache")

        def run(label: str, source: Path, repeats: int = 1) -> None:
            arguments = [
                "-m",
                "calibrate",
                "calibrate",
                source,
                "--quotes",
                source / "core.csv",
                "--model=smile",
                "--out",
                folder / "fit",
            ]
            before = set(cache.glob("*"))
            result = sorted(child(arguments, cache) for _ in range(repeats))[repeats // 2]
            print(
                f"command, {label}: {result.seconds / g2_fit:.2f} G2++ fits ({result.seconds:.1f} s), "
                f"{result.gigabytes:.2f} GB, {len(set(cache.glob('*')) - before)} new cache entries"
            )

        sofr, moved = SHARED / "markets" / MARKETS[0], folder / "moved"
        run("cold cache", sofr)
        run("warm cache", sofr, 3)
        moved.mkdir()
        shutil.copyfile(sofr / "market.json", moved / "market.json")
        for file, column, power in (("core.csv", "quote", 0.99), ("curve.csv", "discount", 1.03)):
            table = pd.read_csv(sofr / file, dtype={"strike": str})
            table.assign(**{column: table[column] ** power}).to_csv(moved / file, index=False)
        run("new quotes and curve", moved)
        for other in MARKETS[1:]:
            run(f"{other}, cold cache", SHARED / "markets" / other)


def main() -> None:
    begin()
    peer, sofr = peers(repeats=3), market()
    g2_fit, g2_price = peer["g2"]["fit_seconds"], peer["g2"]["swaptions_seconds"]
    print(f"G2++: fit {g2_fit:.2f} s, repricing {1e3 * g2_price:.1f} ms, on {jax.devices()[0].device_kind}")
    hull_white = peer["hull_white"]
    print(
        f"Hull-White: fit {hull_white['fit_seconds'] / g2_fit:.2f} G2++ fits, "
        f"repricing {g2_price / hull_white['swaptions_seconds']:.1f} times faster"
    )
    command(g2_fit)

    model = calibrate.fit(sofr, model="smile").model
    steps: list[tuple[float, float]] = []
    start = time.perf_counter()
    calibrate.fit(
        sofr, progress=lambda _, error: steps.append((time.perf_counter() - start, error)), model="smile"
    )
    whole, reached = time.perf_counter() - start, next(when for when, error in steps if error <= 2.0)
    print(
        f"calibration, compiled: 2.0 bp in {reached / g2_fit:.2f} G2++ fits, "
        f"converged in {whole / g2_fit:.2f}"
    )

    book = jl.Book(trade for trade in sofr.trades if isinstance(trade, jl.Swaption))
    jax.clear_caches()
    price = stages("price", jl.price, model, book, g2_fit)
    gradient = stages("gradient", jax.grad(lambda m, b: jl.price(m, b).sum()), model, book, g2_fit)
    # A shared machine's speed drifts, so each ratio is of times taken together.
    rounds = [
        (peers()["g2"]["swaptions_seconds"], seconds(price, 500), seconds(gradient, 200)) for _ in range(7)
    ]
    faster, dearer = np.array([(peer / own, slope / own) for peer, own, slope in rounds]).T
    print(
        f"{len(book)} swaptions: {np.median(faster):.1f} times faster than G2++ "
        f"({faster.min():.1f} to {faster.max():.1f}); gradient {np.median(dearer):.2f} repricings"
    )


if __name__ == "__main__":
    main()

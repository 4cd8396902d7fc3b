"""Default fits to the shared markets, and the dense kernel against the exact route on their quotes."""

import sys
from pathlib import Path

import numpy as np

import calibrate
import jaxlibor as jl
from jaxlibor.extend import host_strips

from .common import SHARED, begin

# Where the two differ by more than this many bp, simulation says which half-space is the nearer.
DOUBTFUL = 0.03


def vols_bp(fit: calibrate.Fit, trades: list, method: jl.Fourier | jl.CorrectedFourier) -> np.ndarray:
    book = jl.Book(trades)
    strip = host_strips(fit.model.curve, book)
    return 1e4 * strip.implied(np.asarray(jl.price(fit.model, book, method=method)) - strip.intrinsic())


def compare(fit: calibrate.Fit) -> str:
    table = fit.table[fit.table["status"] == "fitted"]
    trades, dense = [fit.market.trades[row] for row in table.index], table["model_vol_bp"].to_numpy()
    gap = dense - vols_bp(fit, trades, jl.Fourier(nodes=40))
    worst = f"{abs(gap).max():.4f} at worst"
    if len(rows := np.flatnonzero(abs(gap) > DOUBTFUL)):
        gap[rows] = dense[rows] - vols_bp(fit, [trades[row] for row in rows], jl.CorrectedFourier())
        worst += f", or {abs(gap).max():.4f} with {len(rows)} quotes corrected"
    return f"{np.sqrt(np.mean(gap**2)):.4f} r.m.s., {worst}"


def main(names: list[str]) -> None:
    begin()
    for folder in [*sorted(SHARED.glob("cubes/*/")), *sorted(SHARED.glob("markets/*/"))]:
        for model in names or ("cube", "smile"):
            fit = calibrate.fit(calibrate.read_market(folder), model=model)
            print(
                f"{Path(folder).name}, {model}: {fit.rmse_bp:.3f} bp, {fit.message}; {compare(fit)}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])

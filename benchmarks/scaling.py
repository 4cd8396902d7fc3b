"""How time and memory grow with the number of quotes, the dimension and the batch of models."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import MARKETS, SHARED, begin, child, market, seconds

STEPS = 10


def write_cube(folder: Path, copies: int) -> None:
    """The whole SOFR file, each quote repeated at strikes a tenth of a bp apart so that none is shared."""
    source = SHARED / "markets" / MARKETS[0]
    for file in ("market.json", "curve.csv"):
        shutil.copyfile(source / file, folder / file)
    sofr = market(core=False)
    cube = pd.concat(sofr.rows.assign(strike=sofr.quotes["strike"] + 1e-5 * k) for k in range(copies))
    cube.to_csv(folder / "quotes.csv", index=False)


def measure_cube(folder: str) -> None:
    times = {"read": seconds(lambda: calibrate.read_market(folder))}
    cube = calibrate.read_market(folder)
    fit = calibrate.fit(cube, max_steps=0, model="smile")
    times[f"{STEPS} steps"] = seconds(lambda: calibrate.fit(cube, max_steps=STEPS, model="smile"))
    fit.save(Path(folder, "fit"))
    times["save"] = seconds(lambda: fit.save(Path(folder, "fit")))
    print(json.dumps({"quotes": len(cube.trades)} | times))


def model_of(dim: int, curve: jl.Curve) -> jl.LiborModel:
    one = np.eye(dim)
    loadings = jl.SmileLoadings([0.0, 20.0], [0.02 * np.diag((-1.0) ** np.arange(dim)), 0.015 * one])
    return jl.LiborModel(jl.Wishart(-0.01 * one, 0.1 * one, dim - 0.5, one), curve, 20.0, loadings=loadings)


def main() -> None:
    begin()
    rows = []
    for copies in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            write_cube(Path(folder), copies)
            run = child(["-m", "benchmarks.scaling", folder], Path(folder, "cache"))
        rows.append(json.loads(run.output) | {"peak GB": run.gigabytes})
    table = pd.DataFrame(rows, index=["cube", "ten cubes"])
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    print(table.round(2), flush=True)

    sofr = market()
    book, times = jl.Book(trade for trade in sofr.trades if isinstance(trade, jl.Swaption)), {}
    for dim in (2, 1, 3, 4):
        model = model_of(dim, sofr.curve)
        times[dim] = seconds(lambda model=model: jl.price(model, book), 51)
        print(f"dimension {dim}: {times[dim] / times[2]:.2f} times dimension 2")
    prices = jax.jit(jax.vmap(jl.price, in_axes=(0, None)))
    for count in (8, 128):
        batch = jax.device_put(
            jax.tree.map(lambda leaf, n=count: np.stack([leaf] * n), model_of(2, sofr.curve))
        )
        each = seconds(lambda batch=batch: prices(batch, book), 7) / count
        print(f"{count} models under vmap: each takes {each / times[2]:.2f} single repricings")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        begin()
        measure_cube(sys.argv[1])
    else:
        main()

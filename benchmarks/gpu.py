"""Bulk work on the default device, as the table of docs/performance.md. It is meant for a GPU."""

import sys

import jax
import numpy as np

import calibrate
import jaxlibor as jl

from .common import begin, market, seconds

MARKETS, STARTS = 256, 256


def main() -> None:
    begin()
    if jax.default_backend() == "cpu":
        sys.exit('no GPU was found; in a clone, pip install ".[cuda]"')
    sofr = market()
    fit, book = (
        calibrate.fit(sofr, model="smile"),
        jl.Book(trade for trade in sofr.trades if isinstance(trade, jl.Swaption)),
    )
    problem = calibrate.problem(sofr, start=fit)
    quotes = problem.quotes_bp + np.random.default_rng(0).normal(size=(MARKETS, len(problem.quotes_bp)))
    gradient = jax.jit(jax.grad(lambda model: jl.price(model, book).sum()))
    batch = jax.jit(
        lambda many: jax.lax.map(lambda v: calibrate.solve(problem.with_quotes(v)), many, batch_size=32)
    )
    print(f"| On {jax.devices()[0].device_kind} | First call, s | Compiled, s |\n|---|---|---|")
    for name, call in {
        f"Repricing {len(book)} swaptions": lambda: jl.price(fit.model, book),
        "Their gradient": lambda: gradient(fit.model),
        f"{MARKETS} fits to bumped quotes": lambda: batch(quotes),
        f"A fit from {STARTS} starts": lambda: calibrate.fit(sofr, starts=STARTS, model="smile").model,
    }.items():
        print(f"| {name} | {seconds(call):.3g} | {seconds(call):.3g} |", flush=True)


if __name__ == "__main__":
    main()

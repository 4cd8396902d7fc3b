"""The cube model's fit, correlations and speed: python -m benchmarks.cube [PART]..."""

import functools
import resource
import sys

import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

from .common import GIGABYTE, MARKETS, SHARED, begin, market, peers, seconds

CUBES = ("usd_2025-12-08", "usd_2025-12-09", "eur_2024-12-09")
DATES = (1.0, 5.0, 10.0)
PATHS = 20_000


@functools.cache
def read(name: str) -> calibrate.Market:
    return calibrate.read_market(SHARED / "cubes" / name) if name in CUBES else market(name)


@functools.cache
def fitted(name: str) -> calibrate.Fit:
    return calibrate.fit(read(name), model="cube")


def describe(fit: calibrate.Fit) -> str:
    return f"{fit.rmse_bp:.3f} bp ({fit.message}; finer rule {fit._record.quadrature_bp:.1g} bp)"


def cubes() -> None:
    for name in CUBES:
        print(f"{name}: {describe(fitted(name))}")


def markets() -> None:
    for name in MARKETS:
        whole = calibrate.fit(market(name, core=False), model="cube")
        print(f"{name}: core {describe(fitted(name))}; whole {describe(whole)}")
        print(f"  2Y with 10Y at {DATES}: {simulated_correlations(whole.model)}")


def simulated_correlations(model: jl.LiborModel) -> np.ndarray:
    paths = jl.simulate(model, DATES, paths=PATHS)
    short, long = (np.asarray(paths.swap_rate(paths.times, tenor)).T for tenor in (2.0, 10.0))
    return np.round([np.corrcoef(*pair)[0, 1] for pair in zip(short, long, strict=True)], 3)


def correlations() -> None:
    for name in CUBES:
        print(f"{name}: 2Y with 10Y at {DATES}: {simulated_correlations(fitted(name).model)}")
        for target in (0.7, 0.9):
            views = pd.DataFrame({"expiry": DATES, "tenor1": "2Y", "tenor2": "10Y", "correlation": target})
            fit = calibrate.fit(read(name), model="cube", correlations=views)
            print(f"  target {target}: {simulated_correlations(fit.model)}, {describe(fit)}")


def left_out() -> None:
    """Each fit starts cold, so that it has never seen the expiry."""
    for name in (MARKETS[0], *CUBES):
        quotes, errors = read(name).quotes, {}
        expiries = quotes["expiry"].where(quotes["instrument"] == "swaption").round(1)
        for expiry in (1, 5, 10):
            fit = calibrate.fit(read(name), model="cube", weights=1.0 * (expiries != expiry))
            errors[f"{expiry:g}Y"] = np.sqrt(np.mean(fit.table["error_bp"][expiries == expiry] ** 2))
        shown, overall = pd.Series(errors).round(2).to_dict(), np.sqrt(np.mean(pd.Series(errors) ** 2))
        print(f"{name}: {shown}, root mean square {overall:.2f} bp")


def short_caplets() -> None:
    """On the example, which quotes nothing under a year."""
    for family in ("smile", "cube"):
        model = calibrate.fit(calibrate.example_market(), model=family).model

        def book(strikes: np.ndarray) -> jl.Book:
            caplets = [jl.Caplet(k / 12, k / 12 + 0.25, strikes[k]) for k in range(1, 13)]
            return jl.Book([jl.Cap(0.0, 1.0, strikes[0]), *caplets])

        at_the_money = book(np.asarray(jl.value(model, book(np.full(13, 0.03))).forward))
        cap, *caplets = 1e4 * jl.flat_vol(model.curve, at_the_money, jl.price(model, at_the_money))
        print(f"{family}: the 1Y cap {cap:.1f} bp, caplets to 1Y {min(caplets):.1f} to {max(caplets):.1f}")


def simulation() -> None:
    fit = fitted(CUBES[0])
    book = jl.Book([fit.market.trades[row] for row in fit._fitted.index[::16]])
    simulated = jl.value(fit.model, book, method=jl.MonteCarlo())
    scores = np.abs(simulated.price - jl.price(fit.model, book)) / simulated.stderr
    print(f"{len(scores)} quotes of {CUBES[0]}: at most {scores.max():.1f} standard errors from Fourier")


def speed() -> None:
    yesterday, unit = fitted(CUBES[0]), peers(repeats=3)["g2"]["fit_seconds"]
    for label, options in {
        "cold": {},
        "started": {"start": yesterday},
        "anchored": {"anchor": yesterday},
    }.items():
        fits: list[calibrate.Fit] = []
        time = seconds(lambda f=fits, o=options: f.append(calibrate.fit(read(CUBES[1]), model="cube", **o)))
        print(f"{CUBES[1]}, {label}: {time / unit:.1f} G2++ fits of {unit:.1f} s, {describe(fits[0])}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / GIGABYTE:.1f} GB")


PARTS = [speed, cubes, markets, correlations, left_out, short_caplets, simulation]


def main() -> None:
    begin()
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"-- {part.__name__}", flush=True)
            part()


if __name__ == "__main__":
    main()

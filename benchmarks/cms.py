"""CMS coupons on a fitted model, against a million exact paths and against static replication.

python -m benchmarks.cms [FIT]
"""

import sys

import jax.numpy as jnp
import numpy as np

import calibrate
import jaxlibor as jl
from jaxlibor.extend import host_strips

from .common import begin, market

PERIOD, PATHS = 0.25, 2**20


def forward(model: jl.LiborModel, start: float, tenor: float) -> float:
    return float(host_strips(model.curve, jl.Book([jl.Swaption(start, tenor, 0.0)])).forward()[0])


def simulated(model: jl.LiborModel, start: float, tenor: float, strikes: np.ndarray) -> jl.Estimate:
    """The rate and its spread over the 2Y rate, each as a swaplet, two caplets and a floorlet."""

    def payoff(paths: jl.Paths) -> jnp.ndarray:
        long, short = (paths.swap_rate(start, years) for years in (tenor, 2.0))
        excess = jnp.stack([long, long - short], axis=1) - strikes
        flows = jnp.concatenate([excess[..., :1], (excess[..., 1:] * np.array([1, 1, -1])).clip(0)], axis=-1)
        return paths.discount * paths.bond(start + PERIOD) * PERIOD * flows.reshape(len(long), -1)

    return jl.price_payoff(model, [start], payoff, paths=PATHS)


def replicated(model: jl.LiborModel, start: float, tenor: float) -> float:
    """A swaplet's rate from the model's swaptions, if the curve is always flat at the swap rate."""
    rate = forward(model, start, tenor)
    strikes = rate + np.linspace(-0.3, 0.3, 241)
    value = jl.value(model, jl.Book(jl.Swaption(start, tenor, k, k >= rate - 1e-9) for k in strikes))
    options = (np.asarray(value.price) / np.asarray(value.annuity))[1:-1]
    mapping = (1 + strikes) ** -PERIOD / sum((1 + strikes) ** -year for year in range(1, round(tenor) + 1))
    paid, weight = (
        f[len(f) // 2] + np.diff(np.diff(f) / np.diff(strikes)) @ options
        for f in (strikes * mapping, mapping)
    )
    return paid / weight


def main() -> None:
    begin()
    model = (
        calibrate.load(sys.argv[1]) if len(sys.argv) > 1 else calibrate.fit(market(core=False), model="smile")
    ).model
    kinds = jl.CmsSwap, jl.CmsCap, jl.CmsCap, jl.CmsFloor
    print("In bp of rate. Each error is the largest of a swaplet's, two caplets' and a floorlet's.")
    for start, tenor in [(1.0, 10.0), (5.0, 10.0), (10.0, 10.0), (10.0, 30.0)]:
        if start + tenor > model.horizon:
            continue
        rate = forward(model, start, tenor)
        centres = np.array([[rate], [rate - forward(model, start, 2.0)]])
        strikes = centres + np.array([[0, 0, 0.02, -0.02], [0, 0, 0.005, -0.005]])
        book = jl.Book(
            kind(start, start + PERIOD, strike, cms_tenor=tenor, less_tenor=less)
            for less, row in zip((None, 2.0), strikes, strict=True)
            for kind, strike in zip(kinds, row, strict=True)
        )
        value, (price, stderr) = jl.value(model, book), simulated(model, start, tenor, strikes)
        corrected = jl.price(model, book, method=jl.CorrectedFourier())
        found, error, left, stderr = (
            1e4 * (np.asarray(x) / np.asarray(value.annuity)).reshape(2, -1)
            for x in (value.price, value.price - price, corrected - price, stderr)
        )
        worst = [
            f"{abs(e).max():.2f} ({abs(e / s).max():.1f} standard errors)"
            for e, s in zip([*error, left[1]], [*stderr, stderr[1]], strict=True)
        ]
        print(
            f"{start:g}Y×{tenor:g}Y: convexity {found[0, 0]:.2f}, "
            f"by replication {1e4 * (replicated(model, start, tenor) - rate):.2f}; "
            f"error of the rate {worst[0]}, of its spread {worst[1]}, and of that corrected {worst[2]}",
            flush=True,
        )


if __name__ == "__main__":
    main()

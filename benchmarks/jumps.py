"""Pure-jump prices: the error of the default rules by the shape of M, and their cost beside a diffusion's."""

from functools import partial

import jax
import numpy as np

import jaxlibor as jl

from .edgeworth import best_times

SPREAD, THIN = np.array([[0.14, 0.03], [0.03, 0.04]]), np.array([[0.25, 0.012], [0.012, 0.001]])
CASES = {
    "slow reversion": (np.diag([-0.01, -0.02]), SPREAD),
    "fast reversion": (np.diag([-0.02, -0.25]), SPREAD),
    "rotation": (np.array([[-0.03, 0.2], [-0.2, -0.05]]), SPREAD),
    "rotation, jumps of nearly rank one": (np.array([[-0.03, 0.2], [-0.2, -0.05]]), THIN),
}


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    curve, loadings = jl.Curve([20.0], [np.exp(-0.8)]), jl.SmileLoadings([0.0], [np.diag([0.01, -0.015])])
    strikes = 0.0408 + np.linspace(-0.02, 0.02, 21)
    book = jl.Book(
        jl.Swaption(t, n, k) for t in (1, 2, 3, 5, 7, 10) for n in (1, 2, 3, 5, 10) for k in strikes
    )
    diffusion = jl.Wishart(-0.01 * np.eye(2), 0.1 * np.eye(2), 1.5, np.eye(2))
    peer = jl.LiborModel(diffusion, curve, loadings=loadings)

    print(f"{len(book)} swaptions. Error per unit of annuity against finer rules, and cost over a diffusion")
    for name, (M, scale) in CASES.items():
        model, fine = (
            jl.LiborModel(
                jl.JumpOU(M, np.eye(2), 1.0, jl.WishartJumps(1.5, scale), min_lags=n),
                curve,
                loadings=loadings,
            )
            for n in (3, 128)
        )
        exact = jl.value(fine, book, method=jl.Fourier(nodes=96))
        error = np.max(np.abs(jl.price(model, book) - exact.price) / exact.annuity)
        cost, base = best_times([partial(jl.price, m, book) for m in (model, peer)], rounds=10)
        print(f"{name:36}{error:10.0e}{cost / base:8.0f}")


if __name__ == "__main__":
    main()

"""The error of taking a swaption's exercise region as a half-space, on models fitted to real markets.

The true payoff and the half-space's differ only in a sliver of states. Simulating that difference resolves
it far more finely than simulating either price would.

    python -m benchmarks.halfspace [MARKET ...]
"""

import functools
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import calibrate
import jaxlibor as jl
from jaxlibor._linalg import inner
from jaxlibor._pricing.halfspace import half_spaces
from jaxlibor._pricing.method import swaps
from jaxlibor._pricing.montecarlo import Expiries
from jaxlibor._simulation.average import Plan, standard_error

MARKETS = Path(__file__).resolve().parents[2] / "shared" / "markets"
SURVEY, CLOSE_LOOK, SUSPECTS = 2**16, 2**21, 12


@functools.partial(jax.jit, static_argnums=3)
def errors_bp(model: jl.LiborModel, book: jl.Book, key: jax.Array, paths: int) -> tuple[jax.Array, jax.Array]:
    """The true normal volatility of each swaption less the half-space's, and its standard error."""
    resolved, plan = swaps(model, book), Plan(paths // 2, limit=256)
    space, group = half_spaces(resolved), book.option_group

    def moments(expiries: Expiries, key: jax.Array) -> jax.Array:
        sigma, swap = expiries.draw(key, plan.size)
        inside = inner(space.direction[:, None, None], sigma)[group] > space.threshold[:, None, None]
        missed = jnp.mean(jnp.maximum(swap, 0.0) - swap * inside, axis=-1) * ~space.certain[:, None]
        return jnp.stack([missed, missed**2]).mean(axis=-1)

    missed, square = plan.mean(moments, Expiries.of(model, resolved), key)[:, book.positions.option]
    error, price = standard_error(square - missed**2, plan.paths), jl.price(model, book)
    prices = jnp.stack([price, price + missed, price + missed + error])
    low, true, high = 1e4 * jax.vmap(lambda price: jl.flat_vol(model.curve, book, price))(prices)
    return true - low, high - true


def measure(model: jl.LiborModel, trades: list[jl.Swaption]) -> tuple[np.ndarray, np.ndarray]:
    """Survey every swaption, then draw afresh, with many more paths, for those that may be the worst."""
    error, stderr = map(np.array, errors_bp(model, jl.Book(trades), jax.random.key(0), SURVEY))
    worst = np.argsort(-(error + 2 * stderr))[:SUSPECTS]
    suspects = jl.Book([trades[k] for k in worst])
    error[worst], stderr[worst] = errors_bp(model, suspects, jax.random.key(1), CLOSE_LOOK)
    return error, stderr


def row(name: str, fit: calibrate.Fit) -> str:
    market = fit.market
    chosen = (market.quotes.status == "fitted") & (market.quotes.instrument == "swaption")
    quotes = market.quotes[chosen]
    error, stderr = measure(fit.model, [market.trades[k] for k in np.flatnonzero(chosen)])
    worst = quotes.iloc[k := np.argmax(error)]
    place = f"{worst.expiry:g}Y×{worst.tenor:g}Y {1e4 * (worst.strike - worst.forward):+.0f} bp"
    return (
        f"{name:<24}{len(error):>6}{np.sqrt(np.mean(error**2)):>9.3f}{error[k]:>9.3f} ± {stderr[k]:.3f}"
        f"{np.sum(error > 0.1):>10}   {place}"
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    folders = [Path(path) for path in sys.argv[1:]] or sorted(MARKETS.glob("*/"))
    if not folders:
        print(f"Skipped: name a market folder, or put some in {MARKETS}")
        return
    print("Half-space error, in bp of normal volatility")
    print(f"{'fit':<24}{'quotes':>6}{'rms':>9}{'worst':>9}{'':8}{'over 0.1':>10}   where")
    for folder in folders:
        for file in (file for file in (folder / "core.csv", folder / "quotes.csv") if file.exists()):
            market = calibrate.read_market(folder, quotes=file)
            print(row(f"{folder.name} {file.stem}", calibrate.fit(market)), flush=True)


if __name__ == "__main__":
    main()

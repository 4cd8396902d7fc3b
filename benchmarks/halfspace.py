"""The error of taking a swaption's exercise region as a half-space, on models fitted to real markets.

The true payoff and the half-space's differ only in a sliver of states. Simulating that difference, under a
measure that is centred on the sliver, resolves it far more finely than simulating either price would.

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
from jaxlibor._linalg import inner, scale
from jaxlibor._pricing.halfspace import half_spaces
from jaxlibor._pricing.method import swaps
from jaxlibor._processes.base import Law, take
from jaxlibor._simulation.average import Plan, standard_error
from jaxlibor._simulation.chain import Chain
from jaxlibor._simulation.sampler import chain, walk

MARKETS = Path(__file__).resolve().parents[2] / "shared" / "markets"
SURVEY, CLOSE_LOOK, SUSPECTS = 2**14, 2**19, 12


def boundary_tilt(law: Law, weight: jax.Array, direction: jax.Array, threshold: jax.Array) -> jax.Array:
    """By bisection, the tilt `weight` - z·`direction` under which the mean state is on the boundary."""

    def halve(_: int, bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        z = (bracket[0] + bracket[1]) / 2
        tilt = weight - scale(z, direction)
        short = jnp.where(law.is_finite(tilt), inner(direction, law.mean(tilt)) < threshold, z < 0)
        return jnp.where(short, z, bracket[0]), jnp.where(short, bracket[1], z)

    reach = jnp.full_like(threshold, 20.0)
    return weight - scale(jax.lax.fori_loop(0, 30, halve, (-reach, reach))[0], direction)


@functools.partial(jax.jit, static_argnums=3)
def errors_bp(model: jl.LiborModel, book: jl.Book, key: jax.Array, paths: int) -> tuple[jax.Array, jax.Array]:
    """The true normal volatility of each swaption less the half-space's, and its standard error."""
    resolved, plan = swaps(model, book), Plan(paths, limit=128)
    space, group, option = half_spaces(resolved), book.option_group, resolved.layout.leg_option
    law, direction = take(resolved.law, group), space.tangent
    tilt = boundary_tilt(law, space.weight[group], direction, space.level)
    expiry = model.process_time(book.times)[book.group_time[group]]
    sampler = chain(model.process, take(law, None), expiry[None], tilt[None])
    D = resolved.exposure[resolved.layout.leg_pair]
    level, exposure = law.log_laplace(tilt)[option] - take(law, option).log_laplace(D), D - tilt[option]

    def moments(sampler: Chain, key: jax.Array) -> jax.Array:
        (sigma,), (weight,) = walk(sampler, key, 1, plan.size)
        bonds = jnp.exp(level - inner(exposure, sigma[:, option]))
        swap = resolved.by_option((resolved.flows() * bonds).T).T
        inside = inner(direction, sigma) > space.level
        missed = weight * (jnp.maximum(swap, 0.0) - swap * inside) * ~space.certain
        return jnp.stack([missed, missed**2]).mean(axis=1)

    missed, square = plan.mean(moments, sampler, key)[:, book.positions.option]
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

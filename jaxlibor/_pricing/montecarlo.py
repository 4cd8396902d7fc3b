"""Simulated prices. A European's shares the bonds' formula with `Fourier`, and nothing else."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._instruments.book import Book, total
from .._model.model import LiborModel
from .._numerics.derivatives import first_order
from .._numerics.linalg import Matrices, inner
from .._processes.base import take
from .._processes.sampling.chain import Chain
from .._simulation.average import CHUNK, Plan, as_count, as_devices, as_key, standard_error
from .._simulation.sampler import chain, explain, walk
from .bermudan.estimate import with_bermudans
from .fourier.integral import Fourier
from .method import Method, PerOption, PerTrade, Swaps
from .volatility import intrinsic

# The most numbers that one of a chunk's arrays should hold.
_ELEMENTS = 2**20


class Expiries(NamedTuple):
    """Each group's swap at its expiry, under an equal mixture of its first and last bonds' forward measures.

    Every other bond is then close to bounded by the numeraire, however far the horizon, so a payoff has
    a small and finite variance. `level` is log E exp(-tr[DΣ]), and `ends` indexes the two bonds.
    """

    swaps: Swaps
    chain: Chain
    level: Float[Array, " pairs"]
    ends: Array

    @staticmethod
    def of(model: LiborModel, swaps: Swaps) -> "Expiries":
        book, group = swaps.book, swaps.layout.pair_group
        groups = np.arange(len(book.vol_time))
        ends = jnp.stack([jnp.searchsorted(group, groups), jnp.searchsorted(group, groups, side="right") - 1])
        time = jnp.broadcast_to(book.group_time, (1, *ends.shape))
        intervals = model.process_time(jax.lax.stop_gradient(book.times))[time]
        steps = take(swaps.law, np.broadcast_to(groups, time.shape))
        level = take(swaps.law, group).log_laplace(swaps.exposure)
        return Expiries(
            swaps, chain(model.process, steps, intervals, swaps.exposure[ends][None]), level, ends
        )

    def draw(self, key: Array, count: int) -> tuple[Matrices, Float[Array, "options count 2"]]:
        """`count` states for each measure and group, and each option's payer swap there, in today's money."""
        swaps, group = self.swaps, self.swaps.layout.pair_group
        sigma, weight = (jnp.moveaxis(x[0], 2, 0) for x in walk(self.chain, key, 1, count))
        logs = -inner(swaps.exposure[:, None, None], sigma[group]) - self.level[:, None, None]
        bonds = jnp.exp(logs - jnp.logaddexp(*logs[self.ends])[group])
        floating, annuity = (
            (2 * weight * swaps.by_group(amount[:, None, None] * bonds))[swaps.book.option_group]
            for amount in (swaps.floating, swaps.annuity)
        )
        return sigma, floating - swaps.book.strike[:, None, None] * annuity


def _time_values(model: LiborModel, swaps: Swaps, key: Array, plan: Plan) -> tuple[PerOption, PerOption]:
    """The option that is out of the money, with the swap as a control variate, and its standard error."""

    def moments(expiries: Expiries, key: Array) -> tuple[Array, Array]:
        value, (_, swap) = expiries.swaps.swap_value()[:, None], expiries.draw(key, plan.size)
        payoff = jnp.maximum(jnp.where(value[..., None] > 0, -swap, swap), 0.0).mean(axis=-1)
        control = swap.mean(axis=-1) - value
        y, x = jax.lax.stop_gradient((payoff, control))
        return jnp.stack([payoff, control]).mean(axis=-1), jnp.stack([y * y, y * x, x * x]).mean(axis=-1)

    (payoff, control), (yy, yx, xx) = plan.mean(moments, Expiries.of(model, swaps), key)
    covariance, variance = yx - payoff * control, xx - control**2
    beta = jax.lax.stop_gradient(covariance / jnp.maximum(variance, 1e-14 * xx + 1e-100))
    # One more path might have paid as much as the swap typically moves, so no error is reported as zero.
    unseen = variance / plan.paths
    return payoff - beta * control, standard_error(yy - payoff**2 - beta * covariance + unseen, plan.paths)


class MonteCarlo(Method):
    """Exact simulation, with standard errors and first derivatives. Bermudans go by least squares.

    Args:
        key: A JAX key or a seed. The default is fixed, so a price is the same on every call.
        paths: The least number of paths for each expiry and underlying. Memory does not grow with it.
        devices: Devices that share the paths, such as `jax.devices()`.
    """

    key: Array
    paths: int = eqx.field(static=True)
    devices: tuple[Any, ...] = eqx.field(static=True)

    def __init__(self, *, key: Any = None, paths: int = 32_768, devices: Sequence[Any] | None = None):
        self.key = as_key(key, "MonteCarlo")
        self.paths = as_count(paths, 256, "MonteCarlo: paths")
        self.devices = as_devices(devices, "MonteCarlo")

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        book, held = swaps.book, swaps.book.positions
        price = stderr = jnp.zeros(len(book))
        simulated = sum(dates > 1 for _, _, dates in book.bermudans)
        if simulated < len(book):
            rows = max(len(swaps.floating) * model.process.dim**2, len(book.strike))
            limit = min(max(2 ** (_ELEMENTS // (2 * rows)).bit_length(), 8), CHUNK // 2)
            time_value, error = _time_values(
                model, swaps, self.key, Plan(-(-self.paths // 2), self.devices, limit)
            )
            european = first_order(
                time_value[held.option] + intrinsic(swaps.swap_value()[held.option], held.call)
            )
            # Groups are drawn independently, so the variances of a cap's caplets add.
            price = total(european, held.trade, len(book))
            stderr = jnp.sqrt(total(error[held.option] ** 2, held.trade, len(book)))
        if not simulated:
            return price, stderr
        plan = Plan(self.paths, self.devices)
        return with_bermudans(model, swaps, Fourier().european(swaps), price, stderr, self.key, plan)

    def explain(self, model: LiborModel, book: Book) -> None:
        explain(model.process, model.process_time(book.times).max())
        if book.bermudans:
            Fourier().explain(model, book)


class Automatic(Method):
    """Each trade by its best method: `Fourier()` for a European, and `MonteCarlo()` for a Bermudan."""

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        book, european, simulation = swaps.book, Fourier().european(swaps), MonteCarlo()
        price, stderr = total(european, book.positions.trade, len(book)), jnp.zeros(len(book))
        return with_bermudans(model, swaps, european, price, stderr, simulation.key, Plan(simulation.paths))

    def explain(self, model: LiborModel, book: Book) -> None:
        MonteCarlo().explain(model, book)

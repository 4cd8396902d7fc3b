"""Simulated prices. A European's shares the bonds' formula with `Fourier`, and nothing else."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._instruments.book import Book
from .._instruments.tables import total
from .._model.model import LiborModel
from .._numerics.derivatives import first_order, no_derivative
from .._numerics.linalg import Matrices, inner
from .._processes.base import take
from .._processes.sampling.chain import Chain
from .._simulation.average import CHUNK, PATHS, Plan, as_count, as_devices, as_key, standard_error
from .._simulation.paths import price_payoff
from .bermudan.estimate import bermudan_prices
from .cms import simulated_coupons
from .fourier.integral import Fourier
from .method import Method, PerOption, PerTrade, Swaps, Transform
from .notes import note_price
from .payoffs import payoff_price
from .volatility import in_the_money

PerDraw = Float[Array, "options count 2"]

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
        return Expiries(swaps, model.process.chain(steps, intervals, swaps.exposure[ends][None]), level, ends)

    def draw(self, key: Array, count: int) -> tuple[Matrices, PerDraw, PerDraw]:
        """`count` states per measure and group, and each option's swap and annuity, in today's money."""
        swaps, group = self.swaps, self.swaps.layout.pair_group
        sigma, weight = (jnp.moveaxis(x[0], 2, 0) for x in self.chain.walk(key, 1, count))
        logs = -inner(swaps.exposure[:, None, None], sigma[group]) - self.level[:, None, None]
        bonds = jnp.exp(logs - jnp.logaddexp(*logs[self.ends])[group])
        floating, annuity = (
            (2 * weight * swaps.by_group(amount[:, None, None] * bonds))[swaps.book.option_group]
            for amount in (swaps.floating, swaps.annuity)
        )
        return sigma, floating - swaps.book.strike[:, None, None] * annuity, annuity


def _time_values(model: LiborModel, swaps: Swaps, key: Array, plan: Plan) -> tuple[PerOption, PerOption]:
    """The option that is out of the money, with the swap as a control variate, and its standard error."""

    def moments(expiries: Expiries, key: Array) -> tuple[Array, Array]:
        value, (_, swap, annuity) = expiries.swaps.swap_value()[:, None], expiries.draw(key, plan.size)
        sign = jnp.where(in_the_money(value), -1.0, 1.0)[..., None]
        payoff = jnp.maximum(sign * swap, 0.0)
        if (digital := expiries.swaps.book.digital) is not None:
            crossed = sign * annuity * (in_the_money(swap) == (sign > 0))
            payoff = jnp.where(digital[:, None, None], no_derivative(crossed), payoff)
        payoff, control = payoff.mean(axis=-1), swap.mean(axis=-1) - value
        y, x = jax.lax.stop_gradient((payoff, control))
        return jnp.stack([payoff, control]).mean(axis=-1), jnp.stack([y * y, y * x, x * x]).mean(axis=-1)

    (payoff, control), (yy, yx, xx) = plan.mean(moments, Expiries.of(model, swaps), key)
    covariance, variance = yx - payoff * control, xx - control**2
    beta = jax.lax.stop_gradient(covariance / jnp.maximum(variance, 1e-14 * xx + 1e-100))
    # One more path might have paid as much as the swap typically moves, so no error is reported as zero.
    unseen = variance / plan.paths
    return payoff - beta * control, standard_error(yy - payoff**2 - beta * covariance + unseen, plan.paths)


def trade_errors(book: Book, error: PerOption) -> PerTrade:
    """Groups are drawn independently, so their variances add. Within one, at worst, the errors do."""
    held = book.positions
    group, size = book.option_group[held.option], len(held.trade)
    run = jnp.cumsum((held.trade != jnp.roll(held.trade, 1)) | (group != jnp.roll(group, 1))) - 1
    own = abs(held.weight) * error[held.option]
    shared = total(own, run.clip(0), size)[run.clip(0)]
    return jnp.sqrt(total(own * shared, held.trade, len(book.notionals)))[: len(book)]


class MonteCarlo(Method):
    """Exact simulation, with standard errors and first derivatives. Bermudans go by least squares.

    Args:
        key: A JAX key or a seed. The default is fixed, so a price is the same on every call.
        paths: The least number of paths for each expiry and underlying. Memory does not grow with it.
        devices: Devices that share the paths, such as `jax.devices()`.
    """

    costly = True

    key: Array
    paths: int = eqx.field(static=True)
    devices: tuple[Any, ...] = eqx.field(static=True)

    def __init__(self, *, key: Any = None, paths: int = PATHS, devices: Sequence[Any] | None = None):
        self.key = as_key(key, "MonteCarlo")
        self.paths = as_count(paths, 256, "MonteCarlo: paths")
        self.devices = as_devices(devices, "MonteCarlo")

    def check(self, book: Book) -> None:
        """Every kind of trade can be simulated."""

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        book = swaps.book
        time_value = error = jnp.zeros_like(book.strike)
        if book.holds_options:
            rows = max(len(swaps.floating) * model.process.sigma0.size, len(book.strike))
            limit = min(max(2 ** (_ELEMENTS // (2 * rows)).bit_length(), 8), CHUNK // 2)
            plan = Plan(-(-self.paths // 2), self.devices, limit)
            time_value, error = _time_values(model, swaps, self.key, plan)
        price, stderr = book.sum_positions(first_order(swaps.european(time_value))), trade_errors(book, error)
        if book.coupons is not None:
            value, variance = simulated_coupons(
                model, swaps, book.coupons, self.key, Plan(self.paths, self.devices)
            )
            price, stderr = price + value, jnp.sqrt(stderr**2 + variance)
        european = None if book.bermudans is None else Fourier().european(swaps)
        return self.with_simulated(model, swaps, european, price, stderr)

    def with_simulated(
        self, model: LiborModel, swaps: Swaps, european: Array | None, price: PerTrade, stderr: PerTrade
    ) -> tuple[PerTrade, PerTrade]:
        """`price` and `stderr`, plus the rights of early exercise and the payoffs."""
        book = swaps.book
        if (rights := book.bermudans) is not None and european is not None:
            value, error = bermudan_prices(model, swaps, european, self.key, Plan(self.paths, self.devices))
            price = price.at[rights.trade].add(rights.weight * value)
            stderr = stderr.at[rights.trade].add(abs(rights.weight) * error)
        for number, claim in book.payoffs.claims if book.payoffs else ():
            value, error = payoff_price(model, number, claim, self.key, self.paths, self.devices)
            price, stderr = price.at[number].set(value), stderr.at[number].set(error)
        for note, (number, is_simulated) in zip(book.notes, book.note_trades, strict=True):
            if is_simulated:
                value, (error, _) = note_price(model, note, self.key, Plan(self.paths, self.devices))
                price, stderr = price.at[number].add(value), stderr.at[number].add(error)
        return price, stderr

    def explain(self, model: LiborModel, book: Book) -> None:
        model.process.explain_paths(model.process_time(book.times).max())
        for number, claim in book.payoffs.claims if book.payoffs else ():
            try:
                price_payoff(model, claim.times, claim.function, paths=256)
            except ValueError as error:
                raise ValueError(f"trade {number}: {error}") from None
        if book.bermudans is not None:
            Fourier().explain(model, book)


class Automatic(Method):
    """Each trade by its best method: `transform` where it can, and `MonteCarlo()` otherwise."""

    transform: Transform

    def check(self, book: Book) -> None:
        """Every kind of trade has a method."""

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        return self.given(model, swaps, self.transform.european(swaps))

    def given(self, model: LiborModel, swaps: Swaps, european: Array) -> tuple[PerTrade, PerTrade]:
        """`price`, from that of each position's European."""
        price = self.transform.with_coupons(swaps, swaps.book.sum_positions(european))
        return MonteCarlo().with_simulated(model, swaps, european, price, jnp.zeros_like(price))

    def explain(self, model: LiborModel, book: Book) -> None:
        MonteCarlo().explain(model, book)

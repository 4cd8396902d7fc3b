"""Fourier prices, plus the value that a half-space misses where the exercise boundary is curved.

The true payoff and the half-space's differ only in a sliver of states. Simulating that difference, under a
measure that is centred on the sliver, resolves it far more finely than simulating the price would.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._instruments.book import Book
from .._model.model import LiborModel
from .._numerics.linalg import Matrices, inner, scale
from .._processes.base import Law, Process, take
from .._processes.sampling.chain import Chain
from .._simulation.average import Plan, as_count, as_key, standard_error
from .cms import coupon_corrections
from .fourier.halfspace import half_spaces
from .fourier.integral import Fourier
from .fourier.line import planes
from .method import Method, PerOption, PerTrade, Swaps
from .montecarlo import trade_errors

# In inverse deviations of tr[AΣ].
_FURTHEST_TILT = 20.0


def _onto_plane(law: Law, weight: Matrices, direction: Matrices, level: PerOption) -> Matrices:
    """By bisection, the tilt `weight` - z·`direction` under which the mean state is on the plane."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        inside, outside = bracket
        z = (inside + outside) / 2
        tilt = weight - scale(z, direction)
        short = law.is_finite(tilt) & (side * (level - inner(direction, law.mean(tilt))) > 0)
        return jnp.where(short, z, inside), jnp.where(short, outside, z)

    side = jnp.sign(level - inner(direction, law.mean(weight)))
    z, _ = jax.lax.fori_loop(0, 20, halve, (jnp.zeros_like(level), side * _FURTHEST_TILT))
    return weight - scale(z, direction)


def _sliver(
    process: Process, plan: Plan, swaps: Swaps, elapsed: PerOption, key: Array
) -> tuple[PerOption, PerOption]:
    """Each option's true value less its half-space's, and the standard error of that.

    `elapsed` is the process's time at each expiry.
    """
    option, group = swaps.layout.leg_option, swaps.book.option_group
    law, space = take(swaps.law, group), half_spaces(swaps)
    direction, level = planes(swaps, space)
    tilt = _onto_plane(law, space.weight[group], direction, level)
    exposure = swaps.exposure[swaps.layout.leg_pair]
    offset = law.log_laplace(tilt)[option] - take(law, option).log_laplace(exposure)
    exposure -= tilt[option]

    def moments(sampler: Chain, key: Array) -> Array:
        (sigma,), (weight,) = sampler.walk(key, 1, plan.size)
        swap = swaps.by_option((swaps.flows() * jnp.exp(offset - inner(exposure, sigma[:, option]))).T).T
        missed = weight * jnp.where(inner(direction, sigma) > level, -swap, swap).clip(min=0.0)
        return jnp.stack([missed, missed**2]).mean(axis=1)

    sampler = process.chain(take(law, None), elapsed[None], tilt[None])
    mean, square = jnp.where(space.certain | space.quiet[group], 0.0, plan.mean(moments, sampler, key))
    return mean, standard_error(square - mean**2, plan.paths)


class CorrectedFourier(Method):
    """`Fourier`, with the half-space's error on each swaption and CMS option simulated and added back.

    The correction is held fixed in derivatives, so the Greeks are `Fourier`'s.

    Args:
        key: A JAX key or a seed. The default is fixed, so a price is the same on every call.
        paths: The least number of paths for each option.
        nodes: As for `Fourier`.
    """

    costly = True

    key: Array
    paths: int = eqx.field(static=True)
    fourier: Fourier

    def __init__(self, *, key: Any = None, paths: int = 65_536, nodes: int = 40):
        self.key = as_key(key, "CorrectedFourier")
        self.paths = as_count(paths, 256, "CorrectedFourier: paths")
        self.fourier = Fourier(nodes=nodes)

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        price, _ = self.fourier.price(model, swaps)
        model, swaps = jax.lax.stop_gradient((model, swaps))
        book, sliver = swaps.book, partial(_sliver, model.process, Plan(self.paths, limit=128))
        elapsed = model.process_time(book.times)[book.group_time[book.option_group]]
        missed, error = sliver(swaps, elapsed, self.key)
        price, stderr = price + book.by_trade(missed), trade_errors(book, error)
        if book.coupons is None:
            return price, stderr
        missed, variance = coupon_corrections(sliver, model, swaps, book.coupons, self.key)
        return price + missed, jnp.sqrt(stderr**2 + variance)

    def check(self, book: Book) -> None:
        self.fourier.check(book)

    def explain(self, model: LiborModel, book: Book) -> None:
        model.process.explain_paths(model.process_time(book.times).max())
        self.fourier.explain(model, book)

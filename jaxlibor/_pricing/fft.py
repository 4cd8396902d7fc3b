"""The paper's caplet price: Carr and Madan's transform, over a whole strip of strikes at once."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import first_failure, poison
from .._instruments.book import Book
from .._model.model import LiborModel
from .._numerics.linalg import inner, scale
from .._processes.base import Projection
from .edgeworth.bond import ends
from .fourier.halfspace import half_spaces
from .fourier.line import support
from .method import PerOption, Swaps, Transform, swaps
from .volatility import in_the_money

PerGroup = Float[Array, " groups"]

# Per unit of annuity: a price that the upper half of the frequencies moves by more than this is refused.
_TOLERANCE = 1e-6
# The grid of strikes is this much finer than the frequencies require, so that interpolation costs nothing.
_PADDING = 4
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))


def _interpolate(grid: Float[Array, "groups points"], group: Array, position: PerOption) -> PerOption:
    """By the polynomial through the six nearest points of a periodic grid."""
    left = jnp.floor(position)
    values = grid[group[:, None], (left.astype(int)[:, None] + _STENCIL) % grid.shape[1]]
    return jax.vmap(jnp.polyval)((values @ _LAGRANGE.T)[:, ::-1], position - left)


class _Grid(NamedTuple):
    """Per group: Y lies between `lower` and `upper`, and its transform is sampled at the multiples `k` of
    2π / `period`, after damping the call by exp(`damping` · y)."""

    lower: PerGroup
    upper: PerGroup
    period: PerGroup
    damping: PerGroup
    k: np.ndarray


def _grid(earlier: Projection, later: Projection, points: int) -> _Grid:
    """From Y's laws under both bonds' measures, so that the damped call is negligible one period up."""
    lower, upper = support(later)[0], support(earlier)[1]
    period = 1.5 * jnp.maximum(upper - lower, 1.0)
    if later.by_quadrature:
        points = min(points, 512)
        period = jnp.maximum(period, 2 * math.pi * points / jax.lax.stop_gradient(later).reach())
    return _Grid(lower, upper, period, 4 / period, np.arange(points)[:, None])


def _forward_and_strike(swaps: Swaps) -> tuple[PerOption, PerOption]:
    """Today's values of what a caplet receives in the earlier bond, and of what it pays in the later."""
    pair = swaps.layout.leg_pair
    flows, is_first = swaps.flows(), pair == ends(swaps)[0][swaps.layout.pair_group[pair]]
    return swaps.by_option(flows * is_first), -swaps.by_option(flows * ~is_first)


class FFT(Transform):
    """Caplets, floorlets, caps and floors, with one transform of `points` frequencies for each period.

    Further strikes cost almost nothing. The damping and the grid follow from the law of each rate. Where
    that grid cannot reach 1e-6 per unit of annuity the price is refused: raise `points`, or use `Fourier`.
    """

    costly = True

    points: int = eqx.field(static=True, default=4096, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.points, int) or self.points < 64:
            raise ValueError(f"FFT: points must be a whole number, at least 64; got {self.points!r}")

    def time_value(self, swaps: Swaps) -> PerOption:
        # Under the later bond's measure the forward price over today's is exp(σY - drift), where Y has unit
        # variance. Counting in deviations is what keeps the grid apt for any volatility.
        group, (first, last), space = swaps.book.option_group, ends(swaps), half_spaces(swaps)
        weight, B = swaps.exposure[last], swaps.exposure[last] - swaps.exposure[first]
        variance = jax.lax.stop_gradient(inner(B, swaps.law.covariance(weight, B)))
        sigma = jnp.sqrt(jnp.where(space.quiet, 1.0, variance))
        earlier, law = (swaps.law.project(w, scale(~space.quiet / sigma, B)) for w in (weight - B, weight))
        drift = swaps.law.log_laplace(weight - B) - swaps.law.log_laplace(weight)
        mass, location = law.atom() or (jnp.zeros_like(sigma), jnp.zeros_like(sigma))
        atom_growth = mass * jnp.exp(sigma * location - drift)

        lower, upper, period, damping, k = _grid(earlier, law, self.points)
        z = sigma + damping + 2j * math.pi * k / period
        transform = sigma * jnp.exp(law.cgf(z) - (z - sigma) * lower - drift) / (z * (z - sigma))
        transform *= np.where(k == 0, 1.0, 2.0) / period

        forward, owed = _forward_and_strike(swaps)
        certain = (forward <= 0) | (owed <= 0)
        log_strike = jnp.log(jnp.where(certain, 1.0, owed) / jnp.where(certain, 1.0, forward))
        y = (log_strike + drift[group]) / sigma[group]
        inside = ~certain & (y > lower[group]) & (y < upper[group])
        distance = jnp.where(inside, y - lower[group], 0.0)

        # The upper half of the frequencies alone measures the error. It shares the call, since two calls at
        # once can each wait for the other's thread.
        whole, tail = jnp.fft.fft(
            jnp.stack([transform, transform * (2 * k >= len(k))]).mT, _PADDING * len(k)
        ).real

        def invert(grid: Array) -> PerOption:
            damped = _interpolate(grid, group, distance / period[group] * grid.shape[1])
            return forward * damped * jnp.exp(-damping[group] * distance)

        # Sampling adds an image of the damped call every period. Those from below are forward contracts:
        # subtracting them leaves no need for heavy damping.
        received, paid = forward * (1 - atom_growth[group]), owed * (1 - mass[group])
        images = received / jnp.expm1(damping * period)[group]
        images -= paid / jnp.expm1((damping + sigma) * period)[group]
        call = jnp.where(inside, invert(whole) - images, (received - paid) * (y <= lower[group]))
        at_atom, swap = forward * atom_growth[group] - owed * mass[group], swaps.swap_value()
        time_value = call + at_atom * (at_atom > 0) - swap * in_the_money(swap)
        time_value *= ~certain & (time_value > 0)

        annuity = swaps.by_group(swaps.annuity)[group]
        unresolved = inside & (jnp.abs(invert(tail)) > _TOLERANCE * annuity)
        normal = swaps.normal_time_value(space.deviation)
        time_value = jnp.where(space.quiet[group], normal, poison(time_value, ~unresolved))
        return poison(time_value, ((last - first < 2) | space.quiet)[group])

    def explain(self, model: LiborModel, book: Book) -> None:
        resolved, held = swaps(model, book), book.positions
        first, last = ends(resolved)
        single = np.asarray(last - first < 2)[book.option_group[held.option]]
        if not single.all():
            raise ValueError(
                f"trade {held.trade[first_failure(single)]} is a swaption, and FFT prices only caplets, "
                "floorlets, caps and floors. Use Fourier"
            )
        finite = np.isfinite(jax.jit(lambda: self.european(resolved))())
        raise ValueError(
            f"trade {held.trade[first_failure(finite)]}: the transform decays too slowly for an FFT of "
            f"{self.points} points to reach {_TOLERANCE:g} per unit of annuity. Raise points, or use Fourier"
        )

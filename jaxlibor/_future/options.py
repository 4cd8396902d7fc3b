"""Options that have not expired, on every path.

In any state the model is again a Wishart model, so an option's value there is one Fourier integral. That is
taken on a few paths. Its normal variance is smooth in the state, and nearly linear, so it is regressed on it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._model.later import exponents, started
from .._model.model import LiborModel
from .._numerics.linalg import Matrices, inner
from .._pricing.dense.method import default_transform
from .._pricing.method import Swaps
from .._pricing.strips import implied_deviation
from .._pricing.volatility import bachelier_time_value
from .._processes.base import take
from .._simulation.regression import least_squares, standardised

ByOption = Float[Array, "options paths"]

# So many paths are priced exactly. A time value under this many deviations says nothing of the variance.
SAMPLES, _FAINT = 96, 1e-7


def _exact(model: LiborModel, today: Swaps, t: Array, states: Matrices) -> tuple[ByOption, ByOption]:
    """The options' moneyness and time value, over their annuities, at time t in each state."""
    book, layout, method = today.book, today.layout, default_transform(model)
    level, exposure = exponents(
        model, t[None], jnp.zeros(len(layout.maturities), int), layout.maturities.clip(t)
    )
    first, last = model.process_time(jnp.minimum(book.times, t)), model.process_time(book.times)

    @jax.checkpoint
    def one(sigma: Matrices) -> tuple[Array, Array]:
        assert today.bonds is not None
        ratio = jnp.exp(level - inner(exposure, sigma))[layout.pair_bond]
        law = started(model.process, sigma).transition(first, last)
        legs: dict[str, Any] = {"floating": today.floating * ratio, "annuity": today.annuity * ratio}
        then = today._replace(law=take(law, book.group_time), bonds=today.bonds._replace(law=law), **legs)
        annuity = then.by_group(then.annuity)[book.option_group]
        return then.swap_value() / annuity, method.time_value(then) / annuity

    return tuple(x.T for x in jax.lax.map(one, states))


def _regressed(exact: tuple[Array, Array], moneyness: Array, coordinates: Array) -> Array:
    """One option's time value over its annuity on every path, from those on the first few."""
    distance, time_value = exact
    is_known = time_value > _FAINT * abs(distance) + 1e-11
    variance = implied_deviation(distance * is_known, jnp.where(is_known, time_value, 1e-3)) ** 2
    z = standardised(moneyness)
    z = z.clip(*jax.lax.stop_gradient((z[:SAMPLES].min() - 1, z[:SAMPLES].max() + 1)))
    bend = z / jnp.sqrt(1 + z * z)
    basis = jnp.vstack([jnp.ones_like(z), z, z * bend, bend, coordinates, bend * coordinates])
    # Errors in the variance count by what they do to the price.
    weight = jax.lax.stop_gradient(is_known * (jnp.exp(-(distance**2) / variance) + 1e-3) / variance)
    fitted = least_squares(basis[:, :SAMPLES], variance, weight) @ basis
    least = jax.lax.stop_gradient(jnp.min(variance, where=is_known, initial=1.0) * is_known.any()) / 4 + 1e-20
    return bachelier_time_value(moneyness, 0 * moneyness, jnp.sqrt(jnp.maximum(fitted, least)))


def time_values(today: Swaps, model: LiborModel, t: Array, state: Matrices, moneyness: ByOption) -> ByOption:
    """Over their annuities. Those of options that have expired mean nothing."""
    exact = _exact(model, today, t, state[:SAMPLES])
    coordinates = standardised(model.process.coordinates(state))
    return jax.lax.map(
        jax.checkpoint(lambda row: _regressed(row[0], row[1], coordinates)), (exact, moneyness)
    )

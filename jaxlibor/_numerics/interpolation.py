"""Functions that are linear between knots and flat outside, as weights on their values at the knots."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import namespace

Points = Float[Any, "*shape"]
Knots = Float[Any, " n"]
Weights = Float[Any, "*shape n"]


def _from_ramps(whole: Points, ramps: Array) -> Weights:
    """Each knot's hat is the ramp that rises to it less the ramp that rises from it."""
    xp = namespace(whole, ramps)
    return -xp.diff(xp.concatenate([whole[..., None], ramps, xp.zeros_like(whole[..., None])], axis=-1))


def hats(s: Points, knots: Knots) -> Weights:
    """For the value at s."""
    ramps = (s[..., None] - knots[:-1]) / (knots[1:] - knots[:-1])
    return _from_ramps(namespace(s).ones_like(s), ramps.clip(0.0, 1.0))


def later_knots(knots: Knots, t: Any) -> Knots:
    """Counted from t. Those that have passed stay a hair apart at the start, so their number is the same."""
    return jnp.maximum(knots - t, 1e-10 * jnp.arange(len(knots)))


def integrated_hats(s: Points, knots: Knots) -> Weights:
    """For the integral from 0 to s."""
    since, lengths = s[..., None] - knots[:-1], jnp.diff(knots)
    rising = jnp.clip(since, 0.0, lengths)
    return _from_ramps(s, rising**2 / (2 * lengths) + jnp.maximum(since - lengths, 0.0))

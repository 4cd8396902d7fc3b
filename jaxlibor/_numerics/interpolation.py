"""Functions that are linear between knots and flat outside, as weights on their values at the knots."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Points = Float[Array, "*shape"]
Knots = Float[Array, " n"]
Weights = Float[Array, "*shape n"]


def _from_ramps(whole: Points, ramps: Array) -> Weights:
    """Each knot's hat is the ramp that rises to it less the ramp that rises from it."""
    return -jnp.diff(jnp.concatenate([whole[..., None], ramps, jnp.zeros_like(whole[..., None])], axis=-1))


def hats(s: Points, knots: Knots) -> Weights:
    """For the value at s."""
    return _from_ramps(jnp.ones_like(s), jnp.clip((s[..., None] - knots[:-1]) / jnp.diff(knots), 0.0, 1.0))


def integrated_hats(s: Points, knots: Knots) -> Weights:
    """For the integral from 0 to s."""
    since, lengths = s[..., None] - knots[:-1], jnp.diff(knots)
    rising = jnp.clip(since, 0.0, lengths)
    return _from_ramps(s, rising**2 / (2 * lengths) + jnp.maximum(since - lengths, 0.0))

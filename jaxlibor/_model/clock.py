"""A deterministic change of time, which shapes volatility by expiry."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import Numbers, Valid, as_float64, check_above, check_times, require_shape
from .._numerics.elementary import expm1_ratio
from .._numerics.interpolation import hats, later_knots
from .._processes.labels import Label, along_knots


class Clock(eqx.Module):
    """The process runs on τ(t), whose speed τ' is `speeds` at `knots`, log-linear between, flat outside.

    A common factor in the speeds is the same as rescaling the process, so calibration holds τ'(0) at 1.
    """

    knots: Float[Array, " n"]
    speeds: Float[Array, " n"]

    def __init__(self, knots: Numbers, speeds: Numbers):
        self.knots = as_float64(knots, "the clock's knots")
        self.speeds = as_float64(speeds, "the clock's speeds")

    def __check_init__(self) -> None:
        self.check()

    def check(self) -> Valid:
        ok = check_times(self.knots, "the clock's knots")
        require_shape(self.speeds, self.knots.shape, "the clock's speeds")
        return ok & check_above(self.speeds, 0.0, "the clock's speeds")

    def labels(self) -> list[Label]:
        return along_knots(self.knots, ["clock"])

    def later(self, t: Array) -> "Clock":
        """The same clock, read from time t on."""
        knots = later_knots(own := jax.lax.stop_gradient(self.knots), t)
        return Clock(knots, jnp.exp(hats(knots + t, own) @ jnp.log(self.speeds)))

    def __call__(self, t: Numbers) -> Float[Array, "*shape"]:
        """τ(t)."""
        t = as_float64(t, "t")
        starts = jnp.concatenate([jnp.zeros(1), jax.lax.stop_gradient(self.knots)])
        speeds = jnp.concatenate([self.speeds[:1], self.speeds])
        lengths, growth = jnp.diff(starts), jnp.diff(jnp.log(speeds))
        elapsed = jnp.concatenate([jnp.zeros(1), jnp.cumsum(speeds[:-1] * lengths * expm1_ratio(growth))])
        rates = jnp.concatenate([growth / jnp.where(lengths > 0, lengths, 1.0), jnp.zeros(1)])
        piece = jnp.sum(t[..., None] >= starts[1:], axis=-1)
        since = t - starts[piece]
        return elapsed[piece] + speeds[piece] * since * expm1_ratio(rates[piece] * since)

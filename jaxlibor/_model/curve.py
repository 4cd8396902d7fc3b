"""Today's discount and projection curves."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import (
    Numbers,
    Valid,
    as_float64,
    check_times,
    first_failure,
    inspect,
    is_traced,
    poison,
    require,
    require_shape,
    show,
)

# Dates closer than this, in years, are one date: it absorbs the rounding in sums of periods.
SAME_TIME = 1e-9
_FEW_PILLARS = 256


class Curve(eqx.Module):
    """Discount factors, log-linear between `times` (years) and equal to 1 at time zero.

    `projection` holds the index curve's factors at the same times, where it differs from the discount
    curve. Nothing is extrapolated: past the last time the curve raises, or is NaN under `jit`.
    """

    times: Float[Array, " n"]
    discounts: Float[Array, " n"]
    projection: Float[Array, " n"] | None

    def __init__(self, times: Numbers, discounts: Numbers, projection: Numbers | None = None):
        self.times = as_float64(times, "times")
        self.discounts = as_float64(discounts, "discounts")
        self.projection = None if projection is None else as_float64(projection, "projection")

    def __check_init__(self) -> None:
        self.check()

    def check(self) -> Valid:
        ok = check_times(self.times, "the curve's times") & self._check_factors(self.discounts, "discount")
        _, times = inspect(self.times)
        ok &= require(times[-1] > 0, lambda: "the curve needs a time after zero")
        return ok if self.projection is None else ok & self._check_factors(self.projection, "projection")

    def _check_factors(self, factors: Array, name: str) -> Valid:
        require_shape(factors, self.times.shape, f"the {name} factors")
        xp, times, factors = inspect(self.times, factors)
        ok = xp.isfinite(factors) & (factors > 0)
        return require(
            ok,
            lambda: (
                f"the {name} factor at time {show(times[first_failure(ok)])} must be positive, "
                f"got {show(factors[first_failure(ok)])}"
            ),
        ) & require(
            (times[0] > 0) | (xp.abs(factors[0] - 1) < 1e-3),
            lambda: f"the {name} factor at time 0 must be 1, got {show(factors[0])}",
        )

    def factors(self) -> Float[Any, " factors"]:
        """The discount factors and then any projection factors. Those of a concrete curve are in NumPy."""
        xp = jnp if is_traced(self) else np
        return xp.concatenate([xp.asarray(part) for part in jax.tree.leaves(self)[1:]])

    def with_factors(self, factors: Float[Any, " factors"]) -> "Curve":
        """The inverse of `factors`. Nothing is checked until the curve is priced on."""
        count = len(self.times)
        parts = (factors[k : k + count] for k in range(0, len(factors), count))
        return jax.tree.unflatten(jax.tree.structure(self), [self.times, *parts])

    def discount(self, t: Numbers) -> Float[Array, "*shape"]:
        """B(0, t)."""
        return jnp.exp(self._interpolate(self.discounts, t))

    def project(self, t: Numbers) -> Float[Array, "*shape"]:
        """The index curve's factor at t: 1 + δ·forward = project(start) / project(end)."""
        return jnp.exp(self._interpolate(self.discounts if self.projection is None else self.projection, t))

    def _interpolate(self, factors: Array, t: Numbers) -> Array:
        t = as_float64(t, "t")
        _, times, at = inspect(self.times, t)
        inside = (at >= -SAME_TIME) & (at <= times[-1] + SAME_TIME)
        require(
            inside,
            lambda: (
                f"time {show(at.flat[first_failure(inside)])} is outside the curve, "
                f"which runs from 0 to {show(times[-1])}"
            ),
        )
        times = jnp.concatenate([jnp.zeros(1), jax.lax.stop_gradient(self.times)])
        logs = jnp.where(times > 0, jnp.log(jnp.concatenate([jnp.ones(1), factors])), 0.0)
        lengths, t = times[1:] - times[:-1], jnp.clip(t, 0.0, times[-1])
        slopes = (logs[1:] - logs[:-1]) / jnp.where(lengths > 0, lengths, 1.0)
        # `jnp.interp` would search by a loop, which takes long to compile at each of many uses.
        method = "compare_all" if len(times) <= _FEW_PILLARS else "scan"
        piece = jnp.searchsorted(times[1:-1], t, "right", method=method)
        start, log, slope = jnp.unstack(jnp.stack([times[:-1], logs[:-1], slopes], axis=-1)[piece], axis=-1)
        return poison(log + slope * (t - start), inside)

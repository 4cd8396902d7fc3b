"""The pricing method of the marks: each option at the model's volatility plus a correction."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

import jaxlibor as jl
from jaxlibor.extend import Swaps, bachelier_time_value, implied_deviation

PerOption = Float[Any, " options"]

# Below this share of the model's volatility, a correction takes it towards zero and never past.
_LEAST_SHARE = 0.1


class MarkedOptions(NamedTuple):
    """`vega` is the derivative of `time_value` in the correction."""

    time_value: PerOption
    vega: PerOption


class Marked(jl.Fourier):
    """For books of plain calls and puts. With no `correction` it gives the model's own prices."""

    correction: PerOption

    def options(self, swaps: Swaps) -> MarkedOptions:
        book, model_value = swaps.book, super().time_value(swaps)
        annuity, time = (x[book.option_group] for x in (swaps.by_group(swaps.annuity), book.vol_time))
        alive = (time > 0) & (annuity > 0)
        annuity, root = jnp.where(alive, annuity, 1.0), jnp.sqrt(jnp.where(alive, time, 1.0))
        moneyness, zero = swaps.swap_value() / annuity, jnp.zeros_like(annuity)
        deviation = implied_deviation(moneyness, model_value / annuity)

        def corrected(correction: PerOption) -> PerOption:
            floor, plain = _LEAST_SHARE * deviation, deviation + correction * root
            marked = jnp.where(plain > floor, plain, floor * jnp.exp(jnp.minimum(plain / floor - 1, 0.0)))
            after, before = (bachelier_time_value(moneyness, zero, each) for each in (marked, deviation))
            return alive * annuity * (after - before)

        change, vega = jax.jvp(corrected, (self.correction,), (jnp.ones_like(root),))
        return MarkedOptions(model_value + change, vega)

    def time_value(self, swaps: Swaps) -> PerOption:
        return self.options(swaps).time_value

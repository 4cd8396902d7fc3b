"""A note as a table of periods, and its coupon as a function of paths at their starts."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float

from .._model.later import exponents
from .._numerics.derivatives import no_derivative
from .._numerics.linalg import inner

PerPeriod = Float[Any, " periods"]
Rates = Float[Array, "paths periods"]

# A period's days are stood for by those at these shares of its length.
_DAYS = (np.arange(4) + 0.5) / 4


class OwnCoupon(eqx.Module):
    function: Callable[[Any], Any] = eqx.field(static=True)
    continuous: bool = eqx.field(static=True)

    def __call__(self, paths: Any, end: PerPeriod) -> Rates:
        rates = jnp.asarray(self.function(paths), float)
        if rates.shape != paths.discount.shape:
            raise ValueError(
                f"a coupon must give a rate for each path and time, {paths.discount.shape}; got {rates.shape}"
            )
        return rates if self.continuous else no_derivative(rates)


class CmsCoupon(eqx.Module):
    gearing: Any
    margin: Any
    lower: Any
    upper: Any
    tenor: float = eqx.field(static=True)
    less_tenor: float | None = eqx.field(static=True)
    fixed_period: float = eqx.field(static=True)
    float_period: float = eqx.field(static=True)

    def __call__(self, paths: Any, end: PerPeriod) -> Rates:
        tenors = filter(None, (self.tenor, self.less_tenor))
        rate, *less = (paths.swap_rate(paths.times, t, self.fixed_period, self.float_period) for t in tenors)
        return jnp.clip(self.gearing * (rate - sum(less)) + self.margin, self.lower, self.upper)


class RangeCoupon(eqx.Module):
    """A step has no derivative along a path, so each day is a digital, given the state at the period's start.

    Over so short a time the index is taken as normal, with the forward and the variance of that state.
    """

    rate: Any
    lower: Any
    upper: Any
    length: Any
    basis: Any

    def __call__(self, paths: Any, end: PerPeriod) -> Rates:
        model, start, count = paths.model, paths.times, len(end)

        def chance(share: Array) -> Rates:
            day = start + share * jnp.maximum(end - start, 0.0)
            forward = paths.forward(day, day + self.length) / self.basis
            A = exponents(model, day, jnp.arange(count), day + self.length)[1] / (self.length * self.basis)
            law = model.process.transition(model.process_time(start), model.process_time(day))

            def slope(u: Array) -> Any:
                return jax.jvp(lambda u: (law.phi(u), law.psi(u)), (u,), (A,))[1]

            phi, psi = jax.jvp(slope, (jnp.zeros_like(A),), (A,))[1]
            scale = jax.lax.rsqrt(jnp.maximum(-phi - inner(psi, paths.state), 1e-12))
            return ndtr((self.upper - forward) * scale) - ndtr((self.lower - forward) * scale)

        return self.rate * jax.lax.map(chance, _DAYS).mean(axis=0)


class Note(eqx.Module):
    """The principal is paid with the last period. Padding repeats its dates, and pays nothing.

    Attributes:
        accrual, known: What is still open of each period, and what it has earned already.
        held: The share of each coupon that is priced by formula, and so is taken out of the simulation.
    """

    coupon: OwnCoupon | CmsCoupon | RangeCoupon
    start: PerPeriod
    end: PerPeriod
    paid: PerPeriod
    accrual: PerPeriod
    known: PerPeriod
    may_call: Bool[Any, " periods"]
    held: PerPeriod

    def aged(self, wait: Any) -> "Note":
        """For a model whose curve has rolled by as much."""
        start, end, paid = ((x - wait).clip(min=0.0) for x in (self.start, self.end, self.paid))
        start += 1e-12 * np.arange(len(start))
        return eqx.tree_at(lambda note: (note.start, note.end, note.paid), self, (start, end, paid))

"""A note that its issuer calls when waiting costs more than par, whatever its coupon.

Values are over that of the principal at maturity, which is a bond and so needs no simulation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._instruments.coupons import Note
from .._model.later import rolled
from .._model.model import LiborModel
from .._simulation.average import PATHS, Plan, as_key, standard_error
from .._simulation.paths import Paths, rolling
from .._simulation.regression import conditional_mean, step
from .rows import with_partials

ByPeriod = Float[Array, "periods paths"]

# The rule is fitted to the paths that it is used on, so many at a time.
_CHUNK = 8192


class Called(NamedTuple):
    """A note along paths.

    Attributes:
        amount, coupon: What each period will pay, and that in today's money.
        alive: Whether the note has not been called by each period's start, or then.
        rest: In today's money, what a note that reaches each period goes on to pay, less the principal.
    """

    amount: ByPeriod
    coupon: ByPeriod
    alive: ByPeriod
    rest: ByPeriod


def called(note: Note, paths: Paths, width: Array | float = 0.0) -> Called:
    """`paths` are at the periods' starts. `width` is that of `step`."""
    rate, discount = note.coupon(paths, note.end).T, paths.discount.T
    bond, last = paths.bond(jnp.stack(jnp.broadcast_arrays(note.paid, note.paid[-1]))).T
    amount = rate * note.accrual[:, None]
    others = jnp.concatenate(
        [paths.model.process.coordinates(paths.state).transpose(2, 0, 1), rate[:, None]], axis=1
    )

    @jax.checkpoint
    def back(later: Array, row: tuple) -> tuple[Array, tuple[Array, Array]]:
        coupon, discount, par, others, may_call = row
        waiting = coupon + conditional_mean(later / discount, discount, par, others)
        is_called = may_call * step(waiting - par, width)
        rest = is_called * discount * par + (1 - is_called) * (discount * coupon + later)
        return rest, (1 - is_called, rest)

    rows = amount * bond, discount, 1 - last, others, note.may_call
    _, (stays, rest) = jax.lax.scan(back, jnp.zeros_like(discount[0]), rows, reverse=True)
    return Called(amount, discount * amount * bond, jnp.cumprod(stays, axis=0), rest)


def note_price(model: LiborModel, note: Note, key: Array, plan: Plan) -> tuple[Array, tuple[Array, Array]]:
    """Beyond the principal and what is `held` or `known`; its standard error, and each period's survival."""
    plan = Plan(plan.wanted // 2, plan.devices, _CHUNK)

    def moments(chain: Any, note: Note, key: Array) -> tuple[Array, tuple[Array, Array]]:
        found = called(note, chain.paths(key, plan.size))
        payoff = found.rest[0] - note.held @ found.coupon
        return payoff.mean(), (jnp.mean(payoff**2), found.alive.mean(axis=1))

    def evaluate(model: LiborModel, fixed: tuple[Note, Array], differentiate: bool) -> tuple:
        note, key = fixed

        def averaged(chunk: Callable[..., Any], chain: Any) -> Any:
            return plan.mean(
                lambda inputs, key: chunk(*inputs, key), (chain, note), jax.random.fold_in(key, 5)
            )

        if differentiate:
            # Each chunk's gradient is taken on the spot, so that none is simulated twice.
            chain, pull_back = eqx.filter_vjp(lambda model: rolling(model, note.start), model)
            (mean, (square, alive)), by_chain = averaged(
                eqx.filter_value_and_grad(moments, has_aux=True), chain
            )
        else:
            mean, (square, alive) = averaged(moments, rolling(model, note.start))
        rest = standard_error(square - mean**2, plan.paths), alive
        return mean, rest, pull_back(by_chain)[0] if differentiate else None

    return with_partials(evaluate, model, (note, key), simulated=True)


def simulate_note(model: LiborModel, note: Note, wait: Array) -> tuple[Array, tuple[Array, Array]]:
    """`note_price` as `price` has it by default, once `wait` years have passed on today's forwards."""
    later = model.on(rolled(model.curve, wait))
    later = eqx.tree_at(lambda model: model.horizon, later, jnp.minimum(model.horizon, later.curve.times[-1]))
    price, rest = note_price(later, note.aged(wait), as_key(None, "simulate_note"), Plan(PATHS))
    return price * model.curve.discount(wait), rest

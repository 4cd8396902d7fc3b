"""Whole trades at one flat volatility each: how caps, and trivially swaptions, are quoted."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._checks import Numbers, as_float64, first_failure, inspect, poison, require, show
from .._instruments.book import Book
from .._model.curve import Curve
from .method import refuse_simulated
from .strips import TIME_VALUE_FLOOR, PerTrade, Strips, strips


def _per_trade(value: Numbers, name: str, book: Book) -> PerTrade:
    value = as_float64(value, name)
    if value.shape not in ((), (len(book),)):
        raise ValueError(
            f"{name} must be one number, or one for each of {len(book)} trades; got {value.shape}"
        )
    return jnp.broadcast_to(value, (len(book),))


def _require_each(ok: Array, cause: str, value: Array) -> Array:
    _, ok, value = inspect(ok, value)
    require(ok, lambda: f"trade {first_failure(ok)}: {cause.format(show(value[first_failure(ok)]))}")
    return ok


def _prepare(curve: Curve, book: Book, shift: Numbers | None) -> tuple[Strips, PerTrade | None, Array]:
    refuse_simulated(book, "has no flat volatility")
    curve.discount(book.layout(curve).flows.dates)
    strip = strips(curve, book)
    valid = _require_each(strip.is_vanilla, "a digital or CMS trade has no flat volatility", strip.annuity)
    if shift is None:
        return strip, None, valid
    shift = _per_trade(shift, "shift", book)
    lowest = jnp.where(strip.weight == 0, jnp.inf, jnp.minimum(strip.rate, strip.strike))
    needed = jax.ops.segment_max(-lowest, strip.trade, len(book))
    return (
        strip,
        poison(shift, _require_each(shift > needed, "Black's formula needs a shift above {}", needed)),
        valid,
    )


def flat_price(curve: Curve, book: Book, vol: Numbers, *, shift: Numbers | None = None) -> PerTrade:
    """Each trade's price at a flat volatility: normal by default, Black if a `shift` (even 0) is given."""
    strip, shift, valid = _prepare(curve, book, shift)
    vol = _per_trade(vol, "vol", book)
    valid = valid & _require_each(vol >= 0, "the volatility {} must be zero or more", vol)
    return poison(book.notional * (strip.intrinsic() + strip.time_value(vol, shift)), valid)


def flat_vol(curve: Curve, book: Book, price: Numbers, *, shift: Numbers | None = None) -> PerTrade:
    """Each trade's implied flat volatility: normal by default, Black if a `shift` (even 0) is given.

    Time value is floored at 1e-12 per unit of annuity. The result is NaN where every rate has fixed, for a
    swap or a collar, and where the price is above any that Black's formula gives.
    """
    strip, shift, valid = _prepare(curve, book, shift)
    price = _per_trade(price, "price", book)
    time_value = price / book.notional - strip.intrinsic()
    cause = "no implied volatility: the price {} is below the intrinsic value"
    valid = valid & _require_each(time_value >= -TIME_VALUE_FLOOR * strip.annuity, cause, price)
    return jax.jit(Strips.implied)(strip, poison(time_value, valid), shift)

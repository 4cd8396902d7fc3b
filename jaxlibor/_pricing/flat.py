"""Whole trades at one flat volatility each: how caps, and trivially swaptions, are quoted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._checks import Numbers, as_float64, first_failure, inspect, poison, require, show
from .._instruments.book import Book, total
from .._model.curve import Curve
from .volatility import (
    bachelier_time_value,
    black_time_value,
    deviation_guess,
    intrinsic,
    root_time,
    solve_volatility,
)

PerTrade = Float[Array, " trades"]
PerPosition = Float[Array, " positions"]

# Per unit of annuity. Below this a time value is rounding noise, and must not become a volatility.
TIME_VALUE_FLOOR = 1e-12


class Strips(NamedTuple):
    """Each trade as a strip of options on forward rates. Amounts are per unit of notional.

    `shift` selects the formula throughout: None for Bachelier, or each trade's shift for Black.
    """

    annuity: PerTrade
    trade: Int[Array, " positions"]
    weight: PerPosition
    rate: PerPosition
    strike: PerPosition
    root_time: PerPosition
    call: Bool[Array, " positions"]

    def sum(self, per_annuity: PerPosition) -> PerTrade:
        return total(self.weight * per_annuity, self.trade, len(self.annuity))

    def forward(self) -> PerTrade:
        """The strike at which a cap and floor, or a payer and receiver, are worth the same."""
        return self.sum(self.rate) / self.annuity

    def intrinsic(self) -> PerTrade:
        return self.sum(intrinsic(self.rate - self.strike, self.call))

    def time_value(self, vol: PerTrade, shift: PerTrade | None = None) -> PerTrade:
        deviation = vol[self.trade] * self.root_time
        if shift is None:
            return self.sum(bachelier_time_value(self.rate, self.strike, deviation))
        return self.sum(
            black_time_value(self.rate + shift[self.trade], self.strike + shift[self.trade], deviation)
        )

    def vega(self, vol: PerTrade) -> PerTrade:
        """The derivative of the price with respect to the normal volatility."""
        return jax.jvp(self.time_value, (vol,), (jnp.ones_like(vol),))[1]

    def implied(
        self, time_value: PerTrade, shift: PerTrade | None = None, guess: PerTrade | None = None
    ) -> PerTrade:
        """The flat volatility of a time value, after flooring it. NaN for a trade with no option left."""
        time_value = jnp.maximum(time_value, TIME_VALUE_FLOOR * self.annuity)
        exposure = self.sum(self.root_time)
        if guess is None:
            distance = self.sum(jnp.abs(self.rate - self.strike))
            guess = deviation_guess(distance, time_value) / exposure
            if shift is not None:
                guess /= self.sum(self.rate + self.strike) / (2 * self.annuity) + shift
        return solve_volatility(
            lambda vol: self.time_value(vol, shift), time_value, poison(guess, exposure > 0)
        )


@jax.jit
def strips(curve: Curve, book: Book) -> Strips:
    held = book.positions
    group = book.option_group[held.option]
    forward, annuity = book.underlyings(curve)
    weight = annuity[group] * held.quoted
    return Strips(
        total(weight, held.trade, len(book)),
        held.trade,
        weight,
        forward[group],
        book.strike[held.option],
        root_time(book.vol_time)[group],
        held.call,
    )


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


def _prepare(curve: Curve, book: Book, shift: Numbers | None) -> tuple[Strips, PerTrade | None]:
    if book.bermudans:
        raise ValueError(f"trade {book.bermudans[0][0]} is a Bermudan, which has no flat volatility")
    curve.discount(book.layout(curve).flows.dates)
    strip = strips(curve, book)
    if shift is None:
        return strip, None
    shift = _per_trade(shift, "shift", book)
    needed = jax.ops.segment_max(-jnp.minimum(strip.rate, strip.strike), strip.trade, len(book))
    return strip, poison(
        shift, _require_each(shift > needed, "Black's formula needs a shift above {}", needed)
    )


def flat_price(curve: Curve, book: Book, vol: Numbers, *, shift: Numbers | None = None) -> PerTrade:
    """Each trade's price at a flat volatility: normal by default, Black if a `shift` (even 0) is given."""
    strip, shift = _prepare(curve, book, shift)
    vol = _per_trade(vol, "vol", book)
    valid = _require_each(vol >= 0, "the volatility {} must be zero or more", vol)
    return poison(book.notional * (strip.intrinsic() + strip.time_value(vol, shift)), valid)


def flat_vol(curve: Curve, book: Book, price: Numbers, *, shift: Numbers | None = None) -> PerTrade:
    """Each trade's implied flat volatility: normal by default, Black if a `shift` (even 0) is given.

    Time value is floored at 1e-12 per unit of annuity. The result is NaN where every rate has fixed, or
    where the price is above any that Black's formula gives.
    """
    strip, shift = _prepare(curve, book, shift)
    price = _per_trade(price, "price", book)
    time_value = price / book.notional - strip.intrinsic()
    cause = "no implied volatility: the price {} is below the intrinsic value"
    valid = _require_each(time_value >= -TIME_VALUE_FLOOR * strip.annuity, cause, price)
    return jax.jit(Strips.implied)(strip, poison(time_value, valid), shift)

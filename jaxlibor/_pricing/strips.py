"""Trades as strips of options on forward rates, in JAX or in NumPy."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._checks import namespace
from .._instruments.book import Book
from .._instruments.tables import total
from .._model.curve import Curve
from .volatility import (
    bachelier_time_value,
    bachelier_vega,
    black_time_value,
    deviation_guess,
    intrinsic,
    root_time,
    solve_volatility,
)

PerTrade = Float[Any, " trades"]
PerPosition = Float[Any, " positions"]

# Per unit of annuity. Below this a time value is rounding noise, and must not become a volatility.
TIME_VALUE_FLOOR = 1e-12


class Strips(NamedTuple):
    """The plain calls and puts that each trade holds. Amounts are per unit of notional.

    `weight` is a position's annuity times its signed size. `shift` selects the formula throughout: None for
    Bachelier, or each trade's shift for Black.
    """

    annuity: PerTrade
    at_the_money: PerTrade
    is_vanilla: Bool[Any, " trades"]
    trade: Int[Any, " positions"]
    option: Int[Any, " positions"]
    weight: PerPosition
    rate: PerPosition
    strike: PerPosition
    root_time: PerPosition
    call: Bool[Any, " positions"]
    tenor: PerPosition
    caplet: Bool[Any, " positions"]

    def sum(self, per_annuity: PerPosition | float) -> PerTrade:
        xp = namespace(self.weight, per_annuity)
        return total(
            self.weight * xp.where(self.weight == 0, 0.0, per_annuity), self.trade, len(self.annuity)
        )

    def forward(self) -> PerTrade:
        """The strike at which a cap and floor, or a payer and receiver, are worth the same."""
        return self.at_the_money

    def intrinsic(self) -> PerTrade:
        return self.sum(intrinsic(self.rate - self.strike, self.call))

    def time_value(self, vol: PerTrade, shift: PerTrade | None = None) -> PerTrade:
        deviation = vol[self.trade] * self.root_time
        if shift is None:
            return self.sum(bachelier_time_value(self.rate, self.strike, deviation))
        xp = namespace(self.rate, shift)
        rate, strike = (
            xp.where(self.weight == 0, 1.0, x + shift[self.trade]) for x in (self.rate, self.strike)
        )
        return self.sum(black_time_value(rate, strike, deviation))

    def vega(self, vol: PerTrade) -> PerTrade:
        """The derivative of the price with respect to the normal volatility."""
        return self.sum(
            self.root_time * bachelier_vega(self.rate, self.strike, vol[self.trade] * self.root_time)
        )

    def implied(
        self, time_value: PerTrade, shift: PerTrade | None = None, guess: PerTrade | None = None
    ) -> PerTrade:
        """The flat volatility of a time value, after flooring it.

        It is NaN for a trade with no option left, and for one that is not a sum of options held long.
        """
        xp = namespace(self.weight, time_value)
        time_value = xp.maximum(time_value, TIME_VALUE_FLOOR * self.annuity)
        exposure = self.sum(self.root_time)
        exists = self.is_vanilla & (exposure > 0) & (self.sum((self.weight < 0) * self.root_time) == 0)
        if guess is None:
            distance = exists * self.sum(abs(self.rate - self.strike))
            guess = deviation_guess(distance, xp.where(exists, time_value, 1.0)) / xp.where(
                exists, exposure, 1.0
            )
            if shift is not None:
                guess /= self.sum(self.rate + self.strike) / (2 * self.annuity) + shift
        guess = guess * xp.where(exists, 1.0, np.nan)
        return solve_volatility(lambda vol: self.time_value(vol, shift), time_value, guess)

    def at(self, strike: PerTrade, call: Bool[Any, " trades"] | bool = True) -> "Strips":
        """With a new strike and side for each trade."""
        call = namespace(call).broadcast_to(call, strike.shape)
        return self._replace(strike=strike[self.trade], call=call[self.trade])

    def lowest_rate(self) -> PerTrade:
        """In NumPy only."""
        lowest = np.full(len(self.annuity), np.inf)
        np.minimum.at(lowest, self.trade, np.where(self.weight == 0, np.inf, self.rate))
        return lowest

    def take(self, trades: np.ndarray) -> "Strips":
        """The strips of the given trades, which may repeat. In NumPy only."""
        sizes = np.bincount(self.trade, minlength=len(self.annuity))
        counts = sizes[trades]
        trade = np.repeat(np.arange(len(trades)), counts)
        at = np.arange(len(trade)) + ((np.cumsum(sizes) - sizes)[trades] - np.cumsum(counts) + counts)[trade]
        return Strips(*(x[trades] for x in self[:3]), trade, *(x[at] for x in self[4:]))  # type: ignore[call-arg]


def _strips(curve: Curve, book: Book) -> Strips:
    held = book.positions
    group = book.option_group[held.option]
    rate, annuity = book.underlyings(curve)
    forward, level = book.at_the_money(rate, annuity)
    counts = held.trade < len(book)
    if book.digital is not None:
        counts &= ~book.digital[held.option]
    return Strips(
        annuity=level,
        at_the_money=forward,
        is_vanilla=book.is_vanilla[: len(book)],
        trade=held.trade.clip(max=len(book) - 1),
        option=held.option,
        weight=annuity[group] * held.weight * counts,
        rate=rate[group],
        strike=book.strike[held.option],
        root_time=root_time(book.vol_time)[group],
        call=held.call,
        tenor=book.tenor[group],
        caplet=book.is_caplet[group],
    )


@jax.jit
def strips(curve: Curve, book: Book) -> Strips:
    """The book's strips. Positions that are padding have no weight."""
    return _strips(curve, book)


def host_strips(curve: Curve, book: Book) -> Strips:
    """`strips` of a concrete curve and book in NumPy, without padding. Nothing is compiled."""
    book = book.on_host()
    strip = _strips(jax.tree.map(np.asarray, curve), book)
    real = book.positions.trade < len(book)
    return Strips(*strip[:3], *(x[real] for x in strip[3:]))


def implied_deviation(moneyness: Array, time_value: Array) -> Array:
    """The Bachelier deviation of one option, from its time value per unit of annuity, after flooring."""
    target = namespace(moneyness, time_value).maximum(time_value, TIME_VALUE_FLOOR)
    return solve_volatility(
        lambda deviation: bachelier_time_value(moneyness, 0 * moneyness, deviation),
        target,
        deviation_guess(abs(moneyness), target),
    )

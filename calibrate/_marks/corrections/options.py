"""Each option's mark: Bachelier's price at the model's volatility plus a correction."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

import jaxlibor as jl
from jaxlibor.extend import Options, bachelier_time_value, floored, implied_deviation

from ..._runtime import stage
from ..state import grown, room_for
from .grid import Grid, Points, product

PerOption = Float[Any, " options"]

# Below this share of the model's volatility, a correction takes it towards zero and never past.
_LEAST_SHARE = 0.1
# Half the width of the call spread whose correction a digital takes.
_SPREAD = 5e-4


class Corrections(NamedTuple):
    """A grid's `values`, and how far they leave each quote.

    For swaptions, also the model's volatilities: `levels` at the money, and `vols` at the grid's knots.
    """

    grid: Grid
    values: Float[Any, " knots"]
    misses: Float[Any, " quotes"]
    levels: Float[Any, " nodes"] | None = None
    vols: Float[Any, " knots"] | None = None


class Surface(NamedTuple):
    """Swaptions take their corrections from the swaption quotes, and caplets from those of caps.

    Where no cap is quoted, a caplet takes that of a one-year swaption as far from the money.
    """

    swaptions: Corrections | None
    caplets: Corrections | None


class Places(NamedTuple):
    """Where each of a book's options stands among the quotes, and the other options that its mark needs.

    Attributes:
        at: Its expiry; its tenor, and its distance from the money on the fit's curve. Caps are quoted at
            fixed strikes, so where there are any, a caplet's distance is from one `usual_rate`.
        money: The option on its swap that is struck at that forward.
        spread: For a digital, the plain options just below and above its strike.
    """

    at: Points
    strike: PerOption
    is_caplet: Bool[Any, " options"]
    digital: Bool[Any, " options"]
    money: Int[Any, " options"]
    spread: Int[Any, "options 2"]

    @staticmethod
    def of(
        book: jl.Book, curve: jl.Curve, usual_rate: float | None, least: int, apart: float
    ) -> tuple["Places", jl.Book]:
        """With room for `least` options, or a power of two times as many; and the book that has them all.

        Options that are added at the money are this far `apart` from it, if they must not be any trade's own.
        """
        forward, count = book.underlyings(curve)[0], book.option_count
        group, strike = book.option_group[:count], book.strike[:count]
        swaps = np.unique(group[~book.is_caplet[group] & (book.vol_time[group] > 0)])
        digital = np.flatnonzero(() if book.digital is None else book.digital)
        book, added = book.with_more(
            np.append(swaps, np.repeat(group[digital], 2)),
            np.append(forward[swaps] + apart, np.add.outer(strike[digital], [-_SPREAD, _SPREAD])),
        )
        count, size = book.option_count, room_for(book.option_count, least)
        group, strike = book.option_group[:count], book.strike[:count]
        money, spread = np.zeros(len(forward), int), np.zeros((size, 2), int)
        is_caplet, expiry = book.is_caplet[group], book.vol_time[group]
        money[swaps], spread[digital] = added[: len(swaps)], added[len(swaps) :].reshape(-1, 2)
        centre = forward[group] if usual_rate is None else np.where(is_caplet, usual_rate, forward[group])
        at = Points(expiry, np.where(is_caplet, 1.0, book.tenor[group]), strike - centre).rounded()
        is_digital = np.isin(np.arange(count), digital)
        columns = at._replace(expiry=expiry), strike, is_caplet, is_digital, money[group]
        return Places(*jax.tree.map(lambda column: grown(column, size), columns), spread), book  # type: ignore[call-arg]


class Normal(NamedTuple):
    """Options in Bachelier's terms. One that has no time to run has a `root_time` of zero."""

    moneyness: PerOption
    annuity: PerOption
    root_time: PerOption
    vol: PerOption

    @staticmethod
    def of(places: Places, options: Options, wait: Any = 0.0) -> "Normal":
        time = places.at.expiry - wait
        alive = (time > 0) & (options.annuity > 0) & ~places.digital
        annuity, root = jnp.where(alive, options.annuity, 1.0), jnp.sqrt(jnp.where(alive, time, 1.0))
        moneyness = alive * (options.floating / annuity - places.strike)
        deviation = implied_deviation(moneyness, jnp.where(alive, options.time_value / annuity, 1e-3))
        return Normal(moneyness, annuity, alive * root, deviation / root)

    def corrected(self, correction: PerOption) -> "Normal":
        floor, plain = _LEAST_SHARE * self.vol, self.vol + correction
        vol = jnp.where(plain > floor, plain, floor * jnp.exp(jnp.minimum(plain / floor - 1, 0.0)))
        return self._replace(vol=vol)

    def time_value(self) -> PerOption:
        zero = jnp.zeros_like(self.vol)
        return self.annuity * bachelier_time_value(self.moneyness, zero, self.vol * self.root_time)


class Marked(NamedTuple):
    time_value: PerOption
    vol: PerOption


@stage
def marked(places: Places, options: Options, surface: Surface, wait: Any) -> Marked:
    """A swaption's correction also makes its at-the-money mark linear between the quotes.

    A model bends between quoted expiries and tenors as distant quotes happen to require. Left in the marks,
    that bend would put half of a trade's gross vega on those quotes, and give its theta the bend's slope.
    """
    model, at = Normal.of(places, options, wait), places.at._replace(expiry=places.at.expiry - wait)
    correction = jnp.zeros_like(model.vol)
    if (own := surface.swaptions) is not None:
        correction = own.grid(own.values, at)
    if own is not None and own.levels is not None:
        shares = own.grid.shares(at)
        unbent = product(shares, own.levels) - shares.weight.sum(axis=-1) * model.vol[places.money]
        correction += ~places.is_caplet * unbent
    if (own := surface.caplets) is not None:
        correction = jnp.where(places.is_caplet, own.grid(own.values, at), correction)
    corrected = model.corrected(correction)

    change = corrected.time_value() - model.time_value()
    below, above = change[places.spread.T]
    digital = floored(
        options.time_value + (below - above) / (2 * _SPREAD),
        options.floating - places.strike * options.annuity,
        places.digital,
    )
    digital = jnp.clip(digital, -options.annuity, options.annuity)
    return Marked(jnp.where(places.digital, digital, options.time_value + change), corrected.vol)

"""What a pricing method is given, and what it returns."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._checks import is_traced
from .._instruments.book import Book
from .._instruments.tables import Layout, total
from .._model.bonds import Bonds
from .._model.model import LiborModel
from .._numerics.linalg import Matrices
from .._processes.base import Law, take
from .volatility import bachelier_time_value, digital_time_value, in_the_money, intrinsic

PerOption = Float[Array, " options"]
PerTrade = Float[Array, " trades"]


class Swaps(NamedTuple):
    """A book's underlyings as portfolios of bonds, under one model.

    In today's money an option pays Σ flow_j · exp(-tr[D_j Σ]) / E exp(-tr[D_j Σ]) over its legs j, where
    that is positive for a call, with D = `exposure` and Σ drawn from its group's `law`.
    """

    book: Book
    layout: Layout
    law: Law
    exposure: Matrices
    floating: Float[Array, " pairs"]
    annuity: Float[Array, " pairs"]
    valid: Bool[Array, ""]
    # What the law and the exposures were made from, unless these are not the model's own bonds.
    bonds: Bonds | None = None

    def by_group(self, per_pair: Array) -> Array:
        return total(per_pair, self.layout.pair_group, len(self.book.vol_time))

    def by_option(self, per_leg: Array) -> Array:
        return total(per_leg, self.layout.leg_option, len(self.book.strike))

    def width(self, bonds: tuple[int, int]) -> int:
        """Of a number of bonds on one curve and on two, the one that applies."""
        return bonds[self.layout.two_curves]

    def terms(self, delivered: bool = False) -> tuple[PerOption, PerOption]:
        """How much of the floating leg each option's payer swap receives, and of the annuity it pays.

        That swap decides exercise. It is also what is `delivered`, but a digital delivers the annuity.
        """
        strike, digital = self.book.strike, self.book.digital
        if digital is None or not delivered:
            return jnp.ones_like(strike), strike
        return 1.0 * ~digital, jnp.where(digital, -1.0, strike)

    def flows(self, delivered: bool = False) -> Float[Array, " legs"]:
        """The present value of each leg of the payer swap."""
        received, paid = take(self.terms(delivered), self.layout.leg_option)
        floating, annuity = self.layout.on_legs((self.floating, self.annuity))
        return received * floating - paid * annuity

    def swap_value(self, delivered: bool = False) -> PerOption:
        group, (received, paid) = self.book.option_group, self.terms(delivered)
        return received * self.by_group(self.floating)[group] - paid * self.by_group(self.annuity)[group]

    def european(self, time_value: PerOption) -> Float[Array, " positions"]:
        """The price of each position's option."""
        held = self.book.positions
        value, delivered = self.swap_value()[held.option], self.swap_value(delivered=True)[held.option]
        return time_value[held.option] + intrinsic(value, held.call, delivered)

    def normal_time_value(self, deviation: Float[Array, " groups"]) -> PerOption:
        """If each group's rate is normal, with this deviation."""
        group = self.book.option_group
        annuity = self.by_group(self.annuity)[group]
        return normal_time_value(self.swap_value(), annuity, deviation[group], self.book.digital)

    def floored(self, time_value: PerOption) -> PerOption:
        return floored(time_value, self.swap_value(), self.book.digital)


def normal_time_value(
    value: PerOption, annuity: PerOption, deviation: PerOption, digital: Array | None
) -> PerOption:
    """That of options on swaps of this value, whose rates are normal with this deviation."""
    plain = bachelier_time_value(value, jnp.zeros_like(value), annuity * deviation)
    if digital is None:
        return plain
    return jnp.where(digital, annuity * digital_time_value(value / annuity, deviation), plain)


def floored(time_value: PerOption, value: PerOption, digital: Array | None) -> PerOption:
    """No option has less than no time value, but a digital that is in the money has no more."""
    if digital is None:
        return time_value * (time_value > 0)
    return time_value * (jnp.where(digital & in_the_money(value), -time_value, time_value) > 0)


def swaps(model: LiborModel, book: Book, bonds: Bonds | None = None) -> Swaps:
    layout = book.layout(model.curve)
    bonds = bonds or model.bonds(book.times, layout.maturities)
    exposure = bonds.exposure(book.group_time[layout.pair_group], layout.pair_bond)
    law = take(bonds.law, book.group_time)
    return Swaps(book, layout, law, exposure, *layout.present_values(model.curve), bonds.valid, bonds)


def _name(trades: Array, chosen: Array | bool = True) -> str:
    """The first of the chosen trades."""
    return (
        "a trade"
        if is_traced(trades, chosen)
        else f"trade {np.asarray(trades)[np.argmax(np.asarray(chosen))]}"
    )


def refuse_simulated(book: Book, why: str) -> None:
    if (rights := book.bermudans) is not None:
        raise ValueError(f"{_name(rights.trade)} is a Bermudan or a callable bond, which {why}")
    for trade in (trade for trade, is_simulated in book.note_trades if is_simulated):
        raise ValueError(f"trade {trade} is a callable note, which {why}")
    if book.payoffs is not None:
        raise ValueError(f"trade {book.payoffs.claims[0][0]} is a Payoff, which {why}")


def refuse_digital_and_cms(book: Book, why: str) -> None:
    if book.coupons is not None:
        raise ValueError(f"{_name(book.coupons.trade)} is a CMS trade, which {why}")
    if book.digital is not None:
        xp = jnp if is_traced(book) else np
        held = xp.asarray(book.digital)[xp.asarray(book.positions.option)]
        raise ValueError(f"{_name(book.positions.trade, held)} is a digital, which {why}")


class Method(eqx.Module):
    """A way to price a book. Settings that fix array shapes are static fields."""

    # Whether an option costs so much that a concrete book's padding is cut off before it is priced.
    costly: ClassVar[bool] = False

    @abc.abstractmethod
    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        """Each trade's price per unit of notional, and its standard error."""

    def check(self, book: Book) -> None:
        """Raise ValueError if the book has a kind of trade that this method cannot price."""
        why = f"{type(self).__name__} cannot price. Leave the method out, or use MonteCarlo"
        refuse_simulated(book, why)
        refuse_digital_and_cms(book, why)

    def explain(self, model: LiborModel, book: Book) -> None:
        """Called with a valid, concrete model whose price is NaN: raise ValueError with the cause."""


class Transform(Method):
    """A deterministic method for European options."""

    @abc.abstractmethod
    def time_value(self, swaps: Swaps) -> PerOption:
        """The price of the put where `in_the_money(swaps.swap_value())`, and otherwise of the call."""

    def european(self, swaps: Swaps) -> Float[Array, " positions"]:
        has_options = swaps.book.has_options
        return swaps.european(self.time_value(swaps) if has_options else jnp.zeros_like(swaps.book.strike))

    def with_coupons(self, swaps: Swaps, price: PerTrade) -> PerTrade:
        """`price`, plus the book's CMS coupons. A method that has none refuses them in `check`."""
        return price

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        price = self.with_coupons(swaps, swaps.book.sum_positions(self.european(swaps)))
        return price, jnp.zeros_like(price)

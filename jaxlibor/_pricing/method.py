"""What a pricing method is given, and what it returns."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._instruments.book import Book, Layout, total
from .._model.bonds import Bonds
from .._model.model import LiborModel
from .._numerics.linalg import Matrices
from .._processes.base import Law, take
from .volatility import intrinsic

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

    def by_group(self, per_pair: Array) -> Array:
        return total(per_pair, self.layout.pair_group, len(self.book.vol_time))

    def by_option(self, per_leg: Array) -> Array:
        return total(per_leg, self.layout.leg_option, len(self.book.strike))

    def flows(self) -> Float[Array, " legs"]:
        """The present value of each leg of the payer swap."""
        pair = self.layout.leg_pair
        return self.floating[pair] - self.book.strike[self.layout.leg_option] * self.annuity[pair]

    def swap_value(self) -> PerOption:
        group = self.book.option_group
        return self.by_group(self.floating)[group] - self.book.strike * self.by_group(self.annuity)[group]


def swaps(model: LiborModel, book: Book, bonds: Bonds | None = None) -> Swaps:
    layout = book.layout(model.curve)
    bonds = bonds or model.bonds(book.times, layout.maturities)
    exposure = bonds.exposure(book.group_time[layout.pair_group], layout.pair_bond)
    law = take(bonds.law, book.group_time)
    return Swaps(book, layout, law, exposure, *layout.present_values(model.curve), bonds.valid)


class Method(eqx.Module):
    """A way to price a book. Settings that fix array shapes are static fields."""

    @abc.abstractmethod
    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        """Each trade's price per unit of notional, and its standard error."""

    def explain(self, model: LiborModel, book: Book) -> None:
        """Called with a valid, concrete model whose price is NaN: raise ValueError with the cause."""


class Transform(Method):
    """A deterministic method for European options."""

    @abc.abstractmethod
    def time_value(self, swaps: Swaps) -> PerOption:
        """The price of the put where `in_the_money(swaps.swap_value())`, and otherwise of the call."""

    def european(self, swaps: Swaps) -> Float[Array, " positions"]:
        held = swaps.book.positions
        return self.time_value(swaps)[held.option] + intrinsic(swaps.swap_value()[held.option], held.call)

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        book = swaps.book
        if book.bermudans:
            raise ValueError(
                f"trade {book.bermudans[0][0]} is a Bermudan, which {type(self).__name__} cannot price. "
                "Leave the method out, or use MonteCarlo"
            )
        return total(self.european(swaps), book.positions.trade, len(book)), jnp.zeros(len(book))

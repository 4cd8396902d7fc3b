"""A right of early exercise as portfolios of bonds: from a trade on the host, or from a book's tables."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._checks import poison
from ..._instruments.padding import filled, rounded_up
from ..._instruments.tables import distinct
from ..._instruments.trade import Trade
from ..._model.curve import Curve
from ..method import Swaps

# The least numbers of exercise dates and of bonds that a `Right` has room for.
_DATES, _BONDS = 32, 64
# A fixed coupon, and the floating ones that end and start at the same maturity.
_FLOWS_PER_BOND = 3

# Today's value of what the holder's swap, and its annuity, has in each bond. Padding has nothing.
Amounts = Float[Array, "dates bonds 2"]


class Schedule(NamedTuple):
    """`length` exercise dates, and the bonds of all their swaps, the latest first. Padding repeats dates.

    The swap of each date is made of the first `sizes` bonds.
    """

    length: Int[Array, ""]
    times: Float[Array, " dates"]
    maturities: Float[Array, " bonds"]
    sizes: Int[Array, " dates"]


class Right(NamedTuple):
    """A trade's exercises, at unit notional and unit weight, in tables of a size that most trades share.

    Attributes:
        dates: Those at which flows read the curves.
        indices: For each flow: its exercise date, its bond, and among `dates` its payment, start and end.
        terms: For each flow: what the holder receives of its index ratio, what of 1, and its accrual.
    """

    schedule: Schedule
    dates: Float[Array, " curve_dates"]
    indices: Int[Array, "flows 5"]
    terms: Float[Array, "flows 3"]

    @staticmethod
    def of(trade: Trade, two_curves: bool) -> "Right":
        """In NumPy."""
        options = trade.resolve().exercises
        if (count := len(options)) < 2:
            raise ValueError(f"a Right needs two exercise dates or more, but this trade has {count}")
        number, sign, strike, bond, paid, amount, accrual, start, end = np.array(
            [
                (number, 1 if call else -1, strike, *flow)
                for number, (swap, strike, call, *_) in enumerate(options)
                for flow in (swap.flows if two_curves else swap.netted)
            ]
        ).T
        (maturities, bond), (dates, where) = distinct(bond), distinct([paid, start, end])
        indices = np.column_stack([number, len(maturities) - 1 - bond, *where]).astype(np.int32)
        room, bonds = rounded_up(count, _DATES), rounded_up(len(maturities), _BONDS)
        sizes, rows = np.zeros(room, int), rounded_up(len(indices), _FLOWS_PER_BOND * room * bonds)
        np.maximum.at(sizes, indices[:, 0], indices[:, 1] + 1)
        times = filled(np.array([option.underlying.time for option in options]), room)
        return Right(
            Schedule._make([np.asarray(count), times, filled(maturities[::-1], bonds), sizes]),
            filled(dates, rounded_up(len(dates), _FLOWS_PER_BOND * bonds)),
            filled(indices, rows),
            filled(np.column_stack([sign * amount, -sign * strike * accrual, accrual]), rows, 0.0),
        )

    def aged(self, wait: Any) -> "Right":
        """As `Book.aged`."""
        times, maturities = ((x - wait).clip(min=0.0) for x in self.schedule[1:3])
        return self._replace(schedule=self.schedule._replace(times=times, maturities=maturities))

    def amounts(self, curve: Curve) -> Amounts:
        (date, bond, paid, start, end), (floating, fixed, accrual) = self.indices.T, self.terms.T
        discount, index = curve.discount(self.dates)[paid], curve.project(self.dates)
        values = (
            jnp.stack([floating * index[start] / index[end] + fixed, accrual], axis=-1) * discount[:, None]
        )
        return (
            jnp.zeros((len(self.schedule.times), len(self.schedule.maturities), 2)).at[date, bond].add(values)
        )


def in_book(swaps: Swaps, first: Array | int, count: Array) -> tuple[Schedule, Amounts, Int[Array, " dates"]]:
    """The right whose Europeans are `count` of the book's positions from `first`, and those positions."""
    book, layout, rights = swaps.book, swaps.layout, swaps.book.bermudans
    assert rights is not None
    date, width = np.arange(rights.dates), swaps.width(rights.bonds)
    position = first + jnp.minimum(date, count - 1).clip(0)
    option = book.positions.option[position]
    pair, real = layout.pairs_of(book.option_group[option], width)
    bond, real = layout.pair_bond[pair], real & (date < count)[:, None]

    # A later swap has the bonds of the first, and perhaps one of its own to start with.
    bonds, used = width + rights.dates, jnp.zeros(len(layout.maturities), int).at[bond].set(1)
    slot = (used.sum() - used.cumsum())[bond]
    maturities = jnp.full(bonds, layout.maturities[bond[0, -1]]).at[slot].set(layout.maturities[bond])
    annuity, sign = swaps.annuity[pair] * real, jnp.where(book.positions.call[position], 1.0, -1.0)
    swap = sign[:, None] * (swaps.floating[pair] * real - book.strike[option][:, None] * annuity)
    amounts = jnp.zeros((len(date), bonds, 2)).at[date[:, None], slot].add(jnp.dstack([swap, annuity]))
    times, sizes = book.times[book.group_time[book.option_group[option]]], ((slot + 1) * real).max(axis=1)
    return Schedule(count, times, maturities, sizes), poison(amounts, used.sum() <= bonds), position

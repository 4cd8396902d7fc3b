"""The flat tables of a book.

A *group* is an underlying swap or caplet rate. An *option* is a group and a strike. A *position* is an
option held by a trade. A *pair* is a group and a bond that it depends on; a *leg* is an option and one of
its group's pairs. Everything that trades share is stored, and so computed, once.
"""

import dataclasses
from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._checks import namespace
from .._model.curve import SAME_TIME, Curve
from .._numerics.interpolation import hats
from .._numerics.sparse import sparse_product, total
from .._processes.base import Tree, take
from .legs import Legs, legs_of
from .underlying import Underlying

# A usual spread of the index over the discount curve, for judging how few legs will do.
_USUAL_BASIS = 0.003


def log_linear(times: Any, factors: Any, t: Any) -> Any:
    """A curve's factors at `t`, in NumPy."""
    later = times > 0
    return np.exp(np.interp(t, np.r_[0.0, times[later]], np.r_[0.0, np.log(factors[later])]))


class Flows(eqx.Module):
    """The columns of `Flow`, with dates as indices into `dates`."""

    dates: Float[Array, " dates"]
    pair: Int[Array, " flows"]
    amount: Float[Array, " flows"]
    accrual: Float[Array, " flows"]
    paid: Int[Array, " flows"]
    start: Int[Array, " flows"]
    end: Int[Array, " flows"]


class Layout(eqx.Module):
    """How each option breaks down into bonds, and into the few legs of the `dense` kernel."""

    flows: Flows
    maturities: Float[Array, " bonds"]
    pair_group: Int[Array, " pairs"]
    pair_bond: Int[Array, " pairs"]
    leg_option: Int[Array, " legs"]
    leg_pair: Int[Array, " legs"]
    dense: Legs
    two_curves: bool = eqx.field(static=True)
    legs_are_pairs: bool = eqx.field(static=True, default=False)

    def unshared(self, leg_option: Int[Array, " legs"]) -> "Layout":
        """For a pricing kernel alone: these legs, each a pair of its own, and each option a group."""
        each = jnp.arange(len(leg_option))
        return dataclasses.replace(
            self, pair_group=leg_option, leg_option=leg_option, leg_pair=each, legs_are_pairs=True
        )

    def on_legs(self, per_pair: Tree) -> Tree:
        """Each leg's row of every leaf. Needless indexing would cost a scatter in reverse mode."""
        return per_pair if self.legs_are_pairs else take(per_pair, self.leg_pair)

    def flow_values(self, curve: Curve) -> tuple[Float[Array, " flows"], Float[Array, " flows"]]:
        flows = self.flows
        if namespace(flows.dates, *jax.tree.leaves(curve)) is np:
            factors = curve.discounts, curve.discounts if curve.projection is None else curve.projection
            discount, index = (log_linear(curve.times, each, flows.dates) for each in factors)
        else:
            dates = jax.lax.stop_gradient(flows.dates)
            discount, index = curve.discount(dates), curve.project(dates)
        paid = discount[flows.paid]
        return flows.amount * paid * index[flows.start] / index[flows.end], flows.accrual * paid

    def present_values(self, curve: Curve) -> tuple[Float[Array, " pairs"], Float[Array, " pairs"]]:
        """The parts of the floating leg, and of the annuity, that move with each pair's bond."""
        floating, annuity = (total(x, self.flows.pair, len(self.pair_group)) for x in self.flow_values(curve))
        return floating, annuity

    def present_value_slopes(self, curve: Curve) -> Float[Array, "pairs 2 factors"]:
        """Their Jacobian in `curve.factors()`. The logarithm of each flow's value is linear in theirs."""
        flows, (floating, annuity) = self.flows, self.flow_values(curve)
        xp, count = namespace(floating), len(self.pair_group)
        weights = hats(flows.dates, xp.append(-SAME_TIME, curve.times))[:, None, 1:] * (curve.times > 0)

        def at(dates: Array, values: Array) -> Array:
            return sparse_product(flows.pair, dates, values[:, None], weights, count)

        paid = xp.stack([at(flows.paid, floating), at(flows.paid, annuity)], axis=1)
        index = (at(flows.start, floating) - at(flows.end, floating))[:, None] * np.array([[1.0], [0.0]])
        return (xp.concatenate([paid, index], -1) if self.two_curves else paid + index) / curve.factors()

    def pairs_of(self, group: Int[Array, "*shape"], width: int) -> tuple[Array, Array]:
        """Each group's pairs along a new last axis, and which of those are real. The rest repeat the last."""
        first, end = (jnp.searchsorted(self.pair_group, group, side=s)[..., None] for s in ("left", "right"))
        pair = first + np.arange(width)
        return jnp.minimum(pair, end - 1), pair < end


class Positions(eqx.Module):
    """The options that each trade holds, as the columns of `Option`.

    A Bermudan holds the European of each exercise date, in order, with no weight.
    """

    trade: Int[Array, " positions"]
    option: Int[Array, " positions"]
    call: Bool[Array, " positions"]
    weight: Float[Array, " positions"]
    quoted: Float[Array, " positions"]


class Bermudans(eqx.Module):
    """Each right of early exercise: its trade and weight, its first position and its number of dates.

    A padding row has no dates. No row has more than `dates` of them, and no swap more bonds than `bonds`,
    on one curve and on two.
    """

    trade: Int[Array, " bermudans"]
    weight: Float[Array, " bermudans"]
    first: Int[Array, " bermudans"]
    count: Int[Array, " bermudans"]
    dates: int = eqx.field(static=True)
    bonds: tuple[int, int] = eqx.field(static=True)


class Coupons(eqx.Module):
    """The columns of `Coupon`, with underlyings as groups. A padding row has neither calls nor puts.

    `sign` is that of each swap's rate in the coupon: the second is zero unless it is on a spread.
    """

    trade: Int[Array, " coupons"]
    payment: Int[Array, " coupons"]
    swaps: Int[Array, "coupons 2"]
    sign: Float[Array, "coupons 2"]
    strike: Float[Array, " coupons"]
    calls: Float[Array, " coupons"]
    puts: Float[Array, " coupons"]
    bonds: tuple[int, int] = eqx.field(static=True)


def indices(*columns: Any) -> list[Any]:
    return [np.asarray(column, dtype=np.int32) for column in columns]


def distinct(times: Any) -> tuple[Any, Any]:
    """Sorted distinct times, and the index of each input among them."""
    times = np.maximum(times, 0.0)
    _, first, index = np.unique(np.round(times / SAME_TIME), return_index=True, return_inverse=True)
    return times.flat[first], index.reshape(times.shape).astype(np.int32)


def rows_of(column: Any, wanted: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a sorted `column` that holds one of the `wanted` values: which, and the row."""
    first, end = np.searchsorted(column, wanted, "left"), np.searchsorted(column, wanted, "right")
    which = np.repeat(np.arange(len(wanted)), end - first)
    return which, np.arange(len(which)) + (end - np.cumsum(end - first))[which]


def lay_out(underlyings: Collection[Underlying], option_group: np.ndarray, two_curves: bool) -> Layout:
    groups = [underlying.flows if two_curves else underlying.netted for underlying in underlyings]
    group = np.repeat(np.arange(len(groups)), [len(flows) for flows in groups])
    bond, paid, amount, accrual, start, end = np.array([flow for flows in groups for flow in flows]).T
    maturities, bond = distinct(bond)
    pairs, pair = np.unique(group * len(maturities) + bond, return_inverse=True)
    pair_group, pair_bond = np.divmod(pairs, len(maturities))
    order = np.argsort(pair, kind="stable")
    dates, where = distinct([paid[order], start[order], end[order]])
    flows = Flows(dates, *indices(pair[order]), amount[order], accrual[order], *where)  # type: ignore[call-arg]

    amount = amount * (1 + two_curves * _USUAL_BASIS * (end - start))
    expiry = np.array([underlying.time for underlying in underlyings])
    dense = legs_of(
        pair_group, expiry, maturities[pair_bond], *(np.bincount(pair, x) for x in (amount, accrual))
    )
    columns = indices(pair_group, pair_bond, *rows_of(pair_group, option_group))
    return Layout(flows, maturities, columns[0], columns[1], columns[2], columns[3], dense, two_curves)

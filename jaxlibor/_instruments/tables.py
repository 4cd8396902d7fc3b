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
from .._processes.base import Tree, take
from .underlying import Underlying


def total(values: Array, index: Int[Array, " n"], count: int) -> Array:
    """Sum the rows of `values` that share an index. Every index column of a book is sorted."""
    if namespace(values, index) is np:
        return np.bincount(index, values, count)  # type: ignore[return-value]
    return jax.ops.segment_sum(values, index, count, indices_are_sorted=True, mode="promise_in_bounds")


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
    """How each option breaks down into bonds."""

    flows: Flows
    maturities: Float[Array, " bonds"]
    pair_group: Int[Array, " pairs"]
    pair_bond: Int[Array, " pairs"]
    leg_option: Int[Array, " legs"]
    leg_pair: Int[Array, " legs"]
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

    def present_values(self, curve: Curve) -> tuple[Float[Array, " pairs"], Float[Array, " pairs"]]:
        """The parts of the floating leg, and of the annuity, that move with each pair's bond."""
        flows, pairs = self.flows, len(self.pair_group)
        if namespace(flows.dates, *jax.tree.leaves(curve)) is np:
            factors = curve.discounts, curve.discounts if curve.projection is None else curve.projection
            discount, index = (log_linear(curve.times, each, flows.dates) for each in factors)
        else:
            dates = jax.lax.stop_gradient(flows.dates)
            discount, index = curve.discount(dates), curve.project(dates)
        floating = flows.amount * discount[flows.paid] * index[flows.start] / index[flows.end]
        return total(floating, flows.pair, pairs), total(
            flows.accrual * discount[flows.paid], flows.pair, pairs
        )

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

    size = np.bincount(pair_group)
    legs = size[option_group]
    leg_option = np.repeat(np.arange(len(legs)), legs)
    offset = (np.cumsum(size) - size)[option_group] - (np.cumsum(legs) - legs)
    leg_pair = np.arange(len(leg_option)) + offset[leg_option]
    pair_group, pair_bond, leg_option, leg_pair = indices(pair_group, pair_bond, leg_option, leg_pair)
    return Layout(flows, maturities, pair_group, pair_bond, leg_option, leg_pair, two_curves)

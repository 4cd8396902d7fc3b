"""Trades resolved, once and on the host, into the flat tables that every pricing method works on.

A *group* is an underlying swap or caplet rate. An *option* is a group and a strike. A *position* is an
option held by a trade. A *pair* is a group and a bond that it depends on; a *leg* is an option and one of
its group's pairs. Everything that trades share is stored, and so computed, once.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._checks import require_float64
from .._model.curve import SAME_TIME, Curve
from .trades import BermudanSwaption, Cap, Caplet, Swaption, Trade
from .underlying import Flow, Underlying, single_period, swap


def total(values: Array, index: Int[Array, " n"], count: int) -> Array:
    """Sum the rows of `values` that share an index. Every index column of a book is sorted."""
    return jax.ops.segment_sum(values, index, count, indices_are_sorted=True, mode="promise_in_bounds")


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

    def present_values(self, curve: Curve) -> tuple[Float[Array, " pairs"], Float[Array, " pairs"]]:
        """The parts of the floating leg, and of the annuity, that move with each pair's bond."""
        flows, pairs = self.flows, len(self.pair_group)
        dates = jax.lax.stop_gradient(flows.dates)
        discount, index = curve.discount(dates)[flows.paid], curve.project(dates)
        floating = flows.amount * discount * index[flows.start] / index[flows.end]
        return total(floating, flows.pair, pairs), total(flows.accrual * discount, flows.pair, pairs)


class Positions(eqx.Module):
    """The options that each trade holds. A Bermudan holds the European of each exercise date, in order."""

    trade: Int[Array, " positions"]
    option: Int[Array, " positions"]
    call: Bool[Array, " positions"]
    # False for a Bermudan's later dates: its forward and annuity are those of its first.
    quoted: Bool[Array, " positions"]


class Book(eqx.Module):
    """A list of trades in the form that `price` takes. It is a pytree of arrays.

    Two books whose tables have the same lengths share one compiled program.
    """

    notional: Float[Array, " trades"]
    positions: Positions
    option_group: Int[Array, " options"]
    strike: Float[Array, " options"]
    group_time: Int[Array, " groups"]
    vol_time: Float[Array, " groups"]
    times: Float[Array, " times"]
    one_curve: Layout
    two_curves: Layout
    # For each Bermudan: its trade, its first position and its number of exercise dates.
    bermudans: tuple[tuple[int, int, int], ...] = eqx.field(static=True)
    # The most bonds in any swap that a Bermudan delivers, on one curve and on two.
    bermudan_bonds: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, trades: Iterable[Trade]):
        require_float64()
        trades = [trades] if isinstance(trades, Trade) else list(trades)
        if not trades:
            raise ValueError("a Book needs at least one trade")
        groups, held = _resolve(trades)
        counts = [len(indices) for indices in held]
        trade = np.repeat(np.arange(len(trades)), counts)
        first = np.cumsum(counts) - counts
        strike, notional, call, bermudan = np.array(
            [(t.strike, t.notional, _is_call(t), isinstance(t, BermudanSwaption)) for t in trades]
        ).T
        # A complex number sorts by group and then by strike, far faster than the rows of a table do.
        options, option = np.unique(np.concatenate(held) + 1j * strike[trade], return_inverse=True)
        option_group = options.real.astype(np.int32)
        times, group_time = _distinct([group.time for group in groups])
        quoted = (bermudan[trade] == 0) | (np.arange(len(trade)) == first[trade])

        put = jax.device_put
        self.notional, self.strike, self.times = put((notional, options.imag, times))
        self.positions = put(Positions(*_columns(trade, option), call=call[trade] > 0, quoted=quoted))  # type: ignore[misc]
        self.option_group, self.group_time = put((option_group, group_time))
        self.vol_time = put(np.array([group.vol_time for group in groups]))
        self.one_curve = put(_layout([group.netted for group in groups], option_group))
        self.two_curves = put(_layout([group.flows for group in groups], option_group))
        self.bermudans = tuple((int(i), int(first[i]), counts[i]) for i in np.flatnonzero(bermudan))
        delivered = option_group[option[bermudan[trade] > 0]]
        sizes = (np.bincount(np.asarray(layout.pair_group)) for layout in (self.one_curve, self.two_curves))
        self.bermudan_bonds = tuple(int(size[delivered].max(initial=0)) for size in sizes)

    def __len__(self) -> int:
        return self.notional.shape[-1]

    def layout(self, curve: Curve) -> Layout:
        return self.one_curve if curve.projection is None else self.two_curves

    def underlyings(self, curve: Curve) -> tuple[Float[Array, " groups"], Float[Array, " groups"]]:
        """Each group's forward rate and annuity."""
        layout = self.layout(curve)
        floating, annuity = (
            total(x, layout.pair_group, len(self.vol_time)) for x in layout.present_values(curve)
        )
        return floating / annuity, annuity


def _is_call(trade: Trade) -> bool:
    return trade.payer if isinstance(trade, Swaption | BermudanSwaption) else isinstance(trade, Cap | Caplet)


def _underlyings(trade: Trade) -> list[Underlying]:
    if isinstance(trade, BermudanSwaption):
        return [swap(european) for european in trade.europeans()]
    if isinstance(trade, Swaption):
        return [swap(trade)]
    unpaid = [period for period in trade.periods() if period.paid > SAME_TIME]
    if not unpaid:
        raise ValueError("it has made its last payment")
    return [single_period(period, trade.backward_looking) for period in unpaid]


def _resolve(trades: Sequence[Trade]) -> tuple[list[Underlying], list[list[int]]]:
    """The distinct underlyings, and which of them each trade holds."""
    groups: dict[Underlying, int] = {}
    seen: dict[Hashable, list[int]] = {}
    held = []
    for number, trade in enumerate(trades):
        if not isinstance(trade, Trade):
            raise ValueError(f"trade {number} is not a caplet, floorlet, cap, floor or swaption: {trade!r}")
        terms = tuple(item for item in vars(trade).items() if item[0] not in ("strike", "notional", "payer"))
        if terms not in seen:
            try:
                seen[terms] = [groups.setdefault(group, len(groups)) for group in _underlyings(trade)]
            except ValueError as error:
                raise ValueError(f"trade {number} ({type(trade).__name__}): {error}") from None
        held.append(seen[terms])
    return list(groups), held


def _columns(*columns: Any) -> list[Any]:
    return [np.asarray(column, dtype=np.int32) for column in columns]


def _distinct(times: Any) -> tuple[Any, Any]:
    """Sorted distinct times, and the index of each input among them."""
    times = np.maximum(times, 0.0)
    _, first, index = np.unique(np.round(times / SAME_TIME), return_index=True, return_inverse=True)
    return times.flat[first], index.reshape(times.shape).astype(np.int32)


def _layout(groups: Sequence[Sequence[Flow]], option_group: np.ndarray) -> Layout:
    group = np.repeat(np.arange(len(groups)), [len(flows) for flows in groups])
    bond, paid, amount, accrual, start, end = np.array([flow for flows in groups for flow in flows]).T
    maturities, bond = _distinct(bond)
    pairs, pair = np.unique(group * len(maturities) + bond, return_inverse=True)
    pair_group, pair_bond = np.divmod(pairs, len(maturities))
    order = np.argsort(pair, kind="stable")
    dates, where = _distinct([paid[order], start[order], end[order]])
    flows = Flows(dates, *_columns(pair[order]), amount[order], accrual[order], *where)  # type: ignore[call-arg]

    size = np.bincount(pair_group)
    legs = size[option_group]
    leg_option = np.repeat(np.arange(len(legs)), legs)
    offset = (np.cumsum(size) - size)[option_group] - (np.cumsum(legs) - legs)
    leg_pair = np.arange(len(leg_option)) + offset[leg_option]
    return Layout(flows, maturities, *_columns(pair_group, pair_bond, leg_option, leg_pair))

"""The few sizes that tables are padded to, so that new trades and new dates compile nothing.

Options and legs are what a price costs, so their sizes are close together. Dates and bonds cost little, and
holidays change their number every day, so they share one coarse size.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._checks import is_traced
from .._model.curve import Curve
from .legs import USUAL_WIDTH, Legs
from .tables import Flows, Layout

# A book of up to this many trades has all its sizes set by one number of options.
_FEW_TRADES, _FEW_OPTIONS = 64, (256, 512, 1024)
# Beside the simulation of a Bermudan, options cost next to nothing.
_BESIDE_BERMUDANS = (1024, 4096)
# In years: how far past its end a curve's added pillars reach.
_OVERHANG = 1e-3


def rounded_up(count: int, least: int, per_octave: int = 1) -> int:
    """The next of `per_octave` evenly spaced sizes between one power of two and the next."""
    step = max(2 ** (int(count).bit_length() - 1) // per_octave, 1)
    return max(-(-int(count) // step) * step, least)


def padded_size(count: int) -> int:
    """The length that a table of `count` rows is padded to: at least 64, and from there under 25% more."""
    return rounded_up(count, _FEW_TRADES, 4)


def padded_curve(curve: Curve) -> Curve:
    """The curve with pillars added, up to a coarse number, within a few hours past its end."""
    leaves, structure = jax.tree.flatten(curve)
    if not (extra := rounded_up(len(curve.times), 64) - len(curve.times)):
        return curve
    xp = jnp if is_traced(leaves) else np
    times, *factors = (xp.pad(xp.asarray(leaf), (0, extra), "edge") for leaf in leaves)
    times += np.append(np.zeros(len(curve.times)), _OVERHANG * np.arange(1, extra + 1) / extra)
    padded = jax.tree.unflatten(structure, [times, *factors])
    return jax.device_put(padded) if xp is np else padded


def filled(column: Any, size: int, value: Any = None) -> Any:
    """`column` cut to `size` rows, or filled up with `value`, which is its last row by default."""
    result = np.empty((size, *column.shape[1:]), column.dtype)
    result[: len(column)] = column[:size]
    result[len(column) :] = column[-1] if value is None else value
    return result


def counted(column: Any, size: int, first: int, end: int) -> Any:
    """`column` filled up with each index from `first` to `end`, and then with the last of them."""
    return filled(column, size, np.minimum(first + np.arange(max(size - len(column), 0)), end - 1))


class LayoutSizes(NamedTuple):
    dates: int
    flows: int
    bonds: int
    pairs: int
    legs: int
    width: int

    @staticmethod
    def of(layout: Layout) -> "LayoutSizes":
        columns = layout.flows.dates, layout.flows.pair, layout.maturities, layout.pair_group, layout.leg_pair
        return LayoutSizes._make([*map(len, columns), layout.dense.spread.shape[1]])


class Sizes(NamedTuple):
    """The lengths of a book's tables."""

    trades: int
    positions: int
    options: int
    groups: int
    times: int
    one_curve: LayoutSizes
    two_curves: LayoutSizes

    def _needs(self, trades: int, options: int, groups: int) -> "Sizes":
        """Each added trade needs a position, each option a leg, and each group a pair and a flow."""
        more = groups - self.groups
        layouts = (
            n._replace(flows=n.flows + more, pairs=n.pairs + more, legs=n.legs + options - self.options)
            for n in (self.one_curve, self.two_curves)
        )
        positions = self.positions + trades - self.trades
        return Sizes(self.trades, positions, self.options + 1, self.groups + 1, self.times, *layouts)

    def padded(self, has_bermudans: bool) -> "Sizes":
        """There is always a spare option and a spare group, to which other tables' padding can belong."""
        for n in _BESIDE_BERMUDANS if has_bermudans else _FEW_OPTIONS:
            one, two = (
                LayoutSizes(4 * n, 16 * n, 2 * n, k * n, k * n, max(own.width, USUAL_WIDTH))
                for k, own in ((4, self.one_curve), (8, self.two_curves))
            )
            small = Sizes(_FEW_TRADES, 4 * n, n, n, n, one, two)
            if np.less_equal(jax.tree.leaves(self._needs(_FEW_TRADES, n, n)), jax.tree.leaves(small)).all():
                return small
        trades, options = padded_size(self.trades), padded_size(self.options + 1)
        groups = rounded_up(self.groups + 1, 64, 2)
        needs = self._needs(trades, options, groups)
        bonds = rounded_up(max(max(n.bonds, -(-n.dates // 2)) for n in needs[-2:]), 64)
        layouts = (
            LayoutSizes(
                2 * bonds,
                rounded_up(n.flows, 64),
                bonds,
                rounded_up(n.pairs, 64, 2),
                padded_size(n.legs),
                n.width,
            )
            for n in (needs.one_curve, needs.two_curves)
        )
        times = 32 if self.times <= 32 else max(rounded_up(self.times, 128), min(groups, bonds))
        return Sizes(trades, rounded_up(needs.positions, 64, 2), options, groups, times, *layouts)


def resized(layout: Layout, size: LayoutSizes, options: range, groups: range) -> Layout:
    """Each added group has an annuity of one bond and no floating leg, so its rate is zero and never moves.

    Every added option is on the first of those groups.
    """
    flows, pairs = layout.flows, len(layout.pair_group)
    added = np.arange(max(size.flows - len(flows.pair), 0)) < len(groups)
    alone = np.arange(max(size.pairs - pairs, 0))[:, None] < len(groups)
    spread, average = layout.dense.widened(size.width)
    return Layout(
        Flows(
            filled(flows.dates, size.dates),
            counted(flows.pair, size.flows, pairs, size.pairs),
            filled(flows.amount, size.flows, 0.0),
            filled(flows.accrual, size.flows, added),
            *(filled(date, size.flows, 0) for date in (flows.paid, flows.start, flows.end)),
        ),
        filled(layout.maturities, size.bonds),
        counted(layout.pair_group, size.pairs, groups.start, groups.stop),
        filled(layout.pair_bond, size.pairs, 0),
        counted(layout.leg_option, size.legs, options.start, options.stop),
        filled(layout.leg_pair, size.legs, pairs),
        Legs(filled(spread, size.pairs, alone * np.eye(size.width)[0]), filled(average, size.pairs, alone)),
        layout.two_curves,
    )

"""One right of early exercise, outside any book, in tables whose shapes seldom depend on the trade."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ..._instruments.padding import filled, rounded_up
from ..._instruments.tables import Flows, Layout, lay_out
from ..._instruments.trade import Trade
from ..._model.model import LiborModel
from .paths import Schedule, Shared

# The least numbers of exercise dates, and of bonds in a swap, that the tables have room for.
_DATES, _BONDS = 32, 64


class Right(NamedTuple):
    """A trade's exercises, at unit notional and unit weight. Each date's swap is a group of `layout`."""

    times: Float[Array, " dates"]
    layout: Layout
    schedule: Schedule

    @staticmethod
    def of(trade: Trade, two_curves: bool, wait: float = 0.0) -> "Right":
        """In NumPy. Dates are `wait` years nearer to the model, but not on the curve, as in `Book.aged`."""
        options = trade.resolve().exercises
        if (count := len(options)) < 2:
            raise ValueError(f"a Right needs two exercise dates or more, but this trade has {count}")
        layout: Any = lay_out([option.underlying for option in options], np.arange(count), two_curves)
        sizes, flows = np.bincount(layout.pair_group), layout.flows
        dates, bonds = rounded_up(count, _DATES), rounded_up(sizes.max(), _BONDS)
        group = np.minimum(np.arange(dates), count - 1)
        end = np.cumsum(sizes)[group, None]
        pair = end - sizes[group, None] + np.arange(bonds)
        times, strike, sign = np.array([(o.underlying.time, o.strike, 2 * o.call - 1) for o in options])[
            group
        ].T

        def padded(column: Any, least: int, value: float | None = None) -> Any:
            return filled(column, rounded_up(len(column), least), value)

        # A bond moves at most three flows: one fixed, and the floating ones that end and start there.
        pairs, rows = dates * bonds, 3 * dates * bonds
        flows = Flows(
            padded(flows.dates, 4 * bonds),
            padded(flows.pair, rows),
            *(padded(column, rows, 0) for column in (flows.amount, flows.accrual)),
            *(padded(column, rows, 0) for column in (flows.paid, flows.start, flows.end)),
        )
        maturities, no_legs = (
            padded(np.maximum(layout.maturities - wait, 0.0), 2 * bonds),
            layout.leg_pair[:0],
        )
        by_pair = padded(layout.pair_group, pairs), padded(layout.pair_bond, pairs)
        columns: Any = np.asarray(count), group, group, strike, sign, np.minimum(pair, end - 1), pair < end
        layout = Layout(flows, maturities, *by_pair, no_legs, no_legs, two_curves)
        return Right(np.maximum(times - wait, 0.0), layout, Schedule(*columns))

    def shared(self, model: LiborModel) -> tuple[Shared, Array]:
        """What `contract` needs of the model, and whether the model is valid."""
        layout, bonds = self.layout, model.bonds(self.times, self.layout.maturities)
        elapsed = model.process_time(jax.lax.stop_gradient(self.times))
        exposure = bonds.exposure(layout.pair_group, layout.pair_bond)
        values = layout.present_values(model.curve)
        return Shared(model.process, elapsed, bonds.law, exposure, *values), bonds.valid

"""How a market moved from each day to the next, and today's state after such a move.

A move is the change in each curve input, and in each quote's normal volatility at one expiry, tenor and
distance from the money. So today's smile travels with the forward, past the state's fixed strikes.
"""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import host_strips

from .._market import CurveSource, Market
from .._marks.corrections.grid import Grid, Points
from .._marks.state import State, grown, room_for
from .._marks.valuation import Marks
from .._problem.objective import BP
from .._risk.moves import factors_at, input_moves
from .._runtime import compiled

PLACE = ["expiry", "tenor", "moneyness"]
# No move takes a volatility below this share of today's.
_LEAST_SHARE = 0.1


class Day(NamedTuple):
    """Tables by label, whose `value` is a level or, for a move, its change since the `earlier` curve."""

    date: datetime.date
    inputs: pd.DataFrame
    quotes: pd.DataFrame
    curve: jl.Curve
    earlier: jl.Curve | None = None

    @staticmethod
    def of(market: Market) -> "Day":
        assert market.conventions.today is not None
        quotes = _placed(market.quotes[market.quotes["status"] == "fitted"])
        quotes = quotes[~quotes.index.duplicated()]
        return Day(market.conventions.today, _inputs(market.source), quotes, market.curve)

    def since(self, before: "Day") -> "Day":
        """The move of what both days have."""
        inputs, quotes = (
            own.assign(value=own["value"] - old["value"]).dropna(subset="value")
            for own, old in zip(self[1:3], before[1:3], strict=True)
        )
        # A quote at a fixed strike has also slid along the earlier smile.
        old = before.quotes.loc[quotes.index]
        if not np.allclose(old["moneyness"], quotes["moneyness"], rtol=0, atol=1e-7):
            quotes["value"] -= _read(before.quotes, quotes) - _read(before.quotes, old)
        return Day(self.date, inputs, quotes, self.curve, before.curve)


def _inputs(source: CurveSource) -> pd.DataFrame:
    kinds = [f"{item.curve} {'par' if item.kind == 'par' else 'zero'}" for item in source.inputs]
    return pd.DataFrame({"kind": kinds, "time": source.times, "value": source.rates}, source.labels)


def _placed(quotes: pd.DataFrame) -> pd.DataFrame:
    """A cap stands at the middle of its caplets, so that either kind of quote can move the other."""
    is_cap, is_swaption = quotes["instrument"] == "cap", quotes["instrument"] == "swaption"
    columns = {
        "kind": quotes["instrument"],
        "expiry": quotes["expiry"].mask(is_cap, quotes["end"] - quotes["tenor"] / 2),
        "tenor": quotes["tenor"].where(is_swaption, 1.0),
        "moneyness": quotes["strike"] - quotes["forward"],
        "value": quotes["vol"],
    }
    return pd.DataFrame(columns).set_axis(quotes["label"])


def _interpolated(grid: Grid, values: np.ndarray, is_knot: np.ndarray, at: Points) -> np.ndarray:
    """Flat outside the points, where a grid would fade."""
    return grid(values, at) / grid(is_knot, at)  # type: ignore[return-value]


def _read(known: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """The values at other points, from the quotes of their own kind or else from the commonest."""
    found, kinds = np.zeros(len(wanted)), known["kind"].value_counts().index
    for kind in wanted["kind"].unique() if len(known) else ():
        own, rows = (
            known[known["kind"] == (kind if kind in kinds else kinds[0])],
            (wanted["kind"] == kind).to_numpy(),
        )
        points, size = own[PLACE].to_numpy(), room_for(len(own), 256)
        at = wanted.loc[rows, PLACE].to_numpy().clip(points.min(axis=0), points.max(axis=0))
        grid, knot, _ = Grid.of(Points(*points.T), (points[:, 0].min(), points[:, 0].max()), size)
        counts = np.bincount(knot, minlength=size)
        values = np.bincount(knot, own["value"], size) / counts.clip(1)
        at = Points(*np.resize(at, (room_for(len(at), 256), 3)).T)
        found[rows] = compiled(_interpolated)(
            grid._replace(slope=np.ones(())), values, 1.0 * (counts > 0), at
        )[: rows.sum()]
    return found


class Today:
    """What takes the state of some marks through a move."""

    def __init__(self, marks: Marks):
        assert marks.quoted is not None
        self._marks, self._source, self._book = marks, marks.desk.source, marks.quoted.objective.book
        self._inputs, self._quotes = _inputs(self._source), _placed(marks.quoted.table)
        self._smiles = self._quotes[~marks.quoted.slips.set_aside]
        self._forward = self._forwards(self._source.rates)

    def _forwards(self, rates: np.ndarray) -> np.ndarray:
        curve = self._source.curve
        factors = self._source.bootstrap(rates)[0]
        return host_strips(curve.with_factors(factors), self._book).forward()[: len(self._quotes)]

    def _input_moves(self, move: Day) -> np.ndarray:
        """Linear in time between inputs of one kind. Those of another kind follow the zero rates."""
        found = np.array(move.inputs["value"].reindex(self._inputs.index))
        for kind, own in move.inputs.groupby("kind"):
            rows = np.isnan(found) & (self._inputs["kind"] == kind).to_numpy()
            found[rows] = np.interp(self._source.times[rows], own["time"], own["value"])
        if np.isnan(found).any():
            assert move.earlier is not None
            curve, end = self._source.curve, min(x.times[-1].item() for x in (move.curve, move.earlier))
            times, both = np.asarray(curve.times), curve.projection is not None
            ratio = np.divide(*(factors_at(x, times.clip(max=end), both) for x in (move.curve, move.earlier)))
            moved = curve.with_factors(curve.factors() * (ratio ** np.maximum(times / end, 1.0)).ravel())
            found = np.where(np.isnan(found), BP * input_moves(self._source, moved), found)
        return found

    def after(self, move: Day) -> State:
        state, by_input, quotes = self._marks.state, self._input_moves(move), self._quotes
        rise = self._forwards(self._source.rates + by_input) - self._forward
        there = quotes.assign(moneyness=quotes["moneyness"] - np.nan_to_num(rise))
        change = _read(self._smiles, there) - _read(self._smiles, quotes) + _read(move.quotes, there)
        change = np.maximum(change, (_LEAST_SHARE - 1) * quotes["value"].to_numpy())
        return state._replace(
            rates_bp=state.rates_bp + grown(by_input / BP, len(state.rates_bp)),
            vols_bp=state.vols_bp + grown(change / BP, len(state.vols_bp)),
        )

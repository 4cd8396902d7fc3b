"""How a market moved from each day to the next, and today's state after such a move.

A move is the change in each curve input, and in each quote's normal volatility at one expiry, tenor and
distance from the money. So today's smile travels with the forward, past the state's fixed strikes.
"""

import collections
import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import host_strips

from .._market import CurveSource, Market
from .._marks.corrections.grid import Grid, Points
from .._marks.marks import Marks
from .._marks.state import State, grown, room_for
from .._problem.objective import BP
from .._risk.moves import factors_at, input_moves
from .._runtime import compiled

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
            smiles = _Surface(before.quotes)
            quotes["value"] -= smiles(*_columns(quotes)[:2]) - smiles(*_columns(old)[:2])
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


class _Surface:
    """Some quotes' values at other points, from the quotes of their own kind or else from the commonest."""

    def __init__(self, quotes: pd.DataFrame):
        kinds, places, values = _columns(quotes)
        self._grids = {}
        for kind, count in collections.Counter(kinds).most_common():
            points, size = places[kinds == kind], room_for(count, 256)
            low, high = points.min(axis=0), points.max(axis=0)
            grid, knot, _ = Grid.of(Points(*points.T), (low[0], high[0]), size)
            counts = np.bincount(knot, minlength=size)
            means = np.bincount(knot, values[kinds == kind], size) / counts.clip(1)
            self._grids[kind] = low, high, grid._replace(slope=np.ones(())), means, 1.0 * (counts > 0)

    def __call__(self, kinds: np.ndarray, places: np.ndarray) -> np.ndarray:
        found = np.zeros(len(kinds))
        for kind in set(kinds) if self._grids else ():
            low, high, *known = self._grids.get(kind) or next(iter(self._grids.values()))
            at = places[rows := kinds == kind].clip(low, high)
            padded = Points(*np.resize(at, (room_for(len(at), 256), 3)).T)
            found[rows] = compiled(_interpolated)(*known, padded)[: len(at)]
        return found


def _columns(quotes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their kinds, places and values."""
    places = np.column_stack([quotes[name].to_numpy() for name in Points._fields])
    return quotes["kind"].to_numpy(), places, quotes["value"].to_numpy()


class Today:
    """What takes the state of some marks through a move."""

    def __init__(self, marks: Marks):
        self._marks, self._source, self._book = marks, marks.desk.source, marks.quoted.objective.book
        self._inputs, quotes = _inputs(self._source), _placed(marks.quoted.table)
        self._kinds, self._places, self._vols = _columns(quotes)
        self._smiles = _Surface(quotes[~marks.quoted.slips.set_aside])
        self._here = self._smiles(self._kinds, self._places)
        self._forward = self._forwards(self._source.rates)

    def _forwards(self, rates: np.ndarray) -> np.ndarray:
        curve = self._source.curve
        factors = self._source.bootstrap(rates)[0]
        return host_strips(curve.with_factors(factors), self._book).forward()[: len(self._vols)]

    def _input_moves(self, move: Day) -> np.ndarray:
        """Linear in time between inputs of one kind. Those of another kind follow the zero rates."""
        found = np.array(move.inputs["value"].reindex(self._inputs.index))
        for kind, own in move.inputs.groupby("kind") if np.isnan(found).any() else ():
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
        state, by_input = self._marks.state, self._input_moves(move)
        rise = self._forwards(self._source.rates + by_input) - self._forward
        there = self._kinds, self._places - np.outer(np.nan_to_num(rise), [0, 0, 1])
        change = self._smiles(*there) - self._here + _Surface(move.quotes)(*there)
        change = np.maximum(change, (_LEAST_SHARE - 1) * self._vols)
        return state._replace(
            rates_bp=state.rates_bp + grown(by_input / BP, len(state.rates_bp)),
            vols_bp=state.vols_bp + grown(change / BP, len(state.vols_bp)),
        )

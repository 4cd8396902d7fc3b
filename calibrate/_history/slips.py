"""Typing errors in a history: one number jumps, its neighbours do not, and it comes back."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._problem.objective import BP
from .days import Day

COLUMNS = ["date", "label", "move_bp", "neighbours_bp"]

# A slip is this many of its own usual deviations, and bp, from the median move of its neighbours.
_DEVIATIONS, _LEAST_BP = 8.0, 5.0
# At least half of it is undone within so many days, unless it is this many times as far out.
_DAYS, _GROSS = 3, 4.0
_NEIGHBOURS, _ROUNDS = {"inputs": 4, "quotes": 8}, 4


def _nearest(table: pd.DataFrame, count: int) -> np.ndarray:
    """A quote's neighbours are on other smiles, since a whole smile can slip. -1 stands for none."""
    if "time" in table:
        points = node = np.log(table[["time"]].to_numpy())
    else:
        node = np.log(table[["expiry", "tenor"]].to_numpy()) / [1.0, 2.0]
        points = np.column_stack([node, table["moneyness"] / 0.01])
    kinds = table["kind"].to_numpy()
    distance = sum(np.square(x[:, None] - x) for x in points.T)
    distance = np.where((kinds[:, None] != kinds) | (node[:, None] == node).all(axis=-1), np.inf, distance)
    near = np.argsort(distance, axis=1, kind="stable")[:, :count]
    return np.where(np.isfinite(np.take_along_axis(distance, near, 1)), near, -1)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """NaN for fewer than three numbers, which makes no slip."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    middle = sum(np.take_along_axis(ordered, (count - k).clip(0) // 2, axis) for k in (0, 1)) / 2
    return np.where(count > 2, middle, np.nan).squeeze(axis)


def _is_undone(score: np.ndarray) -> np.ndarray:
    padded = np.pad(score, ((_DAYS, _DAYS), (0, 0)))
    nearby, own = np.lib.stride_tricks.sliding_window_view(padded, 2 * _DAYS + 1, axis=0), score[..., None]
    return ((-nearby * own > own**2 / 2) & (abs(nearby) < 2 * abs(own))).any(axis=-1)


def _slips(moves: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For moves in bp, with a row for each day: which are slips, and the neighbours' moves.

    Slips come in clusters, and must not stand in for each other. So each round judges by the rest.
    """
    is_slip, crowd = np.zeros(moves.shape, bool), _median(moves, 1)[:, None]
    for _ in range(_ROUNDS):
        trusted = np.pad(np.where(is_slip, np.nan, moves), ((0, 0), (0, 1)), constant_values=np.nan)
        usual = _median(trusted[:, near], 2)
        usual = np.where(is_slip & np.isnan(usual), crowd, usual)
        excess = moves - usual
        score = excess / np.fmax(_DEVIATIONS * 1.4826 * _median(abs(excess), 0), _LEAST_BP)
        is_slip = (abs(score) > _GROSS) | ((abs(score) > 1) & _is_undone(score))
        is_slip &= abs(moves - crowd) > abs(usual - crowd)
    return is_slip, usual


def without_slips(moves: Sequence[Day]) -> tuple[list[Day], pd.DataFrame]:
    """Each slip gives way to its neighbours' move. The table lists them, in `COLUMNS`."""
    cleaned, found = list(moves), []
    for name, count in _NEIGHBOURS.items():
        tables = [getattr(move, name) for move in moves]
        every = pd.concat(tables)
        every = every[~every.index.duplicated()]
        values = np.array([table["value"].reindex(every.index) for table in tables]) / BP
        is_slip, usual = _slips(values, _nearest(every, count))
        for day, column in zip(*np.nonzero(is_slip), strict=True):
            found.append((moves[day].date, every.index[column], values[day, column], usual[day, column]))
        for day in np.flatnonzero(is_slip.any(axis=1)):
            better = pd.Series(BP * np.where(is_slip[day], usual[day], values[day]), every.index)
            cleaned[day] = cleaned[day]._replace(**{name: tables[day].assign(value=better)})
    return cleaned, pd.DataFrame(sorted(found), columns=COLUMNS)


def named(slips: pd.DataFrame, most: int = 4) -> list[str]:
    """A warning for each day."""
    return [
        f"the history's move to {date} is set aside as a slip in "
        + ", ".join(f"{row.label} ({row.move_bp:+.1f} bp)" for row in own.head(most).itertuples())
        + f" and {len(own) - most} more" * (len(own) > most)
        for date, own in slips.groupby("date")
    ]

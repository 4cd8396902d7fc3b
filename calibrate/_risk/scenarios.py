"""The marks in other states: a day later, over a ladder of parallel moves, and after named moves."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxlibor.extend import hats

from .._marks.marks import Marks
from .._marks.state import State, grown
from .._problem.objective import BP
from .._readers.scenarios import COLUMNS
from .._runtime import together


def theta(marks: Marks) -> np.ndarray:
    """Each trade, a day shorter on today's forwards and volatility surface, in that day's money."""
    return marks(marks.state._replace(days=np.ones(()))) - marks.today


def _total(marks: Marks, state: State) -> tuple[float, str]:
    """The portfolio's value, or NaN and why."""
    if (state.vols_bp != marks.state.vols_bp).any() and not marks.follows:
        return np.nan, "a move in the volatilities needs a fit at its optimum"
    if (state.vols_bp <= 0).any():
        return np.nan, "a quote would be negative"
    total = marks(state).sum()
    return total, "" if np.isfinite(total) else "the model does not exist there"


def _totals(marks: Marks, states: dict[str, State], warnings: list[str]) -> np.ndarray:
    values, causes = zip(*together(lambda state: _total(marks, state), states.values()), strict=True)
    for cause in dict.fromkeys(filter(None, causes)):
        names = [name for name, own in zip(states, causes, strict=True) if own == cause]
        warnings.append(
            f"no scenario with {names[0]}{f', or {len(names) - 1} more' * (len(names) > 1)}: {cause}"
        )
    return np.array(values)


def ladder(
    marks: Marks, curve_bp: Sequence[float], vols_bp: Sequence[float], warnings: list[str]
) -> pd.DataFrame:
    """The change in the portfolio's value."""
    state = marks.state
    by_curve, by_vol = (sorted({0.0, *map(float, given)}) for given in (curve_bp, vols_bp))
    is_quote = np.arange(len(state.vols_bp)) < len(marks.labels.vols_bp)
    states = {
        f"the curve moved by {curve:+g} bp and volatilities by {vol:+g}": state._replace(
            rates_bp=state.rates_bp + curve, vols_bp=state.vols_bp + vol * is_quote
        )
        for curve, vol in itertools.product(by_curve, by_vol)
    }
    values = _totals(marks, states, warnings).reshape(len(by_curve), -1)
    table = pd.DataFrame(
        values, pd.Index(by_curve, name="curve_shift_bp"), pd.Index(by_vol, name="vol_shift_bp")
    )
    return table - table[0.0].loc[0.0]


def _linear(rows: Sequence[Any], expiry: Any, tenor: Any) -> np.ndarray:
    """In the tenor at each expiry, and then in the expiry. Both are flat outside."""
    if not rows:
        return np.zeros(len(tenor))
    given = np.array(sorted(np.nan_to_num([(row.expiry, row.tenor, row.shift) for row in rows]).tolist()))
    expiries = np.unique(given[:, 0])
    by_expiry = [np.interp(tenor, *given[given[:, 0] == each, 1:].T) for each in expiries]
    return np.vecdot(hats(expiry, expiries), np.transpose(by_expiry))


def _moved(marks: Marks, rows: Sequence[Any], quotes: np.ndarray) -> State:
    """`quotes` has a row of their expiries, and one of their tenors."""
    state, times, pairs = marks.state, marks.desk.source.times, marks.correlations.rows
    curve, vol, correlation = (
        [row for row in rows if row.kind == x] for x in ("curve", "vol", "correlation")
    )
    by_pair = np.zeros(len(pairs))
    # A pair's own rows come last, and replace those for all pairs.
    for pair in sorted({row.pair for row in correlation}):
        own = np.isclose(pairs[:, 1:3], pair).all(axis=1) if pair else slice(None)
        by_pair[own] = _linear([row for row in correlation if row.pair == pair], pairs[own, 0], pairs[own, 0])
    return state._replace(
        rates_bp=state.rates_bp + grown(_linear(curve, times, times) / BP, len(state.rates_bp)),
        vols_bp=state.vols_bp + grown(_linear(vol, *quotes) / BP, len(state.vols_bp)),
        correlations=(state.correlations + grown(by_pair, len(state.correlations))).clip(-1.0, 1.0),
    )


def usual_shapes(curve: bool, vols: bool) -> pd.DataFrame:
    """The default named scenarios. Each moves 2Y and 10Y, or 1Y and 10Y expiries, in opposite ways."""
    rows: list[tuple] = []
    for name, sign in (("steepener", 1), ("flattener", -1)) * curve:
        rows += [(name, "curve", np.nan, t, (), sign * by * BP) for t, by in ((2, -25), (10, 25))]
    for name, sign in (
        ("short volatilities up, long down", 1),
        ("short volatilities down, long up", -1),
    ) * vols:
        rows += [(name, "vol", t, np.nan, (), sign * by * BP) for t, by in ((1, 5), (10, -5))]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(["expiry", "tenor", "shift"], float))


def named(marks: Marks, rows: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """The change in the portfolio's value under each scenario, in their order."""
    quotes, groups = np.zeros((2, 0)), collections.defaultdict(list)
    if marks.desk.quoted is not None:
        table = marks.quoted.table
        quotes = np.array([table["expiry"], table["tenor"] * (table["instrument"] == "swaption")])
    for row in rows.itertuples():
        groups[str(row.scenario)].append(row)
    states = {name: _moved(marks, own, quotes) for name, own in groups.items()}
    totals = _totals(marks, {f"the name {name!r}": state for name, state in states.items()}, warnings)
    return pd.DataFrame({"pnl": totals - marks.today.sum()}, pd.Index(states, name="scenario"))

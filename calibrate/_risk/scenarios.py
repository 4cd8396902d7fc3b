"""The marks in other states: a day later, and over a ladder of moves in the curve and the quotes."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._marks.valuation import Marks
from .._runtime import together


def theta(marks: Marks, today: np.ndarray) -> np.ndarray:
    """Each trade, a day shorter on today's forwards and volatility surface, in that day's money."""
    return marks.gathered(marks(marks.state._replace(days=np.ones(())))) - today


def ladder(
    marks: Marks, curve_bp: Sequence[float], vols_bp: Sequence[float], warnings: list[str]
) -> pd.DataFrame:
    """The change in the portfolio's value."""
    state = marks.state
    by_curve, by_vol = (sorted({0.0, *map(float, given)}) for given in (curve_bp, vols_bp))
    is_quote = np.arange(len(state.vols_bp)) < len(marks.labels.vols_bp)

    def value(shifts: tuple[float, float]) -> float:
        moved = state._replace(
            rates_bp=state.rates_bp + shifts[0], vols_bp=state.vols_bp + shifts[1] * is_quote
        )
        if shifts[1] and not marks.follows:
            found[f"volatilities moved by {shifts[1]:+g} bp"] = "that needs a fit at its optimum"
        elif (moved.vols_bp <= 0).any():
            found[f"volatilities moved by {shifts[1]:+g} bp"] = "a quote would be negative"
        elif np.isfinite(total := marks.gathered(marks(moved)).sum()):
            return total
        else:
            name = "the curve moved by {:+g} bp and volatilities by {:+g}".format(*shifts)
            found[name] = "the model does not exist there"
        return np.nan

    found: dict[str, str] = {}
    values = np.reshape(together(value, itertools.product(by_curve, by_vol)), (len(by_curve), -1))
    warnings += [f"no scenario with {name}: {cause}" for name, cause in sorted(found.items())]
    table = pd.DataFrame(
        values, pd.Index(by_curve, name="curve_shift_bp"), pd.Index(by_vol, name="vol_shift_bp")
    )
    return table - table[0.0].loc[0.0]

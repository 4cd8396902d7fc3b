"""A fit's correlations of swap rates at future dates: which are recorded, and when they are implausible."""

import numpy as np
import pandas as pd

from jaxlibor.extend import SAME_TIME

from .._labels import years
from .._problem.families.cube import Cube, are_usual
from .._problem.families.parameterisation import Parameterisation

COLUMNS = ["expiry", "tenor1", "tenor2", "target", "correlation"]

_EXPIRIES = np.array([0.25, 1, 2, 3, 5, 7, 10, 15, 20])
# The first pair is always recorded. The pairs of the targets take the places of the others.
_PAIRS = [(2.0, 10.0), (1.0, 5.0), (5.0, 30.0), (10.0, 20.0)]
# The first pair's correlation is plausible within these bounds, at expiries within these.
_PLAUSIBLE, _JUDGED = (0.65, 0.96), (1.0, 10.0)
# The usual targets are only a guide, and are held more loosely than the user's.
_USUAL_MISS, _USERS_MISS = 0.15, 0.05


def wanted(family: Parameterisation) -> np.ndarray:
    """Rows of an expiry, two tenors and a target, which is NaN for the points of a few whole curves."""
    targets = family.correlation_targets()
    targets = np.column_stack([targets[:, 0], np.sort(targets[:, 1:3]), targets[:, 3]])
    pairs = list(dict.fromkeys([_PAIRS[0], *map(tuple, targets[:, 1:3]), *_PAIRS]))[: len(_PAIRS)]
    return np.vstack([[[expiry, *pair, np.nan] for pair in pairs for expiry in _EXPIRIES], targets])


def nonlinearity(family: Parameterisation, rows: np.ndarray) -> np.ndarray:
    """What simulation adds to each row's first-order correlation, between the targets of the same pair."""
    found = np.zeros(len(rows))
    if isinstance(family, Cube):
        targets = family.correlation_targets()
        order = np.argsort(targets[:, 0])
        for k, (expiry, *pair) in enumerate(rows[:, :3]):
            if len(same := order[(np.sort(targets[order, 1:3]) == pair).all(axis=1)]):
                found[k] = np.interp(expiry, targets[same, 0], family.nonlinearity[same])
    return found


def within(rows: np.ndarray, horizon: float) -> np.ndarray:
    """Whether both swaps of each row end by the horizon."""
    return rows[:, 0] + rows[:, 1:3].max(axis=1) <= horizon + SAME_TIME


def table(rows: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS)


def pair_name(first: float, second: float) -> str:
    return f"{years(first)} and {years(second)}"


def doubts(rows: np.ndarray) -> list[str]:
    """What a validator would object to."""
    found, frame, (low, high) = [], table(rows), _PLAUSIBLE
    judged = frame[(rows[:, 1:3] == _PAIRS[0]).all(axis=1) & frame["expiry"].between(*_JUDGED)]
    beyond = np.maximum(low - judged["correlation"], judged["correlation"] - high)
    if (beyond > 0).any():
        expiry, *_, correlation = judged.to_numpy()[beyond.argmax()]
        found.append(
            f"the {pair_name(*_PAIRS[0])} swap rates correlate at {correlation:.2f} in {years(expiry)}, "
            f"outside the plausible {low} to {high}. Bermudans and spread options depend on that"
        )
    misses = (frame["correlation"] - frame["target"]).abs()
    is_usual = are_usual(frame.dropna(subset="target")[COLUMNS[:4]].to_numpy())
    if (misses > (_USUAL_MISS if is_usual else _USERS_MISS)).any():
        expiry, first, second, target, correlation = rows[np.nanargmax(misses)]
        found.append(
            f"the {pair_name(first, second)} swap rates correlate at {correlation:.2f} in "
            f"{years(expiry)}, not at the target of {target:.2f}: the quotes or other targets forbid it"
        )
    return found

"""The correlations in the state: those that the fit was told, and the model's own for any other pair."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import Trade, hats

from .._fit.correlations import pair_name
from .._labels import years
from .._problem.families import swap_rates
from .._runtime import compiled
from .state import grown, room_for

_EXPIRIES = np.array([0.25, 1, 2, 3, 5, 7, 10, 15, 20, 30])
LEAST_ROWS = 32

Pair = tuple[float, float]


def pair_of(trade: Trade | None) -> Pair | None:
    """The tenors of a spread's two rates, the shorter first."""
    tenors = getattr(trade, "cms_tenor", None), getattr(trade, "less_tenor", None)
    return None if None in tenors else tuple(sorted(round(float(t), 6) for t in tenors))  # type: ignore[arg-type,return-value]


class Correlations(NamedTuple):
    """Rows of an expiry, a pair of tenors and their rates' correlation. The first few are `stated`."""

    rows: np.ndarray
    stated: int

    @staticmethod
    def of(targets: np.ndarray, model: jl.LiborModel, *books: Sequence[Trade | None]) -> "Correlations":
        """The pairs of each book come after those of the one before."""
        rows = np.column_stack([targets[:, 0], np.sort(targets[:, 1:3]).round(6), targets[:, 3]])
        pairs = dict.fromkeys(pair for book in books for pair in sorted(filter(None, map(pair_of, book))))
        for pair in [pair for pair in pairs if pair not in set(map(tuple, rows[:, 1:3]))]:
            expiries = np.unique(np.minimum(_EXPIRIES, float(model.horizon) - pair[1]))
            own = np.array([[expiry, *pair, 0.0] for expiry in np.resize(expiries, len(_EXPIRIES))])
            own[:, 3] = compiled(swap_rates.at_expiries)(model, own).clip(-1.0, 1.0)
            rows = np.vstack([rows, own[: len(expiries)]])
        return Correlations(rows, len(targets))

    @property
    def size(self) -> int:
        return room_for(len(self.rows), LEAST_ROWS)

    @property
    def labels(self) -> list[str]:
        return [f"{pair_name(first, second)} in {years(expiry)}" for expiry, first, second, _ in self.rows]

    def _own(self, pair: Pair | None) -> np.ndarray:
        own = np.flatnonzero((self.rows[:, 1:3] == pair).all(axis=1) if pair else ())
        return own[np.argsort(self.rows[own, 0])]

    def weights(self, trade: Trade, expiry: float) -> np.ndarray:
        """Of each in a coupon's. They are linear in the expiry, and flat outside."""
        weights, own = np.zeros(len(self.rows)), self._own(pair_of(trade))
        if len(own):
            weights[own] = hats(np.asarray(expiry), self.rows[own, 0])
        return grown(weights, self.size)

    def is_the_models(self, trade: Trade | None) -> bool:
        return bool((self._own(pair_of(trade)) >= self.stated).any())

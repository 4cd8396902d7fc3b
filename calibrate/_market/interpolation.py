"""How one curve runs between its pillars and past them. Every choice is linear in the log factors."""

from typing import Any, NamedTuple

import numpy as np

from jaxlibor.extend import namespace

from .._text.tenors import MOST_YEARS

INTERPOLATIONS, EXTRAPOLATIONS = ("log-linear", "smooth"), ("none", "flat")
# A smooth curve is sampled monthly to 2 years, quarterly to 30 and yearly from there.
_SAMPLES = np.r_[np.arange(1, 24) / 12, np.arange(8, 120) / 4, np.arange(30, MOST_YEARS)]
_NEAR_A_PILLAR = 0.03


def natural_spline(x: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weight of the value at each x, in the natural cubic spline at each of `at`."""
    h, y = np.diff(x), np.eye(len(x))
    bends = np.zeros_like(y)
    system = np.diag(2 * (h[:-1] + h[1:])) + np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)
    bends[1:-1] = np.linalg.solve(system, 6 * np.diff(np.diff(y, axis=0) / h[:, None], axis=0))
    i = np.clip(np.searchsorted(x, at) - 1, 0, len(h) - 1)
    b = ((at - x[i]) / h[i])[:, None]
    a = 1 - b
    cubic = ((a**3 - a) * bends[i] + (b**3 - b) * bends[i + 1]) * h[i, None] ** 2 / 6
    return a * y[i] + b * y[i + 1] + cubic


class Interpolation(NamedTuple):
    """A curve that is log-linear between `knots`. `own` are its pillars among all the inputs.

    A smooth curve has more knots than pillars, and `spline` gives their log factors. An extrapolated one
    has a last knot that is `reach` times as far from the one before as that is from its own predecessor.
    """

    own: np.ndarray
    knots: np.ndarray
    spline: np.ndarray | None = None
    reach: float | None = None

    @classmethod
    def of(cls, own: np.ndarray, pillars: np.ndarray, smooth: bool, flat: bool) -> "Interpolation":
        knots, spline, reach = pillars, None, None
        if smooth and len(pillars) > 1:
            apart = np.abs(_SAMPLES[:, None] - pillars).min(axis=1) > _NEAR_A_PILLAR
            knots = np.union1d(pillars, _SAMPLES[apart & (pillars[-1] > _SAMPLES)])
            spline = natural_spline(np.r_[0.0, pillars], knots)[:, 1:]
        if flat and knots[-1] < MOST_YEARS:
            reach = (MOST_YEARS - knots[-1]) / np.diff(knots, prepend=0.0)[-1]
            knots = np.r_[knots, MOST_YEARS]
        return cls(own, knots, spline, reach)

    def __call__(self, logs: Any, at: np.ndarray) -> Any:
        """The log factors at some times, given those at all pillars on the first axis, in NumPy or in JAX."""
        xp = namespace(logs)
        own = logs[self.own] if self.spline is None else self.spline @ logs[self.own]
        values = xp.concatenate([0 * own[:1], own])
        if self.reach is not None:
            values = xp.concatenate([values, values[-1:] + self.reach * (values[-1] - values[-2])])
        # A payment's lag can take it a few days past the last pillar, where the last forward still holds.
        knots = np.r_[0.0, self.knots]
        right = np.clip(np.searchsorted(knots, at), 1, len(self.knots))
        share = (at - knots[right - 1]) / (knots[right] - knots[right - 1])
        return ((1 - share) * values[right - 1].T + share * values[right].T).T

"""Local interpolation over expiry, tenor and strike, as a sparse matrix of weights on the given points.

A value is a level plus a smile. Levels are linear between all expiries and tenors; smiles are linear between
those that have several strikes, and cubic in the strike. So a dense at-the-money grid and a sparse cube of
smiles combine as they do on a desk. Outside the points, the weights fade.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# Weights fall by a factor of e at twice or half the last expiry or tenor, and this far past the last strike.
_FADE_RATIO, _FADE_STRIKE = 2.0, 0.02
# The share of Catmull and Rom's slope at a knot. Less keeps more of the weight on the two nearest strikes,
# and more bends the smile less between them.
_SLOPE = 0.7
# Coordinates are equal if they agree to this many decimals.
_DECIMALS = 8


class Points(NamedTuple):
    expiry: np.ndarray
    tenor: np.ndarray
    moneyness: np.ndarray

    def take(self, rows: np.ndarray) -> "Points":
        return Points(*(column[rows] for column in self))


def _hats(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))], axis=1)


def _cubic(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Hermite's weights. Past either end the slope dies out over the width of the last interval."""
    one, index, inside = np.eye(len(knots)), np.arange(len(knots)), np.clip(x, knots[0], knots[-1])
    above, below = np.minimum(index + 1, index[-1]), np.maximum(index - 1, 0)
    slopes = _SLOPE * (one[above] - one[below]) / (knots[above] - knots[below])[:, None]
    left = np.clip(np.searchsorted(knots, inside, "right") - 1, 0, len(knots) - 2)
    width, beyond = np.diff(knots)[left, None], (x - inside)[:, None]
    t = (inside - knots[left])[:, None] / width
    rise, first, last = t * t * (3 - 2 * t), (1 - t) * slopes[left], t * slopes[left + 1]
    outside = beyond * np.exp(-np.abs(beyond) / width) * (first + last)
    return (1 - rise) * one[left] + rise * one[left + 1] + width * t * (1 - t) * (first - last) + outside


def _fade(x: np.ndarray, low: float, high: float) -> np.ndarray:
    x = np.maximum(x, 1e-9)
    return np.exp(-((np.log(x / np.clip(x, low, high)) / np.log(_FADE_RATIO)) ** 2))


def _between_nodes(nodes: np.ndarray, at: Points) -> sparse.csc_array:
    """Linear in the tenor at each expiry, and then in the expiry. `nodes` are sorted rows of the two."""
    expiries, columns = np.unique(nodes[:, 0]), []
    for expiry, share in zip(expiries, _hats(expiries, at.expiry).T, strict=True):
        tenors, rows = nodes[nodes[:, 0] == expiry, 1], np.flatnonzero(share)
        weights = (
            _hats(tenors, at.tenor[rows]) * (share[rows] * _fade(at.tenor[rows], *tenors[[0, -1]]))[:, None]
        )
        columns.append(_scattered(weights, rows, len(share)))
    return sparse.hstack(columns, format="csc")


def _scattered(block: np.ndarray, rows: np.ndarray, height: int) -> sparse.csc_array:
    i, j = np.nonzero(block)
    return sparse.csc_array((block[i, j], (rows[i], j)), shape=(height, block.shape[1]))


class Interpolation:
    """Through values at the distinct `points`. `index` says which of those each given point is.

    `expiries` is the range outside which weights fade.
    """

    def __init__(self, points: Points, expiries: tuple[float, float]):
        self.knots, self.index = np.unique(np.round(points, _DECIMALS).T, axis=0, return_inverse=True)
        self.nodes, self.node, sizes = np.unique(
            self.knots[:, :2], axis=0, return_inverse=True, return_counts=True
        )
        self.strikes = np.split(self.knots[:, 2], np.cumsum(sizes)[:-1])
        self.has_smile, self.expiries = sizes > 1, expiries
        # A lone quote's level is what is left once the smile around it is taken out.
        lone = sparse.diags_array(1.0 * ~self.has_smile[self.node]) @ self._smiles(Points(*self.knots.T))
        at_the_money = [_cubic(k, np.zeros(1)) if len(k) > 1 else np.ones((1, 1)) for k in self.strikes]
        levels = sparse.csr_array(sparse.block_diag(at_the_money))
        self.levels = levels - levels @ lone

    def _smiles(self, at: Points) -> sparse.csc_array:
        count = len(at.expiry)
        if not self.has_smile.any():
            return sparse.csc_array((count, len(self.knots)))
        shares, columns = _between_nodes(self.nodes[self.has_smile], at), []
        spans = iter(zip(shares.indptr, shares.indptr[1:], strict=False))
        for strikes in self.strikes:
            if len(strikes) == 1:
                columns.append(sparse.csc_array((count, 1)))
                continue
            rows, share = (
                column[slice(*span)] for span in [next(spans)] for column in (shares.indices, shares.data)
            )
            smile = _cubic(strikes, at.moneyness[rows]) - _cubic(strikes, np.zeros(1))
            columns.append(_scattered(share[:, None] * smile, rows, count))
        return sparse.hstack(columns, format="csc")

    def shares(self, at: Points) -> sparse.csr_array:
        """The weight of each knot's level, whatever the strike. A node's knots share its weight equally."""
        at, node = Points(*np.round(at, _DECIMALS)), self.node
        equally = sparse.csr_array((1 / np.bincount(node)[node], (node, np.arange(len(node)))))
        return sparse.diags_array(_fade(at.expiry, *self.expiries)) @ _between_nodes(self.nodes, at) @ equally

    def weights(self, at: Points) -> sparse.csr_array:
        at, strikes = Points(*np.round(at, _DECIMALS)), self.knots[:, 2]
        beyond = at.moneyness - np.clip(at.moneyness, strikes.min(), strikes.max())
        fade = _fade(at.expiry, *self.expiries) * np.exp(-((beyond / _FADE_STRIKE) ** 2))
        return sparse.csr_array(
            sparse.diags_array(fade) @ (_between_nodes(self.nodes, at) @ self.levels + self._smiles(at))
        )

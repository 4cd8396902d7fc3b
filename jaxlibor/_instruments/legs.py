"""A few legs that stand for all the bonds of a swap.

The first and the last bond are legs as they are. Those between give way to the nodes of a Gauss rule in
maturity. Each bond's cash is spread over the nodes by Lagrange's weights, and each node's loadings are a
weighted mean of the bonds', which keeps the swap's value and, very nearly, its exposure to the state.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

# A swap takes the fewest of these legs that pass the test below, or else a leg for each bond.
WIDTHS = 6, 8, 16, 32
# Nearly every swap makes do with this many.
USUAL_WIDTH = 8
# The Gauss rule is that of a swap at this strike.
_USUAL_RATE = 0.04
# The test values the swap at these strikes, after shocks of this size a root year to forwards whose loadings
# swing by this share, at these frequencies in radians a year. Its error is over that of the shock.
_STRIKES, _SHOCK, _SWING, _FREQUENCIES = np.array([0.0, 0.08]), 0.01, 0.3, np.array([0.25, 0.5, 1.0])
_TOLERANCE = 3e-4


class Legs(NamedTuple):
    """For each pair and leg: the leg's share of the pair's cash, and the pair's of the leg's loadings."""

    spread: Float[Any, "pairs legs"]
    average: Float[Any, "pairs legs"]

    def widened(self, width: int) -> "Legs":
        """An added leg has no cash, and the loadings of the first."""
        column = np.arange(width)
        is_own = column < self.spread.shape[-1]
        return Legs(self.spread[..., column * is_own] * is_own, self.average[..., column * is_own])


def _gauss(t: np.ndarray, w: np.ndarray, count: int) -> Legs:
    """For swaps along the first axis. Orthonormal polynomials at the bonds give the nodes and both maps."""
    x = 2 * (t - t[:, :1]) / (t[:, -1:] - t[:, :1]) - 1
    values, root = np.polynomial.legendre.legvander(x, count - 1), np.sqrt(w)[..., None]
    basis = values @ np.linalg.inv(np.linalg.qr(root * values, "r"))
    vectors = np.linalg.eigh((basis * (w * x)[..., None]).mT @ basis)[1]
    spread = basis @ vectors * vectors[:, :1] / basis[:, :1, :1]
    mass = spread * w[..., None]
    return Legs(spread, mass / mass.sum(axis=1, keepdims=True))


def _error(legs: Legs, t: np.ndarray, expiry: np.ndarray, amount: np.ndarray, accrual: np.ndarray) -> Any:
    """The worst miss in each swap's value, as a share of what the shock moves it by."""
    waves = np.exp(1j * t[..., None] * _FREQUENCIES) / _FREQUENCIES
    loadings = t[..., None] + _SWING * np.concatenate([waves.real, waves.imag], axis=-1)
    shock = _SHOCK * np.sqrt(np.maximum(expiry, 0.1))[:, None, None]
    moves = shock * np.concatenate([loadings, -loadings], axis=-1)
    discount = np.exp(-_USUAL_RATE * t)
    cash = (amount[..., None] - accrual[..., None] * _STRIKES) * discount[..., None]
    moves -= moves.mean(axis=1, keepdims=True)
    miss = cash.mT @ np.exp(moves) - cash.mT @ legs.spread @ np.exp(legs.average.mT @ moves)
    return abs(miss).max(axis=(1, 2)) / (shock[:, 0, 0] * (abs(accrual) * discount).sum(axis=1) + 1e-300)


def _of_equal_swaps(t: np.ndarray, expiry: np.ndarray, amount: np.ndarray, accrual: np.ndarray) -> Any:
    """Yield some of the swaps, which all have one number of bonds, and their legs."""
    left, count = np.arange(len(t)), t.shape[1]
    for width in (width for width in WIDTHS if width < count):
        weights = abs(amount[left]) + _USUAL_RATE * abs(accrual[left])
        weights = (weights + 1e-6 * weights.max(axis=1, keepdims=True)) * np.exp(-_USUAL_RATE * t[left])
        legs = Legs(*np.zeros((2, len(left), count, width)))
        for whole, between in zip(legs, _gauss(t[left, 1:-1], weights[:, 1:-1], width - 2), strict=True):
            whole[:, 0, 0], whole[:, -1, 1], whole[:, 1:-1, 2:] = 1.0, 1.0, between
        passes = _error(legs, t[left], expiry[left], amount[left], accrual[left]) < _TOLERANCE
        yield left[passes], Legs(*(x[passes] for x in legs))
        if not len(left := left[~passes]):
            return
    yield left, Legs(*np.broadcast_to(np.eye(count), (2, len(left), count, count)))


def legs_of(
    group: np.ndarray, expiry: np.ndarray, maturity: np.ndarray, amount: np.ndarray, accrual: np.ndarray
) -> Legs:
    """For pairs sorted by group and maturity. `expiry` is each group's."""
    sizes = np.bincount(group)
    found = []
    for size in np.unique(sizes):
        groups = np.flatnonzero(sizes == size)
        pairs = (np.cumsum(sizes) - sizes)[groups, None] + np.arange(size)
        since = maturity[pairs] - maturity[pairs[:, :1]]
        parts = _of_equal_swaps(since, expiry[groups], amount[pairs], accrual[pairs])
        found += [(pairs[rows], legs) for rows, legs in parts if len(rows)]
    needed = max(legs.spread.shape[-1] for _, legs in found)
    width = next((width for width in WIDTHS if width >= needed), 2 ** (needed - 1).bit_length())
    whole = np.zeros((2, len(group), width))
    for pairs, legs in found:
        whole[:, pairs] = legs.widened(width)
    return Legs(*whole)

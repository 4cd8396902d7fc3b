"""Quotes that their neighbours show to be slips, and the residuals that stand in for them.

Each residual is predicted from the nearest others by simple kriging: a Gaussian process of mean zero. A slip
is missed by enough to matter, and by far more than the quotes around it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Residuals decorrelate over these distances in log expiry, log tenor and z = asinh((K - F) / (1% T^0.2)).
_LENGTHS, _STRIKE_UNIT, _STRIKE_POWER = np.array([1.5, 2.5, 1.5]), 0.01, 0.2
# Their size goes as T^-0.2 (1 + z² / 2). These shares of their variance are an option's own, and a quote's.
_SIZE_POWER, _WINGS, _OPTION_NOISE, _QUOTE_NOISE = -0.2, 0.5, 1e-4, 1e-8
# A prediction uses the nearest candidates. The fewest options that overrule a quote, and that make a smile.
_CANDIDATES, _NEIGHBOURS, _FEWEST, _FEWEST_IN_SMILE = 96, 16, 4, 3
# A miss is material, or gross, at these shares of the lower of the quoted and predicted volatilities.
_MATERIAL, _GROSS, _LEAST_MISS_BP = 0.08, 0.25, 3.0
# A score is a miss in standard errors. A slip's passes these, times the median nearby if that is over one.
_MATERIAL_SCORE, _GROSS_SCORE = 14.0, 5.0
# Candidates are sought for a tile of quotes at a time, in the pool of those nearest to the tile.
_TILE, _POOL = 64, 320


class Slips(NamedTuple):
    """The residual that stands in for quote `row` is the sum of `weight * residual[neighbour]`."""

    set_aside: np.ndarray
    row: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray


def _candidates(points: np.ndarray) -> np.ndarray:
    """For each point the nearest points, in order. Tiles are halved across their widest side."""
    near, tiles = np.zeros((len(points), min(len(points), _CANDIDATES)), int), [np.arange(len(points))]
    while tiles:
        own = points[tile := tiles.pop()]
        if len(tile) > _TILE:
            tiles += np.array_split(tile[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], 2)
            continue
        outside = sum(np.square(b - b.clip(a.min(), a.max())) for a, b in zip(own.T, points.T, strict=True))
        pool = np.argsort(outside, kind="stable")[:_POOL]
        distance = sum(np.square(a[:, None] - b) for a, b in zip(own.T, points[pool].T, strict=True))
        near[tile] = pool[np.argsort(distance, axis=1)[:, : near.shape[1]]]
    return near


class _Surface:
    """Where the quotes of one kind lie, and how each is predicted from others."""

    def __init__(self, quotes: pd.DataFrame, caps: bool):
        expiry, tenor, strike, forward = quotes[["expiry", "tenor", "strike", "forward"]].to_numpy(float).T
        # Caps are quoted at fixed strikes, and swaptions at distances from the money.
        moneyness = strike - (np.median(forward) if caps else forward)
        z = np.arcsinh(moneyness / (_STRIKE_UNIT * expiry**_STRIKE_POWER))
        place = np.column_stack([np.log(expiry), np.log(tenor / expiry if caps else tenor), z])
        self.points, self.size = (place / _LENGTHS).round(8), expiry**_SIZE_POWER * (1 + _WINGS * z**2)
        self.smile = np.unique(self.points[:, 0] + 1j * self.points[:, 1], return_inverse=True)[1]
        self.option = np.unique(self.smile + 1j * self.points[:, 2], return_inverse=True)[1]
        self.near = _candidates(self.points)
        # A cap's vega grows as T^1.5. The caplets that it adds hold this share, yet take all of its miss.
        spot = caps & (tenor == expiry)
        ends = np.unique(expiry[spot])
        self.share = 1 - spot * (np.append(0.0, ends)[np.searchsorted(ends, expiry)] / expiry) ** 1.5

    def krige(self, rows: np.ndarray, trusted: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, ...]:
        """Neighbours, weights and standard errors in bp, from trusted quotes outside each row's group."""
        near = self.near[rows]
        valid = trusted[near] & (group[near] != group[rows, None])
        first = np.argsort(~valid, axis=1, kind="stable")[:, :_NEIGHBOURS]
        near, valid = np.take_along_axis(near, first, 1), np.take_along_axis(valid, first, 1)
        x, y, z = (np.abs(c[:, :, None] - c[:, None]) for c in self.points.T[:, np.c_[rows, near]])
        # A product of exponentials in the expiry and the tenor, and of Matérn's 3/2 along a smile.
        apart = x + y + z
        cov = (1 + z) * np.exp(-apart) + _OPTION_NOISE * (apart == 0)
        within = cov[:, 1:, 1:] * (valid[:, :, None] & valid[:, None]) + _QUOTE_NOISE * np.eye(near.shape[1])
        weight = np.linalg.solve(within, (cov[:, 0, 1:] * valid)[..., None])[..., 0]
        error = np.sqrt(cov[:, 0, 0] + _QUOTE_NOISE - (weight * cov[:, 0, 1:]).sum(axis=1))
        return near, weight * self.size[rows, None] / self.size[near], error * self.size[rows]


def _slipped(surface: _Surface, vol: np.ndarray, residual: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which `usable` quotes are slips, singly or as a whole smile."""
    near, smile, trusted = surface.near, surface.smile, usable.copy()
    (score, hurdle), slipped = np.zeros((2, len(vol))), np.zeros(len(vol), bool)

    def judge(rows: np.ndarray, group: np.ndarray, material: np.ndarray) -> None:
        others, weight, error = surface.krige(rows, trusted, group)
        miss = residual[rows] - (weight * residual[others]).sum(axis=1)
        options = np.sort(np.where(weight != 0, surface.option[others], -1), axis=1)
        miss *= np.count_nonzero(np.diff(options, prepend=-1), axis=1) >= _FEWEST
        off = (np.abs(miss) > _LEAST_MISS_BP) * np.abs(miss) / np.minimum(vol[rows], vol[rows] - miss).clip(1)
        score[rows] = np.abs(miss) / error
        hurdle[rows] = np.select(
            [off > _GROSS, off > material[rows]], [_GROSS_SCORE, _MATERIAL_SCORE], np.inf
        )

    def stands_out(rows: np.ndarray) -> np.ndarray:
        usual = np.ma.median(np.ma.array(score[near[rows]], mask=~trusted[near[rows]]), axis=1)
        return score[rows] > hurdle[rows] * usual.filled(0).clip(1)

    def mostly(flags: np.ndarray) -> np.ndarray:
        half = np.maximum(np.bincount(smile, usable) / 2, _FEWEST_IN_SMILE)
        return usable & (np.bincount(smile, flags & usable) >= half)[smile]

    # A slip spoils its neighbours' scores too, so only the worst in each place goes before they are rescored.
    stale = np.arange(len(vol))
    while len(stale):
        judge(stale, surface.option, _MATERIAL * surface.share)
        rows = np.flatnonzero(suspicion := score * (trusted & (score > hurdle)))
        worst = rows[suspicion[rows] >= suspicion[near[rows]].max(axis=1)]
        trusted[worst] = False
        stale = np.flatnonzero(np.isin(near, worst).any(axis=1))
    slipped[usable & ~trusted] = stands_out(np.flatnonzero(usable & ~trusted))
    # A corrupt smile can be smooth, so one that the model mostly misses is also judged by other smiles alone.
    # Nothing shorter can vouch for the first expiry, where models are poorest: its misses must be gross.
    rows, odd = np.flatnonzero(mostly(np.abs(residual) > _MATERIAL * vol)), np.zeros(len(vol), bool)
    first = surface.points[:, 0] == surface.points[:, 0].min()
    judge(np.unique(near[rows]), smile, np.where(first, _GROSS, _MATERIAL))
    odd[rows] = stands_out(rows)
    corrupt = mostly(odd)
    return corrupt | _slipped(surface, vol, residual, usable & ~corrupt) if corrupt.any() else slipped


def find_slips(
    quotes: pd.DataFrame, residual_bp: np.ndarray, follow: np.ndarray, set_aside: np.ndarray
) -> Slips:
    """The slips among the fitted `quotes`, whose volatilities exceed the model's by `residual_bp`.

    Quotes in `follow` are never set aside, and the others in `set_aside` always are. A followed slip is still
    found, so that its neighbours are not blamed for it.
    """
    aside, is_cap = set_aside & ~follow, (quotes["instrument"] != "swaption").to_numpy()
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for caps in np.unique(is_cap):
        own = np.flatnonzero(is_cap == caps)
        surface, vol_bp = _Surface(quotes.iloc[own], caps), 1e4 * quotes["vol"].to_numpy()[own]
        aside[own] |= _slipped(surface, vol_bp, residual_bp[own], ~aside[own]) & ~follow[own]
        rows = np.flatnonzero(aside[own])
        near, weight, _ = surface.krige(rows, ~aside[own], own)
        i, j = np.nonzero(weight)
        found.append((own[rows[i]], own[near[i, j]], weight[i, j]))
    row, neighbour, weight = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(row, kind="stable")
    return Slips(aside, row[order], neighbour[order], weight[order])

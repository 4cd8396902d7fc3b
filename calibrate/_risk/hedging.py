"""The notionals of chosen instruments that best offset a book's vega, and then its delta."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._market import Portfolio

# An instrument is left out if less than this share of its risk is new, or it removes less of the book's.
_LEAST_NEW, _LEAST_GAIN = 1e-3, 1e-4
# With no swap at hand, the options remove the net delta if that adds less than this share of the vega risk.
_DELTAS_PRICE = 0.05
# Two inputs' correlation falls by a factor of e over this distance in log(time). Each also moves on its own.
_CURVE_REACH, _OWN_VARIANCE = 4.0, 0.005

DeltaAndVega = tuple[np.ndarray, np.ndarray]


class Sensitivities(NamedTuple):
    """One row for each trade. `delta` is per bp of each input, `gamma` per bp² of all of them together."""

    delta: np.ndarray
    gamma: np.ndarray
    vega: np.ndarray


def exposures(vega: np.ndarray, quotes: pd.DataFrame) -> np.ndarray:
    """Each row's profit under independent moves that together give every quote a deviation of 1 bp.

    There are five kinds of equal weight: all quotes, an expiry, a tenor, a smile and a single quote. So the
    norm of a row is the standard deviation of its profit.
    """
    columns = pd.DataFrame(vega.T, index=quotes.index)
    kinds = (
        [quotes[name] for name in names]
        for names in (["expiry"], ["tenor"], ["instrument", "expiry", "tenor"])
    )
    sums = [columns.groupby(keys).sum().to_numpy().T for keys in kinds]
    return np.hstack([vega.sum(axis=1, keepdims=True), *sums, vega]) / np.sqrt(5)


def curve_moves(times: np.ndarray) -> np.ndarray:
    """A column for each of some independent moves of the curve's inputs, in which neighbours move together.

    A swap can then hedge a pillar near its own, as it could not if each input moved alone.
    """
    shared = np.exp(-abs(np.log(times[:, None] / times)) / _CURVE_REACH)
    return np.linalg.cholesky(shared + _OWN_VARIANCE * np.eye(len(times)))


def hedge(book: np.ndarray, instruments: np.ndarray, book_delta: float, deltas: np.ndarray) -> np.ndarray:
    """Multiples of the instruments that minimise the norm of the exposures left.

    Instruments join one at a time, the most useful first, while they help. Plain least squares would spread
    huge offsetting notionals over near-duplicates. Between equals, the one that leaves less delta wins.
    """
    chosen: list[int] = []
    rest, fresh, sizes = book.copy(), instruments.copy(), np.linalg.norm(instruments, axis=1)
    while True:
        lengths = np.linalg.norm(fresh, axis=1)
        usable = lengths > _LEAST_NEW * sizes
        lengths = np.where(usable, lengths, np.inf)
        along = fresh @ rest / lengths
        gains = np.abs(along)
        if gains.max() <= _LEAST_GAIN * np.linalg.norm(book):
            break
        equals = gains >= gains.max() * (1 - 1e-9)
        best = int(np.argmin(np.where(equals, np.abs(book_delta - along / lengths * deltas), np.inf)))
        unit = fresh[best] / lengths[best]
        rest, fresh = rest - along[best] * unit, fresh - np.outer(fresh @ unit, unit)
        chosen.append(best)
    multiples = np.zeros(len(instruments))
    if chosen:
        multiples[chosen] = -np.linalg.lstsq((instruments[chosen].T / sizes[chosen]), book)[0] / sizes[chosen]
    return multiples


def _without_delta(
    multiples: np.ndarray, instruments: np.ndarray, net: float, deltas: np.ndarray
) -> np.ndarray:
    """The change in some multiples that removes this net delta, and adds least to the exposures' norm."""
    sizes = np.linalg.norm(instruments, axis=1) + 1e-300
    rows, along = instruments / sizes[:, None], deltas / sizes
    direction = np.linalg.solve(rows @ rows.T + _LEAST_NEW**2 * np.eye(len(rows)), along)
    return multiples - net * direction / sizes / (along @ direction + 1e-300)


def hedge_notionals(
    offered: Portfolio,
    quotes: pd.DataFrame,
    times: np.ndarray,
    book: DeltaAndVega,
    units: DeltaAndVega,
    warnings: list[str],
) -> np.ndarray:
    """The options offset the vega. The swaps then offset the delta ladder that is left, and its net."""
    (ladder, vega), (ladders, vegas), delta = book, units, units[0].sum(axis=1)
    is_swap = np.array([trade is not None and trade.family == "swap" for trade in offered.trades])
    risks = exposures(np.vstack([vega, vegas * ~is_swap[:, None]]), quotes)
    notional = hedge(risks[0], risks[1:], ladder.sum(), delta)
    left, by_move = np.split(np.vstack([ladder + notional @ ladders, ladders]) @ curve_moves(times), [1])
    swaps = hedge(left[0], by_move * is_swap[:, None], 0.0, 0 * delta)
    net, used = ladder.sum() + (notional + swaps) @ delta, swaps != 0 if swaps.any() else is_swap
    if used.any():
        swaps[used] = _without_delta(swaps[used], by_move[used], net, delta[used])
        notional += swaps
    elif abs(net) > _LEAST_GAIN * abs(ladder).sum():
        # Options alone can do it where a payer and a receiver make a swap.
        flat = _without_delta(notional, risks[1:], net, delta)
        before, after = (np.linalg.norm(risks[0] + each @ risks[1:]) for each in (notional, flat))
        if after < before + _DELTAS_PRICE * np.linalg.norm(risks[0]):
            notional = flat
        else:
            warnings.append(f"the hedges leave a net delta of {net:,.0f}: add a swap to them")
    return notional


def hedge_tables(
    offered: Portfolio,
    quotes: pd.DataFrame,
    times: np.ndarray,
    book: Sensitivities,
    units: Sensitivities,
    warnings: list[str],
) -> dict[str, pd.DataFrame]:
    vega, ladder, delta = book.vega.sum(axis=0), book.delta.sum(axis=0), units.delta.sum(axis=1)
    notional = hedge_notionals(offered, quotes, times, (ladder, vega), (units.delta, units.vega), warnings)
    risks = exposures(np.vstack([vega, units.vega]), quotes)
    columns = {"notional": notional, "vega": notional * units.vega.sum(axis=1), "delta": notional * delta}
    hedges = pd.DataFrame({"instrument": offered.instruments, **columns}, pd.Index(offered.ids, name="id"))

    def remaining(held: np.ndarray) -> dict[str, float]:
        left = vega + held @ units.vega
        return {
            "vega_risk": float(np.linalg.norm(risks[0] + held @ risks[1:])),
            "net_vega": left.sum(),
            "gross_vega": np.abs(left).sum(),
            "delta": ladder.sum() + held @ delta,
            "gamma": book.gamma.sum() + held @ units.gamma,
            "gross_delta": np.abs(ladder + held @ units.delta).sum(),
        }

    hedged = pd.DataFrame({"before": remaining(0 * notional), "after": remaining(notional)})
    return {"hedges": hedges, "hedged": hedged.rename_axis("measure")}

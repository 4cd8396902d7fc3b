"""Whether any market could have a curve.

A slip in one number leaves a shape that markets do not have: a rate far from both of its neighbours, forwards
that zigzag, or a forward beyond any central bank's range. Steps, humps, inversions and high levels are real.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from .._text import Findings
from .bootstrap import CURVES, CurveInput, CurveSource

# The interest that a year-end turn can add to any period, or take from it: about 15% a year for four days.
_TURN = 0.0016
# Continuously compounded. No policy rate has been under -1%, and Argentina's reached 133% in 2023.
_LOWEST, _HIGH, _HIGHEST = -0.04, 0.3, 1.5
# Two rates are apart if they differ by this much, and one is under a quarter of the other or of another sign.
_LEAST_GAP, _QUARTER = 0.005, 0.25
# A rate at an end has one neighbour, so the gap must also pass that of the steepest curves, in log time.
_END_GAP, _STEEPEST = 0.01, 0.02
# Each leg of a zigzag in the forwards is over 1%, plus this share of the forwards on either side.
_LEAST_LEG, _LEG_SHARE = 0.01, 0.25


def _lone_rates(times: np.ndarray, rates: np.ndarray) -> list[int]:
    """Those that are apart from each of their neighbours, on the same side."""
    gaps = np.diff(rates)
    apart = abs(gaps) > np.maximum(_LEAST_GAP, (1 - _QUARTER) * np.maximum(abs(rates[1:]), abs(rates[:-1])))
    inner = 1 + np.flatnonzero(apart[:-1] & apart[1:] & (gaps[:-1] * gaps[1:] < 0))
    if len(inner) or len(rates) < 3:
        return inner.tolist()
    room = _END_GAP + _STEEPEST * np.diff(np.log(times))
    room[-1] = room[-1] if gaps[-1] > 0 else _END_GAP  # The long end of a curve never falls steeply.
    return [end % len(rates) for end in (0, -1) if apart[end] and abs(gaps[end]) > room[end]]


def _zigzags(forwards: np.ndarray, slack: np.ndarray, size: float) -> np.ndarray:
    """The pillars with a forward too low on one side and too high on the other, as one slip leaves."""
    steps = np.diff(forwards)
    sizes = abs(steps) - slack[:-1] - slack[1:]
    smallest = np.minimum.reduce([sizes[:-2], sizes[1:-1], sizes[2:]])
    alternate = (steps[:-2] * steps[1:-1] < 0) & (steps[1:-1] * steps[2:] < 0)
    level = np.maximum(abs(forwards[:-3]), abs(forwards[3:]))
    return 1 + np.flatnonzero(alternate & (smallest > size * (_LEAST_LEG + _LEG_SHARE * level)))


def _faults(
    inputs: Sequence[CurveInput], rates: np.ndarray, factors: np.ndarray
) -> Iterator[tuple[int, str, bool]]:
    """Of one curve, the surest first: a pillar, what is odd there, and whether a market could have that."""
    times = np.array([item.time for item in inputs])
    for i in _lone_rates(times, rates):
        beside = [f"{rates[j]:.3%} at {inputs[j].label}" for j in (i - 1, i + 1) if 0 <= j < len(rates)]
        start = inputs[i].floating[0][0] if inputs[i].floating else 0.0
        could_be_a_turn = abs(rates[i] - rates[i - 1 if i else 1]) * (times[i] - start) < _TURN
        if not (could_be_a_turn and inputs[i].kind == "factor"):  # Rounding moves a short factor's rate.
            yield i, f"a rate of {rates[i]:.3%} beside {' and '.join(beside)}", could_be_a_turn
    if not (factors > 0).all():
        yield int(np.argmin(factors > 0)), "a rate that cannot follow those before it", False
    edges = np.r_[0.0, times]
    forwards, slack = -np.diff(np.log(np.r_[1.0, factors])) / np.diff(edges), _TURN / np.diff(edges)

    def forward(i: int) -> str:
        return f"{forwards[i]:.2%} from {edges[i]:.4g} to {edges[i + 1]:.4g} years"

    for size, ceiling, is_possible in ((1.0, _HIGHEST, False), (0.5, _HIGH, True)):
        for i in _zigzags(forwards, slack, size)[:1].tolist():
            yield i, f"a forward rate of {forward(i)}, and then {forward(i + 1)}", is_possible
        for i in np.flatnonzero((forwards + slack < _LOWEST) | (forwards - slack > ceiling))[:1].tolist():
            after = f", after {inputs[i - 1].label} at {inputs[i - 1].value:.10g}" * (i > 0)
            yield i, f"a forward rate of {forward(i)}{after}", is_possible


def _lone_basis(source: CurveSource) -> Iterator[tuple[int, str, bool]]:
    """A long gap after the index's first pillar hides a slip there from its neighbour, but not from OIS."""
    is_index = np.array([item.curve == CURVES[1] for item in source.inputs])
    if is_index.sum() < 2:
        return
    rates, times = source.rates[is_index][:2], source.times[is_index][:2]
    beside = np.interp(times, source.times[~is_index], source.rates[~is_index])
    first, second = (beside - rates > _END_GAP) & (rates < _QUARTER * beside)
    if first and not second:
        yield 0, f"an index rate of {rates[0]:.3%} beside {beside[0]:.3%} on the discount curve", False


def check_curve(source: CurveSource, places: Sequence[str], findings: Findings) -> None:
    """Refuse the first input that no market could have. `places` has the row of each."""
    for curve in CURVES:
        own = np.flatnonzero([item.curve == curve for item in source.inputs])
        inputs = [source.inputs[i] for i in own]
        faults = _faults(inputs, source.rates[own], source.factors[own])
        for i, oddity, is_possible in chain(faults, _lone_basis(source) if curve == CURVES[1] else ()):
            place, cause = places[own[i]], f"{oddity}, as {inputs[i].label} at {inputs[i].value:.10g} gives"
            if not is_possible:
                findings.fault(place, f"no curve has {cause}; check the number and its unit")
                return
            findings.warnings.append(f"{place}: few curves have {cause}")

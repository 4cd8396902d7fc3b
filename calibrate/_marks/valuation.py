"""Marks that are ready for any trade: rights hedged, the fit's response found, and its targets matched."""

from collections.abc import Sequence
from typing import Any

from .adjusters import hedge_rights
from .desk import Desk
from .marks import Marks
from .optimum import NoOptimum, rehearse_optimum
from .targets import matched, take_correlations, take_gaps


def marks_of(desk: Desk, trades: Sequence[Any], corrects: bool = True, follow: bool = False) -> Marks:
    """With `follow`, the desk's marks refit its model as the state moves, or `why_held` says why not."""
    marks = Marks(desk, trades, corrects)
    if desk.quoted is None:
        return marks
    if follow := follow and not marks.follows:
        rehearse_optimum(desk.quoted.objective)
    hedge_rights(marks)
    if aimed := marks.aims and marks.corrects:
        take_correlations(marks, matched(marks, follows=False))
    try:
        if follow:
            desk.quoted.follow_the_market(marks.state)
    except NoOptimum as error:
        marks.why_held = str(error)
    if aimed:
        take_gaps(marks, matched(marks, marks.follows))
    return marks

"""How much of each of its Europeans hedges a right of exercise: Hagan's adjusters."""

import numpy as np

import jaxlibor as jl

from .._fit.setup import Setup
from .._problem.families.parameterisation import Parameterisation
from .._runtime import compiled, pushed, rehearse
from .marks import Marks
from .notes import NotePart
from .parts import Found, Inputs, OptionPart

# Hedge ratios are drawn to zero this hard, relative to their sensitivities, so that similar hedges share.
_RIDGE = 0.05


def ratios(target: np.ndarray, hedges: np.ndarray, signed: bool = False) -> np.ndarray:
    """The multiples of the rows of `hedges` that come nearest to `target`: none below zero, unless `signed`.

    Murty's method: change the side of the first multiple that is on the wrong one, until none is.
    """
    sizes = np.linalg.norm(hedges, axis=1)
    scale = np.maximum(sizes, 0.1 * sizes.max()) + 1e-300
    rows = hedges / scale[:, None]
    gram, moments = rows @ rows.T + _RIDGE**2 * np.eye(len(rows)), rows @ target
    if signed:
        return np.linalg.solve(gram, moments) / scale
    used = np.ones(len(rows), bool)
    while True:
        x = np.zeros(len(rows))
        x[used] = np.linalg.solve(gram[np.ix_(used, used)], moments[used])
        if not (wrong := np.where(used, x, gram @ x - moments) < -1e-12 * abs(moments).max()).any():
            return np.maximum(x, 0.0) / scale
        used[wrong.argmax()] ^= True


def prior_moves(setup: Setup, curve: jl.Curve) -> np.ndarray:
    """A row for each of some independent moves of the model's parameters, of one deviation in the prior."""
    family = setup.parameterisation
    spread = np.linalg.inv(np.linalg.cholesky(family.precision())).T
    return (compiled(Parameterisation.slopes)(family, setup.unknowns, curve).parameters @ spread).T


def _hedge_ratios(marks: Marks, part: OptionPart) -> np.ndarray:
    """They match each right's sensitivity to the parameters, as those move under the prior."""
    model, moves = marks.model, prior_moves(marks.quoted.fit._setup, marks.quoted.frame.curve)

    def found_at(parameters: np.ndarray) -> Found:
        return part.found(Inputs(model._replace(parameters=parameters)))

    means, europeans = pushed(
        lambda x: ((found := found_at(x)).simulated.mean, found.europeans), model.parameters, moves
    )
    rights = means + np.vecdot(europeans, found_at(model.parameters).simulated.weights)
    found = np.zeros(part.held.ratios.shape)
    for row, dates in enumerate(part.held.is_date[: len(part.rows)]):
        found[row, dates] = ratios(rights[:, row], europeans[:, row, dates].T)
    return found


def hedge_rights(marks: Marks) -> None:
    """Fix each Bermudan's share of its Europeans' corrections, and each callable note's of its coupons'."""
    rights = [part for part in marks.option_parts if part.is_simulated]
    if rights:
        rehearse(lambda: _hedge_ratios(marks, rights[0]))
    rehearse(lambda: marks.values(marks.inputs(marks.state), marks.parts[:1] + marks.parts[-1:]))
    for part in rights:
        part.held = part.held._replace(ratios=_hedge_ratios(marks, part))
    for note in marks.parts:
        if isinstance(note, NotePart) and note.is_simulated and marks.corrects:
            note.hold_what_survives(marks.model)

"""Second derivatives in the curve, as differences of exact deltas."""

from typing import Any

import numpy as np

from .._marks.marks import Marks
from .._runtime import together
from .derivatives import along, units

# In bp. A simulated delta needs a wide difference to cross its noise.
_BUMP, _SIMULATED_BUMP = 0.25, 10.0


def _parts(marks: Marks, simulated: bool) -> list[Any]:
    return [part for part in marks.parts if part.is_simulated == simulated]


def gamma(marks: Marks, warnings: list[str]) -> np.ndarray:
    """Per bp² of all the inputs together."""
    state, every = marks.state, units(marks, "rates_bp")["rates_bp"].sum(axis=0)

    def of_kind(simulated: bool, bump: float) -> Any:
        def delta(move: float) -> np.ndarray:
            moved = state._replace(rates_bp=state.rates_bp + move * every)
            return along(marks, moved, parts, rates_bp=every[None])[:, 0]

        if not (parts := _parts(marks, simulated)):
            return 0.0
        up, down = together(delta, (bump, -bump))
        if np.isfinite(down).all() or not np.isfinite(up).all():
            return (up - down) / (2 * bump)
        # Positive-rate models may have no room below today's curve.
        which = "the simulated trades' gamma" if simulated else "gamma"
        warnings.append(
            f"{which} is a one-sided difference, upwards, since a curve {bump:g} bp lower has no price"
        )
        return (4 * up - 3 * delta(0.0) - delta(2 * bump)) / (2 * bump)

    return np.zeros(len(marks.trades)) + of_kind(False, _BUMP) + of_kind(True, _SIMULATED_BUMP)


def cross_gamma(marks: Marks) -> np.ndarray:
    """The Hessian in the curve's inputs, per bp², of the sum of the trades that are not simulated."""
    state, inputs, parts = marks.state, units(marks, "rates_bp")["rates_bp"], _parts(marks, False)

    def delta(move: np.ndarray) -> np.ndarray:
        moved = state._replace(rates_bp=state.rates_bp + move)
        return along(marks, moved, parts, rates_bp=inputs).sum(axis=0)

    if not parts:
        return np.zeros((len(inputs), len(inputs)))
    # A single input moves the forwards beside it by many times its own move.
    bump = _BUMP / 10
    hessian = np.array(together(lambda move: delta(move) - delta(-move), bump * inputs))
    return (hessian + hessian.T) / (4 * bump)

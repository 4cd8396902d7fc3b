"""What the first-order correlations of the prior miss, by simulation.

Swap rates are not linear in the state, and the prior's moments are under each expiry's forward measure. With
the fat tails that a low correlation needs, the risk-neutral correlation can differ from theirs by 0.07.
"""

import dataclasses

import jax
import numpy as np

import jaxlibor as jl

from .._problem.families import swap_rates
from .._problem.families.cube import Cube
from .._problem.objective import Objective
from .review import model_at
from .setup import Setup

# The same draws serve every fit, so the same arguments give the same fit. Batches bound the memory.
_BATCHES, _PATHS = 8, 20_000
# A smaller change is within the sampling error, and is not worth another descent.
_NEGLIGIBLE = 0.015


def _simulated(model: jl.LiborModel, targets: np.ndarray) -> np.ndarray:
    times, column = np.unique(targets[:, 0], return_inverse=True)
    tenors, rates = targets[:, 1:3], np.empty((len(targets), 2, _BATCHES, _PATHS))
    for batch in range(_BATCHES):
        paths = jl.simulate(model, times, key=batch, paths=_PATHS)
        for tenor in np.unique(tenors):
            rows, sides = np.nonzero(tenors == tenor)
            # At the other dates this swap could run past the curve.
            starts = np.where(np.isin(times, targets[rows, 0]), times, 0.0)
            rates[rows, sides, batch] = np.asarray(paths.swap_rate(starts, float(tenor))).T[column[rows]]
    return np.array([np.corrcoef(*pair.reshape(2, -1))[0, 1] for pair in rates])


_first_order = jax.jit(swap_rates.at_expiries)


def corrected(setup: Setup, objective: Objective, curve: jl.Curve) -> Setup | None:
    """The setup with the nonlinearity of its own model, or None if it has that already or needs none."""
    cube = setup.parameterisation
    if not isinstance(cube, Cube) or cube.has_usual_targets():
        return None
    targets, whole = cube.correlation_targets(), cube.reaching(float(np.asarray(curve.times)[-1]), curve)
    model = model_at(dataclasses.replace(objective, parameterisation=whole), setup.unknowns, curve)
    found = _simulated(model, targets) - np.asarray(_first_order(model, targets))
    found = np.pad(found, (0, len(cube.pull) - len(found)))
    if not abs(found - cube.nonlinearity).max() > _NEGLIGIBLE:
        return None
    return dataclasses.replace(setup, parameterisation=dataclasses.replace(cube, nonlinearity=found))

"""The misfit of a set of volatility errors: a Student-t likelihood whose scale is fitted too.

    L(e) = min over σ of  (ν+1)/2 · Σ w log(1 + e²/(νσ²)) + log σ + floor²/(2σ²),   with Σ w = 1.

Ordinary errors count as in least squares, and one many times σ hardly pulls at all. L grows as the logarithm
of the typical error, so the prior beside it fades when the quotes can be matched closely.
"""

from typing import Any, NamedTuple

import numpy as np

_FLOOR_BP = 0.05


class Misfit(NamedTuple):
    """L and its derivatives in the errors. The Hessian is diag(`curvature`) - `coupling` `coupling`'.

    `stiffness` is the positive weight that Gauss-Newton gives each squared error.
    """

    value: float
    slope: np.ndarray
    stiffness: np.ndarray
    curvature: np.ndarray
    coupling: np.ndarray
    scale_bp: float


def _tails(weight: np.ndarray) -> float:
    """ν. A share 1/(ν+1) of the quotes can be wild, so a small market gets heavier tails."""
    return float(np.clip(len(weight) / 5, 3.0, 50.0))


def misfit_at_scale(xp: Any, error_bp: Any, weight: np.ndarray, variance: Any) -> Any:
    """The function of σ² that L minimises, in NumPy or `jax.numpy`."""
    nu = _tails(weight)
    spread = (nu + 1) * xp.log1p(error_bp**2 / (nu * variance)) @ (weight / weight.sum())
    return (spread + xp.log(variance) + _FLOOR_BP**2 / variance) / 2


def misfit(error_bp: np.ndarray, weight: np.ndarray) -> Misfit:
    w, squares, nu = weight / weight.sum(), error_bp**2, _tails(weight)

    # σ² solves Σ w (ν+1) e²/(νσ² + e²) + floor²/σ² = 1. That is convex in σ², so Newton rises to the root.
    variance = _FLOOR_BP**2
    for _ in range(200):
        share = squares / (nu * variance + squares)
        slope = (nu + 1) * w @ (share * (1 - share)) + _FLOOR_BP**2 / variance
        step = ((nu + 1) * w @ share + _FLOOR_BP**2 / variance - 1) / slope
        variance *= 1 + step
        if step < 1e-14:
            break

    stiffness = (nu + 1) * w / (nu * variance + squares)
    value = misfit_at_scale(np, error_bp, weight, variance)
    coupling = stiffness * error_bp * (1 - share) * np.sqrt(2 / slope)
    return Misfit(
        value, stiffness * error_bp, stiffness, stiffness * (1 - 2 * share), coupling, variance**0.5
    )

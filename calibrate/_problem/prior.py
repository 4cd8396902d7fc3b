"""The anchor that a fit is drawn towards, and how strongly."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor._model.bonds import Bonds
from jaxlibor._model.loadings import CHECKED
from jaxlibor._numerics.linalg import add, characteristic, matmul

from .chart import Chart, on_diagonal

# The quotes' errors are far from independent, so they count as this many observations against the prior.
_OBSERVATIONS = 400.0
_RECENT = 25.0
# The prior's standard deviation of each unknown. For G and the clock it is that of their mean over the knots.
_SPREAD = {
    "M": 0.7,
    "sigma0": 0.5,
    "Q": 0.2,
    "kappa": 3.0,
    "scale": 0.3,
    "dof": 1.0,
    "intensity": 0.7,
    "G": 0.7,
    "clock": 0.7,
    "shift": 1.0,
}
# That of the change from one knot to the next.
_ROUGHNESS = {"G": 0.8, "clock": 0.8}
# That of the change in that change, from five years on: the short end may kink, the long end is smooth.
# It grows with the square of any gap between knots that is wider than five years.
_CURVATURE, _LONG = {"G": 0.05, "clock": 0.2}, 5.0
# Rotating the state changes no price. Holding one matrix this close to diagonal picks the rotation.
_ALIGNMENT = 0.03
# The forward rates over these steps of `CHECKED` are expected to have usual correlations, this closely.
_CORRELATED = np.array([1, 4, 14, 28])
_CORRELATION_SPREAD = 0.15
# A rate's correlations fade below this share of the mean variance. At zero they would jump, and stop a fit.
_QUIET = 0.01
# The barrier to explosion is hardly felt until the norm of 1/det over the maturities reaches the second.
_BARRIER, _STEEP = 0.002, 15.0


def default_anchor(chart: Chart) -> np.ndarray:
    """Slow mean reversion, flat loadings of both signs and an even clock, whatever the quotes."""
    d, diagonal = chart.dim, on_diagonal(chart.dim)
    G = np.diag((-1.0) ** np.arange(d) / (1 + np.arange(d) // 2))[np.tril_indices(d)]
    values = {
        "M": 0.2 * np.eye(d).ravel(),
        "sigma0": 0.7 * diagonal,
        "kappa": np.log(0.4),
        "intensity": np.log(2.0),
        "G": np.tile(G, len(chart.knots)),
    }
    anchor = np.zeros(chart.size)
    for name, block in chart.blocks().items():
        anchor[block] = values.get(name, 0.0)
    return anchor


def precision(chart: Chart, recent: bool = False) -> np.ndarray:
    """P in the penalty ½ (x - anchor)' P (x - anchor). A `recent` anchor, like yesterday's, holds harder."""
    P = np.zeros((chart.size, chart.size))
    for name, block in chart.blocks().items():
        if name == "G":
            P[block, block] = np.kron(_along_knots(name, chart.knots), np.diag(2.0 - on_diagonal(chart.dim)))
        elif name == "clock":
            P[block, block] = _along_knots(name, chart.clock_knots)[1:, 1:]
        else:
            P[block, block] = np.eye(block.stop - block.start) / _SPREAD[name] ** 2
    name = "G" if chart.family == "smile" else "Q" if chart.driver == "wishart" else "scale"
    block, count = chart.blocks()[name], max(len(chart.knots), 1)
    P[block, block] += (
        np.kron(np.ones((count, count)), np.diag(~on_diagonal(chart.dim))) / (count * _ALIGNMENT) ** 2
    )
    return P / _OBSERVATIONS * (_RECENT if recent else 1.0)


def _along_knots(name: str, knots: np.ndarray) -> np.ndarray:
    count, widest = len(knots), np.maximum(np.diff(knots)[1:, None] / _LONG, 1.0)
    level = np.eye(count) / (_SPREAD[name] * count**0.5)
    steps = np.diff(np.eye(count), axis=0) / _ROUGHNESS[name]
    bends = (np.diff(np.eye(count), 2, axis=0) / widest**2)[knots[1:-1] >= _LONG] / _CURVATURE[name]
    rows = np.vstack([level, steps, bends])
    return rows.T @ rows


def implausibility(chart: Chart, model: jl.LiborModel, bonds: Bonds) -> Float[Array, " residuals"]:
    """Residuals whose half squares join the penalty. Only the smile model can explode, or decorrelate."""
    if chart.family != "smile":
        return jnp.zeros(0)
    barrier = _nearness_to_explosion(model, bonds)[None]
    return barrier if chart.dim == 1 else jnp.append(barrier, _odd_correlations(chart, model, bonds))


def _nearness_to_explosion(model: Any, bonds: Any) -> Float[Array, ""]:
    """The model ends where det(I + 2uV) reaches zero; the quotes need not notice it coming."""
    V = bonds.terminal.V if isinstance(model.process, jl.Wishart) else model.process.jumps.scale
    determinant = 1 + add(characteristic(-2 * matmul(bonds.checked_u, V))[0])
    nearness = jnp.linalg.norm(1 / determinant)
    return _BARRIER * nearness * (1 + (nearness / _STEEP) ** 2)


def _odd_correlations(chart: Chart, model: jl.LiborModel, bonds: Bonds) -> Float[Array, " pairs"]:
    """Today's correlations less 0.4 + 0.6·exp(-0.1·years apart). Quotes alone allow wild ones."""
    starts, (first, second) = chart.horizon * CHECKED[_CORRELATED], np.triu_indices(len(_CORRELATED), 1)
    later, earlier = bonds.terminal.psi(bonds.checked_u[np.stack([_CORRELATED + 1, _CORRELATED])])
    covariance = model.process.covariation((later - earlier)[:, None], later - earlier)
    variance = jnp.hypot(jnp.diag(covariance), _QUIET * jnp.diag(covariance).mean())
    correlation = covariance[first, second] * jax.lax.rsqrt(variance[first] * variance[second])
    usual = 0.4 + 0.6 * jnp.exp(-0.1 * (starts[second] - starts[first]))
    return (correlation - usual) / (_CORRELATION_SPREAD * _OBSERVATIONS**0.5)


def draw(precision: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A random displacement of the unknowns with the prior's own spread."""
    root = np.linalg.cholesky(precision * _OBSERVATIONS)
    return np.linalg.solve(root.T, random.normal(size=len(root)))

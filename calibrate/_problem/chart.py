"""Coordinates for a family of models: every vector of unknowns, each of order one, gives valid parameters."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl

from .taming import tamed

Unknowns = Float[np.ndarray | Array, " unknowns"]

MODELS = ("smile", "shifted", "paper")
DRIVERS = ("wishart", "jumps")

# The size of each parameter when its unknowns are of order one.
M_UNIT, Q_UNIT, G_UNIT, JUMP_UNIT, SHIFT_UNIT = 0.1, 0.16, 0.02, 0.1, 0.02


def _lower(x: Array, dim: int) -> Array:
    """The lower triangle, row by row."""
    rows, columns = np.indices((dim, dim))
    return x[..., np.minimum(rows * (rows + 1) // 2 + columns, x.shape[-1] - 1)] * (rows >= columns)


def _symmetric(x: Array, dim: int) -> Array:
    lower = _lower(x, dim)
    return lower + lower.mT * (1 - np.eye(dim))


def _log_lower(x: Array, dim: int) -> Array:
    """The same with a positive diagonal, given by its logarithm."""
    return _lower(jnp.where(on_diagonal(dim), jnp.exp(x), x), dim)


def on_diagonal(dim: int) -> np.ndarray:
    return np.equal(*np.tril_indices(dim))


class Chart(eqx.Module):
    """The fixed settings of a fit, and the map from its unknowns to a model.

    Attributes:
        long: Whether the horizon is long enough for the loadings to need `tamed` coordinates.
        least_shift: What the shifted model's shift must exceed to fit the curve.
    """

    family: str = eqx.field(static=True)
    driver: str = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    long: bool = eqx.field(static=True)
    horizon: Any
    knots: Any
    clock_knots: Any
    least_shift: Any

    def blocks(self) -> dict[str, slice]:
        """Where each parameter's unknowns are."""
        d, triangle = self.dim, self.dim * (self.dim + 1) // 2
        sizes = {"M": d * d, "sigma0": triangle}
        if self.driver == "wishart":
            sizes |= {"Q": triangle, "kappa": 1}
        else:
            sizes |= {"scale": triangle, "dof": 1, "intensity": 1}
        if self.family == "smile":
            sizes |= {"G": len(self.knots) * triangle, "clock": len(self.clock_knots) - 1}
        elif self.family == "shifted":
            sizes |= {"shift": 1}
        ends = np.cumsum(list(sizes.values()))
        return {
            name: slice(int(end) - size, int(end))
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    @property
    def size(self) -> int:
        return max(block.stop for block in self.blocks().values())

    def model(self, unknowns: Unknowns, curve: jl.Curve, fine: bool = False) -> jl.LiborModel:
        """`fine` asks for a finer rule in any integral that the process itself takes."""
        x = {name: jnp.asarray(unknowns)[block] for name, block in self.blocks().items()}
        loadings: Any = jl.PaperLoadings()
        clock = None
        if self.family == "smile":
            G = _symmetric(x["G"].reshape(len(self.knots), -1), self.dim)
            loadings = jl.SmileLoadings(self.knots, G_UNIT * G)
            clock = jl.Clock(self.clock_knots, jnp.exp(jnp.concatenate([jnp.zeros(1), x["clock"]])))
        elif self.family == "shifted":
            loadings = jl.ShiftedLoadings(self.least_shift + SHIFT_UNIT * jnp.exp(x["shift"][0]))
        model = jl.LiborModel(self._process(x, fine), curve, self.horizon, loadings=loadings, clock=clock)
        return tamed(model) if self.long else model

    def _process(self, x: dict[str, Array], fine: bool) -> Any:
        d = self.dim
        # M = K - K' - S² is stable. Fits often end at a singular S or Σ0, where symmetric roots are smooth.
        raw = x["M"].reshape(d, d)
        K, S = raw * (1 - np.tri(d)), _symmetric(raw[np.tril_indices(d)], d)
        M = M_UNIT * (K - K.T - S @ S)
        root = _symmetric(x["sigma0"], d)
        if self.driver == "wishart":
            Q = _log_lower(x["Q"], d).T * Q_UNIT
            return jl.Wishart(M, Q, d - 1 + jnp.exp(x["kappa"][0]), root @ root.T)
        size = _log_lower(x["scale"], d)
        jumps = jl.WishartJumps(d - 1 + jnp.exp(x["dof"][0]), JUMP_UNIT * size @ size.T)
        # A rotating M would make the integral over the time since a jump far dearer, so it is left out.
        lags = {"min_lags": 64} if fine else {}
        return jl.JumpOU((M + M.T) / 2, root @ root.T, jnp.exp(x["intensity"][0]), jumps, **lags)

    def root_curvature(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The convex part of the Hessian that comes from squaring the roots of M and Σ0.

        Gauss-Newton lacks it, and near a singular root it is all the curvature there is. If a function of
        S² has the gradient g there, its gradient in S is gS + Sg, and the term is 2 tr[g dS dS].
        """
        d, blocks, curvature = self.dim, self.blocks(), np.zeros((len(x), len(x)))
        rows, columns = np.tril_indices(d)
        basis = np.zeros((len(rows), d, d))
        basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1.0
        for index in (blocks["M"].start + rows * d + columns, blocks["sigma0"].start + np.arange(len(rows))):
            values, vectors = np.linalg.eigh(np.tensordot(x[index], basis, 1))
            turned = vectors.T @ basis @ vectors
            sums = values[:, None] + values
            g = np.tensordot(gradient[index] / (2 - on_diagonal(d)), turned, 1) * sums / (sums**2 + 1e-8)
            values, vectors = np.linalg.eigh(g)
            convex = vectors * np.maximum(values, 0.0) @ vectors.T
            curvature[np.ix_(index, index)] = 2 * np.einsum("ab,ibc,jca->ij", convex, turned, turned)
        return curvature

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def of(cls, family: str, driver: str, dim: int, long: bool, **numbers: Any) -> "Chart":
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in numbers.items()}
        return cls(family, driver, dim, bool(long), **arrays)


_LONG_HORIZON = 22.0
_LADDER = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 80, 100])


def _knots(first: float, last: float) -> np.ndarray:
    """Zero, and the rungs of the ladder from `first` up to the one that is nearest to `last`."""
    top = _LADDER[np.argmin(np.abs(np.log(_LADDER / last)))]
    return np.array([0.0, *(rung for rung in _LADDER if min(first, top) * 0.9 <= rung <= top)])


def chart_for(
    family: str,
    driver: str,
    dim: int,
    horizon: float,
    expiries: tuple[float, float],
    last_payment: float,
    curve: jl.Curve,
) -> Chart:
    """Knots go where the quotes can tell them apart: the clock's between the two `expiries`."""
    smile = family == "smile"
    return Chart.of(
        family,
        driver,
        dim,
        long=smile and horizon > _LONG_HORIZON,
        horizon=horizon,
        knots=_knots(1.0, last_payment) if smile else [],
        clock_knots=_knots(*expiries) if smile else [],
        least_shift=least_shift(curve, horizon),
    )


def least_shift(curve: jl.Curve, horizon: float) -> float:
    """Minus the lowest forward rate up to the horizon, rounded up to 25 bp; at least zero."""
    times, discounts = np.asarray(curve.times), np.asarray(curve.discounts)
    times, logs = np.append(0.0, times[times > 0]), np.append(0.0, np.log(discounts[times > 0]))
    lowest = np.min((-np.diff(logs) / np.diff(times))[times[:-1] < horizon])
    return max(0, math.ceil(-lowest / 0.0025)) * 0.0025

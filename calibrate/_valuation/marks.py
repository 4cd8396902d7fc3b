"""Marks: the model's prices, corrected so that every quote is matched.

A plain option takes the correction at its own expiry, tenor and strike. Any other trade takes those of the
Europeans that hedge it (Hagan's adjusters).
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array
from scipy import sparse

import jaxlibor as jl
from jaxlibor.extend import Trade

from .._fit.result import Calibration
from .._problem.parameterisation import Parameterisation
from .._program import Program
from .books import Books, Jacobians, Progress, parameters, quietly
from .desk import Desk
from .levels import Levels
from .surface import Corrections, Surface, holdings

# Hedge ratios are drawn to zero this hard, relative to their sensitivities, so that similar hedges share.
_RIDGE = 0.05


@Program
def _by_unknown(parameterisation: Parameterisation, x: Array, curve: jl.Curve) -> tuple[Array, Array]:
    def vector(x: Array) -> tuple[Array, Array]:
        return (ravel_pytree(parameters(parameterisation.model(x, curve)))[0],) * 2

    return jax.jacfwd(vector, has_aux=True)(x)


def parameters_by_unknown(fit: Calibration, curve: jl.Curve) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the parameters in the fit's unknowns, and the parameters that those give."""
    return jax.device_get(_by_unknown(fit._setup.parameterisation, fit._setup.unknowns, curve))


def _ratios(trade: np.ndarray, hedges: np.ndarray) -> np.ndarray:
    """The multiples, none below zero, of the rows of `hedges` that come nearest to `trade`."""
    from scipy.optimize import nnls  # It is slow to import, and most books need none.

    sizes = np.linalg.norm(hedges, axis=1)
    scale = np.maximum(sizes, 0.1 * sizes.max()) + 1e-300
    system = np.vstack([hedges.T / scale, _RIDGE * np.eye(len(hedges))])
    return nnls(system, np.append(trade, np.zeros(len(hedges))), maxiter=1000)[0] / scale


class Marks:
    """It stands in for `Books`. Corrections and hedge ratios are held when the model or curve moves."""

    def __init__(self, desk: Desk, trades: Sequence[Trade | None], progress: Progress = quietly):
        assert desk.fit is not None
        self.fit, self.model, self.trades = desk.fit, desk.model, trades
        hedges = [() if trade is None else trade.hedges(desk.source.curve) for trade in trades]
        self.owner = np.repeat(np.arange(len(trades)), [len(own) for own in hedges])
        self._matched = [row for row in np.unique(self.owner) if trades[row].family != "cap"]
        listed = [hedge for own in hedges for hedge in own]
        self.books, self.hedges = Books([*trades, *listed], desk.method, progress), Books(listed, desk.method)
        self.surface = Surface(desk.fit)
        self.corrections, self._is_fitted = self.surface.fitted(), True
        self._corrections: dict[float, np.ndarray] = {}
        self._weights: dict[float, sparse.csr_array] = {}

    def prepare(self, model: jl.LiborModel, *, greeks: bool = True) -> None:
        self.books.prepare(model, jacobians=greeks or bool(self._matched), repricing=greeks)
        self.surface.part.prepare(self.surface.model, True, greeks)
        if self._matched:
            _by_unknown.prepare(
                self.fit._setup.parameterisation, self.fit._setup.unknowns, self.surface.model.curve
            )

    def refitted(self, model: jl.LiborModel, quotes_bp: np.ndarray) -> "Marks":
        """With the corrections of another model, on the fit's curve, to these quotes."""
        self.ratios  # noqa: B018  The copy shares them.
        other = copy.copy(self)
        other.corrections, other._is_fitted = Corrections(self.surface, model, quotes_bp), False
        other._corrections = {}
        return other

    @cached_property
    def ratios(self) -> sparse.csr_array:
        """How much of each hedge's correction each trade takes.

        The hedges match the trade's sensitivity to the parameters, as those move under the prior. A digital's
        hedge is a call spread, which is taken whole.
        """
        ratios, count = np.ones(len(self.owner)), len(self.trades)
        if self._matched:
            spread = np.linalg.inv(np.linalg.cholesky(self.fit._setup.parameterisation.precision())).T
            moves = parameters_by_unknown(self.fit, self.surface.model.curve)[0] @ spread
            sensitivity = self.books.jacobians(self.model).parameters @ moves
            for row in self._matched:
                own = np.flatnonzero(self.owner == row)
                ratios[own] = _ratios(sensitivity[row], sensitivity[count + own])
        return sparse.csr_array((ratios, (self.owner, np.arange(len(ratios)))), shape=(count, len(ratios)))

    @cached_property
    def levels(self) -> Levels:
        assert self.books.vanilla is not None
        return Levels(self.surface, self.books.vanilla)

    def weights(self, wait: float = 0.0) -> sparse.csr_array:
        if wait not in self._weights:
            assert self.books.vanilla is not None
            self._weights[wait] = self.surface.weights(self.books.vanilla, wait)
        return self._weights[wait]

    @property
    def uses_caps(self) -> bool:
        return (
            self.books.vanilla is not None
            and self.weights()[:, self.surface.knot[self.surface.is_cap]].nnz > 0
        )

    @property
    def values(self) -> np.ndarray:
        """The correction at each knot. Without caplets the fit's residuals serve, and nothing is solved."""
        return self.surface.residuals() if self._is_fitted and not self.uses_caps else self.corrections.values

    def correction(self, wait: float = 0.0) -> np.ndarray | None:
        """Of each plain option, once it is `wait` years older and the quotes have not moved."""
        if self.books.vanilla is None:
            return None
        if wait not in self._corrections:
            self._corrections[wait] = self._correction(wait)
        return self._corrections[wait]

    def _correction(self, wait: float) -> np.ndarray:
        values = self.values.copy()
        if wait and self.uses_caps:
            values[self.surface.knot[self.surface.is_cap]] = self.surface.after(wait)
        return self.weights(wait) @ values + self.levels.values(self.corrections.model, wait)

    def adjusted(self, marked: np.ndarray, plain_hedges: np.ndarray | float = 0.0) -> np.ndarray:
        """From a row for each trade and then each hedge, to a row for each trade."""
        count = len(self.trades)
        return marked[:count] + self.ratios @ (marked[count:] - plain_hedges)

    def prices(self, model: jl.LiborModel, wait: float = 0.0) -> np.ndarray:
        return self.adjusted(
            self.books.prices(model, wait, self.correction(wait)), self.hedges.prices(model, wait)
        )

    def jacobians(self, model: jl.LiborModel, wait: float = 0.0, simulated: bool | None = None) -> Jacobians:
        self.ratios  # noqa: B018  Found first, since today's sensitivities then serve both.
        marked = self.books.jacobians(model, wait, self.correction(wait), simulated)
        return Jacobians(*map(self.adjusted, marked, self.hedges.jacobians(model, wait, None, simulated)))

    def through_corrections(self, model: jl.LiborModel, wait: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Each mark's derivatives in each knot's correction, and in the parameters through the levels."""
        count, part = len(self.books.notional), self.books.vanilla
        by_knot, by_parameter = np.zeros((count, self.surface.size)), np.zeros((count, len(model.labels())))
        if part is not None:
            vega = part.vanillas(model, wait, self.correction(wait)).by_correction
            by_option = (
                sparse.diags_array(self.books.notional[part.rows]) @ holdings(part) @ sparse.diags_array(vega)
            )
            by_knot[part.rows] = (by_option @ self.weights(wait)).toarray()
            by_parameter[part.rows] = self.levels.slopes(self.corrections.model, by_option, wait)
        return self.adjusted(by_knot), self.adjusted(by_parameter)

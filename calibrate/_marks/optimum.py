"""The fit's optimum as a function of the market.

The implicit function theorem gives its exact first derivative. Over a larger move that line leaves the curved
valley of good fits, so it is followed only so far. Along a parallel move of the curve, which is the commonest
large one, it also bends with the valley. What is left over lands in the residuals, for the corrections.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._fit.result import Calibration
from .._problem.families.parameterisation import Parameterisation
from .._problem.objective import BP, Objective, Point
from .._problem.solver import implicit
from .._runtime import compiled, pushed, rehearse, stage, together, with_jacobians
from .correlations import LEAST_ROWS
from .pricing import Model
from .state import State, grown, room_for

# A saved fit is at its optimum if no volatility has this far to move. Its kernel may have been another one.
_AT_OPTIMUM_BP = 0.05
# The furthest that the unknowns go along the line, and half as far again in its bend.
_REACH = 1.0
# The bend is measured over this move. Ten times more meets the valley's walls, and ten times less, rounding.
_PARALLEL = 0.3 * BP
# The quotes are weighed again so many times. More rounds came no nearer to refits.
_ROUNDS = 2


class NoOptimum(Exception):
    """The fit is not at a strict minimum, so it has no derivative in the quotes."""


class _Errors(NamedTuple):
    """The fit's errors in bp. One of e pulls on the fit with `strength` times e / (1 + e²/`wild_bp`²)."""

    error_bp: Float[Any, " quotes"]
    strength: Float[Any, " quotes"]
    wild_bp: Float[Any, ""]

    def lost(self, change: Array) -> Array:
        """How far each pull falls short of its tangent, once its error has changed by so much."""

        def pull(error: Array) -> Array:
            return self.strength * error / (1 + (error / self.wild_bp) ** 2)

        return jnp.add(*jax.jvp(pull, (self.error_bp,), (change,))) - pull(self.error_bp + change)


def _at_fit(objective: Objective, point: Point) -> tuple[Array, Array, _Errors]:
    """How far it has still to move, each output's stiffness, and its errors."""
    error, stiffness = objective.errors_bp(point.outputs), objective.stiffness(point.outputs)
    wild = objective.misfit.wild_bp(error, objective.weight)
    strength = stiffness[: len(error)] * (1 + (error / wild) ** 2)
    return objective.remaining_bp(point), stiffness, _Errors(error, strength, wild)


class _Linear(NamedTuple):
    """At the fit. The market is each quote in bp, correlation and target, and the log of each factor.

    Attributes:
        vols: The model's volatilities in bp, whose Jacobians are `by_unknown` and `by_factor`.
        parallel: The first and second derivatives of the unknowns in a parallel move of the curve.
        by_pull: How the unknowns move as each quote loses a unit of its pull.
    """

    x: Float[Any, " n"]
    market: Float[Any, " market"]
    by_market: Float[Any, "n market"]
    vols: Float[Any, " quotes"]
    by_unknown: Float[Any, "quotes n"]
    by_factor: Float[Any, "quotes factors"]
    parallel: Float[Any, "2 n"]
    errors: _Errors
    by_pull: Float[Any, "n quotes"]


def _share(step: Array, reach: float) -> Array:
    """What to keep of a step. A short one changes only at the fifth order."""
    return (1 + (step @ step / reach**2) ** 2) ** -0.25


@stage
def _predicted(linear: _Linear, quoted: tuple[Array, ...], factors: Array) -> tuple[Array, Array]:
    """The unknowns, and the model's volatilities in bp."""
    vols_bp, correlations, targets_bp = quoted
    stated = len(linear.market) - len(vols_bp) - len(targets_bp) - len(factors)
    market = jnp.concatenate([vols_bp, correlations[:stated], targets_bp, jnp.log(factors)])
    move, count = market - linear.market, len(vols_bp)
    step = first = linear.by_market @ move
    by_curve = linear.by_factor @ move[-len(factors) :]
    # A quote that moves far from its neighbours loses its pull, as in the fit.
    for _ in range(_ROUNDS):
        step = first + linear.by_pull @ linear.errors.lost(linear.by_unknown @ step + by_curve - move[:count])
    along, bend = linear.parallel
    parallel = along @ linear.by_market[:, -len(factors) :] @ move[-len(factors) :] / (along @ along + 1e-300)
    turn = ((share := _share(step, _REACH)) * parallel) ** 2 / 2 * bend
    x = linear.x + share * step + _share(turn, _REACH / 2) * turn
    return x, linear.vols + linear.by_unknown @ step + by_curve


def _parallel(objective: Objective, point: Point, by_log: np.ndarray, inverse: Any) -> np.ndarray:
    """The bend is Newton's step back to the optimum from the two ends of the line."""
    curve, factors = objective.curve, objective.curve.factors()
    along = by_log @ (logs := -_PARALLEL * np.resize(curve.times, len(factors)))

    def gradient(side: float) -> np.ndarray:
        moved = dataclasses.replace(objective, curve=curve.with_factors(factors * np.exp(side * logs)))
        return np.asarray(moved.linearize(point.x + side * along).gradient)

    bend = inverse @ (2 * point.gradient - gradient(1) - gradient(-1))
    # A target's price follows the curve to first order only, and a model may have no room below the curve.
    return np.array([along, bend if objective.targets is None and np.isfinite(bend).all() else 0 * along])


def _drift(objective: Objective, point: Point, stiffness: Any, vols_by_curve: np.ndarray) -> tuple[Any, Any]:
    """How the targets' misses move in a Gauss-Newton refit that leaves them out.

    That is in what each output is compared with, and in the logarithm of each of the curve's factors.
    """
    J, rows, n = point.jacobian, objective.target_rows, len(point.x)
    pull = J.T * stiffness
    by_output = J[rows] @ np.linalg.solve(point.metric - J[rows].T @ J[rows], pull)
    direct = [objective.gradient(point.x, weights)[n:] for weights in np.eye(len(J))[rows]]
    return by_output, direct * objective.curve.factors() - by_output[:, : len(vols_by_curve)] @ vols_by_curve


def _each(function: Callable[[tuple], np.ndarray], columns: tuple) -> np.ndarray:
    return np.array(together(function, zip(*columns, strict=True)))


def rehearse_optimum(objective: Objective) -> None:
    def run() -> None:
        compiled(_at_fit)(objective, point := objective.linearize(objective.x0))
        implicit.response(
            objective, point, lambda f, columns: np.tile(f([c[0] for c in columns]), (len(columns[0]), 1))
        )

    rehearse(run)


class Optimum:
    """`model` is the fit's, at today's `state`. `vols` gives any model's volatility at each quote, in bp."""

    def __init__(
        self, fit: Calibration, objective: Objective, model: Model, state: State, vols: Callable[[Model], Any]
    ):
        if not fit.converged:
            raise NoOptimum(f"the fit has {fit.message}")
        if lost := fit._setup.lost:
            raise NoOptimum(
                f"the fit's own {lost} is not saved with it. Fit again with that {lost} and start="
            )
        self._family, self._curve = objective.parameterisation, objective.curve
        (own,), saved = self._parameters(False, objective.x0)[0], model.parameters
        point = objective.linearize(objective.x0)
        remaining_bp, stiffness, errors = compiled(_at_fit)(objective, point)
        is_saved = saved.shape == own.shape and abs(saved - own).max() < 1e-9
        if not (is_saved and remaining_bp < _AT_OPTIMUM_BP):
            raise NoOptimum(
                "the saved parameters are not the optimum of the saved quotes. Refit with --start"
            )
        response = implicit.response(objective, point, _each)
        to_targets, to_factors = response.to_targets[:-1], response.to_factors[:-1]
        if not (np.isfinite(to_targets).all() and np.isfinite(to_factors).all()):
            raise NoOptimum(
                "the fit is at a saddle point, or on the edge of its domain. Refit with --starts 4"
            )

        count, factors, pull = (
            len(objective.weight),
            objective.curve.factors(),
            self._family.correlation_pulls(),
        )
        by_factor = pushed(
            lambda moved: vols(model._replace(factors=moved)), factors, np.diag(factors)
        ).T.copy()
        to_prices, to_factors = np.zeros((len(point.x), 0)), to_factors * factors
        if aims := fit._setup.aims:
            to_misses = np.asarray(to_targets[:, objective.target_rows])
            by_output, by_curve = _drift(objective, point, stiffness, by_factor)
            to_prices = to_misses[:, : len(aims.ids)] * aims.pull * BP
            to_targets, to_factors = to_targets + to_misses @ by_output, to_factors + to_misses @ by_curve
        stated = state.correlations[: room_for(len(pull), LEAST_ROWS)]
        to_correlations = grown(to_targets[:, count : count + len(pull)] * pull, len(point.x), len(stated))
        self._linear = _Linear(
            x=objective.x0,
            market=np.concatenate([state.vols_bp, stated, state.targets_bp, np.log(factors)]),
            by_market=np.hstack([to_targets[:, :count], to_correlations, to_prices, to_factors]),
            vols=vols(model),
            by_unknown=point.jacobian[:count],
            by_factor=by_factor,
            parallel=_parallel(objective, point, to_factors, response.inverse_hessian),
            errors=errors,
            by_pull=response.inverse_hessian @ point.jacobian[:count].T,
        )

    def _parameters(self, differentiate: bool, x: Any) -> tuple[Any, Any]:
        inputs = self._family, x, self._curve
        slopes = [[compiled(Parameterisation.slopes)(*inputs).parameters]] if differentiate else None
        return [compiled(Parameterisation.model)(*inputs).parameters()], slopes

    def __call__(self, model: Model, state: State) -> tuple[Any, Any]:
        """For a curve on the fit's pillars: the refitted parameters, and the volatilities they aim at."""
        x, wanted = _predicted(
            self._linear, (state.vols_bp, state.correlations, state.targets_bp), model.factors
        )
        return with_jacobians(self._parameters, x)[0], wanted

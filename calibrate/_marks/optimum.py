"""The fit's optimum as a function of the market.

The implicit function theorem gives its exact first derivative. Over a larger move that line leaves the curved
valley of good fits. So it is followed only so far, and a damped Gauss-Newton step then leads back towards the
volatilities that it predicts. What is left over lands in the residuals, which the corrections absorb.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._fit.result import Calibration
from .._problem import dense
from .._problem.families.parameterisation import Parameterisation
from .._problem.objective import BP, Objective, Point
from .._problem.solver import implicit
from .._runtime import compiled, pushed, rehearse, stage, together, with_jacobians
from .correlations import LEAST_ROWS
from .pricing import Model
from .state import State, grown, room_for

# A saved fit is at its optimum if no volatility has this far to move. Its kernel may have been another one.
_AT_OPTIMUM_BP = 0.05
# The furthest that the unknowns go along the line; the step back goes half as far, with this damping.
_REACH, _DAMPING = 0.7, 4.0
# The misfit halves the weight of an error this many times the usual one, which is at least the second.
_WILD, _LEAST_ERROR_BP = 7.0, 0.3


class NoOptimum(Exception):
    """The fit is not at a strict minimum, so it has no derivative in the quotes."""


class _Linear(NamedTuple):
    """At the fit. The market is each quote in bp, correlation and target, and the log of each factor.

    Attributes:
        vols: The model's volatilities in bp, whose Jacobians are `by_unknown` and `by_factor`.
        gain: The damped step for an error of 1 bp in each of those.
        wild_bp: The error at which the misfit gives a quote half its weight.
    """

    x: Float[Any, " n"]
    market: Float[Any, " market"]
    by_market: Float[Any, "n market"]
    vols: Float[Any, " quotes"]
    by_unknown: Float[Any, "quotes n"]
    by_factor: Float[Any, "quotes factors"]
    gain: Float[Any, "n quotes"]
    wild_bp: Float[Any, ""]


def _within(step: Array, reach: float) -> Array:
    """Shortened smoothly. A short step changes only at the fifth order."""
    return step * (1 + (step @ step / reach**2) ** 2) ** -0.25


@stage
def _predicted(linear: _Linear, quoted: tuple[Array, ...], factors: Array) -> tuple[Array, Array]:
    """The unknowns, and the model's volatilities in bp."""
    vols_bp, correlations, targets_bp = quoted
    stated = len(linear.market) - len(vols_bp) - len(targets_bp) - len(factors)
    market = jnp.concatenate([vols_bp, correlations[:stated], targets_bp, jnp.log(factors)])
    move, count = market - linear.market, len(vols_bp)
    step, by_curve = linear.by_market @ move, linear.by_factor @ move[-len(factors) :]
    # A quote that moves far from its neighbours loses its pull, as in the fit.
    error = linear.by_unknown @ step + by_curve - move[:count]
    step += linear.by_market[:, :count] @ (error**3 / (error**2 + linear.wild_bp**2))
    return linear.x + _within(step, _REACH), linear.vols + linear.by_unknown @ step + by_curve


@stage
def _returned(gain: Array, x: Array, wanted: Array, vols: Array) -> Array:
    return x - _within(gain @ (vols - wanted), _REACH / 2)


def _review(objective: Objective, point: Point) -> tuple[Array, Array]:
    """How far the point is from the optimum, and the damped step for an error of 1 bp in each volatility."""
    count, metric = len(objective.weight), point.metric + _DAMPING * jnp.eye(len(point.x))
    whiten = dense.whitener(metric)
    pull = point.jacobian[:count].T * objective.stiffness(point.outputs)[:count]
    return objective.remaining_bp(point), whiten.T @ (whiten @ pull)


def _drift(objective: Objective, point: Point, vols_by_curve: np.ndarray) -> tuple[Any, Any]:
    """How the targets' misses move in a Gauss-Newton refit that leaves them out.

    That is in what each output is compared with, and in the logarithm of each of the curve's factors.
    """
    J, rows, n = point.jacobian, objective.target_rows, len(point.x)
    pull = J.T * compiled(Objective.stiffness)(objective, point.outputs)
    by_output = J[rows] @ np.linalg.solve(point.metric - J[rows].T @ J[rows], pull)
    direct = [objective.gradient(point.x, weights)[n:] for weights in np.eye(len(J))[rows]]
    return by_output, direct * objective.curve.factors() - by_output[:, : len(vols_by_curve)] @ vols_by_curve


def _each(function: Callable[[tuple], np.ndarray], columns: tuple) -> np.ndarray:
    return np.array(together(function, zip(*columns, strict=True)))


def rehearse_optimum(objective: Objective) -> None:
    def run() -> None:
        compiled(_review)(objective, point := objective.linearize(objective.x0))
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
        self._family, self._curve, self._vols = objective.parameterisation, objective.curve, vols
        (own,), saved = self._parameters(False, objective.x0)[0], model.parameters
        point = objective.linearize(objective.x0)
        remaining_bp, gain = compiled(_review)(objective, point)
        is_saved = saved.shape == own.shape and abs(saved - own).max() < 1e-9
        if not (is_saved and remaining_bp < _AT_OPTIMUM_BP):
            raise NoOptimum(
                "the saved parameters are not the optimum of the saved quotes. Refit with --start"
            )
        to_targets, to_factors = (slopes[:-1] for slopes in implicit.response(objective, point, _each))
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
        to_prices, to_factors = np.zeros((len(gain), 0)), to_factors * factors
        if aims := fit._setup.aims:
            to_misses = np.asarray(to_targets[:, objective.target_rows])
            by_output, by_curve = _drift(objective, point, by_factor)
            to_prices = to_misses[:, : len(aims.ids)] * aims.pull * BP
            to_targets, to_factors = to_targets + to_misses @ by_output, to_factors + to_misses @ by_curve
        stated = state.correlations[: room_for(len(pull), LEAST_ROWS)]
        to_correlations = grown(to_targets[:, count : count + len(pull)] * pull, len(gain), len(stated))
        self._linear = _Linear(
            x=objective.x0,
            market=np.concatenate([state.vols_bp, stated, state.targets_bp, np.log(factors)]),
            by_market=np.hstack([to_targets[:, :count], to_correlations, to_prices, to_factors]),
            vols=vols(model),
            by_unknown=point.jacobian[:count],
            by_factor=by_factor,
            gain=gain,
            wild_bp=np.asarray(
                _WILD * max(fit.rmse_bp, _LEAST_ERROR_BP) if fit._setup.loss is None else np.inf
            ),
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
        vols = self._vols(model._replace(parameters=with_jacobians(self._parameters, x)[0]))
        return with_jacobians(self._parameters, _returned(self._linear.gain, x, wanted, vols))[0], wanted

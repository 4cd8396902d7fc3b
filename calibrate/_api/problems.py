"""`problem` and `solve`: calibration as pure JAX."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips, padded_curve

from .._errors import InputError
from .._fit import families
from .._fit.descend import Optimizer, descent_for
from .._fit.options import Task, define, unknowns_of_model
from .._fit.review import model_at
from .._fit.run import run
from .._market import CurveSource, Market
from .._marks import aiming
from .._problem.families.blocks import Unknowns
from .._problem.objective import BP, Objective
from .._problem.solver import implicit
from .._problem.solver.implicit import Solution
from .._problem.solver.transformation import transformation
from .fits import Fit

PerQuote = Float[Array, " quotes"]

_loss, _solve = jax.jit(Objective.loss), jax.jit(implicit.solve)


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["_objective", "_curve"],
    meta_fields=["_count"],
    drop_fields=["_task"],
)
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A calibration as a pytree. All but `to_fit` works under `jit`, `grad`, `vmap` and `hessian`."""

    _objective: Objective
    _curve: jl.Curve
    _count: int
    # The market's tables are no part of the pytree, so a problem that JAX has rebuilt lacks them.
    _task: Task | None = None

    def __repr__(self) -> str:
        return f"<Problem of {self.x0.shape[-1]} unknowns and {self._count:,} quotes>"

    @property
    def x0(self) -> Float[Array, " unknowns"]:
        """The first guess. Every unknown is of order one, and every vector gives valid parameters."""
        return jnp.asarray(self._objective.x0)

    @property
    def labels(self) -> list[str]:
        """What each unknown is, such as `log(kappa - 1)`. `parameters` gives the parameters themselves."""
        return self._objective.parameterisation.labels()

    @property
    def quotes_bp(self) -> PerQuote:
        """The normal volatility of each fitted quote, in the order of the market's table."""
        return self._objective.quotes_bp[..., : self._count]

    def _checked(self, x: Unknowns) -> Array:
        if jnp.shape(x := jnp.asarray(x, float)) != self.x0.shape:
            raise InputError(f"the unknowns must have the shape of x0, {self.x0.shape}; got {x.shape}")
        return x

    def loss(self, x: Unknowns) -> Float[Array, ""]:
        """What `fit` minimises. Where the model explodes it is +inf, with a gradient towards the anchor."""
        return _loss(self._objective, self._checked(x))

    def vols_bp(self, x: Unknowns) -> PerQuote:
        """The model's normal volatility for each of `quotes_bp`."""
        return self._objective.outputs(self._checked(x))[: self._count]

    def model(self, x: Unknowns) -> jl.LiborModel:
        """The model at these unknowns. Frozen ones stay as in `x0`."""
        return model_at(self._objective, self._objective.held(self._checked(x)), self._curve)

    def parameters(self, x: Unknowns) -> dict[str, Any]:
        """That model's M, Q, kappa, sigma0 and the rest, by name. The cube model has one for each block."""
        return self._objective.parameterisation.named(self.model(x))

    def unknowns(self, model: jl.LiborModel) -> Float[Array, " unknowns"]:
        """The inverse of `model`. One with other knots is interpolated, and its horizon is not used."""
        return unknowns_of_model(model, self._objective.parameterisation, "unknowns")

    def with_quotes(self, vols_bp: PerQuote) -> "Problem":
        """The same problem with other values for `quotes_bp`."""
        if jnp.shape(vols_bp := jnp.asarray(vols_bp, float)) != (self._count,):
            raise InputError(f"give a volatility for each of the {self._count} quotes; got {vols_bp.shape}")
        if not isinstance(vols_bp, jax.core.Tracer) and not ((given := np.asarray(vols_bp)) > 0).all():
            raise InputError(f"quote {np.argmin(given > 0)} has a volatility of {given[~(given > 0)][0]} bp")
        quotes_bp = jnp.append(vols_bp, self._objective.quotes_bp[self._count :])
        return dataclasses.replace(self, _objective=dataclasses.replace(self._objective, quotes_bp=quotes_bp))

    def with_curve(self, curve: jl.Curve) -> "Problem":
        """The same quotes, at the same strikes and normal volatilities, on another curve."""
        if not isinstance(curve, jl.Curve):
            raise InputError(f"with_curve takes a jaxlibor Curve, got {curve!r}")
        family = self._objective.parameterisation
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((curve, family))):
            if (end := np.asarray(curve.times)[-1]) < float(family.horizon) - SAME_TIME:
                raise InputError(f"the curve ends at {end:g} years, before the horizon, {family.horizon:g}")
            families.require_fittable_curve(family, curve, "the curve")
        objective = dataclasses.replace(self._objective, curve=padded_curve(curve))
        if objective.targets and objective.curve.factors().shape != self._objective.curve.factors().shape:
            raise InputError("with_curve: a problem with targets needs a curve on the market's own pillars")
        return dataclasses.replace(self, _objective=objective, _curve=curve)

    def padded(self) -> "Problem":
        """The same with its padding as quotes of no weight, so that similar markets stack for `vmap`."""
        return Problem(self._objective, self._objective.curve, len(self._objective.book))

    def to_fit(self, x: Unknowns) -> Fit:
        """On the host: a fit to save, report and take risk on. It has converged if `x` is the optimum."""
        if self._task is None:
            raise InputError(
                "to_fit needs the market, which a problem loses when JAX rebuilds it. Call it on the result "
                "of calibrate.problem, with_quotes or with_curve"
            )
        x = np.asarray(self._objective.held(self._checked(x)))
        if not np.isfinite(self.loss(x)):
            raise InputError("to_fit: the model gives no finite prices at these unknowns")
        market = _with_market_data(self._task.market, np.asarray(self.quotes_bp), self._curve)
        task = Task(market, dataclasses.replace(self._task.setup, unknowns=x), self._task.settings)
        return Fit._of(aiming.reviewed(run(task, None, max_steps=0, starts=1, progress=None)))


def _with_market_data(market: Market, vols_bp: np.ndarray, curve: jl.Curve) -> Market:
    quotes, rows = market.quotes.copy(), market.rows.copy()
    fitted = quotes.index[quotes["status"] == "fitted"]
    if (moved := vols_bp != quotes["vol"][fitted] / BP).any():
        quotes.loc[fitted[moved], "vol"] = vols = vols_bp[moved] * BP
        rows.loc[fitted[moved], "quote"] = list(map(repr, vols.tolist()))
        rows.loc[fitted[moved], ["quote_type", "shift"]] = "normal", ""
    if curve is market.curve:
        return dataclasses.replace(market, quotes=quotes, rows=rows)
    priced = np.flatnonzero(
        np.array([trade is not None for trade in market.trades])
        & (quotes["maturity"] <= curve.times[-1].item())
    )
    strip = host_strips(curve, jl.Book(market.trades[row] for row in priced))
    for name, values in (("forward", strip.forward()), ("annuity", strip.annuity)):
        quotes.loc[quotes.index[priced], name] = values
    source = CurveSource.of(curve)
    return dataclasses.replace(market, quotes=quotes, rows=rows, curve=source.curve, source=source)


def problem(market: Market, **options: Any) -> Problem:
    """The objective that `fit` would minimise, for your own optimiser, `vmap` or `grad`.

    It takes every option of `fit` but `optimizer`, `max_steps`, `starts` and `progress`. With `targets` and
    no `start` it first fits the quotes alone, to check their prices and to hedge those that are simulated.
    """
    if (task := define(market, **options)).setup.aims is not None:
        task, _ = aiming.prepared(task, lambda task: run(task, "gauss-newton", 1000, 1, None))
    count = int((task.market.quotes["status"] == "fitted").sum())
    return Problem(task.setup.objective(task.market), market.curve, count, task)


def gauss_newton(problem: Problem) -> optax.GradientTransformation:
    """The default optimiser, for a loop of `update(gradient, state, x)` and `optax.apply_updates`.

    Each update prices the quotes and their Jacobian at `x`. `gradient` is that of `problem.loss`, or of that
    plus a term of your own; None stands for the first. Once it has converged, the updates are zero.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"gauss_newton takes the result of calibrate.problem, got {problem!r}")
    return transformation(problem._objective, descent_for())


def solve(problem: Problem, *, optimizer: Optimizer = "gauss-newton", max_steps: int = 1000) -> Solution:
    """Minimise `problem.loss` from `problem.x0`, in one loop on the device. `fit` has the same solver.

    It works under `jit` and `vmap`. First derivatives in the quotes and the curve come from the implicit
    function theorem, and are NaN unless it has converged to a strict minimum. Second derivatives are NaN.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes the result of calibrate.problem, got {problem!r}")
    if not isinstance(max_steps, jax.Array):
        families.check_count("max_steps", max_steps, 0, 10**7)
    return _solve(problem._objective, descent_for(optimizer, max_steps), max_steps)

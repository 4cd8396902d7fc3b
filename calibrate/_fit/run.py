"""`fit`: calibrate a model to a market."""

import dataclasses
import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import optax
import pandas as pd

import jaxlibor as jl
from jaxlibor._model.loadings import check_forwards
from jaxlibor.extend import require_float64

from .._errors import InputError
from .._market import Market
from .._problem.chart import DRIVERS, MODELS
from .._problem.objective import linearize
from .._problem.prior import default_anchor
from .._problem.search import OPTIMIZERS, Optimizer, Progress, Step, search
from .._program import alternating
from . import setup as choices
from .result import Fit
from .review import QUADRATURE_BP, Reviewer
from .setup import MAX_DIM, Setup
from .store import load

Earlier = Fit | str | os.PathLike[str]

# How far the first start, and any others, are scattered about the anchor.
_FIRST_SCATTER, _OTHER_SCATTER = 0.05, 0.25
_MAX_NODES, _MAX_STARTS = 160, 1024


def fit(
    market: Market,
    *,
    model: str | None = None,
    driver: str | None = None,
    dim: int | None = None,
    horizon: float | None = None,
    min_expiry: float | None = None,
    max_maturity: float | None = None,
    max_offset: float | None = None,
    weights: Sequence[float] | np.ndarray | pd.Series | None = None,
    freeze: Sequence[str] | str = (),
    start: Earlier | None = None,
    anchor: Earlier | None = None,
    optimizer: Optimizer = "lbfgs",
    max_steps: int = 1000,
    seed: int = 0,
    starts: int = 1,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to a market's caps and swaptions. The same arguments give the same fit.

    Args:
        model: "smile" (the default), "shifted" or "paper".
        driver: "wishart" (the default) or "jumps".
        dim: The size of the state matrix, 2 by default.
        horizon: The model's last date in years; by default the last quoted payment.
        min_expiry, max_maturity, max_offset: Leave out quotes that expire sooner, end later (years) or are
            further from the money (a decimal rate). They stay in the table, with the model's volatility.
        weights: One for each row of the market, in place of its own. Zero leaves a quote out.
        freeze: Parameters that stay at their starting values, such as "kappa" or "M".
        start: An earlier fit, or its folder. It gives the first iterate, the anchor, horizon and knots.
        anchor: An earlier fit to stay near unless the quotes demand otherwise.
        optimizer: "lbfgs", "lm" (Levenberg-Marquardt), "adam" or any optax optimiser.
        seed: Picks the small perturbation of a cold start.
        starts: This many scattered starts descend side by side under `vmap`, and the best is kept.
        progress: Called after each step with its number and the error in bp.
    """
    require_float64()
    if not isinstance(market, Market):
        raise InputError(f"fit takes a market from read_market, got {market!r}")
    _check_choices(model=(model, MODELS), driver=(driver, DRIVERS))
    if not isinstance(optimizer, optax.GradientTransformation):
        _check_choices(optimizer=(str(optimizer), OPTIMIZERS))
    _check_counts(
        dim=(2 if dim is None else dim, 1, MAX_DIM),
        max_steps=(max_steps, 0, 10**7),
        seed=(seed, 0, 2**63),
        starts=(starts, 1, _MAX_STARTS),
    )
    filters = {"min_expiry": min_expiry, "max_maturity": max_maturity, "max_offset": max_offset}
    for name, limit in (filters | {"horizon": horizon}).items():
        if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) >= 0):
            raise InputError(f"{name} must be a number, zero or more; got {limit!r}")

    market = market if weights is None else _reweighted(market, weights)
    wanted = {"model": model, "driver": driver, "dim": dim}
    earlier = [
        None if fit is None else (fit if isinstance(fit, Fit) else load(fit))._setup
        for fit in (start, anchor)
    ]
    setup, status = _prepare(market, choices.filtered(market, **filters), horizon, wanted, *earlier)
    frozen = choices.frozen_names(setup.chart, [freeze] if isinstance(freeze, str) else freeze)
    setup = dataclasses.replace(setup, frozen=frozen)

    free = setup.free()
    scatter = [0.0 if any(earlier) else _FIRST_SCATTER] + [_OTHER_SCATTER] * (starts - 1)
    noise = np.random.default_rng(seed).normal(size=(starts, setup.chart.size))
    points = [(setup.unknowns + size * row)[free] for size, row in zip(scatter, noise, strict=True)]
    history: list[Step] = []
    while True:
        objective = setup.objective(market, status)
        linearize.prepare(objective.quotes, objective.base)
        reviewer = Reviewer(market, status, objective)
        with alternating():
            outcome = search(
                objective, points, default_anchor(setup.chart)[free], optimizer, max_steps, progress, history
            )
        history = outcome.history
        setup = dataclasses.replace(setup, unknowns=objective.unknowns(outcome.point.x))
        review = reviewer(setup.unknowns, outcome.point.vol_bp)
        # An optimiser would exploit the error of a rule that is too coarse, so go on with a finer one.
        if review.record.quadrature_bp <= QUADRATURE_BP or setup.nodes >= _MAX_NODES or not outcome.converged:
            break
        setup, points = dataclasses.replace(setup, nodes=2 * setup.nodes), [outcome.point.x]

    name = optimizer if isinstance(optimizer, str) else "optax"
    options = {k: None if v is None else float(v) for k, v in filters.items()}
    settings = {
        "optimizer": name,
        "max_steps": int(max_steps),
        "seed": int(seed),
        "starts": int(starts),
        **options,
    }
    market = dataclasses.replace(market, quotes=market.quotes.assign(status=list(status)))
    return Fit(
        review.model,
        market,
        outcome.converged,
        outcome.message,
        setup,
        review.record,
        settings,
        np.array(history),
    )


def _check_choices(**options: tuple[str | None, tuple[str, ...]]) -> None:
    for name, (value, allowed) in options.items():
        if value is not None and value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")


def _check_counts(**options: tuple[int, int, int]) -> None:
    for name, (value, least, most) in options.items():
        if not (isinstance(value, numbers.Integral) and least <= value <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}")


def _reweighted(market: Market, weights: Any) -> Market:
    weights, quotes = np.asarray(weights, dtype=float), market.quotes
    if weights.shape != (len(quotes),):
        raise InputError(
            f"weights must have one entry for each of the {len(quotes)} rows, got {weights.shape}"
        )
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise InputError(f"weights: {weights[bad][0]} for {quotes['place'][bad].iloc[0]} is not zero or more")
    weighed = quotes["status"].isin(["fitted", "zero_weight"]) & (quotes["vol"] > 0)
    status = quotes["status"].mask(weighed, np.where(weights > 0, "fitted", "zero_weight"))
    return dataclasses.replace(market, quotes=quotes.assign(weight=weights, status=status))


def _prepare(
    market: Market,
    status: pd.Series,
    given: float | None,
    wanted: dict[str, Any],
    start: Setup | None,
    anchor: Setup | None,
) -> tuple[Setup, pd.Series]:
    choices.require_quotes(market, status)
    earlier = start or anchor
    horizon = choices.choose_horizon(market, status, given, earlier)
    late = status.isin(["fitted", "no_vega"]) & (market.quotes["maturity"] > horizon + 1e-9)
    status = status.mask(late, "past_horizon")
    choices.require_quotes(market, status)
    if earlier is None:
        setup = choices.fresh(market, status, horizon, wanted)
    else:
        setup = choices.inherited(market, horizon, wanted, start, anchor)
    if setup.chart.family == "paper":
        require_positive_forwards(market.curve, horizon, f"the curve of {market.name}")
    return dataclasses.replace(setup, horizon_given=setup.horizon_given or given is not None), status


def require_positive_forwards(curve: jl.Curve, horizon: float, place: str) -> None:
    try:
        check_forwards(
            curve,
            horizon,
            0.0,
            "the paper model cannot fit a negative forward. Use the shifted or smile model",
        )
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None

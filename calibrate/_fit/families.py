"""The choice of a family of models and of its knots, from the options, the quotes or the user's own model."""

import dataclasses
import numbers
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import check_forwards

from .._errors import InputError
from .._market import Market
from .._problem.parameterisation import Parameterisation
from .._problem.terminal import DRIVERS, FAMILIES, MAX_DIM, Terminal
from .selection import is_wanted

# The options of `fit` that choose a family. None stands for the default, or for that of an earlier fit.
Kind = dict[str, Any]

_DEFAULT = {"model": "smile", "driver": "wishart", "dim": 2}
_LOADINGS = {jl.SmileLoadings: "smile", jl.ShiftedLoadings: "shifted", jl.PaperLoadings: "paper"}
# The prior expects volatilities of at least this size. It is scaled down for a quieter market.
_USUAL_VOL = 0.005
# A model's own knot is added to the usual ones unless it is within this many years of one of them.
_SAME_KNOT = 0.01


def check_choice(name: str, value: str | None, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")


def check_count(name: str, value: Any, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}")


def check_kind(kind: Kind) -> None:
    check_choice("model", kind["model"], FAMILIES)
    check_choice("driver", kind["driver"], DRIVERS)
    if kind["dim"] is not None:
        check_count("dim", kind["dim"], 1, MAX_DIM)


def require_same_kind(place: str, has: Kind, wanted: Kind) -> None:
    for option, value in wanted.items():
        if value not in (None, has.get(option)):
            raise InputError(f"{place} has {option} {has.get(option)}, but this one is to have {value}")


def kind_of(model: Any, place: str) -> Kind:
    """The options that fit a model like this one."""
    if not isinstance(model, jl.LiborModel):
        raise InputError(f"{place} must be a LiborModel, got {model!r}")
    process: Any = model.process
    is_jumps = type(process) is jl.JumpOU and type(process.jumps) is jl.WishartJumps
    if not (is_jumps or type(process) is jl.Wishart) or type(model.loadings) not in _LOADINGS:
        raise InputError(
            f"{place}: a {type(process).__name__} with {type(model.loadings).__name__} cannot be calibrated. "
            "Give a Wishart process, or a JumpOU with WishartJumps, and smile, shifted or paper loadings"
        )
    driver = "jumps" if is_jumps else "wishart"
    return {"model": _LOADINGS[type(model.loadings)], "driver": driver, "dim": process.dim}


def _clock_span(quotes: pd.DataFrame) -> tuple[float, float]:
    """The expiries over which the clock may bend.

    Past a year, caps cannot tell the clock from G. A bend before the first swaption would fit them no better,
    and would misprice the swaptions that expire there.
    """
    expiries = quotes["expiry"]
    telling = expiries[(quotes["instrument"] != "cap") | (expiries < 0.9)]
    return telling.min() if len(telling) else min(expiries.min(), 1.0), expiries.max()


def spanning(market: Market, horizon: float, wanted: Kind) -> Parameterisation:
    quotes = market.quotes[is_wanted(market)]
    return Terminal.spanning(
        _DEFAULT | {name: value for name, value in wanted.items() if value is not None},
        market.curve,
        horizon,
        expiries=_clock_span(quotes),
        last_payment=quotes["end"].max(),
        level=min(quotes["vol"].median() / _USUAL_VOL, 1.0),
    )


def following(family: Parameterisation, model: Any) -> Parameterisation:
    """The family with the model's own knots too, so that it can start exactly at that model."""
    if not isinstance(family, Terminal) or family.family != "smile" or family.long:
        return family

    def joined(usual: np.ndarray, own: Any) -> np.ndarray:
        own = np.asarray(own)
        return np.union1d(usual, own[np.abs(own[:, None] - usual).min(axis=1) > _SAME_KNOT])

    clock_knots = joined(family.clock_knots, [] if model.clock is None else model.clock.knots)
    return dataclasses.replace(
        family, knots=joined(family.knots, model.loadings.knots), clock_knots=clock_knots
    )


def require_fittable_curve(family: Parameterisation, curve: jl.Curve, place: str) -> None:
    if family.family == "paper":
        advice = "the paper model cannot fit a negative forward. Use the shifted or smile model"
        try:
            check_forwards(curve, float(family.horizon), 0.0, advice)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None

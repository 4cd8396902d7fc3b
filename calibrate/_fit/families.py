"""The choice of a family of models and of its knots, from the options, the quotes or the user's own model."""

import dataclasses
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import check_forwards

from .._errors import InputError
from .._labels import years
from .._market import Market
from .._problem.families.cube import MAX_BLOCKS, MAX_SIZE, USUAL_SIZES, Cube
from .._problem.families.parameterisation import Parameterisation
from .._problem.families.terminal import DRIVERS, FAMILIES, MAX_DIM, Terminal
from .correlations import pair_name, within
from .selection import is_wanted

# The options of `fit` that choose a family. None stands for the default, or for that of an earlier fit.
Kind = dict[str, Any]

MODELS = (*FAMILIES, Cube.family)
_USUAL = {"driver": "wishart", "dim": 2}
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


def _sizes(blocks: Any) -> tuple[int, ...]:
    """From text such as 2+1+1, or those numbers. Their order changes no model, so the largest is first."""
    text = "+".join(map(str, blocks)) if isinstance(blocks, list | tuple) else str(blocks)
    if not re.fullmatch(rf" *[1-{MAX_SIZE}] *(\+ *[1-{MAX_SIZE}] *){{0,{MAX_BLOCKS - 1}}}", text):
        raise InputError(
            f"blocks must be up to {MAX_BLOCKS} sizes from 1 to {MAX_SIZE}, as in 2+1+1; got {blocks!r}"
        )
    return tuple(sorted(map(int, text.split("+")), reverse=True))


def checked_kind(kind: Kind) -> Kind:
    """The options, with the blocks in their one spelling."""
    check_choice("model", kind["model"], MODELS)
    check_choice("driver", kind["driver"], DRIVERS)
    if kind["dim"] is not None:
        check_count("dim", kind["dim"], 1, MAX_DIM)
    if kind["model"] == Cube.family and (kind["dim"] is not None or kind["driver"] == "jumps"):
        raise InputError("the cube model has Wishart blocks, such as 2+1+1, and takes no dim and no jumps")
    return kind if kind["blocks"] is None else kind | {"blocks": "+".join(map(str, _sizes(kind["blocks"])))}


def implied(kind: Kind, frozen: Iterable[str]) -> Kind:
    """With no model named it is the cube, unless the options are those of a single process."""
    is_single = kind["dim"] or kind["driver"] or {"m", "clock"} & {name.lower() for name in frozen}
    return kind | {"model": kind["model"] or ("smile" if is_single else Cube.family)}


def require_same_kind(place: str, has: Kind, wanted: Kind) -> None:
    for option, value in wanted.items():
        if value not in (None, has.get(option)):
            raise InputError(f"{place} has {option} {has.get(option)}, but this one is to have {value}")


def kind_of(model: Any, place: str) -> Kind:
    """The options that fit a model like this one."""
    if not isinstance(model, jl.LiborModel):
        raise InputError(f"{place} must be a LiborModel, got {model!r}")
    process: Any = model.process
    if type(process) is jl.Blocks and type(model.loadings) is jl.KernelLoadings:
        return _kind_of_cube(process, model, place)
    is_jumps = type(process) is jl.JumpOU and type(process.jumps) is jl.WishartJumps
    if not (is_jumps or type(process) is jl.Wishart) or type(model.loadings) not in _LOADINGS:
        raise InputError(
            f"{place}: a {type(process).__name__} with {type(model.loadings).__name__} cannot be calibrated. "
            "Give a Wishart process, or a JumpOU with WishartJumps, and smile, shifted or paper loadings; or "
            "Blocks of VaryingWishart processes, and KernelLoadings"
        )
    driver = "jumps" if is_jumps else "wishart"
    return {"model": _LOADINGS[type(model.loadings)], "driver": driver, "dim": process.dim}


def _kind_of_cube(process: Any, model: jl.LiborModel, place: str) -> Kind:
    sizes = tuple(block.dim for block in process.blocks)
    is_plain = model.clock is None and all(type(block) is jl.VaryingWishart for block in process.blocks)
    if not is_plain or sizes != _sizes(sizes):
        raise InputError(
            f"{place}: the cube model has no clock, and VaryingWishart blocks, the largest first"
        )
    return Cube.usual(sizes, horizon=1.0, level=1.0, flat_start=False).options()


def _clock_span(quotes: pd.DataFrame) -> tuple[float, float]:
    """The expiries over which the clock may bend.

    Past a year, caps cannot tell the clock from G. A bend before the first swaption would fit them no better,
    and would misprice the swaptions that expire there.
    """
    expiries = quotes["expiry"]
    telling = expiries[(quotes["instrument"] != "cap") | (expiries < 0.9)]
    return telling.min() if len(telling) else min(expiries.min(), 1.0), expiries.max()


def _quotes_the_first_year(quotes: pd.DataFrame) -> bool:
    """Longer caps hold the first caplets too, but would bend those to any shape to gain a little fit."""
    return bool(((quotes["end"] < 1.5) | ((quotes["instrument"] != "cap") & (quotes["expiry"] < 0.9))).any())


def spanning(market: Market, horizon: float, wanted: Kind) -> Parameterisation:
    quotes = market.quotes[is_wanted(market)]
    level, flat_start = min(quotes["vol"].median() / _USUAL_VOL, 1.0), not _quotes_the_first_year(quotes)
    if wanted["model"] == Cube.family:
        return Cube.usual(_sizes(wanted["blocks"] or USUAL_SIZES), horizon, level, flat_start)
    if wanted.get("blocks") is not None:
        raise InputError(f"blocks: only the cube model has them, and this is the {wanted['model']} model")
    return Terminal.spanning(
        _USUAL | {name: value for name, value in wanted.items() if value is not None},
        market.curve,
        horizon,
        expiries=_clock_span(quotes),
        last_payment=quotes["end"].max(),
        level=level,
        # In a quiet market, holding the first year flat can keep the fit from converging.
        flat_start=flat_start and level >= 1,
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


def with_targets(family: Parameterisation, correlations: pd.DataFrame, curve: jl.Curve) -> Parameterisation:
    if not isinstance(family, Cube):
        raise InputError(f"correlations: only the cube model can follow them, and not {family.title()}")
    targets, end = correlations.to_numpy(dtype=float), float(np.asarray(curve.times)[-1])
    for expiry, first, second, _ in targets[~within(targets, end)]:
        raise InputError(
            f"correlations: the {pair_name(first, second)} swaps in {years(expiry)} run past the curve's "
            f"{end:g} years"
        )
    return family.aiming_at(targets)


def require_fittable_curve(family: Parameterisation, curve: jl.Curve, place: str) -> None:
    if family.family == "paper":
        advice = "the paper model cannot fit a negative forward. Use the cube, shifted or smile model"
        try:
            check_forwards(curve, float(family.horizon), 0.0, advice)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None

"""From the options that define a fit's objective to its `Setup`."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, require_float64

from .._errors import InputError
from .._market import Market
from .._problem.families.cube import Cube
from .._problem.families.parameterisation import Parameterisation
from .._problem.misfit import Loss
from .._problem.objective import Penalty
from .._readers import read_correlations
from . import families, freezing, selection
from .aims import read_aims
from .families import Kind
from .freezing import Freeze
from .result import Calibration
from .setup import Setup
from .store import read

Earlier = Calibration | jl.LiborModel | str | os.PathLike[str]
Table = pd.DataFrame | str | os.PathLike[str]

# A cold start is this far from the anchor, whose symmetries a descent could not break. It is always the same.
_SCATTER = 0.05
# An anchor of the user's, such as yesterday's fit, holds this many times as hard as the default one.
_RECENT = 25.0

_unknowns = jax.jit(Parameterisation.unknowns)


class Task(NamedTuple):
    """A market with its final statuses, what is to be fitted to it, and the settings to record.

    Its unknowns are `at` those of an earlier fit or of a model, or at the usual cold start.
    """

    market: Market
    setup: Setup
    settings: dict[str, Any]
    at: Literal["fit", "model", "cold"] = "model"


def define(
    market: Market,
    *,
    model: str | None = None,
    driver: str | None = None,
    dim: int | None = None,
    blocks: str | Sequence[int] | None = None,
    correlations: Table | None = None,
    targets: Table | None = None,
    horizon: float | None = None,
    min_expiry: float | None = None,
    max_maturity: float | None = None,
    max_offset: float | None = None,
    weights: Sequence[float] | np.ndarray | pd.Series | None = None,
    loss: Loss | None = None,
    penalty: Penalty | None = None,
    freeze: Freeze = (),
    start: Earlier | None = None,
    anchor: Earlier | None = None,
    seed: int = 0,
) -> Task:
    """`calibrate.fit` describes the options."""
    require_float64()
    if not isinstance(market, Market):
        raise InputError(f"expected a market from read_market, got {market!r}")
    kind = families.checked_kind({"model": model, "driver": driver, "dim": dim, "blocks": blocks})
    families.check_count("seed", seed, 0, 2**63)
    limits = {"min_expiry": min_expiry, "max_maturity": max_maturity, "max_offset": max_offset}
    limits = {name: selection.as_limit(name, limit) for name, limit in limits.items()}
    market = selection.filtered(market if weights is None else selection.reweighted(market, weights), limits)

    first, near = _opened(start, "start", kind), _opened(anchor, "anchor", kind)
    # A fit has more to hand down than a bare model.
    base = next((given for given in (first, near) if isinstance(given, Setup)), first or near)
    wished = freezing.wishes(freeze)
    if base is None:
        kind = families.implied(kind, wished)
    else:
        kind = base.parameterisation.options() if isinstance(base, Setup) else families.kind_of(base, "start")
    last = _horizon(market, selection.as_limit("horizon", horizon), base, kind)
    market = selection.within(market, last)
    setup = _based_on(base, market, last, kind)
    family = setup.parameterisation
    if correlations is not None:
        views = read_correlations(correlations)
        market = dataclasses.replace(market, warnings=(*market.warnings, *views.attrs["warnings"]))
        family = families.with_targets(family, views, market.curve)
    aims, warnings = (None, ()) if targets is None else read_aims(targets, market, last, setup.aims)
    market = dataclasses.replace(market, warnings=(*market.warnings, *warnings))
    family = family.giving_way_to(aims.trades if aims else [])
    setup = dataclasses.replace(setup, parameterisation=family, aims=aims)
    families.require_fittable_curve(family, market.curve, f"the curve of {market.name}")
    _check_loss(loss, int((market.quotes["status"] == "fitted").sum()))
    _check_penalty(penalty, family, market.curve)
    frozen = freezing.by_block(family, wished)

    if near is not None:
        centre = _unknowns_of(near, family, "anchor")
        setup = dataclasses.replace(setup, anchor=centre, precision=_RECENT * family.precision())
    setup = dataclasses.replace(setup, frozen=tuple(frozen), loss=loss, had_loss=loss is not None)
    setup = dataclasses.replace(setup, penalty=penalty, had_penalty=penalty is not None)
    if given := first or near:
        unknowns = _unknowns_of(given, family, "start")
    else:
        unknowns = setup.anchor + _SCATTER * setup.free() * np.random.default_rng(0).normal(size=family.size)
    setup = dataclasses.replace(
        setup,
        unknowns=freezing.holding(family, unknowns, frozen),
        horizon_given=setup.horizon_given or horizon is not None,
    )
    return Task(
        market,
        setup,
        {"seed": int(seed), **limits},
        "cold" if first is None else "fit" if isinstance(first, Setup) else "model",
    )


def _opened(earlier: Earlier | None, name: str, wanted: Kind) -> Setup | jl.LiborModel | None:
    if earlier is None:
        return None
    if isinstance(earlier, jl.LiborModel):
        families.require_same_kind(f"{name}: that model", families.kind_of(earlier, name), wanted)
        return earlier
    if not isinstance(earlier, Calibration | str | os.PathLike):
        raise InputError(f"{name} must be a fit, its folder or a LiborModel; got {earlier!r}")
    setup = (earlier if isinstance(earlier, Calibration) else read(earlier))._setup
    families.require_same_kind(f"{name}: that fit", setup.parameterisation.options(), wanted)
    return setup


def _horizon(market: Market, given: float | None, earlier: Setup | jl.LiborModel | None, kind: Kind) -> float:
    """As given, or else the last quoted payment; an earlier one is kept for as long as it covers that.

    The cube model's moves no price, so it is the end of the curve.
    """
    end = float(np.asarray(market.curve.times)[-1])
    if given is not None:
        if not 0 < given <= end + SAME_TIME:
            raise InputError(
                f"horizon: it must be above 0 and within the curve's {end:g} years, got {given:g}"
            )
        return given
    quoted = float(market.quotes["maturity"][selection.is_wanted(market)].max())
    needed = end if kind["model"] == Cube.family else quoted
    if earlier is None:
        return needed
    inherited = min(float(earlier.horizon), end)
    is_fixed = isinstance(earlier, Setup) and earlier.horizon_given
    return inherited if is_fixed or inherited > needed - SAME_TIME else needed


def _based_on(base: Setup | jl.LiborModel | None, market: Market, horizon: float, kind: Kind) -> Setup:
    if isinstance(base, Setup):
        return dataclasses.replace(
            base, parameterisation=base.parameterisation.reaching(horizon, market.curve)
        )
    family = families.spanning(market, horizon, kind)
    family = family if base is None else families.following(family, base)
    return Setup(family, family.anchor(), family.anchor(), family.precision())


def _unknowns_of(earlier: Setup | jl.LiborModel, family: Parameterisation, name: str) -> np.ndarray:
    if isinstance(earlier, jl.LiborModel):
        return np.asarray(unknowns_of_model(earlier, family, name))
    if earlier.parameterisation.labels() != family.labels() or not family.shares_units(
        earlier.parameterisation
    ):
        raise InputError("start and anchor: the two fits differ in their model or its knots; give only one")
    return earlier.unknowns


def unknowns_of_model(model: jl.LiborModel, family: Parameterisation, name: str) -> jax.Array:
    families.require_same_kind(f"{name}: that model", families.kind_of(model, name), family.options())
    M = getattr(model.process, "M", None)
    is_known = isinstance(M, jax.Array) and not isinstance(M, jax.core.Tracer)
    if is_known and (growth := np.linalg.eigvals(np.asarray(M)).real.max()) > 1e-9:
        raise InputError(f"{name}: M has an eigenvalue of {growth:.3g}, but a fit keeps it from exploding")
    for block in getattr(model.process, "blocks", ()):
        if not isinstance(block.M, jax.core.Tracer) and np.any(np.asarray(block.M)):
            raise InputError(f"{name}: a block's M is not zero, but a fit of the cube model holds it there")
    return _unknowns(family, model)


def _check_loss(loss: Any, count: int) -> None:
    if loss is None:
        return
    if not callable(loss):
        raise InputError(f"loss must be a function of the errors in bp, got {loss!r}")
    shape = getattr(jax.eval_shape(loss, jax.ShapeDtypeStruct((count,), float)), "shape", None)
    if shape not in ((), (count,)):
        raise InputError(
            f"loss must give one number, or one for each of the {count} errors; got shape {shape}"
        )


def _check_penalty(penalty: Any, family: Parameterisation, curve: jl.Curve) -> None:
    if penalty is None:
        return
    if not callable(penalty):
        raise InputError(f"penalty must be a function of the model, got {penalty!r}")
    result = jax.eval_shape(lambda x: penalty(family.model(x, curve)), family.anchor())
    if getattr(result, "shape", None) != ():
        raise InputError(f"penalty must give one number; got {result}")

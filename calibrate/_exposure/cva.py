"""CVA = (1 - recovery) Σ discounted positive exposure × chance of default, and its derivatives.

A spread s to the tenor T gives a chance of survival exp(-sT / (1 - recovery)). The hazard is constant between
tenors and after the last. Default is independent of rates, and there is no collateral.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import hats

from .._labels import years
from .._marks.marks import Marks
from .._marks.pricing import Model
from .._marks.state import State
from .._problem.objective import BP
from .._risk.derivatives import units
from .._runtime import compiled, pushed
from .netting import NettingSet, simulated

_INTERVALS = 40


def intervals(last: float) -> tuple[np.ndarray, np.ndarray]:
    """Their ends, closer together at first; and their middles, which do not keep step with any coupons."""
    ends = last * np.linspace(0, 1, _INTERVALS + 1) ** 1.3
    return ends, (ends[1:] + ends[:-1]) / 2


def losses(credit: pd.DataFrame, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected loss in each interval for a unit of exposure, and its Jacobian in the spreads."""
    tenors, given_default = np.append(0.0, credit["tenor"]), 1 - credit["recovery"].iloc[0]
    beyond = (ends - tenors[-1]).clip(0.0) / (tenors[-1] - tenors[-2])
    by_spread = (hats(ends, tenors) + np.outer(beyond, np.diff(np.eye(len(tenors))[-2:], axis=0))) * tenors
    survival = np.exp(-by_spread[:, 1:] @ credit["spread"].to_numpy() / given_default)
    return -given_default * np.diff(survival), np.diff(survival[:, None] * by_spread[:, 1:], axis=0)


def _to_model(model: jl.LiborModel, times: Array, by_paths: jl.Paths) -> Array:
    (own,) = jax.vjp(lambda model: simulated(model, times, by_paths.weight[:, 0]), model)[1](by_paths)
    return jnp.append(own.parameters(), own.curve.factors())


def model_by_market(marks: Marks) -> np.ndarray:
    """The Jacobian of the model's parameters and factors, with a row for each input of the state."""
    directions = units(marks, *State._fields[:4])

    def numbers(moved: dict[str, Any]) -> Any:
        state = marks.state._replace(**moved)
        return marks.followed(marks.on_rates(state.rates_bp), state)[0][1:]

    return np.hstack(pushed(numbers, {name: getattr(marks.state, name) for name in directions}, directions))


def cva(own: NettingSet, credit: pd.DataFrame, ends: np.ndarray) -> tuple[dict[tuple[str, str], float], Any]:
    """The measures `cva` and `credit`, by bucket; and the gradients that `NettingSet.pulled` takes."""
    values, (weights, by_spread) = own.values(smooth=True), losses(credit, ends)
    exposure = np.mean(own.discount * values.clip(0.0), axis=1)
    found = {("cva", ""): weights @ exposure}
    found |= {
        ("credit", years(t)): x for t, x in zip(credit["tenor"], BP * exposure @ by_spread, strict=True)
    }
    weights = weights[:, None] / values.shape[1]
    return found, (weights * own.discount * (values > 0), weights * values.clip(0.0))


def gradient(own: NettingSet, cotangents: Any, model: Model, times: np.ndarray) -> np.ndarray:
    """In the model's parameters and factors, by one pass back through the values and the paths."""
    return compiled(_to_model)(model.form, times, own.pulled(*cotangents))

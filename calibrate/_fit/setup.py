"""The choices that define a fit's objective, made from the options, the quotes and any earlier fit."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxlibor as jl

from .._errors import InputError
from .._market import Market
from .._problem.chart import DRIVERS, MODELS, Chart, chart_for, least_shift
from .._problem.objective import BP, Objective, Quotes
from .._problem.prior import default_anchor, precision

MAX_DIM = 6
# Dates within a day of each other compare equal in a filter, and strikes within a millionth of a bp.
_DAY, _SAME_RATE = 1 / 366, 1e-10
_ALIASES = {"loadings": ("G", "shift"), "Σ0": ("sigma0",), "κ": ("kappa",), "jumps": ("scale", "dof")}


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything but the quotes that the objective depends on, and the unknowns to start or stay at."""

    chart: Chart
    unknowns: np.ndarray
    anchor: np.ndarray
    precision: np.ndarray
    frozen: tuple[str, ...] = ()
    horizon_given: bool = False
    nodes: int = jl.Fourier().nodes

    def free(self) -> np.ndarray:
        free = np.ones(self.chart.size, dtype=bool)
        for name in self.frozen:
            free[self.chart.blocks()[name]] = False
        return free

    def objective(self, market: Market, status: pd.Series) -> Objective:
        rows = in_book(market, status, float(self.chart.horizon))
        book = jl.Book([market.trades[row] for row in rows])
        vol_bp = market.quotes["vol"].to_numpy()[rows] / BP
        weight = np.where(status == "fitted", market.quotes["weight"], 0.0)[rows]
        quotes = jax.device_put(Quotes(self.chart, market.curve, book, jl.Fourier(nodes=self.nodes), vol_bp))
        return Objective(quotes, weight, self.anchor, self.precision, self.unknowns, self.free())

    def to_json(self) -> dict[str, Any]:
        plain = {name: np.asarray(value).tolist() for name, value in vars(self).items() if name != "chart"}
        return {"chart": self.chart.to_json(), **plain}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Setup":
        chart = Chart.of(**data["chart"])
        if (
            chart.family not in MODELS
            or chart.driver not in DRIVERS
            or chart.dim not in range(1, MAX_DIM + 1)
        ):
            raise ValueError(f"no model is {chart.family!r}, {chart.driver!r} and of dimension {chart.dim!r}")
        unknowns, anchor, P = (
            np.array(data[name], dtype=float) for name in ("unknowns", "anchor", "precision")
        )
        if not (unknowns.shape == anchor.shape == (chart.size,) and P.shape == (chart.size,) * 2):
            raise ValueError(f"the unknowns, anchor and precision must each be of size {chart.size}")
        if not all(np.isfinite(array).all() for array in (unknowns, anchor, P, chart.horizon)):
            raise ValueError("the unknowns, anchor and precision must be finite")
        frozen = frozen_names(chart, data["frozen"])
        return cls(
            chart,
            unknowns,
            anchor,
            P,
            frozen,
            bool(data["horizon_given"]),
            jl.Fourier(nodes=data["nodes"]).nodes,
        )


def in_book(market: Market, status: pd.Series, horizon: float = 0.0) -> np.ndarray:
    """The rows that the objective prices.

    Those without vega stay in, and so do those of zero weight up to `horizon`. Then new values and weights
    keep every array's shape, and compile nothing.
    """
    priced = np.array([trade is not None for trade in market.trades]) & (market.quotes["vol"] > 0)
    spare = (status == "zero_weight") & (market.quotes["maturity"] <= horizon + 1e-9)
    return np.flatnonzero((status.isin(["fitted", "no_vega"]) | spare) & priced)


def filtered(
    market: Market, min_expiry: float | None, max_maturity: float | None, max_offset: float | None
) -> pd.Series:
    """Each quote's status after the filters."""
    quotes, status = market.quotes, market.quotes["status"].astype(object)
    for name, limit, outside in [
        ("min_expiry", min_expiry, lambda limit: quotes["expiry"] < limit - _DAY),
        ("max_maturity", max_maturity, lambda limit: quotes["end"] > limit + _DAY),
        (
            "max_offset",
            max_offset,
            lambda limit: abs(quotes["strike"] - quotes["forward"]) > limit + _SAME_RATE,
        ),
    ]:
        if limit is not None:
            status = status.mask(status.isin(["fitted", "no_vega"]) & outside(limit), f"outside_{name}")
    return status


def require_quotes(market: Market, status: pd.Series) -> None:
    if not (status == "fitted").any():
        counts = ", ".join(f"{count} {name}" for name, count in status.value_counts().items())
        raise InputError(f"{market.name}: no quote is left to fit ({counts})")


def frozen_names(chart: Chart, freeze: Sequence[str]) -> tuple[str, ...]:
    known: dict[str, tuple[str, ...]] = {name.lower(): (name,) for name in chart.blocks()}
    known |= {
        alias.lower(): found
        for alias, names in _ALIASES.items()
        if (found := tuple(n for n in names if n in chart.blocks()))
    }
    for name in freeze:
        if name.lower() not in known:
            raise InputError(
                f"freeze: the {chart.family} model has no {name!r}; it has {', '.join(chart.blocks())}"
            )
    chosen = {block for name in freeze for block in known[name.lower()]}
    if len(chosen) == len(chart.blocks()):
        raise InputError("freeze: every parameter is frozen, so there is nothing to fit")
    return tuple(name for name in chart.blocks() if name in chosen)


def choose_horizon(market: Market, status: pd.Series, given: float | None, earlier: Setup | None) -> float:
    """As given, or else the last quoted payment; an earlier fit's is kept for as long as it covers that."""
    end = float(np.asarray(market.curve.times)[-1])
    if given is not None:
        if not 0 < given <= end + 1e-9:
            raise InputError(
                f"horizon: it must be above 0 and within the curve's {end:g} years, got {given:g}"
            )
        return given
    needed = float(market.quotes["maturity"].to_numpy()[in_book(market, status)].max())
    if earlier is None:
        return needed
    inherited = min(float(earlier.chart.horizon), end)
    return inherited if earlier.horizon_given or inherited > needed - 1e-9 else needed


def _require_same_kind(name: str, chart: Chart, wanted: dict[str, Any]) -> None:
    for option, has in (("model", chart.family), ("driver", chart.driver), ("dim", chart.dim)):
        if wanted[option] not in (None, has):
            raise InputError(f"{name}: that fit has {option} {has}, but this one is to have {wanted[option]}")


def _clock_span(quotes: pd.DataFrame) -> tuple[float, float]:
    """The expiries over which the clock may bend.

    Past a year, caps cannot tell the clock from G. A bend before the first swaption would fit them no better,
    and would misprice the swaptions that expire there.
    """
    expiries = quotes["expiry"]
    telling = expiries[(quotes["instrument"] != "cap") | (expiries < 0.9)]
    return telling.min() if len(telling) else min(expiries.min(), 1.0), expiries.max()


def fresh(market: Market, status: pd.Series, horizon: float, wanted: dict[str, Any]) -> Setup:
    family, driver, dim = wanted["model"] or "smile", wanted["driver"] or "wishart", wanted["dim"] or 2
    quotes = market.quotes.iloc[in_book(market, status)]
    chart = chart_for(family, driver, dim, horizon, _clock_span(quotes), quotes["end"].max(), market.curve)
    return Setup(chart, default_anchor(chart), default_anchor(chart), precision(chart))


def inherited(
    market: Market, horizon: float, wanted: dict[str, Any], start: Setup | None, anchor: Setup | None
) -> Setup:
    """`anchor` gives the point to stay near, `start` the first iterate; either alone stands in for both."""
    for name, earlier in (("start", start), ("anchor", anchor)):
        if earlier is not None:
            _require_same_kind(name, earlier.chart, wanted)
    base = start or anchor
    assert base is not None
    setup = base
    if anchor is not None:
        ours, theirs = base.chart.to_json(), anchor.chart.to_json()
        if differing := [k for k in ours if k not in ("horizon", "least_shift") and ours[k] != theirs[k]]:
            raise InputError(
                f"start and anchor: the two fits differ in {', '.join(differing)}; give only one"
            )
        setup = dataclasses.replace(
            base, anchor=anchor.unknowns, precision=precision(base.chart, recent=True)
        )
    floor = max(float(base.chart.least_shift), least_shift(market.curve, horizon))
    chart = dataclasses.replace(base.chart, horizon=np.asarray(float(horizon)), least_shift=np.asarray(floor))
    return dataclasses.replace(setup, chart=chart)

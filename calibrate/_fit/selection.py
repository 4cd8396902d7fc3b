"""Which of a market's quotes are fitted, and with what weights."""

import dataclasses
import numbers
from typing import Any

import numpy as np
import pandas as pd

from jaxlibor.extend import SAME_TIME

from .._errors import InputError
from .._market import Market

# Dates within a day of each other compare equal in a filter, and strikes within a millionth of a bp.
_DAY, _SAME_RATE = 1 / 366, 1e-10


def is_wanted(market: Market) -> pd.Series:
    """The quotes that no filter or weight leaves out, whether or not they have vega today."""
    return market.quotes["status"].isin(["fitted", "no_vega"])


def _without(market: Market, rows: pd.Series, reason: str) -> Market:
    status = market.quotes["status"].astype(object).mask(is_wanted(market) & rows, reason)
    if not (status == "fitted").any():
        counts = ", ".join(f"{count} {name}" for name, count in status.value_counts().items())
        raise InputError(f"{market.name}: no quote is left to fit ({counts})")
    return dataclasses.replace(market, quotes=market.quotes.assign(status=list(status)))


def as_limit(name: str, limit: Any) -> float | None:
    if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) >= 0):
        raise InputError(f"{name} must be a number, zero or more; got {limit!r}")
    return None if limit is None else float(limit)


def filtered(market: Market, limits: dict[str, float | None]) -> Market:
    quotes = market.quotes
    outside = {
        "min_expiry": lambda limit: quotes["expiry"] < limit - _DAY,
        "max_maturity": lambda limit: quotes["end"] > limit + _DAY,
        "max_offset": lambda limit: abs(quotes["strike"] - quotes["forward"]) > limit + _SAME_RATE,
    }
    for name, limit in limits.items():
        rows = pd.Series(False, quotes.index) if limit is None else outside[name](limit)
        market = _without(market, rows, f"outside_{name}")
    return market


def within(market: Market, horizon: float) -> Market:
    return _without(market, market.quotes["maturity"] > horizon + SAME_TIME, "past_horizon")


def reweighted(market: Market, weights: Any) -> Market:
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

"""Which trades lie outside what a model was fitted to."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlibor.extend import Trade

from .._fit.result import Calibration
from .._market import Market
from .._marks.correlations import pair_of
from .._marks.marks import Marks

# Slack in years, for business-day rolls, and in rate.
_WEEK, _NEAR = 0.03, 5e-4


def outside_quotes(market: Market, trades: Sequence[Trade | None], forwards: np.ndarray) -> list[list[str]]:
    """For each trade, a note if it is past the fitted expiries, tenors or strikes of its own kind."""
    quotes = market.quotes[market.quotes["status"] == "fitted"]
    quotes = quotes.assign(offset=quotes["strike"] - quotes["forward"])
    is_swaption = quotes["instrument"] == "swaption"
    limits = {
        kind: {
            name: (rows[name].min(), rows[name].max())
            for name in ("expiry", "tenor", "end", "strike", "offset")
        }
        for kind, rows in (("swaption", quotes[is_swaption]), ("cap", quotes[~is_swaption]))
        if len(rows)
    }

    def note(trade: Trade | None, forward: float) -> list[str]:
        if trade is None or not (parts := trade.europeans()):
            return []
        if (kind := parts[0].family) not in limits:
            return [f"outside the quotes: no {kind} was fitted"]

        def beyond(name: str, term: Callable[[Any], float], slack: float = _WEEK) -> bool:
            (low, high), values = limits[kind][name], list(map(term, parts))
            return min(values) < low - slack or max(values) > high + slack

        # The forward of a CMS trade is not that of its swaptions.
        offset = trade.family == kind and beyond("offset", lambda part: part.strike - forward, _NEAR)
        if kind == "swaption":
            found = {
                "expiries": beyond("expiry", lambda part: part.expiry),
                "tenors": beyond("tenor", lambda part: part.tenor),
                "maturities": beyond(
                    "end", lambda part: max(part.expiry + part.tenor, limits[kind]["end"][0])
                ),
                "strikes": offset,
            }
        else:
            strikes = offset and beyond("strike", lambda part: part.strike, _NEAR)
            found = {"expiries": beyond("end", lambda part: part.end), "strikes": strikes}
        names = [name for name, is_outside in found.items() if is_outside]
        return [f"outside the quoted {' and '.join(names)}"] if names else []

    return [note(trade, forward) for trade, forward in zip(trades, forwards, strict=True)]


def whose_correlation(fit: Calibration, marks: Marks) -> list[list[str]]:
    """For each trade, a note if it is on the spread of two swap rates whose correlation nobody has stated."""

    def note(trade: Trade | None) -> list[str]:
        if pair_of(trade) and not fit._is_cube:
            return [
                "outside the fit: this model moves swap rates almost as one; price a spread on the cube model"
            ]
        return [
            "no correlation is stated for its rates, so it has the model's own"
        ] * marks.correlations.is_the_models(trade)

    return list(map(note, marks.trades))

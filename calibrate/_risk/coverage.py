"""Which trades lie outside the quotes that a model was fitted to."""

from collections.abc import Sequence

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import Trade

from .._market import Market

# Slack in years, for business-day rolls, and in rate.
_WEEK, _NEAR = 0.03, 5e-4


def outside_quotes(market: Market, trades: Sequence[Trade], forwards: np.ndarray) -> list[list[str]]:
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

    def note(trade: Trade, forward: float) -> list[str]:
        kind = "swaption" if isinstance(trade, jl.Swaption | jl.BermudanSwaption) else "cap"
        if kind not in limits:
            return [f"outside the quotes: no {kind} was fitted"]

        def beyond(name: str, values: Sequence[float], slack: float) -> bool:
            low, high = limits[kind][name]
            return min(values) < low - slack or max(values) > high + slack

        offset = beyond("offset", [trade.strike - forward], _NEAR)
        if isinstance(trade, jl.Swaption | jl.BermudanSwaption):
            dates = trade.exercise_dates() if isinstance(trade, jl.BermudanSwaption) else (trade.expiry,)
            end = trade.expiry + trade.tenor
            found = {
                "expiries": beyond("expiry", dates, _WEEK),
                "tenors": beyond("tenor", [end - date for date in dates], _WEEK),
                "maturities": end > limits[kind]["end"][1] + _WEEK,
                "strikes": offset,
            }
        else:
            strikes = offset and beyond("strike", [trade.strike], _NEAR)
            found = {"expiries": beyond("end", [trade.end], _WEEK), "strikes": strikes}
        names = [name for name, is_outside in found.items() if is_outside]
        return [f"outside the quoted {' and '.join(names)}"] if names else []

    return [note(trade, forward) for trade, forward in zip(trades, forwards, strict=True)]

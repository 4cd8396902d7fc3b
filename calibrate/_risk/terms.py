"""Each trade's terms as it was resolved, for a report that stands alone."""

from typing import Any

import numpy as np
import pandas as pd

from .._labels import years
from .._market import Portfolio


def _details(trade: Any) -> str:
    terms, found = vars(trade), []
    if "upper_strike" in terms:
        found.append(f"upper strike {terms['upper_strike']:.3%}")
    if "cms_tenor" in terms:
        found.append("on " + " less ".join(years(t) for t in (terms["cms_tenor"], terms["less_tenor"]) if t))
    if terms.get("spread"):
        found.append(f"spread {1e4 * terms['spread']:g} bp")
    if terms.get("notionals") is not None:
        found.append(f"notional ends at {terms['notionals'][-1]:.1%} of this")
    found += [f"{name} {terms[name]:.3%}" for name in ("lower", "upper") if terms.get(name) is not None]
    if terms.get("gearing", 1) != 1:
        found.append(f"gearing {terms['gearing']:g}")
    if trade.is_simulated and trade.family != "payoff":
        found.append(f"{len(trade.exercise_dates())} exercise dates")
    return "; ".join(found)


def span(trade: Any) -> tuple[float, float]:
    """A CMS trade's own `span` runs on to the end of the swap that sets its last coupon."""
    return (trade.span[0], trade.periods()[-1].paid) if trade.family in ("cms", "note") else trade.span


def terms_table(held: Portfolio) -> pd.DataFrame:
    """`start` and `end` are in years: those of the first period, and of the last payment."""
    rows = [
        (np.nan, np.nan, np.nan, np.nan, "")
        if trade is None
        else (trade.notional, *span(trade), getattr(trade, "strike", np.nan), _details(trade))
        for trade in held.trades
    ]
    table = pd.DataFrame(
        rows, pd.Index(held.ids, name="id"), ["notional", "start", "end", "strike", "details"]
    )
    table.insert(0, "instrument", held.instruments)
    return table

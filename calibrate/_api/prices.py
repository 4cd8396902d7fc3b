"""`price`: a file of trades, valued on a fit or a bare model."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

import jaxlibor as jl

from .._fit.result import Calibration
from .._marks.desk import File, Progress, Trades, open_desk, quietly
from .._marks.valuation import marks_of
from .._risk.prices import price_table, subtotals


def price(
    fit: Calibration | jl.LiborModel,
    trades: Trades,
    *,
    curve: File | jl.Curve | None = None,
    date: str | None = None,
    fixings: File | None = None,
    method: Any = None,
    marks: bool = True,
    follow: Iterable[str] = (),
    set_aside: Iterable[str] = (),
    skip_bad: bool = False,
    conventions: Mapping[str, Any] | None = None,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """Value trades: `id, price, forward, normal_vol_bp, stderr, note`, any labels, `mark, mark_vol_bp`.

    Args:
        fit: A fit, or a bare `LiborModel`, which has no quotes and so no marks.
        trades: A trades file, a DataFrame with the same columns, or a list of jaxlibor trades.
        curve: A newer curve, of the given `date`. The price holds the parameters, and the mark the quotes.
        fixings: Past fixings, for trades that have begun.
        method: A jaxlibor method for the Europeans' prices. Bermudans are always simulated.
        marks: False leaves the marks empty, which spares the sensitivities that a Bermudan's needs.
        follow, set_aside: The labels of quotes, such as "swaption 5Y 10Y ATM", that the marks must match, or
            must not. By default a quote is set aside if its neighbours show it to be a slip.
        skip_bad: Whether to price the good rows of a file that has bad ones.
        conventions: For a bare model, those of a market.json; by default a 3M index against annual coupons.
        progress: Called with a few words on each stage.

    The result's `attrs` has the `warnings` of the fit and the files, the `skipped` rows, and `subtotals` by
    label as records.
    """
    desk = open_desk(fit, curve, date, fixings, conventions)
    held = desk.read(trades, skip_bad=skip_bad)
    progress("prices")
    desk = desk.with_quotes(follow, set_aside) if marks else desk
    own, warnings = marks_of(desk, held.trades, follow=curve is not None), [*desk.warnings, *held.warnings]
    if (why := own.why_held) and desk.quoted:
        warnings.append(
            f"on the new curve the parameters are held, and only the corrections restore the quotes: {why}"
        )
    table = price_table(held, own, method)
    sums = subtotals(table[["price", "mark"]], held.labels)
    table.attrs = {
        "warnings": tuple(dict.fromkeys(warnings)),
        "skipped": held.skipped,
        "subtotals": [] if sums is None else sums.to_dict("records"),
    }
    return table

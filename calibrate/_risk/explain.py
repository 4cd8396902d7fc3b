"""The change in each trade's mark between two fits, split by the first day's risk.

Theta and gamma are full repricings, and delta and vega are derivatives with the quotes held. The curve's move
is what is left after the roll along the first day's forwards. The quotes' move is read from the second day's
marks at the first day's expiries, tenors and strikes, so the two days need not quote the same options.
"""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, Trade, host_strips, log_linear

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Portfolio, aged
from .._problem.objective import BP
from .._readers import read_fixings
from .._valuation.books import Progress
from .._valuation.desk import Desk, File, Trades, on_curve, open_desk, rolled
from .._valuation.doubts import relative_weights
from .._valuation.marks import Marks
from .._valuation.prices import naming, subtotals
from .._valuation.surface import Surface
from . import greeks, optimum
from .run import require_greeks

CAUSES = ["theta", "delta", "gamma", "vega", "cross", "new_trades", "unexplained"]


class Explanation(NamedTuple):
    """`trades` is explain.csv. `inputs` and `quotes` have each one's move and the profit from it."""

    title: str
    trades: pd.DataFrame
    subtotals: pd.DataFrame | None
    inputs: pd.DataFrame
    quotes: pd.DataFrame
    warnings: tuple[str, ...]


def _time_between(before: Calibration, after: Calibration) -> float:
    first, second = before.market.conventions, after.market.conventions
    for name in ("currency", "period", "backward_looking"):
        if str(getattr(first, name)).upper() != str(getattr(second, name)).upper():
            what = "currencies" if name == "currency" else f'indices ("{name}")'
            raise InputError(
                f"the two fits are in different {what}: {getattr(first, name)} and {getattr(second, name)}"
            )
    if first.today is None or second.today is None:
        raise InputError('explain needs the date of each fit; give "date" in market.json and calibrate again')
    if second.today < first.today:
        raise InputError(
            f"the fits are in the wrong order: the first is of {first.date}, and the second of {second.date}"
        )
    return (second.today - first.today).days * greeks.DAY


def _realised(first: jl.Curve, second: jl.Curve, wait: float) -> jl.Curve:
    """On the first curve's pillars: its own forwards for `wait` years, and then the second curve's."""
    times, later = np.asarray(first.times), np.asarray(second.times)
    shared = np.clip(times, wait, later[-1] + wait)

    def joined(old: Any, new: Any) -> np.ndarray:
        old, new = np.asarray(old), np.asarray(new)
        return (
            old
            * log_linear(later, new, shared - wait)
            * log_linear(times, old, np.asarray(wait))
            / log_linear(times, old, shared)
        )

    index = second.discounts if second.projection is None else second.projection
    projection = None if first.projection is None else joined(first.projection, index)
    return jl.Curve(times, joined(first.discounts, second.discounts), projection)


def _factors(curve: jl.Curve) -> np.ndarray:
    return np.concatenate(
        [np.asarray(part) for part in (curve.discounts, curve.projection) if part is not None]
    )


class _QuoteMoves(NamedTuple):
    """In bp, for each of the first day's quotes. `ignored` is what the second fit does not follow."""

    whole: np.ndarray
    ignored: np.ndarray


def _quote_moves(surface: Surface, later: Desk, wait: float) -> _QuoteMoves:
    """Beyond what theta holds: a cap's volatility at its strike, and a swaption's as its forward rolls.

    A quote that ends past the second fit's reach moves as the one with its label, or else by NaN. A
    quote that has become an outlier, or has gone, pulls on the model with that much less of its error.
    """
    assert later.fit is not None
    quotes, before = surface.quotes, surface.fit
    reach = min(float(later.model.horizon), later.source.curve.times.item(-1)) + SAME_TIME
    trades = [before.market.trades[row] for row in before.market.quotes.index.get_indexer(quotes.index)]
    forwards = host_strips(rolled(before.market.curve, wait), jl.Book(trades)).forward()
    rolls = (forwards - quotes["forward"]) * (quotes["instrument"] == "swaption")
    trades = [dataclasses.replace(t, strike=t.strike + roll) for t, roll in zip(trades, rolls, strict=True)]
    marks = Marks(later, [trade if trade.span[1] <= reach else None for trade in trades])
    by_label = later.fit.market.quotes.groupby("label")["vol"].mean()
    vols = np.array(quotes["label"].map(by_label))
    errors = np.zeros(len(vols))
    if (part := marks.books.vanilla) is not None:
        vols[part.rows] = part.vanillas(later.model, correction=marks.correction()).vol
        errors[part.rows] = vols[part.rows] - part.vanillas(later.model).vol
    weights = (
        pd.Series(relative_weights(marks.surface)).groupby(marks.surface.quotes["label"].to_numpy()).mean()
    )
    kept = weights.reindex(quotes["label"], fill_value=0.0).to_numpy() / relative_weights(surface)
    moves = vols - quotes["vol"].to_numpy(), errors * np.maximum(1 - kept, 0.0)
    return _QuoteMoves(*np.array(moves) / BP)


def _marks(desk: Desk, held: Portfolio, progress: Progress) -> np.ndarray:
    with naming(held, marks := Marks(desk, held.trades, progress)):
        return marks.prices(desk.model)


def _predicted(
    first: Desk, second: Desk, held: Portfolio, wait: float, warnings: list[str], progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The first day's marks and what their risk predicts: by trade, by curve input and by quote."""
    assert first.fit is not None
    objective, marks, model = (
        first.fit._setup.objective(first.fit.market),
        Marks(first, held.trades, progress),
        first.model,
    )
    optimum.prepare(first.fit, objective)
    marks.prepare(model)
    moved = on_curve(model, _realised(first.source.curve, second.source.curve, wait))
    # Delta is linear in rates, and so in the logarithms of the factors.
    curve_move = _factors(model.curve) * np.log(_factors(moved.curve) / _factors(model.curve))
    quotes = marks.surface.quotes
    moves = _quote_moves(marks.surface, second, wait)
    if (unknown := ~np.isfinite(moves).all(axis=0)).any():
        warnings.append(
            f"the second fit gives no volatility for {unknown.sum()} of the first's quotes, such as "
            f"{quotes['label'].iloc[int(unknown.argmax())]}: the profit from their moves is in `unexplained`"
        )
    quote_move, ignored = np.where(unknown, 0.0, moves)
    progress("the first day's risk")
    with naming(held, marks):
        today, then = marks.jacobians(model), marks.jacobians(moved, wait)
        before, on_moved, theta_only = today.price, marks.prices(moved), marks.prices(model, wait)
    try:
        response = optimum.response(first.fit, objective)
    except optimum.NoOptimum as error:
        warnings.append(f"delta and vega hold the first day's model, and move only its corrections: {error}")
        response = optimum.Refit(
            *(np.zeros((today.parameters.shape[1], len(m))) for m in (quote_move, curve_move))
        )
    refit = optimum.through_refit(marks, model, today, response)
    later = optimum.through_refit(marks, moved, then, response, wait)
    unfollowed = optimum.apart(marks, model, today)[1] @ response.quotes * ignored

    growth, by_factor = greeks.growth(model.curve, wait), today.factors + refit.factors
    table = pd.DataFrame(
        {
            "before": before,
            "theta": growth * theta_only - before,
            "delta": by_factor @ curve_move,
            "gamma": on_moved - before - today.factors @ curve_move,
            "vega": refit.quotes @ quote_move - unfollowed.sum(axis=1),
        },
        held.ids,
    )
    whole = growth * (
        then.price + later.factors @ curve_move + later.quotes @ quote_move - unfollowed.sum(axis=1)
    )
    table["cross"] = whole - table.sum(axis=1, skipna=False)

    by_input = greeks.shifted(model, first.source, 0.0).by_input
    input_move = np.linalg.lstsq(by_input, curve_move)[0]
    inputs = pd.DataFrame(
        {"input": first.source.labels, "move_bp": input_move, "delta": by_factor.sum(axis=0) @ by_input}
    )
    shown_move = np.where(unknown, np.nan, quote_move)
    by_quote = pd.DataFrame(
        {"quote": list(quotes["label"]), "move_bp": shown_move, "vega": refit.quotes.sum(axis=0)}
    )
    return (
        table,
        inputs.assign(pnl=inputs["delta"] * input_move),
        by_quote.assign(pnl=by_quote["vega"] * shown_move - unfollowed.sum(axis=0)),
    )


def _multiple(new: Trade | None, old: Trade | None) -> float | None:
    """How many of `old` make `new`, if they differ only in notional."""
    if new is None or old is None:
        return 1.0 if new is old else None
    is_same = old.notional and dataclasses.replace(new, notional=old.notional) == old  # type: ignore[type-var]
    return new.notional / old.notional if is_same else None


def _changed_book(
    first: Desk, second: Desk, held: Portfolio, kept: pd.Series, trades_after: Trades, progress: Progress
) -> tuple[pd.Series, Portfolio]:
    """The second day's marks. A row that is as it was keeps its dates and strike, and any other is new."""
    old, multiples = dict(zip(held.ids, held.trades, strict=True)), {}
    with contextlib.suppress(InputError):  # No row can be read as of the first day.
        again = first.read(trades_after, skip_bad=True)
        pairs = ((name, trade) for name, trade in zip(again.ids, again.trades, strict=True) if name in old)
        multiples = {name: size for name, trade in pairs if (size := _multiple(trade, old[name])) is not None}
    fresh = second.read(trades_after, skip_bad=True)
    if bad := [
        cause for cause in fresh.skipped if not any(f"(trade {name!r})" in cause for name in multiples)
    ]:
        raise InputError("\n".join(bad))
    fresh = fresh.without([row for row, name in enumerate(fresh.ids) if name in multiples], [])
    marks = dict(zip(fresh.ids, _marks(second, fresh, progress), strict=True))
    return pd.Series(
        {name: size * kept[name] for name, size in multiples.items()} | marks, dtype=float
    ), fresh


def explain(
    before: Calibration,
    after: Calibration,
    trades: Trades,
    trades_after: Trades | None,
    fixings: File | None,
    progress: Progress,
) -> Explanation:
    if not (isinstance(before, Calibration) and isinstance(after, Calibration)):
        raise InputError(f"explain takes two fits, got {before!r} and {after!r}")
    wait, first, second = (
        _time_between(before, after),
        open_desk(before, fixings=fixings),
        open_desk(after, fixings=fixings),
    )
    require_greeks(held := first.read(trades))
    older, cash = aged(held, before.market, after.market, read_fixings(fixings, after.market.conventions, []))
    older = second.within_reach(older)
    warnings = [f"{fit.market.name}: {warning}" for fit in (before, after) for warning in fit._all_warnings]
    warnings += older.warnings

    table, inputs, quotes = _predicted(first, second, held, wait, warnings, progress)
    progress("the second day's marks")
    kept = pd.Series(_marks(second, older, progress), held.ids)
    table = table.assign(after=kept, cash_flow=cash)
    labels = pd.DataFrame(held.labels, held.ids)
    if trades_after is not None:
        marks, fresh = _changed_book(first, second, held, kept, trades_after, progress)
        ids = list(dict.fromkeys([*held.ids, *marks.index]))
        table = table.reindex(ids, fill_value=0.0).assign(after=marks.reindex(ids, fill_value=0.0))
        labels = labels.combine_first(pd.DataFrame(fresh.labels, fresh.ids)).reindex(ids).fillna("")
        warnings += fresh.warnings
    table["new_trades"] = table["after"] - kept.reindex(table.index, fill_value=0.0)
    table["pnl"] = table["after"] - table["before"] + table["cash_flow"]
    table["unexplained"] = table["pnl"] - table[CAUSES[:-1]].sum(axis=1, skipna=False)
    table = table[["before", "after", "cash_flow", "pnl", *CAUSES]]
    return Explanation(
        title=f"Profit and loss from {before.market.conventions.date} to {after.market.conventions.date}",
        trades=table.rename_axis("id").reset_index(),
        subtotals=subtotals(table, {str(name): list(cells) for name, cells in labels.items()}),
        inputs=inputs,
        quotes=quotes,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def unexplained_share(trades: pd.DataFrame) -> float:
    """Of the gross profit and loss: the sums over the trades are of absolute values."""
    gross = (trades["pnl"] - trades["new_trades"]).abs().sum(skipna=False)
    return float(trades["unexplained"].abs().sum(skipna=False) / gross) if gross else 0.0

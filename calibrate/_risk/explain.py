"""The change in each trade's mark between two fits, split by the first day's risk.

Delta and vega are the first day's Greeks times the moves. The other causes are its marks in other states.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlibor.extend import Trade, padded_curve

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Conventions, Portfolio, aged
from .._marks.desk import Desk, File, Progress, Trades, open_desk
from .._marks.marks import Marks
from .._marks.pricing import Model
from .._marks.state import DAY, grown
from .._marks.valuation import marks_of
from .._readers import read_fixings
from .derivatives import first_derivatives
from .moves import correlation_moves, input_moves, quote_moves, realised
from .prices import subtotals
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


def require_same_index(first: Conventions, second: Conventions, both: str) -> None:
    for name in ("currency", "period", "backward_looking"):
        if str(getattr(first, name)).upper() != str(getattr(second, name)).upper():
            what = "currencies" if name == "currency" else f'indices ("{name}")'
            raise InputError(
                f"{both} are in different {what}: {getattr(first, name)} and {getattr(second, name)}"
            )


def time_between(before: Calibration, after: Calibration) -> float:
    require_same_index(first := before.market.conventions, second := after.market.conventions, "the two fits")
    if first.today is None or second.today is None:
        raise InputError('explain needs the date of each fit; give "date" in market.json and calibrate again')
    if second.today < first.today:
        raise InputError(
            f"the fits are in the wrong order: the first is of {first.date}, and the second of {second.date}"
        )
    return (second.today - first.today).days * DAY


def _marks(desk: Desk, held: Portfolio) -> pd.Series:
    return pd.Series(desk.checked(marks_of(desk, held.trades).today, held), held.ids)


def predicted(
    marks: Marks,
    greeks: dict[str, np.ndarray],
    second: Desk,
    held: Portfolio,
    wait: float,
    warnings: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The first day's marks and what they become as the state moves: by trade, curve input and quote."""
    state, source, labels = marks.state, marks.desk.source, marks.labels
    curve = realised(source.curve, second.source.curve, wait)
    by_input, (by_quote, seen) = input_moves(source, curve), quote_moves(marks, second, wait)
    if (unknown := np.isnan(by_quote)).any():
        warnings.append(
            f"the second fit gives no volatility for {unknown.sum()} of the first's quotes, such as "
            f"{labels.vols_bp[unknown.argmax()]}: the profit from their moves is in `unexplained`"
        )
    known, aged_state = np.where(unknown, 0.0, by_quote), state._replace(days=np.asarray(wait / DAY))
    moved = aged_state._replace(
        vols_bp=state.vols_bp + grown(known, len(state.vols_bp)),
        correlations=state.correlations + correlation_moves(marks, second),
    )
    on_curve = Model.of(marks.model.form.on(padded_curve(curve)))
    pulled = moved._replace(vols_bp=state.vols_bp + grown(seen, len(state.vols_bp)))
    before, older, curved, whole = (
        marks.desk.checked(marks(at, model), held)
        for model, at in (
            (marks.model, state),
            (marks.model, aged_state),
            (marks.followed(on_curve, state)[0], state),
            (marks.followed(on_curve, pulled)[0], moved),
        )
    )
    found = {name: marks.desk.checked(slopes, held) for name, slopes in greeks.items()}
    delta, vega = found["delta"] @ by_input, found["vega"] @ known
    causes = {"theta": older - before, "delta": delta, "gamma": curved - before - delta, "vega": vega}
    table = pd.DataFrame(
        {"before": before, **causes, "cross": whole - before - sum(causes.values())}, held.ids
    )
    inputs = pd.DataFrame(
        {"input": labels.rates_bp, "move_bp": by_input, "delta": found["delta"].sum(axis=0)}
    )
    quotes = pd.DataFrame({"quote": labels.vols_bp, "move_bp": by_quote, "vega": found["vega"].sum(axis=0)})
    return table, inputs.assign(pnl=inputs["delta"] * by_input), quotes.assign(pnl=quotes["vega"] * by_quote)


def _multiple(new: Trade | None, old: Trade | None) -> float | None:
    """How many of `old` make `new`, if they differ only in notional."""
    if new is None or old is None:
        return 1.0 if new is old else None
    is_same = old.notional and dataclasses.replace(new, notional=old.notional) == old  # type: ignore[type-var]
    return new.notional / old.notional if is_same else None


def _changed_book(
    first: Desk, second: Desk, held: Portfolio, kept: pd.Series, trades_after: Trades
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
    marks = {name: size * kept[name] for name, size in multiples.items()} | dict(_marks(second, fresh))
    return pd.Series(marks, dtype=float), fresh


def explain(
    before: Calibration,
    after: Calibration,
    trades: Trades,
    trades_after: Trades | None,
    fixings: File | None,
    choices: tuple[Sequence[str], Sequence[str]],
    progress: Progress,
) -> Explanation:
    if not (isinstance(before, Calibration) and isinstance(after, Calibration)):
        raise InputError(f"explain takes two fits, got {before!r} and {after!r}")
    wait = time_between(before, after)
    first, second = (
        open_desk(fit, fixings=fixings).with_quotes(*choices, strict=False) for fit in (before, after)
    )
    known = {label for fit in (before, after) for label in fit.market.quotes["label"][fit._fitted.index]}
    if unknown := {*choices[0], *choices[1]} - known:
        raise InputError(f"neither fit has the quote {min(unknown)!r}")
    require_greeks(held := first.read(trades))
    older, cash = aged(held, before.market, after.market, read_fixings(fixings, after.market.conventions, []))
    older = second.within_reach(older)
    days = (before, first), (after, second)
    warnings = [f"{fit.market.name}: {warning}" for fit, desk in days for warning in desk.warnings]
    warnings += older.warnings

    progress("the first day's risk")
    if why := (own := marks_of(first, held.trades, follow=True)).why_held:
        warnings.append(f"delta and vega hold the first day's model, and move only its corrections: {why}")
    table, inputs, quotes = predicted(own, first_derivatives(own), second, held, wait, warnings)
    progress("the second day's marks")
    kept = _marks(second, older)
    table = table.assign(after=kept, cash_flow=cash)
    labels = pd.DataFrame(held.labels, held.ids)
    if trades_after is not None:
        marks, fresh = _changed_book(first, second, held, kept, trades_after)
        ids = list(dict.fromkeys([*held.ids, *marks.index]))
        table = table.reindex(ids, fill_value=0.0).assign(after=marks.reindex(ids, fill_value=0.0))
        labels = labels.combine_first(pd.DataFrame(fresh.labels, fresh.ids)).reindex(ids).fillna("")
        warnings += fresh.warnings
    table["new_trades"] = table["after"] - kept.reindex(table.index, fill_value=0.0)
    table["pnl"] = table["after"] - table["before"] + table["cash_flow"]
    table["unexplained"] = table["pnl"] - table[CAUSES[:-1]].sum(axis=1, skipna=False)
    table = table[["before", "after", "cash_flow", "pnl", *CAUSES]]
    currency = before.market.conventions.currency or ""
    dates = before.market.conventions.date, after.market.conventions.date
    return Explanation(
        title=f"Profit and loss{currency and ' in '}{currency} from {dates[0]} to {dates[1]}",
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

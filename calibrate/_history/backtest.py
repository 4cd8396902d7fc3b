"""A book walked through a history, using on each day only what was known then."""

import collections
import dataclasses
import hashlib
import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._fit import store
from .._fit.descend import OPTIMIZERS
from .._fit.options import define
from .._fit.result import Calibration
from .._fit.run import run
from .._market import Conventions, Market, Portfolio, aged
from .._marks.desk import File, Progress
from .._readers import History, read_fixings, read_trades
from .._risk.run import require_greeks
from .days import Day
from .slips import without_slips
from .trading import Position, without
from .var import profits, tail

CONFIDENCE, WINDOW = 0.95, 60
COLUMNS = ["date", "id", "mark", "pnl", "hedged_pnl", "unexplained"]
_MAX_STEPS, _NO_HEDGES = 1000, Portfolio([], [], [], [])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BacktestTables:
    """The content of a `Backtest`, which describes it."""

    trades: pd.DataFrame
    days: pd.DataFrame
    warnings: tuple[str, ...]
    _instruments: list[str]
    _conventions: Conventions

    @property
    def unexplained_share(self) -> float:
        """Of the gross profit and loss, trade by trade and day by day."""
        return float(self.trades["unexplained"].abs().sum() / (self.trades["pnl"].abs().sum() or 1.0))

    @property
    def breaches(self) -> tuple[int, float]:
        """The days whose loss was above the day before's value at risk, and how many were expected."""
        tested = self.days.dropna(subset="var")
        return int((tested["pnl"] < -tested["var"]).sum()), (1 - CONFIDENCE) * len(tested)

    @property
    def by_trade(self) -> pd.DataFrame:
        """Each trade's whole profit, the root mean square of its daily profits, and its unexplained share."""
        days = self.trades[self.trades["pnl"] != 0].set_index("id")
        sums, gross, squares = (
            x.groupby("id").sum(numeric_only=True)
            for x in (days, days[COLUMNS[2:]].abs(), days[COLUMNS[2:]] ** 2)
        )
        daily = np.sqrt(squares.div(days.groupby("id").size(), axis=0))
        table = sums[["pnl", "hedged_pnl"]].assign(
            daily_pnl=daily["pnl"],
            daily_hedged_pnl=daily["hedged_pnl"],
            unexplained_share=gross["unexplained"] / gross["pnl"],
        )
        table = table.reindex(self.trades["id"].unique())
        table.insert(0, "instrument", self._instruments)
        return table.reset_index()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _fitted(market: Market, before: Calibration | None, model: str | None) -> Calibration:
    """From the day before, or afresh if that does not converge."""
    fit = run(define(market, model=model, start=before), OPTIMIZERS[0], _MAX_STEPS, 1, None)
    if fit.converged or before is None:
        return fit
    fresh = _fitted(market, None, model)
    return fresh if fresh.converged else fit


def _value_at_risk(position: Position, days: list[Day]) -> float | None:
    if len(days) <= WINDOW:
        return None
    moves, _ = without_slips([after.since(before) for before, after in itertools.pairwise(days)])
    pnl = profits(position.marks, moves)[:, : len(position.book.ids)].sum(axis=1)
    return -pnl[tail(pnl, CONFIDENCE)[0]] if np.isfinite(pnl).all() else None


def _of_day(position: Position, before: Calibration | None, trades: pd.DataFrame) -> dict[str, Any]:
    fit, gross = position.fit, trades["mark"].abs().sum()
    moves = 0 * fit._setup.unknowns if before is None else fit._setup.unknowns - before._setup.unknowns
    return {
        "rmse_bp": fit.rmse_bp,
        "converged": fit.converged,
        "steps": len(fit._history) - 1,
        "parameter_jump": float(np.sqrt(np.mean(moves**2))),
        "mark_jump": float(trades["unexplained"].abs().sum() / gross) if gross else 0.0,
        **{name: trades[name].sum() for name in COLUMNS[2:]},
    }


def backtest(
    history: History,
    trades: File,
    hedges: File | None,
    fixings: File | None,
    model: str | None,
    saved: str | None,
    save: Callable[[str], None],
    progress: Progress,
) -> BacktestTables:
    """After each day it gives `save` a text, from which a later run on the same inputs goes on."""
    markets, warnings = iter(history), list[str]()
    market = next(markets)
    book = read_trades(trades, market.conventions, market.curve, fixings=fixings)
    require_greeks(book)
    rates = read_fixings(fixings, market.conventions, warnings)
    offered = hedges is None or read_trades(hedges, market.conventions, market.curve, notional=1.0).trades
    key, instruments = _digest(book.ids, book.trades, offered, model), book.instruments
    state = json.loads(saved) if saved else {"days": []}
    done: list[dict[str, Any]] = state["days"]
    days: collections.deque[Day] = collections.deque(maxlen=WINDOW + 1)
    position, previous, var, count = None, market, None, 0

    for count, market in enumerate(itertools.chain([market], markets), start=1):  # noqa: B020
        past = list(days)
        days.append(day := Day.of(market))
        known = {date: rate for date, rate in rates.items() if date <= day.date}
        key = _digest(key, day.date, day.inputs["value"].tolist(), day.quotes["value"].to_dict(), known)
        progress(f"{day.date}, day {count} of {len(history.dates)}")
        if count <= len(done):
            if done[count - 1]["key"] != key:
                progress("the inputs have changed since the saved run, so it starts again")
                return backtest(history, trades, hedges, fixings, model, None, save, progress)
            book, previous = (
                aged(without(book, done[count - 1]["closed"]), previous, market, known)[0],
                market,
            )
            continue
        if position is None and done:
            position = Position(store.from_text(state["fit"], "the saved backtest"), book, hedges, _NO_HEDGES)
        if position is None:
            position, before, closed = (
                Position(_fitted(market, None, model), book, hedges, _NO_HEDGES),
                None,
                list[int](),
            )
            table = pd.DataFrame({"mark": position.values[: len(book.ids)]}).reindex(
                columns=COLUMNS[2:], fill_value=0.0
            )
        else:
            before, var = position.fit, _value_at_risk(position, past)
            position, table, closed = position.next(_fitted(market, before, model), hedges, known)
        marks = position.marks
        said = [*position.fit.warnings, *filter(None, [marks.why_held]), *marks.quoted.warnings]
        said += [f"{book.ids[row]!r} was exercised the day before, and closed at its mark" for row in closed]
        summary = {"date": str(day.date), **_of_day(position, before, table), "var": var}
        done.append(
            {"key": key, "closed": closed, "said": said, "day": summary, "trades": table.to_numpy().tolist()}
        )
        save(json.dumps({"days": done, "fit": store.text(position.fit)}))

    done = done[:count]
    if len(done) < 2:
        raise InputError("\n".join([f"{history.name}: fewer than two days can be read", *history.warnings]))
    rows = [
        [one["day"]["date"], name, *row]
        for one in done
        for name, row in zip(book.ids, one["trades"], strict=True)
    ]
    warnings += [*book.warnings, *history.warnings]
    warnings += [f"{one['day']['date']}: {text}" for one in done for text in one["said"]]
    table = pd.DataFrame([one["day"] for one in done]).astype({"var": float})
    return BacktestTables(
        pd.DataFrame(rows, columns=COLUMNS),
        table,
        tuple(dict.fromkeys(warnings)),
        instruments,
        market.conventions,
    )

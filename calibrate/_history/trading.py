"""One day of a backtest: the book's marks and hedges, and what they earn by the next day."""

import dataclasses
import datetime
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxlibor.extend import SAME_TIME

from .._fit.result import Calibration
from .._market import Portfolio, aged
from .._marks.desk import File, open_desk
from .._marks.valuation import marks_of
from .._risk.derivatives import first_derivatives
from .._risk.explain import predicted, time_between
from .._risk.hedging import hedge_notionals

# Without a file of hedges: par swaps, and straddles at the money, as far as the curve and the model go.
_SWAPS, _EXPIRIES, _TENORS = (
    (1, 2, 3, 5, 7, 10, 15, 20, 30),
    ("3M", "1Y", "2Y", "5Y", "10Y"),
    (1, 2, 5, 10, 20),
)
USUAL_HEDGES = pd.DataFrame(
    [["payer_swap", "", f"{tenor}Y", "ATM"] for tenor in _SWAPS]
    + [["straddle", expiry, f"{tenor}Y", "ATM"] for expiry, tenor in itertools.product(_EXPIRIES, _TENORS)],
    columns=["instrument", "expiry", "tenor", "strike"],
)


def _joined(*books: Portfolio) -> Portfolio:
    columns = (
        [item for book in books for item in vars(book)[name]]
        for name in ("ids", "trades", "places", "instruments")
    )
    return Portfolio(*columns)  # type: ignore[arg-type]


class Position:
    """The book on one day. Its marks also cover the `old` hedges, and the new ones, struck today."""

    def __init__(self, fit: Calibration, book: Portfolio, hedges: File | None, old: Portfolio):
        self.fit, self.desk, self.book = fit, open_desk(fit).with_quotes(), book
        offered = self.desk.read(USUAL_HEDGES if hedges is None else hedges, 1.0, skip_bad=hedges is None)
        units = [trade and dataclasses.replace(trade, notional=1.0) for trade in offered.trades]
        self.hedges = dataclasses.replace(offered, trades=units)
        self._held = _joined(self.desk.within_reach(book), old, self.hedges)
        self.marks = marks_of(self.desk, self._held.trades, follow=True)
        self.values = self.desk.checked(self.marks.today, self._held)

    def exercised(self, wait: float) -> list[int]:
        """The trades whose marks say that they are to be exercised, or called, before the next day."""
        choices: dict[int, list[Any]] = {}
        for row, trade in enumerate(self.book.trades):
            dates = trade.exercise_dates() if hasattr(trade, "exercise_dates") else ()
            is_option = trade is not None and not trade.resolve().options if dates else False
            # An option's last date is settled as a European's is.
            if dates and dates[0] < wait - SAME_TIME and not (is_option and len(dates) == 1):
                unit = dataclasses.replace(trade, notional=1.0)
                choices[row] = [dataclasses.replace(unit, exercises=own) for own in (dates[:1], dates[1:])]
        if not choices:
            return []
        trades = [trade for pair in choices.values() for trade in pair]
        now, later = marks_of(self.desk, trades).today.reshape(-1, 2).T
        holders = [pair[0].resolve().exercises[0].weight for pair in choices.values()]
        return [row for row, gain in zip(choices, (now - later) * holders, strict=True) if gain > 1e-9]

    def next(
        self, fit: Calibration, hedges: File | None, fixings: Mapping[datetime.date, float]
    ) -> tuple["Position", pd.DataFrame, list[int]]:
        """The next day's position; each trade's day; and the trades that were closed at their marks."""
        wait, count = time_between(self.fit, fit), len(self.book.ids)
        closed = self.exercised(wait)
        (book, cash), (old, paid) = (
            aged(held, self.fit.market, fit.market, fixings)
            for held in (without(self.book, closed), self.hedges)
        )
        after, own = Position(fit, book, hedges, old), slice(-len(old.ids), None)
        cash[closed] = self.values[closed]
        pnl = after.values[:count] + cash - self.values[:count]
        of_hedges = after.values[count : count + len(old.ids)] + paid - self.values[own]

        greeks = first_derivatives(self.marks)
        causes = predicted(self.marks, greeks, after.desk, self._held, wait, [])[0]
        explained = np.array(causes.drop(columns="before").sum(axis=1, skipna=False))[:count]
        delta, vega, hedged = greeks["delta"], greeks["vega"], pnl.copy()
        explained[closed] = 0.0
        for row in (row for row, trade in enumerate(self.book.trades) if trade and row not in closed):
            sizes = hedge_notionals(
                self.hedges,
                self.marks.quoted.table,
                self.desk.source.times,
                (delta[row], vega[row]),
                (delta[own], vega[own]),
                [],
            )
            hedged[row] += sizes @ of_hedges
        columns = {
            "mark": after.values[:count],
            "pnl": pnl,
            "hedged_pnl": hedged,
            "unexplained": pnl - explained,
        }
        return after, pd.DataFrame(columns), closed


def without(book: Portfolio, closed: list[int]) -> Portfolio:
    return dataclasses.replace(book, trades=[None if k in closed else x for k, x in enumerate(book.trades)])

"""Historical value at risk: the marks in today's state after each past day's move."""

import dataclasses
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._market import Conventions, Portfolio
from .._marks.desk import Desk, Progress
from .._marks.marks import Marks
from .._marks.valuation import marks_of
from .._problem.objective import BP
from .._readers import History
from .._risk.explain import require_same_index
from .._runtime import together
from .days import Day, Today
from .slips import named, without_slips

PORTFOLIO = "portfolio"
_WORST_DAYS, _LONGEST_GAP = 10, 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VarTables:
    """The content of a `ValueAtRisk`, which describes it."""

    var: pd.DataFrame
    scenarios: pd.DataFrame
    by_trade: pd.DataFrame
    contributions: pd.DataFrame
    worst_days: pd.DataFrame
    slips: pd.DataFrame
    warnings: tuple[str, ...]
    _conventions: Conventions


def tail(pnl: np.ndarray, confidence: float) -> tuple[int, np.ndarray]:
    """The day at the quantile, and the weight of each day in the mean of the worst 1 - confidence of them."""
    order, count = np.argsort(pnl, kind="stable"), round((1 - confidence) * len(pnl), 9)
    weights = np.zeros(len(pnl))
    weights[order] = np.clip(count - np.arange(len(pnl)), 0.0, 1.0) / count
    return order[math.ceil(count) - 1], weights


def profits(marks: Marks, moves: Sequence[Day]) -> np.ndarray:
    """With a row for each move, and a column for each trade."""
    today, now = Today(marks), marks.today
    return np.array(together(lambda move: marks(today.after(move)) - now, moves))


def _require_enough(name: str, count: int, confidences: Sequence[float]) -> None:
    if not confidences or not all(0.5 <= level < 1 for level in confidences):
        raise InputError(f"a confidence must be from 0.5 to under 1, such as 0.99; got {list(confidences)}")
    if count < (needed := math.ceil(round(1 / (1 - max(confidences)), 6))):
        raise InputError(
            f"{name}: {count} daily moves are too few for a confidence of {max(confidences):g}, which needs "
            f"{needed}. Give more days, or a lower --confidence"
        )


def _largest(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    label = str(table["value"].abs().idxmax())
    return f"{label} {table['value'][label] / BP:+.1f}"


def _what_moved(move: Day) -> dict[str, object]:
    return {
        "rates_bp": move.inputs["value"].mean() / BP,
        "vols_bp": move.quotes["value"].mean() / BP,
        "largest_rate_move": _largest(move.inputs),
        "largest_vol_move": _largest(move.quotes),
    }


def _doubts(marks: Marks, days: list[Day]) -> list[str]:
    dates, today = [day.date for day in days], marks.desk.conventions.today
    found = [
        f"the history has no day between {first} and {second}, and that whole move counts as one day's"
        for first, second in itertools.pairwise(dates)
        if (second - first).days > _LONGEST_GAP
    ]
    if today is not None and dates[-1] > today:
        found.append(f"the history runs to {dates[-1]}, past the fit's date; --to {today} leaves that out")
    for kind in set(marks.quoted.table["instrument"]) - {kind for day in days for kind in day.quotes["kind"]}:
        found.append(f"the history quotes no {kind}s, so those move as its other quotes do")
    return found


def value_at_risk(
    desk: Desk, held: Portfolio, history: History, confidences: Sequence[float], progress: Progress
) -> VarTables:
    require_same_index(desk.conventions, history.conventions, f"the fit and the history {history.name}")
    _require_enough(history.name, len(history.dates) - 1, confidences)
    progress("reading the history, and the fit's response to the market")
    # The first is all Python and the second mostly compiled, so they share two cores well.
    jobs: list[Any] = [lambda: list(map(Day.of, history)), lambda: marks_of(desk, held.trades, follow=True)]
    days, marks = together(operator.call, jobs)
    _require_enough(history.name, len(days) - 1, confidences)
    moves, slips = without_slips([after.since(before) for before, after in itertools.pairwise(days)])
    warnings = [*desk.warnings, *held.warnings, *history.warnings]
    warnings += [*_doubts(marks, days), *named(slips)]
    if why := marks.why_held:
        warnings.append(f"the parameters are held, and only the corrections follow the market: {why}")

    progress(f"the marks after each of {len(moves)} moves")
    now, pnl = desk.checked(marks.today, held), profits(marks, moves)
    for day, row in np.argwhere(~np.isfinite(pnl))[:1]:
        raise InputError(
            f"{held.places[row]} (trade {held.ids[row]!r}): it has no mark after the move of "
            f"{moves[day].date}, since the curve or the model does not exist there"
        )

    total, dates = pnl.sum(axis=1), pd.Index([move.date for move in moves], name="date")
    books = np.array(next((cells for name, cells in held.labels.items() if name.lower() == "book"), []))
    sums = [
        (PORTFOLIO, total),
        *((book, pnl[:, books == book].sum(axis=1)) for book in dict.fromkeys(books.tolist())),
    ]
    rows = [
        (book, level, -own[day], -weights @ own)
        for book, own in sums
        for level in confidences
        for day, weights in [tail(own, level)]
    ]
    day, weights = tail(total, confidences[0])
    alone = [-own[tail(own, confidences[0])[0]] for own in pnl.T]
    shares = {"mark": now, "var": -pnl[day], "expected_shortfall": -weights @ pnl, "var_alone": alone}
    worst = [
        {"date": dates[k], "pnl": total[k], **_what_moved(moves[k])} for k in np.argsort(total)[:_WORST_DAYS]
    ]
    return VarTables(
        var=pd.DataFrame(rows, columns=["book", "confidence", "var", "expected_shortfall"]),
        scenarios=pd.DataFrame({"date": dates, "pnl": total}),
        by_trade=pd.DataFrame(pnl, dates, held.ids),
        contributions=pd.DataFrame({"id": held.ids, "instrument": held.instruments, **shares}),
        worst_days=pd.DataFrame(worst),
        slips=slips,
        warnings=tuple(dict.fromkeys(warnings)),
        _conventions=desk.conventions,
    )

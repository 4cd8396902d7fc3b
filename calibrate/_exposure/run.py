"""Exposure profiles and CVA for each netting set, on one set of paths."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxlibor.extend import SAME_TIME

from .._errors import InputError
from .._fit.families import check_count
from .._market import Conventions, Portfolio
from .._market.schedules import schedules
from .._marks.desk import Desk, Progress
from .._marks.marks import Marks
from .._marks.valuation import marks_of
from .._risk.derivatives import by_measure
from .._risk.run import require_greeks
from .._risk.terms import span
from .._runtime import compiled
from .._text import Style, at, clean, tenors
from . import cva
from .netting import PORTFOLIO, NettingSet, in_parts, netting_sets, path_times, simulated

COLUMNS = ["netting_set", "time", "discounted_epe", "discounted_ene", "pfe_95", "pfe_99", "stderr"]
_USUAL_DATES, _MOST_DATES, _LEAST_PATHS = 40, 400, 500
# All the paths' states are in memory at once: so many take about 1 GB.
_MOST_STATES = 16_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ExposureTables:
    """The content of an `Exposure`, which describes it."""

    profiles: pd.DataFrame
    cva: pd.DataFrame | None
    paths: int
    warnings: tuple[str, ...]
    _conventions: Conventions


def _last_payment(desk: Desk, held: Portfolio) -> float:
    """A swap needs no model today, but on a path it does."""
    horizon, faults = float(desk.model.horizon), []
    for place, name, trade in zip(held.places, held.ids, held.trades, strict=True):
        if trade is not None and trade.family == "payoff":
            faults.append(
                f"{place} (trade {name!r}): a Payoff's payments have no dates, so it has no exposure"
            )
        elif trade is not None and trade.span[1] > horizon + 7 / 365:
            advice = f"; calibrate again with --horizon {math.ceil(trade.span[1])}Y" * (desk.fit is not None)
            faults.append(
                f"{place} (trade {name!r}): it runs past the model's horizon of {horizon:g} years{advice}"
            )
    if faults or not any(held.trades):
        raise InputError("\n".join(faults) or "every trade has expired")
    return min(max(span(trade)[1] for trade in held.trades if trade), horizon)


def _dates(desk: Desk, given: Any, last: float) -> np.ndarray:
    """By default whole quarters, evenly spaced up to the last payment."""
    if given is None:
        step = math.ceil(4 * last / _USUAL_DATES - 0.05) / 4 if last > 3 else 1 / 12
        return np.minimum(
            step * np.arange(1, max(math.ceil(last / step - 0.05), 1) + 1), float(desk.model.horizon)
        )
    with at("dates"):
        style, calendar = Style(told_day_first=desk.conventions.day_first), schedules(desk.conventions)
        whens = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        times = np.unique(
            [
                x if isinstance(x, float | int) else calendar.time(tenors.when(str(x), style, "date"))
                for x in whens
            ]
        )
        if not (
            0 < len(times) <= _MOST_DATES and 0 <= times[0] <= times[-1] <= desk.model.horizon + SAME_TIME
        ):
            horizon = float(desk.model.horizon)
            raise ValueError(
                f"give up to {_MOST_DATES}, from today to the model's horizon, {horizon:g} years"
            )
    return times.astype(float)


def _profile(own: NettingSet) -> np.ndarray:
    """The columns after the time. With jumps each path has a weight, which the quantiles need."""
    values = own.values()
    positive, negative = (own.discount * np.maximum(sign * values, 0.0) for sign in (1, -1))
    quantiles = np.quantile(values.clip(0.0), [0.95, 0.99], axis=1, weights=own.weight, method="inverted_cdf")
    stderr = positive.std(axis=1, ddof=1) / math.sqrt(values.shape[1])
    return np.column_stack([positive.mean(axis=1), negative.mean(axis=1), *quantiles, stderr])


def _spreads(credit: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    known = {clean(str(name)): rows for name, rows in credit.groupby("counterparty")}
    if list(names) == [PORTFOLIO] and len(known) == 1:
        return dict(zip(names, known.values(), strict=True))
    if missing := [name for name in names if clean(name) not in known]:
        raise InputError(f"the credit spreads have no counterparty {', '.join(map(repr, missing[:10]))}")
    return {name: known[clean(name)] for name in names}


def _market_slopes(desk: Desk, warnings: list[str]) -> tuple[Marks, np.ndarray]:
    marks = marks_of(desk.with_quotes(), [], corrects=False, follow=True)
    if why := marks.why_held:
        warnings.append(f"the CVA has no vega, and its delta holds the parameters: {why}")
    return marks, cva.model_by_market(marks)


def exposure(
    desk: Desk,
    held: Portfolio,
    given: Iterable[Any] | None,
    count: int,
    credit: pd.DataFrame | None,
    greeks: bool,
    progress: Progress,
) -> ExposureTables:
    check_count("paths", count, _LEAST_PATHS, _MOST_STATES // 64)
    warnings = [*desk.warnings, *held.warnings, *(() if credit is None else credit.attrs["warnings"])]
    sets, last = netting_sets(held, warnings), _last_payment(desk, held)
    dates, (ends, middles) = _dates(desk, given, last), cva.intervals(last)
    spreads = {} if credit is None else _spreads(credit, sets)
    if greeks := greeks and credit is not None:
        require_greeks(held)
    books = {name: list(in_parts([held.trades[row] for row in rows])) for name, rows in sets.items()}
    every = [book for own in books.values() for book in own]
    grids = [path_times(every, own) for own in (dates, middles)[: 1 + bool(spreads)]]
    if count * (most := max(map(len, grids))) > _MOST_STATES:
        raise InputError(
            f"{count:,} paths of {most} times would not fit in memory; take {_MOST_STATES // most:,} or fewer"
        )
    model = Marks(desk, []).model

    def each(times: np.ndarray, dates: np.ndarray, what: str) -> Iterable[tuple[str, NettingSet]]:
        paths = compiled(simulated)(model.form, times, np.zeros(count))
        for number, (name, own) in enumerate(books.items(), start=1):
            progress(f"{what}, netting set {number} of {len(books)}")
            yield name, NettingSet(own, f"the trades of {name!r}", paths, dates)

    profiles = [
        (name, t, *row)
        for name, own in each(grids[0], dates, "exposure")
        for t, row in zip(dates, _profile(own), strict=True)
    ]
    rows = []
    if greeks:
        marks, by_market = _market_slopes(desk, warnings)
    for name, own in each(grids[-1], middles, "CVA") if spreads else ():
        found, cotangents = cva.cva(own, spreads[name], ends)
        if greeks:
            slopes = by_measure(marks, (by_market @ cva.gradient(own, cotangents, model, grids[-1]))[None])
            for (measure, (values,)), labels in zip(slopes.items(), marks.labels, strict=False):
                if measure == "delta" or marks.follows:
                    found |= {
                        (measure, label): found.get((measure, label), 0.0) + x
                        for label, x in zip(labels, values, strict=True)
                    }
        rows += [(name, *bucket, value) for bucket, value in found.items()]
    table = pd.DataFrame(rows, columns=["netting_set", "measure", "bucket", "value"]) if spreads else None
    return ExposureTables(
        pd.DataFrame(profiles, columns=COLUMNS),
        table,
        count,
        tuple(dict.fromkeys(warnings)),
        desk.conventions,
    )

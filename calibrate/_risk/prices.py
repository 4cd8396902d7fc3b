"""The table of prices and marks, with their forwards, volatilities and notes."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import TIME_VALUE_FLOOR, bachelier_time_value, host_strips, solve_volatility, total

from .._errors import InputError
from .._market import Portfolio
from .._marks.marks import Marks
from .._marks.notes import NotePart
from .._marks.parts import Found, Inputs
from .._problem.objective import BP
from .doubts import doubts
from .notes import outside_quotes, whose_correlation

_VOLS = {"price": "normal_vol_bp", "mark": "mark_vol_bp"}


def _by_method(table: pd.DataFrame, held: Portfolio, marks: Marks, rows: np.ndarray, method: Any) -> None:
    book = jl.Book(held.trades[row] for row in rows)
    chosen = None if book.is_simulated and not isinstance(method, jl.MonteCarlo) else method
    try:
        value = jl.value(marks.desk.model, book, method=chosen)
    except ValueError as error:
        found = re.match(r"trade (\d+)(:?) ", str(error))
        row = rows[int(found[1]) if found else 0]
        cause = "it " * (not found[2]) + str(error)[found.end() :] if found else error
        raise InputError(f"{held.places[row]} (trade {held.ids[row]!r}): {cause}") from None
    table.loc[rows, "price"] = np.asarray(value.price)
    if book.is_simulated or isinstance(method, jl.MonteCarlo | jl.CorrectedFourier):
        table.loc[rows, "stderr"] = np.asarray(value.stderr)
    if isinstance(chosen, jl.Edgeworth):
        table.loc[rows, "unreliable"] = np.asarray(chosen.unreliable(marks.desk.model, book))


def _of_coupons(part: Any, found: Found, gaps: np.ndarray) -> tuple[Any, ...]:
    """Each trade's forward with convexity, and its flat volatilities at these `gaps` from its coupons."""
    terms, own = part.coupons, found.coupons
    options = own.annuity * (terms.calls + terms.puts)
    weight = own.annuity * np.maximum(terms.calls, terms.puts)

    def by_trade(values: np.ndarray) -> Any:
        return total(values, terms.trade, len(part.rows))

    def value(vol: Any) -> Any:
        deviation = vol[terms.trade] * own.root_time
        return by_trade(options * bachelier_time_value(own.mean, terms.strike, deviation))

    time_value, guess = by_trade(options * own.time_value), np.full(len(part.rows), 100 * BP)
    with np.errstate(invalid="ignore"):
        vols = [solve_volatility(value, time_value + gap, guess) / BP for gap in gaps]  # type: ignore[arg-type]
        return by_trade(weight * own.mean) / by_trade(weight), *vols


def _describe(table: pd.DataFrame, part: Any, found: Found, curve: jl.Curve, name: str) -> None:
    """The forwards, and the flat volatilities of the `price` or the `mark`. A swap or a collar has none."""
    rows, book, strip = part.rows, part.book, host_strips(curve, part.book)
    units = np.where(book.notional == 0, 1.0, book.notional)
    gaps = table.loc[rows, ["price", "mark"]].sub(found.value[: len(rows)], axis=0).div(units, axis=0)
    table.loc[rows, "forward"] = strip.forward()
    if found.options is not None:
        value = book.by_trade((found.marked or found.options).time_value) + gaps[name].to_numpy()
        vols = np.where(value > TIME_VALUE_FLOOR * strip.annuity, strip.implied(value) / BP, np.nan)
        is_long = strip.is_vanilla & (total(1.0 * (strip.weight < 0), strip.trade, len(rows)) == 0)
        table.loc[rows, _VOLS[name]] = vols
        table.loc[rows[is_long], f"{name} time value"] = (value / strip.annuity.clip(1e-300))[is_long]
    if found.coupons is not None:
        columns = np.transpose(_of_coupons(part, found, gaps.to_numpy().T))
        is_cms = np.isfinite(columns[:, 0])
        table.loc[rows[is_cms], ["forward", *_VOLS.values()]] = columns[is_cms]


def price_table(held: Portfolio, marks: Marks, method: Any = None) -> pd.DataFrame:
    """The prices under the fit's own parameters, the user's labels, and the marks if there are any."""
    desk, curve, parts = marks.desk, marks.model.form.curve, marks.parts
    columns = ["forward", "stderr", "mark", "price time value", *_VOLS.values()]
    table = pd.DataFrame(np.nan, range(len(held.ids)), columns).assign(price=0.0, unreliable=False)
    if marks.corrects:
        # Their marks are no correction of the model's prices, which need parts of their own.
        apart = [trade if trade and trade.family in ("cms", "note") else None for trade in held.trades]
        parts = [part for part in parts if not all(apart[row] for row in part.rows)]
        parts += marks.parts_of(apart, corrects=False)
    for part in parts:
        rows, found = part.rows, part.found(Inputs(marks.model))
        table.loc[rows, "price"] = found.value[: len(rows)]
        table.loc[rows, "stderr"] = found.stderr[: len(rows)] if part.is_simulated else np.nan
        if method is not None:
            _by_method(table, held, marks, rows, method)
        if not isinstance(part, NotePart):
            _describe(table, part, found, curve, "price")
    if marks.corrects:
        today, table["mark"] = marks.inputs(marks.state), 0.0
        for part in marks.parts:
            rows, found = part.rows, part.found(today)
            table.loc[rows, "mark"] = marks.with_targets(part, found.value, today.targets_bp)[: len(rows)]
            if found.marked is not None:
                _describe(table, part, found, curve, "mark")
    desk.checked(table[["price", "mark"] if marks.corrects else ["price"]].to_numpy(), held)

    time_value = table["price time value"]
    flags = {
        "no implied volatility: the price is below intrinsic value": time_value < -TIME_VALUE_FLOOR,
        "no implied volatility: it has no time value": time_value.abs() <= TIME_VALUE_FLOOR,
        "the Edgeworth series is unreliable here": table["unreliable"],
    }
    notes = [
        [[note] * bool(note) for note in held.notes],
        *([[note] * is_so for is_so in mask] for note, mask in flags.items()),
    ]
    if (fit := marks.desk.fit) is not None:
        notes += [
            outside_quotes(fit.market, held.trades, table["forward"].to_numpy()),
            whose_correlation(fit, marks),
        ]
    if marks.corrects:
        notes.append(doubts(marks, today))
    shown = table[["price", "forward", "normal_vol_bp", "stderr"]]
    shown.insert(0, "id", held.ids)
    shown = shown.assign(note=["; ".join(itertools.chain(*each)) for each in zip(*notes, strict=True)])
    return shown.assign(**label_columns(held, shown), mark=table["mark"], mark_vol_bp=table["mark_vol_bp"])


def label_columns(held: Portfolio, table: pd.DataFrame) -> dict[str, list[str]]:
    """The user's labels, under names that no result has."""
    taken = {*table.columns, "mark", "mark_vol_bp"}
    return {f"{name} (given)" if name in taken else name: cells for name, cells in held.labels.items()}


def subtotals(values: pd.DataFrame, labels: Mapping[str, list[str]]) -> pd.DataFrame | None:
    """Sums for each value of each label that several trades share, as `label, value, trades` and the sums."""
    tables = [
        values.assign(trades=1).groupby(np.array(cells), sort=False).sum(min_count=1)[["trades", *values]]
        .rename_axis("value").reset_index().assign(label=name)
        for name, cells in labels.items()
        if len(set(cells)) < len(cells) or name.lower() in ("book", "counterparty")
    ]  # fmt: skip
    return pd.concat(tables, ignore_index=True)[["label", "value", "trades", *values]] if tables else None

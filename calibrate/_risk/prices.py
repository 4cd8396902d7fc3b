"""`price`: a file of trades, valued on a fit or a bare model."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import (
    TIME_VALUE_FLOOR,
    bachelier_time_value,
    host_strips,
    solve_volatility,
    swaps,
    total,
)

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Portfolio
from .._marks import pricing
from .._marks.desk import File, Progress, Trades, open_desk, quietly
from .._marks.notes import NotePart
from .._marks.parts import Found, Part, Whole
from .._marks.surface import Quoted
from .._marks.valuation import Marks
from .._problem.objective import BP
from .doubts import doubts
from .notes import outside_quotes, whose_correlation

_NOW, _UNGROWN = np.zeros(()), np.ones(())


def checked(values: np.ndarray, held: Portfolio, marks: Marks) -> np.ndarray:
    """With a row for each trade. Outside a compiled program, the model's checks raise and give the cause."""
    if (finite := np.isfinite(values).reshape(len(values), -1).all(axis=1)).all():
        return values
    row, cause = int(finite.argmin()), "the model gives it no finite price or sensitivity"
    try:
        marks.desk.model.check()
        swaps(marks.desk.model, jl.Book([held.trades[row]]))
    except ValueError as error:
        cause = str(error)
    raise InputError(f"{held.places[row]} (trade {held.ids[row]!r}): {cause}")


def _by_method(table: pd.DataFrame, held: Portfolio, marks: Marks, rows: np.ndarray, method: Any) -> None:
    book = jl.Book(held.trades[row] for row in rows)
    chosen = None if book.is_simulated and not isinstance(method, jl.MonteCarlo) else method
    try:
        value = jl.value(marks.desk.model, book, method=chosen)
    except ValueError as error:
        found = re.match(r"trade (\d+)(:?) ", str(error))
        row, cause = (
            (rows[int(found[1])], "it " * (not found[2]) + str(error)[found.end() :])
            if found
            else (rows[0], error)
        )
        raise InputError(f"{held.places[row]} (trade {held.ids[row]!r}): {cause}") from None
    table.loc[rows, "price"] = np.asarray(value.price)
    if book.is_simulated or isinstance(method, jl.MonteCarlo | jl.CorrectedFourier):
        table.loc[rows, "stderr"] = np.asarray(value.stderr)
    if isinstance(chosen, jl.Edgeworth):
        table.loc[rows, "unreliable"] = np.asarray(chosen.unreliable(marks.desk.model, book))


def _of_coupons(part: Part, found: Found, gaps: np.ndarray) -> tuple[Any, ...]:
    """Each trade's forward with convexity, and its flat volatilities at these `gaps` from its coupons."""
    terms: Any = part.coupons
    own: Any = found.coupons
    options, weight = (
        own.annuity * (terms.calls + terms.puts),
        own.annuity * np.maximum(terms.calls, terms.puts),
    )

    def by_trade(values: np.ndarray) -> Any:
        return total(values, terms.trade, len(part.rows))

    def value(vol: Any) -> Any:
        return by_trade(
            options * bachelier_time_value(own.mean, terms.strike, vol[terms.trade] * own.root_time)
        )

    time_value = by_trade(options * own.time_value)
    guess: Any = np.full(len(part.rows), 100 * BP)
    with np.errstate(invalid="ignore"):
        vols = [solve_volatility(value, time_value + gap, guess) / BP for gap in gaps]
        return by_trade(weight * own.mean) / by_trade(weight), *vols


def _describe(
    table: pd.DataFrame, part: Part | Whole, marks: Marks, plain: Found | None, marked: Found | None
) -> None:
    """The forwards and the flat volatilities. A swap or a collar has none, and needs no note."""
    rows, book, strip = part.rows, part.book, host_strips(marks.model.form.curve, part.book)
    table.loc[rows, "forward"], units = strip.forward(), np.where(book.notional == 0, 1.0, book.notional)
    is_long = strip.is_vanilla & (total(1.0 * (strip.weight < 0), strip.trade, len(rows)) == 0)
    time_values = {}
    if plain is not None:
        own = book.by_trade(plain.options.time_value)
        gap = (table["price"].to_numpy()[rows] - plain.values.value[: len(rows)]) / units
        time_values["normal_vol_bp"] = own + gap
        table.loc[rows, "time_value"] = np.where(
            is_long, (own + gap) / np.maximum(strip.annuity, 1e-300), np.nan
        )
    if marked is not None and marked.marked is not None:
        time_values["mark_vol_bp"] = (
            book.by_trade(marked.marked.time_value) + marks.gap(part)[: len(rows)] / units
        )
    for name, value in time_values.items():
        table.loc[rows, name] = np.where(
            value > TIME_VALUE_FLOOR * strip.annuity, strip.implied(value) / BP, np.nan
        )
    if marked is not None and marked.coupons is not None and isinstance(part, Part):
        gaps = table[["price", "mark"]].to_numpy()[rows].T - marked.values.value[: len(rows)]
        found = np.transpose(_of_coupons(part, marked, gaps / units))
        is_cms = np.isfinite(found[:, 0])
        table.loc[rows[is_cms], ["forward", "normal_vol_bp", "mark_vol_bp"]] = found[is_cms]


def _of_note(table: pd.DataFrame, held: Portfolio, marks: Marks, part: NotePart, method: Any) -> None:
    """Its price under the model."""
    if method is not None:
        _by_method(table, held, marks, part.rows, method)
        return
    own = Marks(marks.desk, [held.trades[part.rows.item()]], None, corrections=False)
    price = own.gathered(own.values(own.model, None, own.state)).item()
    table.loc[part.rows, ["price", "stderr"]] = price, own.parts[0].stderr(own.model)


def price_table(held: Portfolio, marks: Marks, method: Any = None) -> pd.DataFrame:
    """The prices under the fit's own parameters, the user's labels, and the marks if there are any."""
    state = marks.state
    model, surface = marks.refitted(marks.model, state) if marks.corrects else (marks.model, None)
    columns = ["forward", "normal_vol_bp", "stderr", "mark", "mark_vol_bp", "time_value"]
    table = pd.DataFrame(np.nan, range(len(held.ids)), columns).assign(price=0.0, unreliable=False)
    coupons = [
        row for row, trade in enumerate(held.trades) if trade and trade.family == "cms" and marks.corrects
    ]
    if surface is not None:
        table["mark"] = 0.0
    for part in [*([marks.whole(coupons, held.trades)] if coupons else ()), *marks.parts]:
        if isinstance(part, NotePart):
            _of_note(table, held, marks, part, method)
            if surface is not None:
                table.loc[part.rows, "mark"] = (
                    part(model, surface, state.correlations, _NOW, _UNGROWN) + marks.gap(part)[:1]
                )
            continue
        rows, plain, marked = part.rows, None, None
        if isinstance(part, Part):
            plain = part.found(marks.model, None, None, _NOW, _UNGROWN)
            marked = surface and part.found(model, surface, state.correlations, _NOW, _UNGROWN)
            (price, stderr, _), mark = plain.values, (marked or plain).values.value + marks.gap(part)
        else:
            price, stderr = (
                pricing.whole(marks.model, part.book, part.nodes, _NOW)
                if method is None
                else (0.0 * rows,) * 2
            )
            mark = price if method is None or rows[0] in coupons else part(model, None, None, _NOW, _UNGROWN)
        own = ~np.isin(rows, coupons) | isinstance(part, Whole)
        table.loc[rows[own], "price"] = price[: len(rows)][own]
        if surface is not None:
            table.loc[rows, "mark"] = mark[: len(rows)]
        if part.is_simulated:
            table.loc[rows, "stderr"] = stderr[: len(rows)]
        if method is not None and own.any():
            _by_method(table, held, marks, rows[own], method)
        _describe(table, part, marks, plain, marked)
    checked(table[["price", "mark"] if surface else ["price"]].to_numpy(), held, marks)

    flags = {
        "no implied volatility: the price is below intrinsic value": table["time_value"] < -TIME_VALUE_FLOOR,
        "no implied volatility: it has no time value": table["time_value"].abs() <= TIME_VALUE_FLOOR,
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
    if surface is not None:
        notes.append(doubts(marks, model, surface))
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
    quoted = Quoted(desk.fit, follow, set_aside) if desk.fit is not None and marks else None
    valuer = Marks(desk, held.trades, quoted, corrections=marks)
    warnings = [*desk.warnings, *held.warnings, *(quoted.warnings if quoted else ())]
    if (why := valuer.prepare(follow=curve is not None)) and quoted:
        warnings.append(
            f"on the new curve the parameters are held, and only the corrections restore the quotes: {why}"
        )
    table = price_table(held, valuer, method)
    sums = subtotals(table[["price", "mark"]], held.labels)
    table.attrs = {
        "warnings": tuple(dict.fromkeys(warnings)),
        "skipped": held.skipped,
        "subtotals": [] if sums is None else sums.to_dict("records"),
    }
    return table

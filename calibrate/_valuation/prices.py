"""`price`: a file of trades, valued on a fit or a bare model."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import TIME_VALUE_FLOOR, host_strips

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Portfolio
from .._problem.objective import BP
from . import doubts
from .books import Books, NoPrice, Part, Progress, quietly
from .coverage import outside_quotes, unfitted_correlation
from .desk import Desk, File, Trades, open_desk
from .marks import Marks
from .surface import holdings


@contextlib.contextmanager
def naming(held: Portfolio, valuer: Books | Marks) -> Iterator[None]:
    """The books count their trades from zero; the user knows them by row and id."""
    try:
        yield
    except NoPrice as error:
        owners = np.append(np.arange(len(held.ids)), valuer.owner if isinstance(valuer, Marks) else [])
        row = int(owners[error.row])
        raise InputError(f"{held.places[row]} (trade {held.ids[row]!r}): {error}") from None


def _by_method(model: jl.LiborModel, part: Part, method: Any) -> jl.Valuation:
    is_simulated = part.book.is_simulated and not isinstance(method, jl.MonteCarlo)
    try:
        return jl.value(model, part.book, method=None if is_simulated else method)
    except ValueError as error:
        found = re.match(r"trade (\d+):? ", str(error))
        cause = f"it {str(error)[found.end() :]}" if found and ":" not in found[0] else str(error)
        raise NoPrice(
            part.rows[int(found[1]) if found else 0], cause.removeprefix(found[0] if found else "")
        ) from None


def _flat_vols(
    vol: np.ndarray, time_value: np.ndarray, notes: list[list[str]], rows: np.ndarray
) -> np.ndarray:
    """In bp. A trade such as a swap or a collar has no flat volatility, and needs no note."""
    flags = {
        "no implied volatility: the price is below intrinsic value": time_value < -TIME_VALUE_FLOOR,
        "no implied volatility: it has no time value": np.abs(time_value) <= TIME_VALUE_FLOOR,
    }
    for note, mask in flags.items():
        for row in rows[mask]:
            notes[row].append(note)
    return np.where(time_value > TIME_VALUE_FLOOR, vol / BP, np.nan)


def price_table(desk: Desk, held: Portfolio, valuer: Books | Marks, method: Any = None) -> pd.DataFrame:
    """The model's prices, the user's labels, and the marks if `valuer` has them."""
    books, model = valuer.books if isinstance(valuer, Marks) else valuer, desk.model
    count, size = len(held.ids), len(books.notional)
    price, (forward, vol, stderr) = np.zeros(size), np.full((3, size), np.nan)
    notes = [[note] if note else [] for note in held.notes] + [[] for _ in range(count, size)]
    if isinstance(valuer, Marks):
        valuer.ratios  # noqa: B018  Found first, since the sensitivities come with the prices.
    for part in books.each("prices"):
        rows = part.rows
        if method is None and part.is_vanilla:
            found = part.vanillas(model)
            price[rows], forward[rows] = part.checked(model, found.price), found.forward
            implied, time_value = found.vol, found.time_value_per_annuity
        else:
            value = books.valuation(part, model) if method is None else _by_method(model, part, method)
            price[rows], forward[rows] = part.checked(model, np.asarray(value.price)), value.forward
            if part.book.is_simulated or isinstance(method, jl.MonteCarlo | jl.CorrectedFourier):
                stderr[rows] = value.stderr
            if not part.is_vanilla:
                continue
            strip = host_strips(desk.source.curve, part.book)
            time_value = price[rows] - strip.intrinsic()
            implied, time_value = strip.implied(time_value), time_value / strip.annuity
        is_long = holdings(part).min(axis=1).toarray() >= 0
        vol[rows] = _flat_vols(implied, np.where(is_long, time_value, np.nan), notes, rows)
        if isinstance(method, jl.Edgeworth):
            for row in rows[np.asarray(method.unreliable(model, part.book))]:
                notes[row].append("the Edgeworth series is unreliable here")

    table = pd.DataFrame(
        {
            "price": price * books.notional,
            "forward": forward,
            "normal_vol_bp": vol,
            "stderr": stderr * abs(books.notional),
        }
    )[:count]
    more = []
    if (fit := desk.fit) is not None:
        more += [
            outside_quotes(fit.market, held.trades, forward[:count]),
            unfitted_correlation(fit, held.trades),
        ]
    mark, mark_vol = np.full((2, size), np.nan)
    if isinstance(valuer, Marks):
        own = price * books.notional
        mark = own.copy()
        if (vanilla := books.vanilla) is not None:
            marked, rows = vanilla.vanillas(model, correction=valuer.correction()), vanilla.rows
            mark[rows] = marked.price * books.notional[rows]
            mark_vol[rows] = np.where(
                marked.time_value_per_annuity > TIME_VALUE_FLOOR, marked.vol / BP, np.nan
            )
        mark = valuer.adjusted(mark, valuer.hedges.prices(model))
        more.append(doubts.notes(valuer))
    table.insert(0, "id", held.ids)
    table["note"] = ["; ".join(itertools.chain(*each)) for each in zip(notes[:count], *more, strict=True)]
    return table.assign(**label_columns(held, table), mark=mark[:count], mark_vol_bp=mark_vol[:count])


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
    skip_bad: bool = False,
    conventions: Mapping[str, Any] | None = None,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """Value trades: `id, price, forward, normal_vol_bp, stderr, note`, any labels, `mark, mark_vol_bp`.

    Args:
        fit: A fit, or a bare `LiborModel`, which has no quotes and so no marks.
        trades: A trades file, a DataFrame with the same columns, or a list of jaxlibor trades.
        curve: A newer curve to price on, with the parameters as they are. `date` is its date.
        fixings: Past fixings, for trades that have begun.
        method: A jaxlibor method for the Europeans' prices. Bermudans are always simulated.
        marks: False leaves the marks empty, which spares the sensitivities that a Bermudan's needs.
        skip_bad: Whether to price the good rows of a file that has bad ones.
        conventions: For a bare model, those of a market.json; by default a 3M index against annual coupons.
        progress: Called with a few words on each stage.

    The result's `attrs` has the `warnings` of the fit and the files, the `skipped` rows, and `subtotals` by
    label as records.
    """
    desk = open_desk(fit, curve, date, fixings, conventions)
    held = desk.read(trades, skip_bad=skip_bad)
    progress("prices")
    valuer: Books | Marks
    if marks and desk.fit is not None:
        (valuer := Marks(desk, held.trades, progress)).prepare(desk.model, greeks=False)
    else:
        valuer = Books(held.trades, desk.method, progress)
    with naming(held, valuer):
        table = price_table(desk, held, valuer, method)
    sums = subtotals(table[["price", "mark"]], held.labels)
    table.attrs = {
        "warnings": tuple(dict.fromkeys((*desk.warnings, *held.warnings))),
        "skipped": held.skipped,
        "subtotals": [] if sums is None else sums.to_dict("records"),
    }
    return table

"""`price`: a file of trades valued on a fit."""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import TIME_VALUE_FLOOR, Trade, strips

from .._errors import InputError
from .._fit.result import Fit
from .._market import Conventions, CurveSource, Portfolio, read_trades
from .._market.instruments import span
from .._market.repricing import curve_for
from .coverage import outside_quotes

File = str | os.PathLike[str] | pd.DataFrame
Trades = File | Sequence[Trade]


class Desk(NamedTuple):
    """A fit on the curve that is to be used today."""

    fit: Fit
    model: jl.LiborModel
    source: CurveSource
    conventions: Conventions
    fixings: File | None

    def read(self, trades: Trades, notional: float | None = None) -> Portfolio:
        if isinstance(trades, str | os.PathLike | pd.DataFrame):
            held = read_trades(
                trades, self.conventions, self.model.curve, fixings=self.fixings, notional=notional
            )
        else:
            listed = list(trades)
            if not listed or not all(isinstance(trade, Trade) for trade in listed):
                raise InputError("trades must be a file, a DataFrame or a list of jaxlibor trades")
            ids = [str(number) for number in range(len(listed))]
            held = Portfolio(ids, listed, ["the list"] * len(ids), [type(t).__name__.lower() for t in listed])
        horizon = float(self.model.horizon)
        for name, place, trade in zip(held.ids, held.places, held.trades, strict=True):
            # A payment's lag is discounted on the curve, so only the periods need be within the horizon.
            if span(trade)[1] > horizon and (end := _last_date(trade)) > horizon + 1e-9:
                raise InputError(
                    f"{place} (trade {name!r}): it runs to {end:g} years, past the fit's horizon of "
                    f"{horizon:g}; calibrate again with --horizon {np.ceil(end):g}Y"
                )
        return held


def _last_date(trade: Trade) -> float:
    if isinstance(trade, jl.Swaption | jl.BermudanSwaption):
        return max(trade.fixed_periods()[-1].end, trade.float_periods()[-1].end)
    return trade.periods()[-1].end


def on_curve(model: jl.LiborModel, curve: jl.Curve) -> jl.LiborModel:
    return dataclasses.replace(model, curve=curve)


def open_desk(fit: Fit, curve: File | None, date: str | None, fixings: File | None) -> Desk:
    if not isinstance(fit, Fit):
        raise InputError(f"expected a fit from calibrate.fit or calibrate.load, got {fit!r}")
    source, conventions = curve_for(fit.market, curve, date)
    if curve is None:
        return Desk(fit, fit.model, source, conventions, fixings)
    try:
        return Desk(fit, on_curve(fit.model, source.curve), source, conventions, fixings)
    except ValueError as error:
        raise InputError(f"{'the curve' if isinstance(curve, pd.DataFrame) else curve}: {error}") from None


class Books(NamedTuple):
    """A portfolio's Europeans and its Bermudans, each as their rows and a book of unit notionals."""

    parts: list[tuple[np.ndarray, jl.Book]]
    notional: np.ndarray

    @classmethod
    def of(cls, trades: Sequence[Trade]) -> "Books":
        is_bermudan = np.array([isinstance(trade, jl.BermudanSwaption) for trade in trades])
        rows = [found for mask in (~is_bermudan, is_bermudan) if len(found := np.flatnonzero(mask))]
        parts = [
            (part, jl.Book(dataclasses.replace(trades[row], notional=1.0) for row in part.tolist()))
            for part in rows
        ]
        return cls(parts, np.array([trade.notional for trade in trades]))

    def prices(self, model: jl.LiborModel, method: jl.Fourier) -> np.ndarray:
        prices = np.zeros(len(self.notional))
        for rows, book in self.parts:
            prices[rows] = jl.price(model, book, method=None if book.is_simulated else method)
        return prices * self.notional


@jax.jit
def _volatilities(curve: jl.Curve, book: jl.Book, price: jax.Array) -> tuple[jax.Array, jax.Array]:
    strip = strips(curve, book)
    time_value = price - strip.intrinsic()
    return strip.implied(time_value), time_value / strip.annuity


def price_table(fit: Fit, model: jl.LiborModel, held: Portfolio, books: Books, method: Any) -> pd.DataFrame:
    count, is_simulated = len(held.ids), isinstance(method, jl.MonteCarlo)
    price, forward, vol, stderr = np.full((4, count), np.nan)
    notes: list[list[str]] = [[] for _ in range(count)]
    for rows, book in books.parts:
        try:
            value = jl.value(model, book, method=None if book.is_simulated and not is_simulated else method)
        except ValueError as error:
            raise InputError(_named(str(error), held, rows)) from None
        price[rows], forward[rows] = value.price, value.forward
        if book.is_simulated or isinstance(method, jl.MonteCarlo | jl.CorrectedFourier):
            stderr[rows] = value.stderr
        if book.is_simulated:
            continue
        implied, time_value = map(np.asarray, _volatilities(model.curve, book, value.price))
        vol[rows] = np.where(time_value > TIME_VALUE_FLOOR, implied, np.nan)
        flags = {
            "no implied volatility: the price is below intrinsic value": time_value < -TIME_VALUE_FLOOR,
            "no implied volatility: it has no time value": np.abs(time_value) <= TIME_VALUE_FLOOR,
        }
        if isinstance(method, jl.Edgeworth):
            flags["the Edgeworth series is unreliable here"] = np.asarray(method.unreliable(model, book))
        for note, mask in flags.items():
            for row in rows[mask]:
                notes[row].append(note)
    outside = outside_quotes(fit.market, held.trades, forward)
    columns = {
        "id": held.ids,
        "price": price * books.notional,
        "forward": forward,
        "normal_vol_bp": vol * 1e4,
    }
    notes_text = ["; ".join(own + more) for own, more in zip(notes, outside, strict=True)]
    return pd.DataFrame(columns | {"stderr": stderr * np.abs(books.notional), "note": notes_text})


def _named(message: str, held: Portfolio, rows: np.ndarray) -> str:
    """The library counts a book's trades from zero; the user knows them by row and id."""
    if (found := re.search(r"trade (\d+)", message)) is None:
        return message
    row = rows[int(found[1])]
    return f"{held.places[row]}: {message.replace(found[0], f'trade {held.ids[row]!r}', 1)}"


def price(
    fit: Fit,
    trades: Trades,
    *,
    curve: File | None = None,
    date: str | None = None,
    fixings: File | None = None,
    method: Any = None,
) -> pd.DataFrame:
    """Value trades on a fit: `id, price, forward, normal_vol_bp, stderr, note`.

    Args:
        trades: A trades file, a DataFrame with the same columns, or a list of jaxlibor trades.
        curve: A newer curve to price on, with the parameters as they are. `date` is its date.
        fixings: Past fixings, for caps and floors that have begun.
        method: A jaxlibor method for the Europeans. Bermudans are always simulated.

    Anything that the reader warns of is in the result's `attrs["warnings"]`.
    """
    desk = open_desk(fit, curve, date, fixings)
    held = desk.read(trades)
    table = price_table(fit, desk.model, held, Books.of(held.trades), method or fit.method)
    table.attrs["warnings"] = (*(desk.source.warnings if curve is not None else ()), *held.warnings)
    return table

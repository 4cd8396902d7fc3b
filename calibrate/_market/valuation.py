"""Each quote as a trade, a normal volatility and a status."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, Trade

from .._errors import InputError
from .cells import at
from .conventions import Conventions
from .instruments import NoOptionLeft, Terms, build, span
from .interpolation import interpolate
from .levels import PLAUSIBLE
from .quote import Quote
from .schedules import schedules
from .strips import Strips
from .tenors import Tenor

_FAMILIES = {"floor": "cap", "floorlet": "caplet"} | dict.fromkeys(
    ("payer", "receiver", "straddle"), "swaption"
)
_PUTS = ("floor", "floorlet", "receiver")
# Below this share of the at-the-money vega, 3.5 deviations out, a price says little about its volatility.
_LEAST_VEGA = 0.0025
_LEAST_TIME_VALUE = 1e-12
_REASONS = {
    "past_curve": "it runs past the end of the curve",
    "no_quote": "its quote is empty",
    "no_option": "it has no option left",
    "duplicate": "it repeats another quote",
}


def _family(terms: Terms) -> Terms:
    """A volatility is the same for a call and a put, so the call stands for both."""
    return terms._replace(instrument=_FAMILIES.get(terms.instrument, terms.instrument))


def _duplicates(quotes: list[Quote], conventions: Conventions) -> list[int]:
    kept: dict[Any, int] = {}
    dropped = []
    for i, quote in enumerate(quotes):
        if quote.value is None or quote.weight == 0:
            continue
        terms = quote.terms if quote.formula == "premium" else _family(quote.terms)
        if str(terms.period) == conventions.period:
            terms = terms._replace(period=None)
        identity = terms, quote.strike, quote.type, quote.shift
        if (j := kept.setdefault(identity, i)) == i:
            continue
        other, keep = quotes[j], quote.settings.duplicates or quotes[j].settings.duplicates
        if quote.value != other.value and keep is None:
            raise InputError(
                f"{quote.place}: {quote.label} is quoted as {quote.row['quote']} here and as "
                f'{other.row["quote"]} in {other.place}; remove one, or set "duplicates" to "first" or '
                '"last" in market.json'
            )
        dropped.append(j if keep == "last" else i)
        kept[identity] = i if keep == "last" else j
    return dropped


def _refuse(quotes: list[Quote], wrong: np.ndarray, message: str, *values: np.ndarray) -> None:
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(f"{quotes[i].place}: {message.format(*(value[i] for value in values))}")


def _black_time_value(quotes: list[Quote], strips: Strips, strike: np.ndarray) -> np.ndarray:
    vol, shift = np.array([(quote.value, quote.shift) for quote in quotes]).T
    lowest = strips.lowest_rate()
    needed = -np.minimum(lowest, strike)
    message = (
        "a Black volatility needs the strike, {:.4%}, and the lowest forward, {:.4%}, to be above minus its "
        "shift, {:.4%}; it would need a shift above {:.4%} (quote_type shifted_black)"
    )
    _refuse(quotes, shift <= needed, message, strike, lowest, shift, needed)
    return strips.black_time_value(strike, vol, shift)


def _premium_time_value(
    quotes: list[Quote], strips: Strips, strike: np.ndarray, discount: np.ndarray
) -> np.ndarray:
    """`discount` is the factor to each start date, when a forward premium is paid."""
    kinds = np.array([quote.terms.instrument for quote in quotes])
    is_forward = np.array([quote.type == "forward_premium" for quote in quotes])
    _refuse(
        quotes,
        is_forward & np.isin(kinds, ("cap", "floor")),
        "a cap that starts today has no forward premium",
    )
    scale = np.where(is_forward, discount, 1.0)
    premium, both = np.array([quote.value for quote in quotes]), kinds == "straddle"
    intrinsic = strips.intrinsic(strike, ~np.isin(kinds, _PUTS)) + both * strips.intrinsic(strike, ~both)
    time_value = (premium * scale - intrinsic) / (1 + both)
    # Rounding can put a premium that is all intrinsic value just below it.
    message = "no implied volatility: the premium {:.8g} is below the intrinsic value, {:.8g}"
    _refuse(quotes, time_value < -5e-7, message, premium, intrinsic / scale)
    return time_value


def _normal_vols(
    quotes: list[Quote], strips: Strips, strike: np.ndarray, discount: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The volatilities, and whether each quote has time value enough to imply one."""
    vol, formulas = np.array([quote.value for quote in quotes], float), np.array([q.formula for q in quotes])
    implies = np.ones(len(quotes), bool)
    for formula in ("black", "premium"):
        if not len(rows := np.flatnonzero(formulas == formula)):
            continue
        some, part = [quotes[i] for i in rows], strips.take(rows)
        if formula == "black":
            value = _black_time_value(some, part, strike[rows])
        else:
            value = _premium_time_value(some, part, strike[rows], discount[rows])
        floor = _LEAST_TIME_VALUE * part.annuity()
        given, implies[rows] = vol[rows], value > floor
        vol[rows] = part.normal_vol(strike[rows], np.maximum(value, floor))
        if formula == "premium":
            low, high = PLAUSIBLE["normal"]
            message = (
                "the premium {:.8g} means a normal volatility of {:,.4g} bp; check its unit, and its side"
            )
            _refuse(
                some,
                ((vol[rows] < low) & implies[rows]) | (vol[rows] > high),
                message,
                given,
                1e4 * vol[rows],
            )
    return vol, implies


def _nominal(terms: Terms, conventions: Conventions) -> tuple[float, float]:
    """Start and length in years as quoted, before holidays and lags."""
    start, end = (
        when.years if isinstance(when, Tenor) else schedules(conventions).time(when)
        for when in (terms.expiry or Tenor(0), terms.end)
    )
    return start, end if isinstance(terms.end, Tenor) else end - start


def _has_option(trade: Trade) -> bool:
    if isinstance(trade, jl.Swaption | jl.BermudanSwaption):
        return trade.expiry > SAME_TIME
    if trade.backward_looking or (isinstance(trade, jl.Cap) and trade.schedule is None):
        return True
    last = trade.periods()[-1]
    return (last.start if last.fixing_time is None else last.fixing_time) > SAME_TIME


def value_quotes(
    quotes: list[Quote], conventions: Conventions, curve: jl.Curve, warnings: list[str]
) -> tuple[pd.DataFrame, list[Trade | None]]:
    """The table `Market.quotes`, and the trade of each row."""
    number: dict[Terms, int] = {}
    templates: list[Any] = []
    shapes = []
    for quote in quotes:
        if quote.terms not in number:
            number[quote.terms] = len(templates)
            with at(quote.place):
                start, length = _nominal(quote.terms, conventions)
                try:
                    trade = build(_family(quote.terms), conventions)
                except NoOptionLeft:
                    trade = None
            templates.append(trade if trade and _has_option(trade) else None)
            shapes.append((start, length, *(span(trade) if trade else (start, start + length))))
    which = np.array([number[quote.terms] for quote in quotes])
    start, length, begins, maturity = np.array(shapes)[which].T
    times = np.asarray(curve.times)

    status = np.full(len(quotes), "fitted", object)
    status[[quote.value is None for quote in quotes]] = "no_quote"
    status[maturity > times[-1] + SAME_TIME] = "past_curve"
    status[[templates[i] is None for i in which]] = "no_option"
    rows = np.flatnonzero(status == "fitted")
    strike = np.array([np.nan if quote.strike.relative else quote.strike.value for quote in quotes])
    vol = np.array([quote.value if quote.type == "normal" else None for quote in quotes], float)
    forward, annuity = np.full((2, len(quotes)), np.nan)
    trades: list[Trade | None] = [None] * len(quotes)
    if len(rows):
        used, position = np.unique(which[rows], return_inverse=True)
        strips, priced = (
            Strips.of([templates[i] for i in used], curve).take(position),
            [quotes[i] for i in rows],
        )
        forward[rows], annuity[rows] = strips.forward(), strips.annuity()
        strike[rows] = [quote.strike.resolve(atm) for quote, atm in zip(priced, forward[rows], strict=True)]
        discount = interpolate(times, np.asarray(curve.discounts), begins[rows])
        vol[rows], implies = _normal_vols(priced, strips, strike[rows], discount)
        enough = strips.vega(strike[rows], vol[rows]) >= _LEAST_VEGA * strips.vega(forward[rows], vol[rows])
        status[rows[~(implies & enough)]] = "no_vega"
        for i in rows:
            trades[i] = dataclasses.replace(templates[which[i]], strike=float(strike[i]))
    weight = np.array([quote.weight for quote in quotes])
    status[(status == "fitted") & (weight == 0)] = "zero_weight"
    status[_duplicates(quotes, conventions)] = "duplicate"

    for name, reason in _REASONS.items():
        if len(left := np.flatnonzero(status == name)):
            end = f", {times[-1]:g} years" if name == "past_curve" else ""
            others = f", and {len(left) - 1} more like it" if len(left) > 1 else ""
            warnings.append(f"{quotes[left[0]].place}: left out as {reason}{end}{others} (status {name})")
    if "fitted" not in status:
        counts = ", ".join(f"{count} {name}" for name, count in pd.Series(status).value_counts().items())
        raise InputError(f"{quotes[0].place}: neither this quote nor any other can be fitted: {counts}")
    instrument = np.array([_FAMILIES.get(quote.terms.instrument, quote.terms.instrument) for quote in quotes])
    table = {
        "place": [quote.place for quote in quotes],
        "label": [quote.label for quote in quotes],
        "instrument": instrument,
        "expiry": np.where(instrument == "cap", length, start),
        "tenor": length,
        "end": start + length,
        "maturity": maturity,
        "strike": strike,
        "forward": forward,
        "annuity": annuity,
        "vol": vol,
        "weight": weight,
        "status": status.astype(str),
    }
    return pd.DataFrame(table), trades

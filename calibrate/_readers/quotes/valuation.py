"""Each quote as a trade, a normal volatility and a status."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, TIME_VALUE_FLOOR, Strips, Trade, host_strips, log_linear

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._market.instruments import build
from ..._market.schedules import schedules
from ..._market.terms import NoOptionLeft, Terms
from ..._text import Findings, Tenor, spellings
from .checks import check_forwards, check_offsets, on_3m_euribor
from .levels import PLAUSIBLE
from .terms import Quote

_FAMILIES = spellings(cap="floor", caplet="floorlet", swaption="payer receiver straddle")
_PUTS = ("floor", "floorlet", "receiver")
# Below this share of the at-the-money vega, 3.5 deviations out, a price says little about its volatility.
_LEAST_VEGA = 0.0025
_REASONS = {
    "past_curve": "it runs past the end of the curve",
    "no_quote": "its quote is empty",
    "no_option": "it has no option left",
    "other_index": "it is at a fixed strike on 3M Euribor, and the market is on 6M",
    "duplicate": "it repeats another quote",
}


def _family(terms: Terms) -> Terms:
    """A volatility is the same for a call and a put, so the call stands for both."""
    return terms._replace(instrument=_FAMILIES[terms.instrument])


def _clash(quote: Quote, other: Quote) -> list[tuple[str, str]]:
    tables = dict.fromkeys((other.table, quote.table))
    if len(tables) > 1 and all(table.read_as.get("strike") == "ATM" for table in tables):
        cause = 'it has no strike, so it is at the money as another is; give its "strike" in market.json'
        return [(table.name, f"{cause}, or in a title such as ATM+50bp") for table in tables]
    cause = f"{quote.label} is {quote.row['quote']} here and {other.row['quote']} in {other.place}"
    return [(quote.place, f"{cause}; remove one, or {quote.settings.advice('duplicates', 'first', 'last')}")]


def _duplicates(quotes: list[Quote], conventions: Conventions, findings: Findings) -> list[int]:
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
            findings.faults += _clash(quote, other)
        dropped.append(j if keep == "last" else i)
        kept[identity] = i if keep == "last" else j
    return dropped


class _Conversion:
    """Some quotes of one formula, as time values. Each that has none is a fault, and gets NaN."""

    def __init__(self, quotes: list[Quote], strips: Strips, strike: np.ndarray, findings: Findings):
        self.quotes, self.strips, self.strike, self.findings = quotes, strips, strike, findings
        self.value = np.array([quote.value for quote in quotes], float)

    def refuse(self, wrong: np.ndarray, message: str, *values: np.ndarray) -> np.ndarray:
        for i in np.flatnonzero(wrong):
            self.findings.fault(self.quotes[i].place, message.format(*(x[i] for x in values)))
        return np.where(wrong, np.nan, 1.0)

    def of_black(self) -> np.ndarray:
        shift, lowest = np.array([quote.shift for quote in self.quotes]), self.strips.lowest_rate()
        needed = -np.minimum(lowest, self.strike)
        message = (
            "a Black volatility needs the strike, {:.4%}, and the lowest forward, {:.4%}, to be above "
            "minus its shift, {:.4%}; it would need a shift above {:.4%} (quote_type shifted_black)"
        )
        valid = self.refuse(shift <= needed, message, self.strike, lowest, shift, needed)
        return valid * self.strips.time_value(self.value, np.where(shift <= needed, needed + 1, shift))

    def of_premium(self, discount: np.ndarray) -> np.ndarray:
        """`discount` is the factor to each start date, when a forward premium is paid."""
        kinds = np.array([quote.terms.instrument for quote in self.quotes])
        is_forward = np.array([quote.type == "forward_premium" for quote in self.quotes])
        message = "a cap that starts today has no forward premium"
        scale = np.where(is_forward, discount, 1.0)
        scale *= self.refuse(is_forward & np.isin(kinds, ("cap", "floor")), message)
        both = kinds == "straddle"
        intrinsic = self.strips.at(self.strike, ~np.isin(kinds, _PUTS)).intrinsic()
        intrinsic += both * self.strips.at(self.strike, False).intrinsic()
        time_value = (self.value * scale - intrinsic) / (1 + both)
        # Rounding can put a premium that is all intrinsic value just below it.
        message = "no implied volatility: the premium {:.8g} is below the intrinsic value, {:.8g}"
        return time_value * self.refuse(time_value < -5e-7, message, self.value, intrinsic / scale)


def _normal_vols(
    quotes: list[Quote], strips: Strips, strike: np.ndarray, discount: np.ndarray, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """The volatilities, and whether each quote has time value enough to imply one."""
    vol, formulas = np.array([quote.value for quote in quotes], float), np.array([q.formula for q in quotes])
    implies = np.ones(len(quotes), bool)
    for formula in ("black", "premium"):
        if not len(rows := np.flatnonzero(formulas == formula)):
            continue
        some = _Conversion([quotes[i] for i in rows], strips.take(rows), strike[rows], findings)
        value = np.nan_to_num(some.of_black() if formula == "black" else some.of_premium(discount[rows]))
        implies[rows], vol[rows] = value > TIME_VALUE_FLOOR * some.strips.annuity, some.strips.implied(value)
        if formula == "premium":
            low, high = PLAUSIBLE["normal"]
            message = "the premium {:.8g} means a normal volatility of {:,.4g} bp; check its unit and side"
            wrong = implies[rows] & ~((low <= vol[rows]) & (vol[rows] <= high))
            some.refuse(wrong, message, some.value, 1e4 * vol[rows])
    return vol, implies


def _nominal(terms: Terms, conventions: Conventions) -> tuple[float, float]:
    """Start and length in years as quoted, before holidays and lags."""
    time, times = schedules(conventions).time, (terms.expiry or Tenor(0), terms.end)
    start, end = (when.years if isinstance(when, Tenor) else time(when) for when in times)
    return start, end if isinstance(terms.end, Tenor) else end - start


def _has_option(trade: Any) -> bool:
    if isinstance(trade, jl.Swaption | jl.BermudanSwaption):
        return trade.expiry > SAME_TIME
    if trade.backward_looking or (isinstance(trade, jl.Cap) and trade.schedule is None):
        return True
    last = trade.periods()[-1]
    return last.set_at > SAME_TIME


def value_quotes(
    quotes: list[Quote], conventions: Conventions, curve: jl.Curve, findings: Findings
) -> tuple[pd.DataFrame, list[Trade | None]]:
    """The table `Market.quotes`, and the trade of each row. It raises all the faults found so far."""
    number: dict[Terms, int] = {}
    templates: list[Any] = []
    shapes, causes = [], {}
    for terms in dict.fromkeys(quote.terms for quote in quotes):
        number[terms], start, length, trade = len(templates), 0.0, 0.0, None
        try:
            start, length = _nominal(terms, conventions)
            trade = build(_family(terms), conventions)
        except NoOptionLeft:
            pass
        except ValueError as error:
            causes[terms] = str(error)
        templates.append(trade if trade and _has_option(trade) else None)
        shapes.append((start, length, *(trade.span if trade else (start, start + length))))
    findings.faults += [(quote.place, causes[quote.terms]) for quote in quotes if quote.terms in causes]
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
        strips = host_strips(curve, jl.Book([templates[i] for i in used])).take(position)
        forward[rows], annuity[rows], priced = strips.forward(), strips.annuity, [quotes[i] for i in rows]
        strike[rows] = [quote.strike.resolve(atm) for quote, atm in zip(priced, forward[rows], strict=True)]
        check_offsets(priced, forward[rows], findings)
        check_forwards(priced, forward[rows], findings)
        struck = strips.at(strike[rows])
        discount = log_linear(times, np.asarray(curve.discounts), begins[rows])
        vol[rows], implies = _normal_vols(priced, struck, strike[rows], discount, findings)
        enough = struck.vega(vol[rows]) >= _LEAST_VEGA * strips.at(forward[rows]).vega(vol[rows])
        status[rows[~(implies & enough)]] = "no_vega"
        for i in rows:
            trades[i] = dataclasses.replace(templates[which[i]], strike=float(strike[i]))
    status[np.intersect1d(rows, on_3m_euribor(quotes, conventions, findings)).astype(int)] = "other_index"
    weight = np.array([quote.weight for quote in quotes])
    status[(status == "fitted") & (weight == 0)] = "zero_weight"
    status[_duplicates(quotes, conventions, findings)] = "duplicate"
    findings.check()

    for name, reason in _REASONS.items():
        if len(left := np.flatnonzero(status == name)):
            end = f", {times[-1]:g} years" if name == "past_curve" else ""
            others = f", and {len(left) - 1} more like it" if len(left) > 1 else ""
            findings.warn(quotes[left[0]].place, f"left out as {reason}{end}{others} (status {name})")
    if "fitted" not in status:
        counts = ", ".join(f"{count} {name}" for name, count in pd.Series(status).value_counts().items())
        raise InputError(f"{quotes[0].place}: neither this quote nor any other can be fitted: {counts}")
    instrument = np.array([_FAMILIES[quote.terms.instrument] for quote in quotes])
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

"""Deposits, FRAs, futures and swaps in a curve file, as the par rates that the bootstrap meets."""

import dataclasses
import re
from typing import Any

from ..._market import Conventions
from ..._market.bootstrap import CurveInput
from ..._market.schedules import schedules
from ..._text import Date, Tenor, When, as_number, clean, key, quoted, rate, tenors
from ..tables import Record
from ..tables.statements import statements
from .futures import ONE_MONTH_ADVICE, Contract, coded, contract_end, convexity, imm_date, named
from .rows import LEAST_PRICE, SLACK, CurveRows, fra

# The start, or None for spot; the end; and the name in the input's label.
_Span = tuple[When | None, When, str]


def _fixed_period(rows: CurveRows, record: Record, usual: str) -> str:
    if key(record.get("frequency")) not in ("", "0"):
        return str(rows.table.value(record, "frequency", required=True))
    if said := rows.titles.one("fixed period"):
        return said
    if rows.titles.one("either period") not in (None, usual, str(rows.conventions.float_tenor)):
        raise rows.titles.refusal("either period", "gives a period; put it in a column `frequency`")
    return usual


def _conventions(rows: CurveRows, record: Record, instrument: str, is_overnight: bool) -> Conventions:
    """The market's, with the row's own day count and frequency."""
    market = rows.conventions
    own: dict[str, Any] = {}
    if is_overnight and rows.two_curves and market.calendar:
        # Beside an Ibor curve, the discount curve's swaps are annual overnight index swaps.
        own = {"swap_fixed_period": "1Y", "swap_float_period": "1Y", "fixed_day_count": market.day_count}
    if instrument == "swap":
        usual = own.get("swap_fixed_period", market.swap_fixed_period)
        own["swap_fixed_period"] = _fixed_period(rows, record, usual)
    if day_count := rows.day_count(record):
        if day_count == "Act/360" and market.calendar is None:
            raise ValueError('the day count Act/360 needs a "preset" or a "calendar" in market.json')
        own["fixed_day_count" if instrument == "swap" else "day_count"] = day_count
    return dataclasses.replace(market, **own)


def _spot_span(rows: CurveRows, record: Record, instrument: str) -> _Span:
    """Of a deposit or a swap, which starts at spot unless its row says otherwise."""
    start, label = rows.table.value(record, "start"), record.get("tenor") or record.get("time")
    if start is not None and rows.conventions.today and abs(rows.dates.time(start)) > SLACK:
        end = tenors.when(record.get("end") or label, rows.table.style, "time", rows.table.unit("tenor"))
        return start, end, f"{start}+{end}"
    end, time = rows.pillar(record, False)
    if time == 0:
        raise ValueError(f"a {instrument} must end after today")
    if instrument == "deposit" and (night := rows.next_night(label)):
        return night[0], Tenor(0, 1), key(label).upper()
    is_overnight = instrument == "deposit" and tenors.as_tenor(label) == Tenor(0, 1)
    return None, Tenor(0, 1) if is_overnight else end, str(end)


def _times(rows: CurveRows, record: Record) -> tuple[str, dict[str, Date]]:
    """The name that a FRA or a future has among its times, and its dates by column."""
    given = {column: text for column in ("tenor", "time", "end") if (text := record.get(column))}
    dates = {c: tenors.date(text, rows.table.style) for c, text in given.items() if tenors.is_date(text)}
    return next((text for column, text in given.items() if column not in dates), ""), dates


def _fra_span(rows: CurveRows, record: Record) -> _Span:
    start, (name, dates) = rows.table.value(record, "start"), _times(rows, record)
    if period := fra(name):
        return (start, dates["end"], name) if start and "end" in dates else (*period, name)
    end = next((date for date in dates.values() if date != start), None) or tenors.as_tenor(name)
    if record.get("ends_on") and end and start is None:
        months = round(12 * rows.dates.time(end))
        first = Tenor(months - rows.conventions.caplet_tenor.months)
        return first, end, f"{first.months:g}x{months}"
    if start is None or end is None:
        raise ValueError("a fra needs a name such as 3x9, or its dates in `start` and `end`")
    return start, end, f"{start}+{end}"


def _future_span(rows: CurveRows, record: Record) -> _Span:
    start, (name, dates), market = rows.table.value(record, "start"), _times(rows, record), rows.conventions
    ticker = market.today and coded(record.get("ticker"), market.today)
    contract = coded(name, market.today) or named(name)
    if record.get("ends_on") and dates:
        last = max(dates.values())
        contract = Contract("", imm_date(last.year, last.month - 3))
    if ticker and (contract is None or (ticker.is_known and not contract.root)):
        contract = contract._replace(root=ticker.root) if contract else ticker
    if start is None and contract and (record.get("ends_on") or name or not dates):
        start = contract.checked_start(market, rows.curve(record) == "discount")
    # A date that is not called a maturity or an end is the contract's own, which is its start.
    headers = rows.table.headers
    own = [day for c, day in dates.items() if not re.search("matur|end|pillar", clean(headers.get(c, "")))]
    if (start := start or next(iter(own), None)) is None:
        raise ValueError("a future needs a name such as H25 or Mar 25, or its dates in `start` and `end`")
    # A vendor's date near the start is the last day of trading.
    ends = [day for day in dates.values() if rows.dates.time(day) - rows.dates.time(start) > SLACK]
    if not (ends and record.has("start")):
        says_one_month = any(("contract", "one-month") in statements(text) for text in record.extra.values())
        if says_one_month or (contract and contract.is_one_month) or tenors.as_tenor(name) == Tenor(1):
            raise ValueError(f"it is a one-month future, and {ONE_MONTH_ADVICE}")
        if rows.titles.all("contract") and not (contract and contract.root):
            raise rows.titles.refusal("contract", f"speaks of one-month futures, and {ONE_MONTH_ADVICE}")
    return start, ends[0] if ends else contract_end(start, rows.is_overnight(record)), str(start)


def _convexity(rows: CurveRows, record: Record, value: float, start: float, end: float) -> float:
    """What a future's rate exceeds the forward by: as given, or from a volatility."""
    table, final = rows.table, as_number(record.get("final_given"))
    if (given := table.value(record, "convexity")) is not None:
        if not 0 <= given < 0.01:
            raise ValueError(f"the convexity {quoted(record.get('convexity'))} must be from 0 to 100bp")
        return given
    if final and final._replace(unit=None).value() < LEAST_PRICE and "futures_vol" not in rows.settings.own:
        return 0.0
    vol = table.read_as["futures_vol"] = rows.futures_vol
    if not 0 <= (sigma := rate(vol, table.style, '"futures_vol"')) < 0.2:
        raise ValueError(f'"futures_vol" is a normal volatility, such as 90bp; got {quoted(vol)}')
    return convexity(value, sigma, start, end)


def par_input(rows: CurveRows, record: Record, instrument: str) -> CurveInput:
    market, curve, is_overnight = rows.conventions, rows.curve(record), rows.is_overnight(record)
    conventions = _conventions(rows, record, instrument, is_overnight and curve == "discount")
    if instrument == "future" and is_overnight:  # It compounds between IMM dates, even if one is a holiday.
        conventions = dataclasses.replace(conventions, roll="unadjusted")
    span = {"fra": _fra_span, "future": _future_span}.get(instrument)
    start, end, name = span(rows, record) if span else _spot_span(rows, record, instrument)
    dates, value = schedules(conventions), rows.rate(record, instrument == "future")
    if instrument == "swap":
        swap = dates.swap(None, start, end, conventions.fixed_tenor, conventions.float_tenor)
        fixed = tuple((p.paid, p.year_fraction) for p in swap.fixed)
        time, floating = fixed[-1][0], tuple((p.start, p.end, p.paid) for p in swap.floating)
    else:
        p = dates.deposit(end, start)
        # Both sides are paid at the end, so no discounting is needed.
        time, fixed, floating = p.end, ((0.0, p.year_fraction),), ((p.start, p.end, 0.0),)
        value -= _convexity(rows, record, value, p.start, p.end) if instrument == "future" else 0.0
        if span and not is_overnight and Tenor(round(12 * (p.end - p.start))) != market.caplet_tenor:
            rows.table.doubt(record.place, f"a {instrument} not on {market.period} is taken with no basis")
    if floating[0][0] < 0:
        raise ValueError(f"the {instrument} {name} has begun, so it depends on past fixings; remove it")
    return CurveInput(f"{curve} {instrument} {name}", curve, "par", time, value, fixed, floating)

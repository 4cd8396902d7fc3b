"""Deposits, FRAs, futures and swaps in a curve file, as the par rates that the bootstrap meets."""

import dataclasses
import re
from typing import Any

from ..._market.bootstrap import CurveInput
from ..._market.conventions import Conventions
from ..._market.schedules import schedules
from ..._text import tenors
from ..._text.cells import clean, key, quoted, rate
from ..._text.tenors import Tenor, When
from ..tables.table import Record
from .forwards import contract_end, contract_start, fra, imm_date
from .rows import SLACK, CurveRows

# The start, or None for spot; the end; and the name in the input's label.
_Span = tuple[When | None, When, str]


def _fixed_period(rows: CurveRows, record: Record, usual: str) -> str:
    if key(given := record.get("frequency")) not in ("", "0"):
        return str(tenors.period(given, "frequency"))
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
        own["swap_fixed_period"] = _fixed_period(
            rows, record, own.get("swap_fixed_period", market.swap_fixed_period)
        )
    if day_count := rows.day_count(record):
        if day_count == "Act/360" and market.calendar is None:
            raise ValueError('the day count Act/360 needs a "preset" or a "calendar" in market.json')
        own["fixed_day_count" if instrument == "swap" else "day_count"] = day_count
    return dataclasses.replace(market, **own)


def _start(rows: CurveRows, record: Record) -> When | None:
    text, table = record.get("start"), rows.table
    return tenors.when(text, table.style, "start", table.units.get("start")) if text else None


def _spot_span(rows: CurveRows, record: Record, instrument: str) -> _Span:
    """Of a deposit or a swap, which starts at spot unless its row says otherwise."""
    start, label = _start(rows, record), record.get("tenor") or record.get("time")
    if start is not None and rows.conventions.today and abs(rows.dates.time(start)) > SLACK:
        end = tenors.when(record.get("end") or label, rows.table.style, "time", rows.table.units.get("tenor"))
        return start, end, f"{start}+{end}"
    end, time = rows.pillar(record, False)
    if time == 0:
        raise ValueError(f"a {instrument} must end after today")
    if instrument == "deposit" and (night := rows.next_night(label)):
        return night[0], Tenor(0, 1), key(label).upper()
    is_overnight = instrument == "deposit" and tenors.as_tenor(label) == Tenor(0, 1)
    return None, Tenor(0, 1) if is_overnight else end, str(end)


def _forward_span(rows: CurveRows, record: Record, instrument: str, is_overnight: bool) -> _Span:
    """Of a FRA or a future."""
    start, headers = _start(rows, record), rows.table.headers
    given = {column: text for column in ("tenor", "time", "end") if (text := record.get(column))}
    dates = {c: tenors.date(text, rows.table.style) for c, text in given.items() if tenors.is_date(text)}
    name = next((text for column, text in given.items() if column not in dates), "")
    if instrument == "fra" and (period := fra(name)):
        return (start, dates["end"], name) if start and "end" in dates else (*period, name)
    if record.get("ends_on") and start is None:
        last, length = tenors.date(record.get("ends_on"), rows.table.style), rows.conventions.caplet_tenor
        if instrument == "future":
            return (first := imm_date(last.year, last.month - 3)), last, str(first)
        months = round(12 * rows.dates.time(last))
        return Tenor(months - length.months), last, f"{months - length.months:g}x{months}"
    if instrument == "future" and start is None:
        # A date that is not called a maturity or an end is the contract's own, which is its start.
        own = (
            date for c, date in dates.items() if not re.search("matur|end|pillar", clean(headers.get(c, "")))
        )
        start = contract_start(name, rows.conventions.today) or next(own, None)
    end: When | None = next((date for date in dates.values() if date != start), None)
    if start is not None and instrument == "future":
        # A vendor's date near the start is the last day of trading.
        is_end = end is not None and rows.dates.time(end) - rows.dates.time(start) > SLACK
        return start, end if end and is_end else contract_end(start, is_overnight), str(start)
    if start is None or (end := end or tenors.as_tenor(name)) is None:
        example = "3x9" if instrument == "fra" else "H25 or Mar 25"
        raise ValueError(f"a {instrument} needs a name such as {example}, or its dates in `start` and `end`")
    return start, end, f"{start}+{end}"


def _convexity(rows: CurveRows, record: Record, start: float, end: float) -> float:
    """What a future's rate exceeds the forward by: as given, or Ho and Lee's σ² · start · end / 2."""
    table, settings = rows.table, rows.settings
    if text := record.get("convexity"):
        if not 0 <= (value := rate(text, table.style, "convexity", table.rate_unit("convexity"))) < 0.01:
            raise ValueError(f"the convexity {quoted(text)} is subtracted, and must be from 0 to 100bp")
        return value
    if vol := settings.futures_vol:
        if not 0 <= (sigma := rate(vol, table.style, '"futures_vol"')) < 0.05:
            raise ValueError(f'"futures_vol" is a normal volatility, such as 90bp; got {quoted(vol)}')
        return sigma**2 * start * end / 2
    advice = f"give a column `convexity`, or {settings.advice('futures_vol')}"
    table.doubt(record.place, f"futures are taken as forwards, with no convexity adjustment; {advice}")
    return 0.0


def par_input(rows: CurveRows, record: Record, curve: str, instrument: str) -> CurveInput:
    market, is_forward = rows.conventions, instrument in ("fra", "future")
    is_overnight = curve == "discount" and (rows.two_curves or market.backward_looking)
    conventions = _conventions(rows, record, instrument, is_overnight)
    is_overnight |= market.backward_looking
    if instrument == "future" and is_overnight:  # It compounds between IMM dates, even if one is a holiday.
        conventions = dataclasses.replace(conventions, roll="unadjusted")
    start, end, name = (
        _forward_span(rows, record, instrument, is_overnight)
        if is_forward
        else _spot_span(rows, record, instrument)
    )
    dates, value = schedules(conventions), rows.rate(record, instrument == "future")
    if instrument == "swap":
        swap = dates.swap(None, start, end, conventions.fixed_tenor, conventions.float_tenor)
        fixed = tuple((p.paid, p.year_fraction) for p in swap.fixed)
        time, floating = fixed[-1][0], tuple((p.start, p.end, p.paid) for p in swap.floating)
    else:
        p = dates.deposit(end, start)
        # Both sides are paid at the end, so no discounting is needed.
        time, fixed, floating = p.end, ((0.0, p.year_fraction),), ((p.start, p.end, 0.0),)
        value -= _convexity(rows, record, p.start, p.end) if instrument == "future" else 0.0
        if is_forward and not is_overnight and Tenor(round(12 * (p.end - p.start))) != market.caplet_tenor:
            rows.table.doubt(
                record.place, f"a {instrument} that is not on {market.period} is taken with no basis"
            )
    if floating[0][0] < 0:
        raise ValueError(f"the {instrument} {name} has begun, so it depends on past fixings; remove it")
    return CurveInput(f"{curve} {instrument} {name}", curve, "par", time, value, fixed, floating)

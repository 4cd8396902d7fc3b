"""From the terms in a row to a `jaxlibor` trade of unit notional, waiting for its strike."""

import dataclasses
from typing import Any, NamedTuple

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, Trade

from .conventions import Conventions
from .schedules import Fixings, PlainSchedules, schedules
from .tenors import Tenor, When

STRIPS = ("cap", "floor", "caplet", "floorlet")
_WEEK = 7 / 365


class NoOptionLeft(ValueError):
    """The terms make sense, but everything that they describe is already decided."""


class Terms(NamedTuple):
    """An instrument without its strike or size. `end` is a length from the start, or the last date."""

    instrument: str
    expiry: When | None
    end: When
    period: Tenor | None = None
    fixed_period: Tenor | None = None
    start: When | None = None
    exercises: tuple[When, ...] = ()
    fixing: float | None = None


def _with_fixing(periods: list[jl.Period], fixing: float | None, conventions: Conventions) -> list[jl.Period]:
    """Give the trade's own `fixing` to the period that has begun, and check that no other needs one."""
    backward = conventions.backward_looking
    set_at = [p.start if backward or p.fixing_time is None else p.fixing_time for p in periods]
    unknown = [i for i, p in enumerate(periods) if p.fixing is None and p.growth is None]
    past = [i for i in unknown if set_at[i] < -SAME_TIME]
    if fixing is not None:
        due = past or [i for i in unknown if set_at[i] < SAME_TIME and not backward]
        if len(due) != 1:
            problem = "two periods need one: give a file of fixings" if due else "no rate has been set yet"
            raise ValueError(f"it has a fixing, but {problem}")
        period = periods[due[0]]
        elapsed = period.year_fraction * min(-period.start / (period.end - period.start), 1.0)
        known: dict[str, Any] = {"growth": 1 + fixing * elapsed} if backward else {"fixing": fixing}
        periods[due[0]] = dataclasses.replace(period, **known)
    elif past:
        state = "a period has begun, and its rate so far" if backward else "a rate has fixed, and its fixing"
        files = "a file of fixings" + ("" if conventions.calendar else ", with a calendar in market.json")
        raise ValueError(f"{state} is missing; give it in a column `fixing`, or give {files}")
    return periods


def _strip(terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    dates, backward = schedules(conventions), conventions.backward_looking
    start, single = terms.expiry or Tenor(0), terms.instrument.endswith("let")
    period = terms.period or conventions.caplet_tenor
    is_call, skip = terms.instrument.startswith("cap"), start == Tenor(0) and not (single or backward)
    if isinstance(dates, PlainSchedules) and terms.fixing is None and conventions.vol_time != "end":
        begin, end = dates.span(start, terms.end)
        if single and begin >= 0:
            return (jl.Caplet if is_call else jl.Floorlet)(begin, end, 0.0, backward_looking=backward)
        if (begin > 0 or start == Tenor(0)) and end > begin + 1.01 * period.years:
            return (jl.Cap if is_call else jl.Floor)(begin, end, 0.0, period.years, backward_looking=backward)
    every = dates.caplets(
        start, terms.end, None if single else period, fixings if terms.fixing is None else None
    )
    if not (periods := [p for p in every[skip:] if p.paid > SAME_TIME]):
        raise NoOptionLeft(
            "its only period is fixed today" if skip and every[0].paid > 0 else "it has matured"
        )
    schedule = _with_fixing(periods, terms.fixing, conventions)
    kind = jl.Cap if is_call else jl.Floor
    return kind(
        every[0].start, every[-1].end, 0.0, period.years, backward_looking=backward, schedule=schedule
    )


def _swaption(terms: Terms, conventions: Conventions) -> Trade:
    dates, payer = schedules(conventions), not terms.instrument.endswith("receiver")
    fixed = terms.fixed_period or conventions.fixed_tenor
    floating = terms.period or conventions.float_tenor
    is_bermudan = terms.instrument.startswith("bermudan")
    kind = jl.BermudanSwaption if is_bermudan else jl.Swaption
    if isinstance(dates, PlainSchedules) and terms.expiry and terms.start is None and not terms.exercises:
        begin, end = dates.span(terms.expiry, terms.end)
        if begin >= 0:
            length = terms.end.years if isinstance(terms.end, Tenor) else end - begin
            return kind(begin, length, 0.0, payer, fixed.years, floating.years)
    swap = dates.swap(terms.expiry, terms.start, terms.end, fixed, floating)
    exercises = list(swap.notices if is_bermudan else swap.notices[:1])
    if terms.exercises:
        exercises = []
        for when in terms.exercises:
            # A tenor means the usual notice date near it, which holidays move by a few days. Without a
            # calendar so does a date, as the schedule is not on dates.
            time = dates.time(when)
            nearest = min(swap.notices, key=lambda notice: abs(notice - time))
            is_loose = isinstance(when, Tenor) == (conventions.calendar is not None)
            exercises.append(nearest if is_loose and abs(nearest - time) < _WEEK else time)
    if not (exercises := sorted(time for time in exercises if time >= 0)):
        raise NoOptionLeft("its last exercise date has passed" if is_bermudan else "it has expired")
    if not is_bermudan and exercises[0] > swap.fixed[0].start + SAME_TIME:
        raise ValueError("its swap starts before the option expires")
    if exercises[-1] > swap.fixed[-1].start + SAME_TIME:
        raise ValueError(
            f"the exercise at {exercises[-1]:g} years leaves no swap: the last fixed period starts at "
            f"{swap.fixed[-1].start:g} and the last payment is at {swap.fixed[-1].paid:g}"
        )
    # Periods that no exercise can enter any more are dropped.
    fixed_leg = [p for p in swap.fixed if p.start > exercises[0] - SAME_TIME]
    begin = fixed_leg[0].start
    float_leg = [p for p in swap.floating if p.end > begin + SAME_TIME]
    if float_leg[0].start < begin - SAME_TIME:
        float_leg[0] = jl.Period(begin, float_leg[0].end, payment=float_leg[0].payment)
    more: dict[str, Any] = {"exercises": exercises} if is_bermudan else {}
    shape = (exercises[0], fixed_leg[-1].end - begin, 0.0, payer, fixed.years, floating.years)
    return kind(*shape, fixed_leg=fixed_leg, float_leg=float_leg, **more)


def build(terms: Terms, conventions: Conventions, fixings: Fixings | None = None) -> Trade:
    if isinstance(terms.end, Tenor) and terms.end.years <= 0:
        raise ValueError(f"the tenor must be positive, got {terms.end}")
    return (
        _strip(terms, conventions, fixings) if terms.instrument in STRIPS else _swaption(terms, conventions)
    )


def span(trade: Trade) -> tuple[float, float]:
    """When the first period starts, and the last time that the curve is needed for."""
    if isinstance(trade, jl.Swaption | jl.BermudanSwaption):
        if trade.fixed_leg is None or trade.float_leg is None:
            return trade.expiry, trade.expiry + trade.tenor
        return trade.fixed_leg[0].start, max(trade.fixed_leg[-1].paid, trade.float_leg[-1].paid)
    if isinstance(trade, jl.Cap | jl.Floor) and trade.schedule is not None:
        return trade.start, max(trade.end, trade.schedule[-1].paid)
    return trade.start, trade.end

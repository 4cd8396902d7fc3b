"""From the terms in a row to a `jaxlibor` trade of unit notional, waiting for its strike."""

import dataclasses
import datetime
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, Trade

from .._text import Date, Tenor, When
from .conventions import Conventions
from .legs import Fixings, Swap
from .schedules import PlainSchedules, regular_leg, schedules

_WEEK = 7 / 365


class NoOptionLeft(ValueError):
    """The terms make sense, but everything that they describe is already decided."""


class Expired(NoOptionLeft):
    """The trade's last date has passed."""


class Terms(NamedTuple):
    """An instrument without its strike or size. `end` is a length from the start, or the last date.

    `shares` has each period's multiple of the notional, past periods too.
    """

    instrument: str
    expiry: When | None
    end: When
    period: Tenor | None = None
    fixed_period: Tenor | None = None
    start: When | None = None
    exercises: tuple[When, ...] = ()
    fixing: float | None = None
    shares: tuple[float, ...] | None = None
    cms_tenors: tuple[Tenor, ...] = ()
    spread: float = 0.0
    fixed_day_count: str | None = None
    bounds: tuple[float | None, float | None] = None, None
    gearing: float = 1.0


def date_at(time: float, conventions: Conventions) -> Date:
    assert conventions.today is not None
    return conventions.today + datetime.timedelta(round(365 * time))


def _shares(terms: Terms, every: Sequence[jl.Period], kept: Sequence[jl.Period], name: str) -> tuple | None:
    """Those of the periods that are `kept`, which are the last of `every` period."""
    if terms.shares is None:
        return None
    if len(terms.shares) != len(every):
        raise ValueError(f"there are {len(terms.shares)} notionals for {len(every)} {name}")
    if not any(shares := terms.shares[-len(kept) :]):
        raise Expired("its notional has run down to zero")
    return shares


def _with_fixing(periods: list[jl.Period], fixing: float | None, backward: bool, files: str) -> list:
    """Give the trade's own `fixing` to the period that has begun, and check that no other needs one."""
    set_at = [p.start if backward else p.set_at for p in periods]
    unknown = [i for i, p in enumerate(periods) if p.fixing is None and p.growth is None]
    past = [i for i in unknown if set_at[i] < -SAME_TIME]
    if fixing is not None:
        due = past or [i for i in unknown if set_at[i] < SAME_TIME and not backward]
        if len(due) != 1:
            problem = f"two periods need one{files}" if due else "no rate has been set yet"
            raise ValueError(f"it has a fixing, but {problem}")
        period = periods[due[0]]
        elapsed = period.year_fraction * min(-period.start / (period.end - period.start), 1.0)
        known: dict[str, Any] = {"growth": 1 + fixing * elapsed} if backward else {"fixing": fixing}
        periods[due[0]] = dataclasses.replace(period, **known)
    elif past:
        state = "a period has begun, and its rate so far" if backward else "a rate has fixed, and its fixing"
        raise ValueError(f"{state} is missing; give it in a column `fixing`{files}")
    return periods


def _coupons(
    terms: Terms, period: Tenor | None, conventions: Conventions, fixings: Fixings | None, skips: bool
) -> tuple[list[jl.Period], list[jl.Period]]:
    """All floating periods, and those still to be paid. If it `skips`, a rate that is set today has none."""
    start, backward = terms.expiry or Tenor(0), conventions.backward_looking
    history = fixings if terms.fixing is None else None
    every = schedules(conventions).caplets(start, terms.end, period, history)
    skip = skips and start == Tenor(0) and not backward
    if not (unpaid := [p for p in every[skip:] if p.paid > SAME_TIME]):
        raise NoOptionLeft("its only period is fixed today") if skip else Expired("it has matured")
    files = ", or give a file of fixings" + ", with a calendar in market.json" * (not conventions.calendar)
    return every, _with_fixing(unpaid, terms.fixing, backward, "" if terms.cms_tenors else files)


def _strip_terms(terms: Terms, every: list[jl.Period], unpaid: list[jl.Period]) -> dict[str, Any]:
    """A list of notionals may leave out a first period that carries no option."""
    is_short = terms.expiry in (None, Tenor(0)) and len(terms.shares or ()) == len(unpaid)
    shares = _shares(terms, unpaid if is_short else every, unpaid, "periods")
    return {"start": every[0].start, "end": every[-1].end, "schedule": unpaid, "notionals": shares}


def make_strip(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    dates, single = schedules(conventions), terms.instrument.endswith("let")
    start, period = terms.expiry or Tenor(0), terms.period or conventions.caplet_tenor
    common = {"strike": 0.0, "backward_looking": conventions.backward_looking}
    is_regular = terms.fixing is None and terms.shares is None and conventions.vol_time != "end"
    if isinstance(dates, PlainSchedules) and is_regular:
        begin, end = dates.span(start, terms.end)
        if single and begin >= 0:
            return (jl.Caplet if terms.instrument == "caplet" else jl.Floorlet)(begin, end, **common)  # type: ignore[arg-type]
        if (begin > 0 or start == Tenor(0)) and end > begin + 1.01 * period.years:
            return kind(begin, end, period=period.years, **common)
    periods = _coupons(terms, None if single else period, conventions, fixings, skips=not single)
    return kind(period=period.years, **common, **_strip_terms(terms, *periods))


def make_cms(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    """A swap rate is set in advance, whatever the market's index is, and no file of fixings has it."""
    single, period = terms.instrument.endswith("let"), terms.period or conventions.caplet_tenor
    in_advance = dataclasses.replace(conventions, backward_looking=False)
    every, unpaid = _coupons(terms, None if single else period, in_advance, None, skips=not single)
    own = _cms_terms(terms, unpaid, conventions) | _strip_terms(terms, every, unpaid)
    return kind(strike=0.0, period=period.years, **own)


def _cms_terms(terms: Terms, unpaid: list[jl.Period], conventions: Conventions) -> dict[str, Any]:
    fixed, floating = terms.fixed_period or conventions.fixed_tenor, conventions.float_tenor

    def reference(coupon: jl.Period, tenor: Tenor) -> jl.Swaption:
        swap = schedules(conventions).swap(None, date_at(coupon.start, conventions), tenor, fixed, floating)
        legs: dict[str, Any] = {"fixed_leg": swap.fixed, "float_leg": swap.floating}
        return jl.Swaption(max(coupon.set_at, 0.0), tenor.years, 0.0, **legs)

    indices = conventions.calendar and [
        tuple(reference(coupon, tenor) for tenor in terms.cms_tenors if coupon.fixing is None)
        for coupon in unpaid
    ]
    tenors = dict(zip(("cms_tenor", "less_tenor"), (tenor.years for tenor in terms.cms_tenors), strict=False))
    return {"indices": indices, "fixed_period": fixed.years, "float_period": floating.years, **tenors}


def make_swap(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    fixed, floating = terms.fixed_period or conventions.fixed_tenor, terms.period or conventions.float_tenor
    _, float_leg = _coupons(terms, floating, conventions, fixings, skips=False)
    every = schedules(conventions).swap(None, terms.expiry or Tenor(0), terms.end, fixed, floating).fixed
    unpaid = [period for period in every if period.paid > SAME_TIME]
    legs = {"fixed_leg": unpaid, "float_leg": float_leg, "backward_looking": conventions.backward_looking}
    periods = {"fixed_period": fixed.years, "float_period": floating.years}
    start, end, shares = every[0].start, every[-1].end, _shares(terms, every, unpaid, "fixed periods")
    return kind(start, end - start, 0.0, notionals=shares, **periods, **legs)


def _exercises(terms: Terms, swap: Swap, usual: Sequence[float], conventions: Conventions) -> list[float]:
    """The times that are left of the trade's own exercise dates, or else of the `usual` ones."""
    exercises = [] if terms.exercises else list(usual)
    for when in terms.exercises:
        # A tenor means the usual notice date near it, which holidays move by a few days. Without a
        # calendar so does a date, as the schedule is not on dates.
        time = schedules(conventions).time(when)
        nearest = min(swap.notices, key=lambda notice: abs(notice - time))
        is_loose = isinstance(when, Tenor) == (conventions.calendar is not None)
        exercises.append(nearest if is_loose and abs(nearest - time) < _WEEK else time)
    return sorted(time for time in exercises if time >= 0)


def _require_a_period(exercises: list[float], last: jl.Period) -> None:
    if exercises and exercises[-1] > last.start + SAME_TIME:
        raise ValueError(
            f"the exercise at {exercises[-1]:g} years leaves no swap: the last fixed period starts at "
            f"{last.start:g} and the last payment is at {last.paid:g}"
        )


def make_swaption(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    dates, is_bermudan = schedules(conventions), terms.instrument.startswith("bermudan")
    fixed, floating = terms.fixed_period or conventions.fixed_tenor, terms.period or conventions.float_tenor
    common: dict[str, Any] = {"fixed_period": fixed.years, "float_period": floating.years}
    is_regular = not (terms.start or terms.exercises or terms.shares)
    if isinstance(dates, PlainSchedules) and terms.expiry and is_regular:
        begin, end = dates.span(terms.expiry, terms.end)
        if begin >= 0:
            length = terms.end.years if isinstance(terms.end, Tenor) else end - begin
            return kind(begin, length, 0.0, **common)
    swap = dates.swap(terms.expiry, terms.start, terms.end, fixed, floating)
    exercises = _exercises(terms, swap, swap.notices if is_bermudan else swap.notices[:1], conventions)
    if not exercises:
        raise Expired("its last exercise date has passed" if is_bermudan else "it has expired")
    if not is_bermudan and exercises[0] > swap.fixed[0].start + SAME_TIME:
        raise ValueError("its swap starts before the option expires")
    _require_a_period(exercises, swap.fixed[-1])
    # Periods that no exercise can enter any more are dropped.
    fixed_leg = [p for p in swap.fixed if p.start > exercises[0] - SAME_TIME]
    begin = fixed_leg[0].start
    float_leg = [p for p in swap.floating if p.end > begin + SAME_TIME]
    if float_leg[0].start < begin - SAME_TIME:
        float_leg[0] = jl.Period(begin, float_leg[0].end, payment=float_leg[0].payment)
    common |= {"exercises": exercises} if is_bermudan else {}
    common |= {"notionals": _shares(terms, swap.fixed, fixed_leg, "fixed periods")}
    common |= {"fixed_leg": fixed_leg, "float_leg": float_leg}
    return kind(exercises[0], fixed_leg[-1].end - begin, 0.0, **common)


def make_bond(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    """Its tenor runs from the first call. Its coupons roll back from maturity to its start, or to spot."""
    dates, start = schedules(conventions), terms.start or Tenor(0)
    fixed = terms.fixed_period or terms.period or conventions.fixed_tenor
    callable_part = dates.swap(None, terms.expiry, terms.end, fixed, fixed).fixed
    first, maturity = callable_part[0].start, callable_part[-1].end
    if callable_part[-1].paid <= SAME_TIME:
        raise Expired("it has matured")
    if conventions.calendar:
        bond = dates.swap(None, start, date_at(maturity, conventions), fixed, fixed)
    else:
        coupons = regular_leg(dates.time(start), maturity, fixed)
        bond = Swap(coupons, (), tuple(coupon.start for coupon in coupons))
    exercises = _calls(terms, first, bond.fixed, bond.notices, conventions)
    unpaid = [period for period in bond.fixed if period.paid > SAME_TIME]
    shares = _shares(terms, bond.fixed, unpaid, "coupons")
    leg = {"fixed_period": fixed.years, "fixed_leg": unpaid, "notionals": shares}
    return kind(first, maturity - first, 0.0, spread=terms.spread, exercises=exercises, **leg)


def _whole_life(terms: Terms, period: Tenor, conventions: Conventions) -> tuple[Terms, float]:
    """The terms from the start of a trade whose tenor runs from its first call, and that call's time."""
    assert terms.expiry is not None
    dates, start = schedules(conventions), terms.start or Tenor(0)
    called = dates.swap(None, terms.expiry, terms.end, period, period).fixed
    end = (
        date_at(called[-1].end, conventions)
        if conventions.calendar
        else Tenor(12 * (called[-1].end - dates.time(start)))
    )
    return terms._replace(expiry=start, start=None, end=end), called[0].start


def _calls(
    terms: Terms,
    first: float,
    periods: Sequence[jl.Period],
    notices: Sequence[float],
    conventions: Conventions,
) -> list[float]:
    usual = [notice for notice, period in zip(notices, periods, strict=True) if period.start > first - _WEEK]
    if not usual or usual[0] > first + _WEEK:
        raise ValueError(
            "its first call starts no coupon period; check its dates and `fixed_period`, or a note's `period`"
        )
    _require_a_period(
        calls := _exercises(terms, Swap(tuple(periods), (), tuple(notices)), usual, conventions), periods[-1]
    )
    return calls


def make_cancellable(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    whole, first = _whole_life(terms, fixed := terms.fixed_period or conventions.fixed_tenor, conventions)
    swap = schedules(conventions).swap(None, whole.expiry, whole.end, fixed, fixed)
    calls = _calls(terms, first, swap.fixed, swap.notices, conventions)
    return make_swap(functools.partial(kind, exercises=calls), whole, conventions, fixings)


def make_note(kind: Any, terms: Terms, conventions: Conventions, fixings: Fixings | None) -> Trade:
    """Its periods are those of a CMS swap, and its own index is for one of them."""
    period, calls = terms.period or conventions.caplet_tenor, list[float]()
    if terms.shares is not None:
        raise ValueError("a note has one notional")
    whole, first = (
        _whole_life(terms, period, conventions) if "callable" in terms.instrument else (terms, None)
    )
    in_advance = dataclasses.replace(conventions, backward_looking=False)
    every, unpaid = _coupons(whole, period, in_advance, None, skips=False)
    if first is not None:
        calls = _calls(terms, first, every, [coupon.start for coupon in every], conventions)
    own = _cms_terms(terms, unpaid, conventions) | {"gearing": terms.gearing} if terms.cms_tenors else {}
    own |= dict(zip(("lower", "upper"), terms.bounds, strict=True))
    return kind(0.0, every[-1].end, 0.0, period=period.years, schedule=unpaid, exercises=calls, **own)

"""Options on the rate of single periods."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from ..._model.curve import SAME_TIME
from ..periods import Period, freeze_notionals, freeze_schedule, regular, require_numbers
from ..trade import Claims, Option, Trade
from ..underlying import Underlying, single_period

# Half the width of the call spread that hedges a digital.
_SPREAD = 5e-4


def unpaid(periods: Sequence[Period], shares: Sequence[float] | None) -> list[tuple[Period, float]]:
    """The periods that have a payment still to make, each with its share of the notional."""
    pairs = zip(periods, shares or [1.0] * len(periods), strict=True)
    if not (left := [(period, share) for period, share in pairs if period.paid > SAME_TIME and share]):
        raise ValueError("it has made its last payment")
    return left


@dataclass(frozen=True)
class _Optionlet(Trade):
    family = "cap"
    _call: ClassVar[bool]

    start: float
    end: float
    strike: float
    _: KW_ONLY
    notional: float = 1.0
    backward_looking: bool = False
    fixing: float | None = None
    growth: float | None = None

    def __post_init__(self) -> None:
        require_numbers(self, "start", "end", "strike", "notional", "fixing", "growth")
        self.periods()

    def periods(self) -> tuple[Period, ...]:
        return (Period(self.start, self.end, fixing=self.fixing, growth=self.growth),)

    def resolve(self) -> Claims:
        ((period, _),) = unpaid(self.periods(), None)
        return Claims([Option(single_period(period, self.backward_looking), self.strike, self._call)])

    @property
    def span(self) -> tuple[float, float]:
        return self.start, self.end

    @property
    def last_date(self) -> float:
        return self.end

    def europeans(self) -> tuple[Trade, ...]:
        return (self,)


class Caplet(_Optionlet):
    """Pays `notional · (end - start) · max(rate - strike, 0)` at `end`.

    The rate is set at `start`, or compounded over the period if `backward_looking`. A period that has begun
    needs its `fixing`, or if backward-looking the `growth` of 1 so far.
    """

    _call = True


class Floorlet(_Optionlet):
    """Pays `notional · (end - start) · max(strike - rate, 0)` at `end`. The terms are those of `Caplet`."""

    _call = False


@dataclass(frozen=True)
class Strip(Trade):
    """The terms that caps and CMS trades share."""

    start: float
    end: float
    strike: float
    period: float = 0.25
    _: KW_ONLY
    notional: float = 1.0
    schedule: Sequence[Period] | None = None
    notionals: Sequence[float] | None = None

    def __post_init__(self) -> None:
        require_numbers(self, "start", "end", "strike", "period", "notional")
        freeze_schedule(self, "schedule")
        if not self.periods():
            raise ValueError(f"{type(self).__name__}: the only period, 0 to {self.end:g}, is already fixed")
        freeze_notionals(self, self.periods)

    @property
    def _skips_fixed_period(self) -> bool:
        return True

    def periods(self) -> tuple[Period, ...]:
        """The periods that carry an option."""
        if self.schedule is not None:
            return tuple(self.schedule)
        skip = abs(self.start) < SAME_TIME and self._skips_fixed_period
        return regular(self.start, self.end, self.period)[skip:]

    @property
    def span(self) -> tuple[float, float]:
        return self.start, self.end if self.schedule is None else max(self.end, self.schedule[-1].paid)

    @property
    def last_date(self) -> float:
        return self.periods()[-1].end


@dataclass(frozen=True)
class _Caplets(Strip):
    family = "cap"

    _: KW_ONLY
    backward_looking: bool = False

    @property
    def _skips_fixed_period(self) -> bool:
        return not self.backward_looking

    def _rates(self) -> Iterator[tuple[Underlying, float]]:
        for period, share in unpaid(self.periods(), self.notionals):
            yield single_period(period, self.backward_looking), share

    def _as(self, kind: type["_Caplets"], strike: float, size: float) -> Trade:
        """`size` times this trade's periods, as another kind of strip."""
        terms = {field.name: getattr(self, field.name) for field in dataclasses.fields(_Caplets)}
        terms.update(strike=strike, notional=size * self.notional)
        return kind(**terms)

    def europeans(self) -> tuple[Trade, ...]:
        return (self,)


class Cap(_Caplets):
    """A caplet for each `period` from `start` to `end`, or for each `Period` of `schedule` if one is given.

    As in the market, a forward-looking cap that starts today leaves out its first period, whose rate is
    already set; a backward-looking one keeps it. `periods()` lists what is included, and `notionals` may
    give each of those its own multiple of `notional`.
    """

    def resolve(self) -> Claims:
        return Claims([Option(rate, self.strike, True, share, share) for rate, share in self._rates()])


class Floor(_Caplets):
    """A floorlet for each period. The terms are those of `Cap`."""

    def resolve(self) -> Claims:
        return Claims([Option(rate, self.strike, False, share, share) for rate, share in self._rates()])


def check_strikes(trade: Trade, lower: float, upper: float) -> None:
    if upper < lower:
        raise ValueError(
            f"{type(trade).__name__}: the upper strike, {upper:g}, is below the lower, {lower:g}"
        )


@dataclass(frozen=True)
class Collar(_Caplets):
    """A cap at `upper_strike`, less a floor at `strike`. The other terms are those of `Cap`."""

    _: KW_ONLY
    upper_strike: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "upper_strike")
        check_strikes(self, self.strike, self.upper_strike)

    def resolve(self) -> Claims:
        options = []
        for rate, share in self._rates():
            options.append(Option(rate, self.upper_strike, True, share, share))
            options.append(Option(rate, self.strike, False, -share, 0.0))
        return Claims(options)

    def europeans(self) -> tuple[Trade, ...]:
        return self._as(Cap, self.upper_strike, 1.0), self._as(Floor, self.strike, -1.0)


class _Digitals(_Caplets):
    _sign: ClassVar[float]

    def resolve(self) -> Claims:
        call, sign = self._sign > 0, self._sign
        return Claims([Option(rate, self.strike, call, sign * n, n, True) for rate, n in self._rates()])

    @property
    def is_vanilla(self) -> bool:
        return False

    def europeans(self) -> tuple[Trade, ...]:
        kind, size = Cap if self._sign > 0 else Floor, self._sign / (2 * _SPREAD)
        return self._as(kind, self.strike - _SPREAD, size), self._as(kind, self.strike + _SPREAD, -size)


class DigitalCap(_Digitals):
    """Pays `notional` times the accrual of each period whose rate is above `strike`, on a `Cap`'s terms."""

    _sign = 1.0


class DigitalFloor(_Digitals):
    """Pays `notional` times the accrual of each period whose rate is not above `strike`."""

    _sign = -1.0

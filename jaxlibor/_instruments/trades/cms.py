"""Coupons on a constant-maturity swap rate, or on the spread between two."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax
import numpy as np

from ..._model.curve import SAME_TIME, Curve
from ..book import Book
from ..periods import Period, require_numbers, require_positive
from ..trade import Claims, Coupon, Option, Trade
from ..underlying import Underlying, fixed_flow, single_period
from .caps import Strip, unpaid
from .swaptions import Swaption

# Hedges expire on at most this many of the fixing dates. Those for convexity are struck this far out.
_HEDGE_DATES, _WING = 4, 0.015


@dataclass(frozen=True)
class _Cms(Strip):
    family = "cms"
    _calls: ClassVar[float]
    _puts: ClassVar[float]

    _: KW_ONLY
    cms_tenor: float = 10.0
    less_tenor: float | None = None
    fixed_period: float = 1.0
    float_period: float = 0.25
    indices: Sequence[Sequence[Swaption]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        names = "cms_tenor", "less_tenor", "fixed_period", "float_period"
        require_numbers(self, *names)
        require_positive(self, *names)
        if self.less_tenor == self.cms_tenor:
            raise ValueError(
                f"{type(self).__name__}: both rates of the spread are of {self.cms_tenor:g} years"
            )
        if self.indices is None:
            return
        indices, periods, count = tuple(map(tuple, self.indices)), self.periods(), len(self._tenors)
        object.__setattr__(self, "indices", indices)
        if len(indices) != len(periods) or not all(
            _is_set(period) or (len(swaps) == count and all(isinstance(swap, Swaption) for swap in swaps))
            for period, swaps in zip(periods, indices, strict=True)
        ):
            raise ValueError(
                f"{type(self).__name__}: indices needs {count} Swaption for each of {len(periods)} periods"
            )

    @property
    def _tenors(self) -> tuple[float, ...]:
        return (self.cms_tenor,) if self.less_tenor is None else (self.cms_tenor, self.less_tenor)

    def _references(self) -> dict[Period, list[Swaption]]:
        """For each period still to be set, the swaptions that expire then into the swaps of its rates."""
        references = {}
        for number, period in enumerate(self.periods()):
            if _is_set(period):
                continue
            terms = self.strike, True, self.fixed_period, self.float_period
            swaps = (
                [Swaption(max(period.start, 0.0), tenor, *terms) for tenor in self._tenors]
                if self.indices is None
                else self.indices[number]
            )
            references[period] = [
                dataclasses.replace(
                    swap,
                    expiry=max(period.set_at, 0.0),
                    strike=self.strike,
                    fixed_leg=swap.fixed_periods(),
                    float_leg=swap.float_periods(),
                )
                for swap in swaps
            ]
        return references

    def resolve(self) -> Claims:
        options, coupons, references = [], [], self._references()
        for period, share in unpaid(self.periods(), self.notionals):
            calls, puts = share * self._calls, share * self._puts
            if period in references:
                swaps, flows = tuple(swap.underlying() for swap in references[period]), (fixed_flow(period),)
                coupons.append(
                    Coupon(Underlying(swaps[0].time, 0.0, flows, flows), swaps, self.strike, calls, puts)
                )
            else:
                known = single_period(period, False)
                options += [
                    Option(known, self.strike, True, calls, share),
                    Option(known, self.strike, False, puts, 0.0),
                ]
        return Claims(options, coupons=coupons)

    def _swaptions(self) -> list[Swaption]:
        return [swap for swaps in self._references().values() for swap in swaps]

    @property
    def span(self) -> tuple[float, float]:
        start, end = super().span
        return start, max([end, *(swap.span[1] for swap in self._swaptions())])

    @property
    def last_date(self) -> float:
        return max([super().last_date, *(swap.last_date for swap in self._swaptions())])

    @property
    def is_vanilla(self) -> bool:
        return False

    def europeans(self) -> tuple[Swaption, ...]:
        """On a few fixing dates, the swaption on each rate, of about the size of the coupons nearby."""
        shares = dict(unpaid(self.periods(), self.notionals))
        ahead = [row for row in self._references().items() if row[0] in shares and row[0].set_at > SAME_TIME]
        swaptions = []
        for block in np.array_split(np.arange(len(ahead)), min(_HEDGE_DATES, len(ahead))) if ahead else ():
            accrual = sum(shares[ahead[k][0]] * ahead[k][0].year_fraction for k in block)
            for swap in ahead[block[len(block) // 2]][1]:
                size = self.notional * accrual / swap.tenor
                swaptions.append(dataclasses.replace(swap, payer=self._calls > 0, notional=size))
        return tuple(swaptions)

    def hedges(self, curve: Curve | None = None) -> tuple[Trade, ...]:
        """At the strike and further out. For a swap they flank the money, and for a spread are at it."""
        swaptions, is_option = self.europeans(), not (self._calls and self._puts)
        if is_option and self.less_tenor is None:
            wing = self.strike + _WING * (self._calls - self._puts)
            further = (dataclasses.replace(s, strike=wing, notional=s.notional / 4) for s in swaptions)
            return (*swaptions, *further)
        if curve is None:
            raise ValueError(
                f"{type(self).__name__}: its hedges are struck near the money, so they need a curve"
            )
        if not swaptions:
            return ()
        book = Book(swaptions).on_host()
        forwards, _ = book.at_the_money(*book.underlyings(jax.tree.map(np.asarray, curve)))
        return tuple(
            dataclasses.replace(
                swap, strike=forward + offset, payer=offset >= 0, notional=swap.notional * size
            )
            for swap, forward in zip(swaptions, forwards, strict=True)
            for offset, size in ([(0.0, 0.5)] if is_option else [(-_WING, 0.25), (_WING, 0.25)])
        )


def _is_set(period: Period) -> bool:
    return period.fixing is not None or period.set_at < -SAME_TIME


class CmsCap(_Cms):
    """A cap on the par rate of the swap of `cms_tenor` years, less that of any `less_tenor`.

    The rate is set at the start of each period, or at its `fixing_time`, and paid at the end. A period that
    is already set needs its `fixing`, in `schedule`. The swaps start with the period, and pay every
    `fixed_period` and `float_period`. For real dates, `indices` gives for each period one `Swaption` for
    each rate, whose legs are used instead. The other terms are those of `Cap`.
    """

    _calls, _puts = 1.0, 0.0


class CmsFloor(_Cms):
    """A floor on a swap rate or a spread. The terms are those of `CmsCap`."""

    _calls, _puts = 0.0, 1.0


class CmsSwap(_Cms):
    """Receives a swap rate or a spread, less `strike`, in every period. The terms are those of `CmsCap`."""

    _calls, _puts = 1.0, -1.0

    @property
    def _skips_fixed_period(self) -> bool:
        return False

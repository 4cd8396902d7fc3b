"""Range accruals and CMS notes, whose coupons are sums of options."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..coupons import CmsCoupon, RangeCoupon
from ..periods import Period, require_numbers, require_positive
from ..trade import Trade
from .caps import DigitalCap
from .cms import CmsCap, CmsSwap
from .notes import DAY, BaseNote
from .swaptions import Swaption


@dataclass(frozen=True)
class _Bounded(BaseNote):
    strike: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "strike", "lower", "upper")
        if not np.less(*self.bounds):
            raise ValueError(
                f"{type(self).__name__}: lower, {self.lower:g}, must be under upper, {self.upper:g}"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """One that is not given is out of any rate's reach."""
        return -1.0 if self.lower is None else self.lower, 2.0 if self.upper is None else self.upper


@dataclass(frozen=True)
class RangeAccrual(_Bounded):
    """A note that earns the rate `strike` on each day that the index is above `lower` and not above `upper`.

    The index is the forward-looking rate for `index_tenor` years from that day, by default one `period`. Each
    period pays at its end. One that has begun needs, as its `fixing`, the share of its days so far that were
    in the range. The other terms are those of `CallableNote`: with `exercises=()` it cannot be called.
    """

    _: KW_ONLY
    index_tenor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "index_tenor")
        require_positive(self, "index_tenor")
        if self.lower is None and self.upper is None:
            raise ValueError("RangeAccrual: it needs a lower bound, an upper bound, or both")
        if not all(0 <= (period.fixing or 0.0) <= 1 for period in self.periods()):
            raise ValueError(
                "RangeAccrual: a fixing is the share of the days so far in the range, from 0 to 1"
            )

    @property
    def _length(self) -> float:
        return self.index_tenor or self.period

    @property
    def _basis(self) -> float:
        """The index accrues so much a year, as the coupons do."""
        last = self.periods()[-1]
        return last.year_fraction / (last.end - last.start)

    def _coupon(self) -> RangeCoupon:
        return RangeCoupon(*np.array([self.strike, *self.bounds, self._length, self._basis]))

    def earned(self, period: Period) -> tuple[float, float]:
        past = min(max(-period.start / (period.end - period.start), 0.0), 1.0)
        return self.strike * past * (period.fixing or 0.0), 1 - past

    def _options(self, periods: Sequence[Period], shares: Sequence[float]) -> tuple[float, list[Trade]]:
        days, sizes = [], []
        for period, share in zip(periods, shares, strict=True):
            first, length = max(period.start, 0.0), period.end - period.start
            count = math.ceil((period.end - first) / DAY - 0.5)
            for day in np.linspace(first, period.end, max(count, 0), endpoint=False):
                accrual = period.year_fraction * (period.end - first) / (length * count)
                terms = {
                    "accrual": accrual,
                    "index_accrual": self._basis * self._length,
                    "payment": period.paid,
                }
                days.append(Period(day, day + self._length, **terms))
                sizes.append(share)
        if not any(sizes):
            return 0.0, []
        strip = DigitalCap(days[0].start, days[-1].end, 0.0, schedule=days, notionals=sizes)
        sides = zip(self.bounds, (self.strike, -self.strike), strict=True)
        return 0.0, [
            dataclasses.replace(strip, strike=bound, notional=size) for bound, size in sides if bound < 2
        ]

    @property
    def last_date(self) -> float:
        return self.periods()[-1].paid + self._length


@dataclass(frozen=True)
class CmsNote(_Bounded):
    """A note whose coupon is `gearing` times a swap rate or a spread, plus `strike`, from `lower` to `upper`.

    The rate is set as a `CmsCap`'s is, and has the same terms. The others are those of `CallableNote`, but
    the `fixing` of a period that has begun is the swap rate or the spread.
    """

    _: KW_ONLY
    gearing: float = 1.0
    cms_tenor: float = 10.0
    less_tenor: float | None = None
    fixed_period: float = 1.0
    float_period: float = 0.25
    indices: Sequence[Sequence[Swaption]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_numbers(self, "gearing")
        require_positive(self, "gearing")
        object.__setattr__(self, "indices", self._cap().indices)

    def _cap(self) -> CmsCap:
        names, periods = (
            ("cms_tenor", "less_tenor", "fixed_period", "float_period", "indices"),
            self.periods(),
        )
        return CmsCap(
            periods[0].start, periods[-1].end, 0.0, schedule=periods, **{n: vars(self)[n] for n in names}
        )

    def _coupon(self) -> CmsCoupon:
        # On real dates a swap's fixed leg may accrue more than a year in a year.
        leg = next((swaps[0].fixed_periods() for swaps in reversed(self.indices or ()) if swaps), ())
        basis = sum(period.year_fraction for period in leg) / (leg[-1].end - leg[0].start) if leg else 1.0
        numbers = np.array([self.gearing / basis, self.strike, *self.bounds])
        return CmsCoupon(*numbers, self.cms_tenor, self.less_tenor, self.fixed_period, self.float_period)  # type: ignore[call-arg]

    def earned(self, period: Period) -> tuple[float, float]:
        return float(np.clip(self.gearing * (period.fixing or 0.0) + self.strike, *self.bounds)), 0.0

    def _options(self, periods: Sequence[Period], shares: Sequence[float]) -> tuple[float, list[Trade]]:
        """The floor, and a spread of calls. With no floor, the lower call is the rate itself."""
        sizes = [share * (period.fixing is None) for period, share in zip(periods, shares, strict=True)]
        if not any(sizes):
            return 0.0, []
        cap = dataclasses.replace(self._cap(), notionals=sizes, notional=self.gearing)
        lower, upper = (
            None if bound is None else dataclasses.replace(cap, strike=(bound - self.strike) / self.gearing)
            for bound in (self.lower, self.upper)
        )
        short = [] if upper is None else [dataclasses.replace(upper, notional=-self.gearing)]
        return self.strike if self.lower is None else self.lower, [lower or CmsSwap(**vars(cap)), *short]

    @property
    def last_date(self) -> float:
        last, tenor = self.periods()[-1], max(self.cms_tenor, self.less_tenor or 0.0)
        return max(last.paid, last.start + tenor, self._cap().last_date)

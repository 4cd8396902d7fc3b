"""The instruments that a row may name, and the terms that each can have."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jaxlibor as jl
from jaxlibor.extend import Trade

from .._text import Tenor
from .conventions import Conventions
from .legs import Fixings
from .terms import (
    Terms,
    make_bond,
    make_cancellable,
    make_cms,
    make_note,
    make_strip,
    make_swap,
    make_swaption,
)


class Instrument(NamedTuple):
    """How a row becomes a trade of the class `kind`, which is also given `fixed` terms.

    `takes` names the optional terms that it can have. `cms_tenors` counts those that it needs.
    """

    make: Callable[[Any, Terms, Conventions, Fixings | None], Trade]
    kind: type
    takes: tuple[str, ...] = ()
    fixed: Mapping[str, Any] = {}
    cms_tenors: int = 0

    @property
    def strikes(self) -> int:
        return 1 + ("upper_strike" in self.fixed)

    @property
    def starts_at_expiry(self) -> bool:
        """Whether it has one first date, where an option on a swap has an expiry and a start."""
        return self.make in (make_strip, make_cms, make_swap) or (
            self.make is make_note and not self.is_callable
        )

    @property
    def is_callable(self) -> bool:
        """Whether its expiry is its first call, from which its tenor runs, and it has begun before that."""
        return "exercises" in self.takes and self.make is not make_swaption

    @property
    def has_fixed_leg(self) -> bool:
        return self.make not in (make_strip, make_cms, make_note)


_LIVE, _CALLS, _RECEIVES, _TWO_STRIKES = ("fixing",), ("exercises",), {"payer": False}, {"upper_strike": 0.0}
_BOUNDED = (*_LIVE, "lower", "upper")
INSTRUMENTS = {
    "caplet": Instrument(make_strip, jl.Cap, _LIVE),
    "floorlet": Instrument(make_strip, jl.Floor, _LIVE),
    "cap": Instrument(make_strip, jl.Cap, _LIVE),
    "floor": Instrument(make_strip, jl.Floor, _LIVE),
    "collar": Instrument(make_strip, jl.Collar, _LIVE, _TWO_STRIKES),
    "digital_cap": Instrument(make_strip, jl.DigitalCap, _LIVE),
    "digital_floor": Instrument(make_strip, jl.DigitalFloor, _LIVE),
    "payer": Instrument(make_swaption, jl.Swaption),
    "receiver": Instrument(make_swaption, jl.Swaption, (), _RECEIVES),
    "straddle": Instrument(make_swaption, jl.Straddle),
    "strangle": Instrument(make_swaption, jl.Strangle, (), _TWO_STRIKES),
    "bermudan_payer": Instrument(make_swaption, jl.BermudanSwaption, _CALLS),
    "bermudan_receiver": Instrument(make_swaption, jl.BermudanSwaption, _CALLS, _RECEIVES),
    "payer_swap": Instrument(make_swap, jl.Swap, _LIVE),
    "receiver_swap": Instrument(make_swap, jl.Swap, _LIVE, _RECEIVES),
    "cms_swaplet": Instrument(make_cms, jl.CmsSwap, _LIVE, cms_tenors=1),
    "cms_cap": Instrument(make_cms, jl.CmsCap, _LIVE, cms_tenors=1),
    "cms_floor": Instrument(make_cms, jl.CmsFloor, _LIVE, cms_tenors=1),
    "cms_spread_cap": Instrument(make_cms, jl.CmsCap, _LIVE, cms_tenors=2),
    "cms_spread_floor": Instrument(make_cms, jl.CmsFloor, _LIVE, cms_tenors=2),
    "callable_bond": Instrument(make_bond, jl.CallableBond, (*_CALLS, "spread")),
    "cancellable_payer_swap": Instrument(make_cancellable, jl.CancellableSwap, _LIVE + _CALLS),
    "cancellable_receiver_swap": Instrument(make_cancellable, jl.CancellableSwap, _LIVE + _CALLS, _RECEIVES),
    "range_accrual": Instrument(make_note, jl.RangeAccrual, _BOUNDED),
    "callable_range_accrual": Instrument(make_note, jl.RangeAccrual, _BOUNDED + _CALLS),
    "callable_cms_note": Instrument(make_note, jl.CmsNote, (*_BOUNDED, *_CALLS, "gearing"), cms_tenors=1),
}


def build(terms: Terms, conventions: Conventions, fixings: Fixings | None = None) -> Trade:
    if isinstance(terms.end, Tenor) and terms.end.years <= 0:
        raise ValueError(f"the tenor must be positive, got {terms.end}")
    if terms.fixed_day_count:
        conventions = dataclasses.replace(conventions, fixed_day_count=terms.fixed_day_count)
    instrument = INSTRUMENTS["payer" if terms.instrument == "swaption" else terms.instrument]
    kind = functools.partial(instrument.kind, **instrument.fixed)
    return instrument.make(kind, terms, conventions, fixings)

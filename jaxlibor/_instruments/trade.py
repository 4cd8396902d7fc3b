"""What every trade is: terms that resolve themselves into the few kinds of claim that can be priced."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from .._model.curve import Curve
from .coupons import Note
from .underlying import Underlying


class Option(NamedTuple):
    """`weight` calls or puts on an underlying. `quoted` is its weight in the trade's forward and annuity.

    Where a call would be exercised a `digital` one receives the annuity, and where a put would be it pays it.
    """

    underlying: Underlying
    strike: float
    call: bool
    weight: float = 1.0
    quoted: float = 1.0
    digital: bool = False


def payer_swap(underlying: Underlying, strike: float, weight: float, quoted: float = 1.0) -> list[Option]:
    """A call less a put."""
    return [Option(underlying, strike, True, weight, quoted), Option(underlying, strike, False, -weight, 0.0)]


class Coupon(NamedTuple):
    """`calls` and `puts` on a swap's rate, or its spread over a second's, paid on `payment`'s annuity."""

    payment: Underlying
    swaps: tuple[Underlying, ...]
    strike: float
    calls: float
    puts: float


class PathClaim(NamedTuple):
    """The arguments of `price_payoff`."""

    times: tuple[float, ...]
    function: Callable[[Any], Any]
    continuous: bool


class Claims(NamedTuple):
    """A trade of unit notional is their sum. Of `exercises`, which share a weight, at most one is taken."""

    options: Sequence[Option] = ()
    exercises: Sequence[Option] = ()
    coupons: Sequence[Coupon] = ()
    path: PathClaim | None = None
    # A note's table, and whether it adds anything to the price of the other claims.
    note: tuple[Note, bool] | None = None


class Trade(abc.ABC):
    """The terms of a trade. Times are in years from today, rates are decimals, and nothing is traced.

    Attributes:
        family: "cap", "swaption", "swap", "cms", "note" or "payoff".
        notional: What the whole trade is multiplied by. It is negative for a short position.
    """

    family: ClassVar[str]
    notional: float

    @abc.abstractmethod
    def resolve(self) -> Claims: ...

    @property
    @abc.abstractmethod
    def span(self) -> tuple[float, float]:
        """When the first period starts, and the last time that the curve is needed for."""

    @property
    @abc.abstractmethod
    def last_date(self) -> float:
        """The last time that the model must reach. A payment's lag is discounted on the curve."""

    @property
    def is_simulated(self) -> bool:
        return False

    @property
    def is_vanilla(self) -> bool:
        """Whether it is a sum of plain calls and puts, which a volatility for each of them would price."""
        return True

    @property
    def has_greeks(self) -> bool:
        return True

    def europeans(self) -> tuple["Trade", ...]:
        """The caps, floors and swaptions that it is made of, or that come nearest to it."""
        return ()

    def hedges(self, curve: Curve | None = None) -> tuple["Trade", ...]:
        """The Europeans that hedge a trade which is not a sum of them. `curve` places CMS strikes."""
        return () if self.is_vanilla else self.europeans()

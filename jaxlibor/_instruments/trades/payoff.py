"""A function of simulated paths, as a trade."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..._checks import check_times
from ..periods import require_numbers
from ..trade import Claims, PathClaim, Trade


@dataclass(frozen=True)
class Payoff(Trade):
    """The mean of `function`, which maps a chunk of `Paths` at `times` to each path's discounted cash flows.

    Derivatives are taken along the paths, which misses any step in the payoff, such as a barrier's. They are
    therefore NaN unless you declare it `continuous` in the rates: write each step as a narrow ramp.

    Each new `Book` traces the function again, and so sees the variables that it reads as they are then.
    """

    family = "payoff"

    times: Sequence[float]
    function: Callable[[Any], Any]
    _: KW_ONLY
    continuous: bool = False
    notional: float = 1.0

    def __post_init__(self) -> None:
        require_numbers(self, "notional")
        if not callable(self.function):
            raise ValueError(f"Payoff: function must take Paths and give cash flows, got {self.function!r}")
        times: Any = np.asarray(self.times, dtype=float)
        check_times(times, "Payoff: times")
        object.__setattr__(self, "times", tuple(times.tolist()))

    def resolve(self) -> Claims:
        return Claims(path=PathClaim(tuple(self.times), self.function, bool(self.continuous)))

    @property
    def span(self) -> tuple[float, float]:
        return self.times[0], self.times[-1]

    @property
    def last_date(self) -> float:
        return self.times[-1]

    @property
    def is_simulated(self) -> bool:
        return True

    @property
    def is_vanilla(self) -> bool:
        return False

    @property
    def has_greeks(self) -> bool:
        return bool(self.continuous)

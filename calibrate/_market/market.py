"""One day's market."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

import jaxlibor as jl

from . import display
from .bootstrap import CurveSource
from .conventions import Conventions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Market:
    """One day's curve and quotes, checked and resolved into trades.

    Attributes:
        source: The inputs of `curve`, as a function that delta differentiates.
        rows: Every input quote in order, as text in the columns of a plain quotes.csv, then any others.
        quotes: For each row: `place`, `label`, `instrument`, `strike`, `forward`, `annuity`, `weight` and
            `status`; `vol`, the normal volatility as a decimal; `expiry` (a cap's is its maturity), `tenor`
            and `end` in years as quoted; and `maturity`, the time of the last payment.
        trades: For each row, the call of unit notional, or None if it cannot be priced.
    """

    name: str
    conventions: Conventions
    source: CurveSource = dataclasses.field(repr=False)
    curve: jl.Curve = dataclasses.field(repr=False)
    rows: pd.DataFrame = dataclasses.field(repr=False)
    quotes: pd.DataFrame = dataclasses.field(repr=False)
    trades: list[Any] = dataclasses.field(repr=False)
    warnings: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        return display.as_html(self.name, self.conventions, self.quotes, self.warnings)

    def plot(self) -> "Figure":
        """The curves, and the volatilities nearest to the money."""
        return display.figure(self.name, self.curve, self.quotes)

"""The targets of a fit: trades other than caps and swaptions, each with its market price."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips

from .._errors import InputError
from .._market import Market
from .._problem.objective import BP
from .._problem.targets import ROWS, Targets
from .._readers import File, read_targets

_MOST = 64
# A miss of more than this many bp, and this share of the price, is worth a warning.
_MISSED_BP, _MISSED = 0.1, 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Aims:
    """A row for each target, at a unit notional. The fields from `hedges` on are as in `Targets`.

    Attributes:
        unit: About what 1 bp of volatility adds to the price.
        model_price: The fitted model's.
    """

    ids: list[str]
    places: list[str]
    instruments: list[str]
    trades: list[Any]
    price: np.ndarray
    weight: np.ndarray
    unit: np.ndarray
    model_price: np.ndarray
    hedges: list[Any]
    ratios: np.ndarray
    remainder: np.ndarray

    def place(self, row: int) -> str:
        return f"{self.places[row]} (target {self.ids[row]!r})"

    @property
    def pull(self) -> np.ndarray:
        return np.sqrt(self.weight) / self.unit

    def padded(self) -> Targets:
        book, rows = jl.Book(self.hedges).padded(), (0, -len(self.ids) % ROWS)
        holdings = np.pad(self.ratios, (rows, (0, len(book) - len(self.hedges))))
        remainder = np.pad(self.remainder, (rows, (0, 0)))
        return Targets(book, holdings, remainder, np.pad(self.price, rows), np.pad(self.pull, rows))

    def table(self) -> pd.DataFrame:
        """Prices are in bp of the notional, and the error is in the `unit`."""
        prices = {"market_price_bp": self.price / BP, "model_price_bp": self.model_price / BP}
        errors = (self.model_price - self.price) / self.unit
        names = {"id": self.ids, "instrument": self.instruments}
        return pd.DataFrame({**names, **prices, "error_bp": errors, "weight": self.weight})

    def doubts(self) -> list[str]:
        missed = abs(self.model_price - self.price) > np.maximum(
            _MISSED_BP * self.unit, _MISSED * abs(self.price)
        )
        return [
            f"the model prices the target {self.ids[row]!r} at {self.model_price[row] / BP:.4g} bp, and not "
            f"{self.price[row] / BP:.4g}: the quotes or other targets forbid it, or its weight is too low"
            for row in np.flatnonzero(missed)
        ]


def _units(trades: list[Any], curve: jl.Curve) -> np.ndarray:
    """Bachelier's vega at the money. A digital's is what a shift of 1 bp gains at a usual volatility."""
    units = []
    for trade in trades:
        book = jl.Book([trade]).on_host()
        times = book.vol_time[book.vol_time > SAME_TIME]
        root = np.sqrt(times).mean() if len(times) else 0.0
        # A range accrual holds digitals too, but they pay only its coupon.
        is_digital = book.digital is not None and trade.family != "note"
        size = (root > 0) / (100 * BP * max(root, 0.1)) if is_digital else root
        units.append(host_strips(curve, book).annuity.item() * size * BP / np.sqrt(2 * np.pi))
    return np.array(units)


def read_aims(
    file: File, market: Market, horizon: float, earlier: Aims | None
) -> tuple[Aims | None, tuple[str, ...]]:
    """They keep the hedges of `earlier` ones on the same trades. There are none if every weight is zero."""
    held, rows = read_targets(file, market.conventions, market.curve)
    if not rows:
        return None, held.warnings
    if len(rows) > _MOST:
        raise InputError(f"{held.places[_MOST]}: a fit takes at most {_MOST} targets; got {len(rows):,}")
    (price, weight), none = np.transpose(rows), np.zeros((len(rows), 0))
    hedges = (earlier.hedges, earlier.ratios) if earlier and earlier.trades == held.trades else ([], none)
    terms: Any = price, weight, _units(held.trades, market.curve), np.nan * price, *hedges, none
    aims, faults = Aims(held.ids, held.places, held.instruments, held.trades, *terms), []
    for row, trade in enumerate(held.trades):
        if not aims.unit[row] > 0:
            faults.append(f"{aims.place(row)}: the curve alone gives its price, so no fit can change it")
        elif trade.last_date > horizon + SAME_TIME:
            late = f"it runs to {trade.last_date:g} years, past the model's horizon of {horizon:g}"
            faults.append(f"{aims.place(row)}: {late}; give --horizon {np.ceil(trade.last_date):g}Y")
    if faults:
        raise InputError("\n".join(faults))
    return aims, held.warnings

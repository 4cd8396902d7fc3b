"""The result of a calibration."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl

from .._market import Market
from .._problem.families.cube import Cube
from .._problem.objective import BP
from . import correlations
from .review import QUADRATURE_BP, Record
from .setup import Setup

# A fit is poor when its error is above this share of the typical volatility.
_POOR = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The content of a `Fit`, which adds the ways to show and save it."""

    model: jl.LiborModel
    market: Market
    converged: bool
    message: str
    _setup: Setup
    _record: Record
    _settings: dict[str, Any]
    _history: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    def __repr__(self) -> str:
        return f"<Fit of {self._title()} to {self.market.name}: {self.rmse_bp:.3f} bp, {self.message}>"

    def _title(self) -> str:
        return self._setup.parameterisation.title()

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every input row with its `status`, `market_vol_bp`, `model_vol_bp` and `error_bp`: fit.csv."""
        quotes, model = self.market.quotes, self._record.vol_bp
        market = quotes["vol"].to_numpy() / BP
        error = np.where(quotes["status"] == "no_vega", np.nan, model - market)
        rows = self.market.rows.copy()
        for name in rows.columns.intersection(["quote", "shift", "weight"]):
            numbers = pd.to_numeric(rows[name], errors="coerce")
            if (numbers.notna() | (rows[name] == "")).all():
                rows[name] = numbers
        return rows.assign(status=quotes["status"], market_vol_bp=market, model_vol_bp=model, error_bp=error)

    @property
    def targets(self) -> pd.DataFrame | None:
        """Each target's price in the market and in the model, in bp of its notional, and the error."""
        return None if self._setup.aims is None else self._setup.aims.table()

    @property
    def _fitted(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "fitted"]

    @property
    def rmse_bp(self) -> float:
        """The root mean square error in normal volatility over the fitted quotes, equally weighted."""
        return float(np.sqrt(np.mean(self._fitted["error_bp"] ** 2)))

    @property
    def _is_cube(self) -> bool:
        return isinstance(self._setup.parameterisation, Cube)

    @property
    def _is_poor(self) -> bool:
        return bool(self.rmse_bp > _POOR * self._fitted["market_vol_bp"].median())

    @property
    def method(self) -> jl.Fourier:
        """The Fourier rule that the table was priced with: the default, unless the fit needed a finer one."""
        return self._setup.method

    @property
    def history(self) -> pd.DataFrame:
        """After each step: the error, and the most that a full Gauss-Newton step would move a volatility."""
        return pd.DataFrame(self._history, columns=["rmse_bp", "remaining_bp"]).rename_axis("step")

    @property
    def _all_warnings(self) -> tuple[str, ...]:
        """What every use of the fit says again: its own warnings, and those on reading its market."""
        return (*self.warnings, *self.market.warnings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust this fit, the gravest first."""
        found = [] if self.converged else [self.message]
        if self._is_poor:
            level = self._fitted["market_vol_bp"].median()
            richer = "more blocks" if self._is_cube else "the cube model"
            found.append(
                f"poor fit: the error, {self.rmse_bp:.1f} bp, is {self.rmse_bp / level:.0%} of the typical "
                f"volatility. Check the worst quotes, or try {richer}"
            )
        if self._record.quadrature_bp > QUADRATURE_BP:
            found.append(f"a finer integration rule moves a quote by {self._record.quadrature_bp:.2g} bp")
        if late := int((self.table["status"] == "past_horizon").sum()):
            found.append(
                f"{late} quotes end after the horizon and are left out; a longer --horizon takes them"
            )
        found += self._setup.aims.doubts() if self._setup.aims else []
        # The other models cannot be told what to do about their correlations, so only their reports say this.
        return (*found, *(self._correlation_doubts if self._is_cube else ()))

    @property
    def _correlation_doubts(self) -> list[str]:
        """The usual correlations give way to the prices of spread options, and are then no standard."""
        aims = self._setup.aims
        if aims and any(getattr(trade, "less_tenor", None) for trade in aims.trades):
            return []
        return correlations.doubts(self._record.swap_correlations)

"""The tables of a risk run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fit.result import Calibration
from .._valuation.prices import subtotals

MEASURES = ["price", "delta", "delta_quotes_held", "gamma", "vega", "theta"]


@dataclass(frozen=True, eq=False, repr=False)
class RiskTables:
    """The content of a `Risk`, which describes it and adds the ways to show and save it."""

    fit: Calibration | None
    trades: pd.DataFrame
    delta: pd.DataFrame
    parameters: pd.DataFrame
    warnings: tuple[str, ...]
    marks: bool
    skipped: tuple[str, ...]
    terms: pd.DataFrame
    _times: np.ndarray
    _labels: dict[str, list[str]]
    delta_quotes_held: pd.DataFrame | None = None
    vega: pd.DataFrame | None = None
    cross_gamma: pd.DataFrame | None = None
    hedges: pd.DataFrame | None = None
    hedged: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    ranges: pd.DataFrame | None = None
    doubtful_quotes: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _title(self) -> str:
        count, name = len(self.trades), "a model" if self.fit is None else self.fit.market.name
        return f"Risk of {'the marks of ' * self.marks}{count:,} trade{'s' * (count > 1)} on {name}"

    def _quote_vegas(self) -> pd.DataFrame:
        """The fitted quotes, each with the portfolio's `vega` to it."""
        assert self.vega is not None
        assert self.fit is not None
        return self.fit.market.quotes.loc[self.fit._fitted.index].assign(vega=self.vega.sum().to_numpy())

    @property
    def vega_by_expiry(self) -> pd.DataFrame | None:
        """The portfolio's vega, summed over strikes for each instrument, expiry and tenor."""
        if self.vega is None:
            return None
        return self._quote_vegas().groupby(["instrument", "expiry", "tenor"])["vega"].sum().reset_index()

    def _wide(self) -> pd.DataFrame:
        def single(name: str, bucket: str) -> pd.DataFrame:
            return self.trades[name].to_frame(bucket)

        measures = {
            "price": single("price", ""),
            "delta": self.delta,
            "gamma": single("gamma", "parallel"),
            "vega": self.vega,
            "theta": single("theta", "1D"),
            "parameter": self.parameters,
        }
        return pd.concat({name: table for name, table in measures.items() if table is not None}, axis=1)

    @property
    def greeks(self) -> pd.DataFrame:
        """Every trade's measures as `id, measure, bucket, value`, as in greeks.csv."""
        wide = self._wide()
        labels = {
            name: np.tile(wide.columns.get_level_values(k), len(wide))
            for k, name in enumerate(["measure", "bucket"])
        }
        return pd.DataFrame(
            {"id": wide.index.repeat(wide.shape[1]), **labels, "value": wide.to_numpy().ravel()}
        )

    @property
    def portfolio(self) -> pd.DataFrame:
        """The sum over the trades, as `measure, bucket, value`."""
        return self._wide().sum().rename_axis(["measure", "bucket"]).reset_index(name="value")

    @property
    def subtotals(self) -> pd.DataFrame | None:
        """The trades' totals for each book, counterparty or other label that several of them share."""
        return subtotals(self.trades[MEASURES], self._labels)

    @property
    def ladder(self) -> pd.DataFrame:
        """The portfolio's two deltas, under the labels of the curve's inputs."""
        deltas = {"delta": self.delta, "delta_quotes_held": self.delta_quotes_held}
        return pd.DataFrame({name: table.sum() for name, table in deltas.items() if table is not None})

"""The tables of a risk run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fit.result import Calibration
from .prices import subtotals

MEASURES = ["price", "delta", "delta_parameters_held", "gamma", "vega", "correlation", "theta"]
# greeks.csv leaves out an entry under this share of its trade's gross for the measure.
_NEGLIGIBLE = 1e-6


def worth_writing(wide: pd.DataFrame) -> np.ndarray:
    """Each price, gamma and theta, whatever is not finite, and the buckets that are not negligible."""
    measures, kept = wide.columns.get_level_values(0), np.ones(wide.shape, bool)
    for name in set(measures) - {"price", "gamma", "theta"}:
        sizes = np.abs(wide[name].to_numpy())
        gross = sizes.sum(axis=1, keepdims=True, where=np.isfinite(sizes))
        kept[:, measures == name] = ~(sizes < _NEGLIGIBLE * gross) & (sizes != 0)
    return kept


@dataclass(frozen=True, eq=False, repr=False)
class RiskTables:
    """The content of a `Risk`, which describes it and adds the ways to show and save it."""

    fit: Calibration | None
    trades: pd.DataFrame
    delta: pd.DataFrame
    delta_parameters_held: pd.DataFrame
    parameters: pd.DataFrame
    warnings: tuple[str, ...]
    marks: bool
    skipped: tuple[str, ...]
    terms: pd.DataFrame
    _times: np.ndarray
    _labels: dict[str, list[str]]
    correlation: pd.DataFrame | None = None
    vega: pd.DataFrame | None = None
    target: pd.DataFrame | None = None
    cross_gamma: pd.DataFrame | None = None
    hedges: pd.DataFrame | None = None
    hedged: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    named_scenarios: pd.DataFrame | None = None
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
        measures = {
            "price": self.trades["price"].to_frame(""),
            "delta": self.delta,
            "delta_parameters_held": self.delta_parameters_held,
            "gamma": self.trades["gamma"].to_frame("parallel"),
            "vega": self.vega,
            "correlation": self.correlation,
            "target": self.target,
            "theta": self.trades["theta"].to_frame("1D"),
            "parameter": self.parameters,
        }
        return pd.concat({name: table for name, table in measures.items() if table is not None}, axis=1)

    @property
    def greeks(self) -> pd.DataFrame:
        """greeks.csv: `id, measure, bucket, value`, less buckets under a millionth of their trade's gross."""
        wide = self._wide()
        rows, columns = np.nonzero(worth_writing(wide))
        labels = wide.columns[columns].set_names(["measure", "bucket"]).to_frame(index=False)
        return pd.DataFrame({"id": wide.index[rows], **labels, "value": wide.to_numpy()[rows, columns]})

    @property
    def portfolio(self) -> pd.DataFrame:
        """The sum over the trades, as `measure, bucket, value`. It leaves nothing out."""
        return self._wide().sum(skipna=False).rename_axis(["measure", "bucket"]).reset_index(name="value")

    @property
    def subtotals(self) -> pd.DataFrame | None:
        """The trades' totals for each book, counterparty or other label that several of them share."""
        return subtotals(self.trades[MEASURES], self._labels)

    @property
    def ladder(self) -> pd.DataFrame:
        """The portfolio's two deltas, under the labels of the curve's inputs."""
        return pd.DataFrame({name: getattr(self, name).sum() for name in ("delta", "delta_parameters_held")})

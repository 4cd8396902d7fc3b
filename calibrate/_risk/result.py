"""The result of a risk run, and its files."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._fit.result import Fit
from .._output import as_text, check_folder, to_csv, write_folder

_OPTIONAL = ("delta_quotes_held", "vega_by_expiry", "cross_gamma", "hedges", "hedged", "scenarios", "ranges")


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """Risk in the trades' currency. Tables have a row for each trade id; `.sum()` gives the portfolio's.

    Attributes:
        trades: Price, total delta, gamma, total vega, theta and a note on each trade.
        delta: Per 1 bp rise of each curve input, with the model's parameters held.
        delta_quotes_held: The same, with the model refitted to unchanged normal volatilities and strikes.
        vega: Per 1 bp rise of each fitted quote's normal volatility.
        parameters: Per unit of each of the model's parameters.
        cross_gamma: The portfolio's second derivatives in the curve inputs, per bp².
        hedges: The notional to hold of each hedge. `hedged` is the portfolio's risk before and after.
        scenarios: The change in the portfolio's value, by curve shift and volatility shift in bp.
        ranges: Each trade's price under this fit (column 0) and under others that are as good.

    What was not asked for is None, and so is all that needs vega if the fit is not at its optimum.
    """

    fit: Fit
    trades: pd.DataFrame
    delta: pd.DataFrame
    parameters: pd.DataFrame
    warnings: tuple[str, ...]
    _times: np.ndarray
    delta_quotes_held: pd.DataFrame | None = None
    vega: pd.DataFrame | None = None
    cross_gamma: pd.DataFrame | None = None
    hedges: pd.DataFrame | None = None
    hedged: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    ranges: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<Risk of {len(self.trades):,} trades on {self.fit.market.name}>"

    def _quote_vegas(self) -> pd.DataFrame:
        """The fitted quotes, each with the portfolio's `vega` to it."""
        assert self.vega is not None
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

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, greeks.csv and risk_NAME.csv for each other table."""
        from .._report.risk import report

        files: dict[str, str | Iterable[str]] = {
            "greeks.csv": _long_csv(self._wide()),
            "risk_portfolio.csv": to_csv(self.portfolio),
            "risk_trades.csv": to_csv(self.trades.reset_index()),
        }
        for name in _OPTIONAL:
            if (table := getattr(self, name)) is None:
                continue
            if name == "delta_quotes_held":
                files[f"risk_{name}.csv"] = _long_csv(pd.concat({"delta": table}, axis=1))
            else:
                files[f"risk_{name}.csv"] = to_csv(table.reset_index() if table.index.name else table)
        check_folder(folder, for_fit=False)
        # Tables of an earlier run that this one lacks would pass for its own.
        stale = [file for name in _OPTIONAL if (file := f"risk_{name}.csv") not in files]
        write_folder(folder, files | {"report.html": report(self)})
        for name in stale:
            (Path(folder) / name).unlink(missing_ok=True)


def _cells(*cells: object) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\n")


def _long_csv(wide: pd.DataFrame) -> Iterator[str]:
    """A trade at a time, since a large book has tens of millions of rows."""
    yield "id,measure,bucket,value\n"
    labels = [_cells(*label) for label in wide.columns]
    for name, row in zip(map(_cells, wide.index), wide.to_numpy(), strict=True):
        yield "".join(
            f"{name},{label},{value!r}\n" for label, value in zip(labels, row.tolist(), strict=True)
        )

"""`exposure` and its result."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jaxlibor as jl

from .._exposure import run
from .._fit.result import Calibration
from .._folder import Folder, write_folder
from .._marks.desk import File, Progress, Trades, open_desk, quietly
from .._output import to_csv
from .._readers import read_credit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("exposure.csv", "report.html", "cva.csv")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Exposure(run.ExposureTables):
    """At the model's prices, with no collateral and no wrong-way risk, in the trades' currency.

    Attributes:
        profiles: `netting_set, time, discounted_epe, discounted_ene, pfe_95, pfe_99, stderr`. Both expected
            exposures are positive. The quantiles are not discounted, and `stderr` is that of the first.
        cva: With credit spreads, `netting_set, measure, bucket, value`: the `cva`, which is a cost, and per
            bp its `delta` to each curve input, its `vega` to each quote, and `credit` to each spread.
    """

    def __repr__(self) -> str:
        return f"<Exposure of {self.profiles['netting_set'].nunique()} netting sets, on {self.paths:,} paths>"

    def save(self, folder: Folder) -> None:
        """Write report.html, exposure.csv and, with credit spreads, cva.csv."""
        from .._report.exposure import report  # Matplotlib is slow to import.

        contents = to_csv(self.profiles), report(self), None if self.cva is None else to_csv(self.cva)
        write_folder(folder, dict(zip(FILES, contents, strict=True)))

    def plot(self) -> "Figure":
        """The profiles of the largest netting sets."""
        from .._report.exposure import profiles

        return profiles(self)


def exposure(
    fit: Calibration | jl.LiborModel,
    trades: Trades,
    *,
    dates: str | Iterable[Any] | None = None,
    paths: int = 10_000,
    credit: File | None = None,
    greeks: bool = True,
    fixings: File | None = None,
    conventions: Mapping[str, Any] | None = None,
    progress: Progress = quietly,
) -> Exposure:
    """Expected exposures and their quantiles for each counterparty, by exact simulation.

    Args:
        fit, trades, fixings, conventions, progress: As for `price`. Trades net by their `counterparty`.
        dates: Years, tenors or dates, such as "1Y,3Y,5Y"; by default about 40, up to the last payment.
        credit: A file or table of `counterparty, tenor, spread, recovery`, for the CVA.
        greeks: Whether to find the CVA's delta and vega too.
    """
    desk, spreads = (
        open_desk(fit, None, None, fixings, conventions),
        None if credit is None else read_credit(credit),
    )
    return Exposure(**vars(run.exposure(desk, desk.read(trades), dates, paths, spreads, greeks, progress)))

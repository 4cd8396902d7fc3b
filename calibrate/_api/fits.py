"""`fit`, `load` and their result."""

import dataclasses
import functools
import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._fit import store, summary
from .._fit.descend import Optimizer
from .._fit.freezing import Freeze
from .._fit.options import Earlier, Table, define
from .._fit.result import Calibration
from .._fit.run import Progress, run
from .._folder import write_folder
from .._market import Market
from .._marks.aiming import aimed
from .._output import to_csv
from .._problem.misfit import Loss
from .._problem.objective import Penalty

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Calibration):
    """A calibrated model, with the market that it was fitted to. `fit`, `load` and `to_fit` make these.

    Attributes:
        model: The fitted `jaxlibor.LiborModel`.
        market: The market, with each quote's final status.
        converged: Whether the optimiser reached the optimum. `message` says why not, and what to try.
    """

    @classmethod
    def _of(cls, result: Calibration) -> Self:
        return cls(**{field.name: getattr(result, field.name) for field in dataclasses.fields(result)})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write model.json, fit.csv and report.html. If that fails, an earlier fit there is left whole."""
        from .._report.calibration import report  # Matplotlib is slow to import.

        files = {"report.html": report(self), "fit.csv": to_csv(self.table), "model.json": store.text(self)}
        write_folder(folder, files)

    def plot(self) -> "Figure":
        """The quotes as dots and the model as lines, in bp of normal volatility, for a spread of smiles."""
        from .._report.calibration import smiles

        return smiles(self)

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (summary.headline(self), *self.warnings))
        return lines + summary.errors_by_instrument(self).to_html(index=False, float_format="{:.2f}".format)


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a saved fit, given its folder or its model.json."""
    return Fit._of(store.read(folder))


def fit(
    market: Market,
    *,
    model: str | None = None,
    driver: str | None = None,
    dim: int | None = None,
    blocks: str | Sequence[int] | None = None,
    correlations: Table | None = None,
    targets: Table | None = None,
    horizon: float | None = None,
    min_expiry: float | None = None,
    max_maturity: float | None = None,
    max_offset: float | None = None,
    weights: Sequence[float] | np.ndarray | pd.Series | None = None,
    loss: Loss | None = None,
    penalty: Penalty | None = None,
    freeze: Freeze = (),
    start: Earlier | None = None,
    anchor: Earlier | None = None,
    seed: int = 0,
    optimizer: Optimizer = "gauss-newton",
    max_steps: int = 1000,
    starts: int = 1,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to a market's caps and swaptions. The same arguments give the same fit.

    Args:
        model: "cube", "smile", "shifted" or "paper". By default it is that of `start` or `anchor`; or else
            "smile" if `driver` or `dim` is given, or "M" or "clock" is frozen; or else "cube".
        driver: For the models of a single process, "wishart" (the default) or "jumps".
        dim: For those models, the size of the state matrix, 2 by default.
        blocks: For the cube model, the sizes of its independent blocks: "2+1+1" by default.
        correlations: For the cube model, a file or table of `expiry`, `tenor1`, `tenor2` and `correlation`:
            views on pairs of swap rates at those expiries, in place of the usual ones or an earlier fit's.
        targets: A file or table of trades with a `price` column, and optionally `weight`, to fit as well.
        horizon: The model's last date in years; by default the end of the curve for the cube model, and
            the last quoted payment for the others.
        min_expiry, max_maturity, max_offset: Leave out quotes that expire sooner, end later (years) or are
            further from the money (a decimal rate). They stay in the table, with the model's volatility.
        weights: One for each row of the market, in place of its own. Zero leaves a quote out.
        loss: A JAX function of the fitted quotes' errors in bp, in place of the Student-t misfit. It gives
            one number, or one for each error, of which the weighted mean is taken. The prior is added to it.
        penalty: A JAX function of the `LiborModel` that gives one number, which is added to the loss.
        freeze: Parameters to hold: names such as "kappa", which stay where they start, or a dict of names
            and values, such as {"kappa": 2.0}.
        start: An earlier fit or its folder, which gives the first iterate, the anchor, horizon and knots; or
            a `LiborModel`, which gives the first iterate, the kind of model and the horizon.
        anchor: An earlier fit or a model, to stay near unless the quotes demand otherwise.
        seed: Picks the further `starts`. The first is always the same.
        optimizer: "gauss-newton", "lm" (without its secant updates), "lbfgs", "adam" or any from optax.
        max_steps: The most evaluations of the prices and their Jacobian.
        starts: This many scattered starts take their first steps, and the best goes on.
        progress: Called after each step with its number and the error in bp.
    """
    task = define(
        market,
        model=model,
        driver=driver,
        dim=dim,
        blocks=blocks,
        correlations=correlations,
        targets=targets,
        horizon=horizon,
        min_expiry=min_expiry,
        max_maturity=max_maturity,
        max_offset=max_offset,
        weights=weights,
        loss=loss,
        penalty=penalty,
        freeze=freeze,
        start=start,
        anchor=anchor,
        seed=seed,
    )
    first, then = (
        functools.partial(run, optimizer=optimizer, max_steps=max_steps, starts=count, progress=progress)
        for count in (starts, 1)
    )
    return Fit._of(first(task) if task.setup.aims is None else aimed(task, first, then))

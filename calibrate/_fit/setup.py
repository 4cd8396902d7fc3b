"""Everything but the market that a fit's objective depends on."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, padded_curve

from .._market import Market
from .._problem.families.cube import Cube
from .._problem.families.parameterisation import Parameterisation
from .._problem.families.terminal import Terminal
from .._problem.misfit import Loss, UserLoss
from .._problem.objective import BP, Objective, Penalty
from .aims import Aims


@dataclass(frozen=True, eq=False)
class Setup:
    """`unknowns` are those to start at or, once fitted, those of the fit.

    A function cannot be saved, so a fit that `had_loss` or `had_penalty` has none once it is loaded.
    """

    parameterisation: Parameterisation
    unknowns: np.ndarray
    anchor: np.ndarray
    precision: np.ndarray
    frozen: tuple[str, ...] = ()
    horizon_given: bool = False
    nodes: int = jl.Fourier().nodes
    loss: Loss | None = None
    had_loss: bool = False
    penalty: Penalty | None = None
    had_penalty: bool = False
    aims: Aims | None = None

    @property
    def lost(self) -> str | None:
        """The name of a function of the user's that this no longer has."""
        return (
            "loss"
            if self.had_loss and not self.loss
            else "penalty"
            if self.had_penalty and not self.penalty
            else None
        )

    @property
    def horizon(self) -> float:
        return float(self.parameterisation.horizon)

    @property
    def method(self) -> jl.Fourier:
        return (jl.DenseFourier if self.parameterisation.is_dense else jl.Fourier)(nodes=self.nodes)

    def free(self) -> np.ndarray:
        free = np.ones(self.parameterisation.size, dtype=bool)
        for name in self.frozen:
            free[self.parameterisation.slices()[name]] = False
        return free

    def rows(self, market: Market) -> np.ndarray:
        """The quotes that the objective prices: the fitted ones, and then those without vega or weight.

        Those come and go from day to day, and would otherwise change the size of the book.
        """
        quotes = market.quotes
        spare = quotes["status"].isin(["no_vega", "zero_weight"]) & (quotes["vol"] > 0)
        spare &= np.array([trade is not None for trade in market.trades])
        spare &= quotes["maturity"] <= self.horizon + SAME_TIME
        return np.append(np.flatnonzero(quotes["status"] == "fitted"), np.flatnonzero(spare))

    def objective(self, market: Market, rows: np.ndarray | None = None) -> Objective:
        rows = self.rows(market) if rows is None else rows
        quotes, book = market.quotes.iloc[rows], jl.Book([market.trades[row] for row in rows]).padded()
        fitted, padding = (quotes["status"] == "fitted").to_numpy(), (0, len(book) - len(rows))
        objective = Objective(
            parameterisation=self.parameterisation,
            curve=padded_curve(market.curve),
            book=book,
            method=self.method,
            quotes_bp=np.pad(np.where(quotes["vol"] > 0, quotes["vol"] / BP, 100.0), padding, "median"),
            weight=np.pad(np.where(fitted, quotes["weight"], 0.0), padding),
            misfit=self.parameterisation.misfit()
            if self.loss is None
            else UserLoss(self.loss, int(fitted.sum())),
            anchor=self.anchor,
            precision=self.precision,
            x0=self.unknowns,
            free=self.free(),
            targets=None if self.aims is None else self.aims.padded(),
            penalty=self.penalty,
        )
        return jax.tree.map(np.asarray, objective)

    def to_json(self) -> dict[str, Any]:
        names = (
            "unknowns",
            "anchor",
            "precision",
            "frozen",
            "horizon_given",
            "nodes",
            "had_loss",
            "had_penalty",
        )
        plain = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        return {"parameterisation": self.parameterisation.to_json(), **plain}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Setup":
        saved = data["parameterisation"]
        family = (Cube if saved["family"] == Cube.family else Terminal).from_json(**saved)
        unknowns, anchor, P = (
            np.array(data[name], dtype=float) for name in ("unknowns", "anchor", "precision")
        )
        if not (unknowns.shape == anchor.shape == (family.size,) and P.shape == (family.size,) * 2):
            raise ValueError(f"the unknowns, anchor and precision must each be of size {family.size}")
        if not all(np.isfinite(array).all() for array in (unknowns, anchor, P, family.horizon)):
            raise ValueError("the unknowns, anchor and precision must be finite")
        if unknown := set(data["frozen"]) - set(family.blocks()):
            raise ValueError(f"the model has no {unknown.pop()!r} to be frozen")
        return cls(
            family,
            unknowns,
            anchor,
            P,
            frozen=tuple(data["frozen"]),
            horizon_given=bool(data["horizon_given"]),
            nodes=jl.Fourier(nodes=data["nodes"]).nodes,
            had_loss=bool(data["had_loss"]),
            had_penalty=bool(data["had_penalty"]),
        )

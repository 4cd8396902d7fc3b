"""A fit's side of the marks: from a curve and a state to the refitted model and its corrections."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import driftless

from .._errors import InputError
from .._fit.result import Calibration
from .._problem.objective import BP
from .._runtime import stage
from .corrections.options import Surface
from .corrections.quotes import Quotes
from .corrections.slips import find_slips
from .optimum import Optimum
from .parts import Frame
from .pricing import Model
from .state import State


@stage
def _on_pillars(fitted: jl.Curve, form: jl.Curve, factors: Array, wait: Array) -> Array:
    """The factors at the fit's pillars, `wait` years on. Past a curve's end, the fit's forwards hold."""
    curve, times = form.with_factors(factors), fitted.times + wait
    shared, own = (
        jnp.minimum(times, jnp.minimum(curve.times[-1], fitted.times[-1])),
        jnp.minimum(times, fitted.times[-1]),
    )
    kinds = [jl.Curve.discount] + [jl.Curve.project] * (fitted.projection is not None)
    return jnp.concatenate(
        [f(curve, shared) / f(curve, wait) * f(fitted, own) / f(fitted, shared) for f in kinds]
    )


@stage
def _in_order(like: Array, found: list[tuple[Array, Array]]) -> Array:
    rows, vols = map(jnp.concatenate, zip(*found, strict=True))
    return jnp.zeros_like(like).at[rows].set(vols / BP, mode="drop")


def as_labels(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


class Quoted:
    """A fit's quotes. The user may `follow` some, or `set_aside` others, whatever their neighbours show."""

    def __init__(
        self, fit: Calibration, follow: Iterable[str] = (), set_aside: Iterable[str] = (), strict: bool = True
    ):
        self.fit, self.objective, market = fit, fit._setup.objective(fit.market), fit.market
        self.table = market.quotes.loc[fit._fitted.index]
        self.model = Model.of(driftless(fit.model).on(self.objective.curve))
        usual_rate = (
            None if (self.table["instrument"] == "swaption").all() else self.table["forward"].median()
        )
        self.frame = Frame(self.model.form.curve, usual_rate, self.table["vol"].median())
        self.trades = trades = [
            market.trades[row] for row in market.quotes.index.get_indexer(self.table.index)
        ]
        self.kinds = {
            family: Quotes(rows, [trades[row] for row in rows], self.frame.curve, self.frame.rate, fit.method)
            for family in ("swaption", "cap")
            if len(rows := np.flatnonzero([trade.family == family for trade in trades]))
        }
        labels, chosen = self.table["label"], (as_labels(follow), as_labels(set_aside))
        if strict and (unknown := {*chosen[0], *chosen[1]} - set(labels)):
            raise InputError(
                f"no fitted quote is {min(unknown)!r}; a quote's label is such as {labels.iloc[-1]!r}"
            )
        masks = [labels.isin(names).to_numpy() for names in chosen]
        if (both := masks[0] & masks[1]).any():
            raise InputError(f"{self.table['label'][both].iloc[0]!r} cannot be both followed and set aside")
        self.slips = find_slips(self.table, -fit._fitted["error_bp"].to_numpy(), *masks)
        for quotes in self.kinds.values():
            quotes.set_aside(self.slips)
        self.optimum: Optimum | None = None
        # What matches the fit's targets, if it has any, by whether the model follows the market.
        self.matched: dict[bool, Any] = {}

    @property
    def warnings(self) -> list[str]:
        aside = self.table[self.slips.set_aside]
        errors = self.fit._fitted["error_bp"][self.slips.set_aside]
        return [
            f"the quote {label} ({vol / BP:.1f} bp, against the model's {vol / BP + error:.1f}) is set aside "
            f'as a slip: the marks follow its neighbours. --follow "{label}" insists on it'
            for label, vol, error in zip(aside["label"], aside["vol"], errors, strict=True)
        ]

    def _vols(self, model: Model) -> Any:
        found = [(quotes.tables.row, quotes.priced(model).vols) for quotes in self.kinds.values()]
        return _in_order(self.objective.weight, found)

    def follow_the_market(self, state: State) -> None:
        """From now on the model is refitted as the state moves. It raises `NoOptimum` if it cannot be."""
        self.optimum = Optimum(self.fit, self.objective, self.model, state, self._vols)

    def on(self, model: Model, wait: Any = np.zeros(())) -> Model:
        """The same parameters, on that curve at the fit's pillars."""
        curve = self.frame.curve
        return Model(
            model.form.on(curve), model.parameters, _on_pillars(curve, model.form.curve, model.factors, wait)
        )

    def surface(self, model: Model, vols_bp: Any, wait: Any, families: set[str]) -> Surface:
        """A cap is quoted at a fixed strike, so in time its forwards roll along the curve and the smile."""

        def corrections(family: str, wait: Any) -> Any:
            quotes = self.kinds.get(family) if family in families else None
            return quotes and quotes.corrections(quotes.priced(self.on(model, wait)), vols_bp)

        families = families if "cap" in self.kinds else {"swaption"}
        return Surface(corrections("swaption", np.zeros(())), corrections("cap", wait))

"""A note's mark: those of the coupons that it is likely to pay, plus the rest by simulation."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import simulate_note

from .._runtime import compiled, stage, with_jacobians
from .corrections.options import Surface
from .pricing import Model


def _slopes(model: jl.LiborModel, note: Any, wait: Array) -> tuple[Array, Array, Array]:
    (price, _), gradient = jax.value_and_grad(simulate_note, has_aux=True)(model, note, wait)
    return price[None], gradient.parameters()[None], gradient.curve.factors()[None]


@stage
def _sum(simulated: Any, pieces: list[Array], size: Any, growth: Array) -> Array:
    return size * (growth * simulated + sum(values.sum() for values in pieces))


class NotePart:
    """One note. `parts_of` makes the parts of a list of trades."""

    def __init__(self, row: int, trade: Any, parts_of: Callable[[list[Any]], list[Any]]):
        self.rows, self.is_simulated = np.array([row]), trade.is_simulated
        self._trade, self._parts_of, self._note = trade, parts_of, trade.note()
        self._parts = parts_of(trade.pieces())

    def stderr(self, model: Model) -> float:
        return abs(self._trade.notional) * self._simulated(model)[0] if self.is_simulated else np.nan

    def _simulated(self, model: Model) -> Any:
        return compiled(simulate_note)(model.at(*model[1:]), self._note, np.zeros(()))[1]

    def hold_what_survives(self, model: Model) -> None:
        """A coupon takes its mark's correction by the chance that it is paid, as Hagan's adjusters would."""
        if self.is_simulated:
            held = self._trade.note().held * self._simulated(model)[1]
            self._note, self._parts = (
                dataclasses.replace(self._note, held=held),
                self._parts_of(self._trade.pieces(held)),
            )

    def __call__(
        self, model: Model, surface: Surface | None, correlations: Any, wait: Any, growth: Any
    ) -> Any:
        def evaluate(differentiate: bool, parameters: Any, factors: Any, wait: Any) -> tuple[Any, Any]:
            inputs = model.at(parameters, factors), self._note, wait
            if not differentiate:
                return [compiled(simulate_note)(*inputs)[0][None]], None
            price, *slopes = compiled(_slopes)(*inputs)
            return [price], [(*slopes, None)]

        (simulated,) = with_jacobians(evaluate, *model[1:], wait) if self.is_simulated else [np.zeros(1)]
        pieces = [part(model, surface, correlations, wait, growth) for part in self._parts]
        return _sum(simulated, pieces, np.asarray(self._trade.notional), growth)

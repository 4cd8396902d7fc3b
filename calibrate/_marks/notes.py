"""A note's mark: those of the coupons that it is likely to pay, plus the rest by simulation."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import simulate_note

from .._runtime import compiled, stage, with_jacobians
from .parts import Found, Inputs, Part
from .pricing import Model


def _slopes(model: jl.LiborModel, note: Any, wait: Array) -> tuple[Array, ...]:
    (price, (stderr, _)), gradient = jax.value_and_grad(simulate_note, has_aux=True)(model, note, wait)
    return price[None], stderr[None], gradient.parameters()[None], gradient.curve.factors()[None]


@stage
def _sum(simulated: Any, stderr: Any, pieces: list[Array], size: Any, growth: Array) -> tuple[Array, Array]:
    return size * (growth * simulated + sum(values.sum() for values in pieces)), abs(size) * stderr


class NotePart(Part):
    """One note. `parts_of` makes the parts of a list of trades."""

    def __init__(self, row: int, trades: Sequence[Any], parts_of: Callable[[list[Any]], list[Part]]):
        self.rows, self.is_simulated, trade = np.array([row]), trades[row].is_simulated, trades[row]
        self._trade, self._parts_of, self._note = trade, parts_of, trade.note()
        self._parts = parts_of(trade.pieces())

    def hold_what_survives(self, model: Model) -> None:
        """A coupon takes its mark's correction by the chance that it is paid, as Hagan's adjusters would."""
        _, (_, chance) = compiled(simulate_note)(model.at(*model[1:]), self._note, np.zeros(()))
        self._note = dataclasses.replace(self._note, held=self._note.held * chance)
        self._parts = self._parts_of(self._trade.pieces(self._note.held))

    def found(self, inputs: Inputs) -> Found:
        def evaluate(differentiate: bool, parameters: Any, factors: Any, wait: Any) -> tuple[Any, Any]:
            arguments = inputs.model.at(parameters, factors), self._note, wait
            if not differentiate:
                price, (stderr, _) = compiled(simulate_note)(*arguments)
                return [price[None], stderr[None]], None
            price, stderr, *slopes = compiled(_slopes)(*arguments)
            return [price, stderr], [(*slopes, None), (None,) * 3]

        numbers = *inputs.model[1:], inputs.wait
        simulated, stderr = with_jacobians(evaluate, *numbers) if self.is_simulated else np.zeros((2, 1))
        pieces = [part.found(inputs).value for part in self._parts]
        return Found(*_sum(simulated, stderr, pieces, np.asarray(self._trade.notional), inputs.growth))

"""The part of a swaption's correction that makes its at-the-money mark linear between the quotes.

A model bends between quoted expiries and tenors as distant quotes happen to require. Left in the marks, that
bend would put half of a trade's gross vega on those quotes, and give the trade's theta the bend's slope.
"""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import numpy as np
from scipy import sparse

import jaxlibor as jl

from .books import Part
from .surface import Surface, holdings


class _AtTheMoney(NamedTuple):
    """A book with each swaption struck at its forward on the fit's curve. Other options have no expiry."""

    part: Part
    expiry: np.ndarray

    @classmethod
    def of(cls, surface: Surface, part: Part) -> "_AtTheMoney":
        strip = surface.strips(part)
        own, strike = ~strip.caplet & (strip.root_time > 0), np.array(part.book.strike)
        expiry = np.zeros(len(strike))
        strike[strip.option[own]], expiry[strip.option[own]] = strip.rate[own], strip.root_time[own] ** 2
        return cls(dataclasses.replace(part, book=eqx.tree_at(lambda b: b.strike, part.book, strike)), expiry)

    def vols(self, model: jl.LiborModel, wait: float = 0.0) -> np.ndarray:
        """Of each option. At the money, Bachelier's price is the volatility times √(T/2π)."""
        alive, calls = self.expiry > wait, self.part.vanillas(model, wait).call_per_annuity
        return np.where(alive, calls, 0.0) * np.sqrt(math.tau / np.where(alive, self.expiry - wait, 1.0))

    def slopes(self, model: jl.LiborModel, wait: float = 0.0) -> np.ndarray:
        """Of each trade's volatility in the parameters. A trade's swaptions are all on one swap."""
        vega = holdings(self.part) @ self.part.vanillas(model, wait).by_correction
        return self.part.jacobians(model, wait).parameters / np.where(vega == 0, np.inf, vega)[:, None]


class Levels:
    """For each option of a book: the quotes' at-the-money model volatilities, interpolated, less its own."""

    def __init__(self, surface: Surface, part: Part):
        self.surface, self.part = surface, part
        self.own, self.quoted = _AtTheMoney.of(surface, part), _AtTheMoney.of(surface, surface.part)

    def _shares(self, wait: float) -> sparse.csr_array:
        return sparse.diags_array(1.0 * (self.own.expiry > wait)) @ self.surface.shares(self.part, wait)

    def values(self, model: jl.LiborModel, wait: float = 0.0) -> np.ndarray:
        if not (shares := self._shares(wait)).count_nonzero():
            return np.zeros(len(self.own.expiry))
        quoted = holdings(self.surface.part) @ self.quoted.vols(model)
        return shares @ quoted - shares.sum(axis=1) * self.own.vols(model, wait)

    def slopes(
        self, model: jl.LiborModel, by_option: sparse.csr_array, wait: float = 0.0
    ) -> np.ndarray | float:
        """Of each trade in the parameters, given its derivative in each option's correction."""
        if not (shares := by_option @ self._shares(wait)).count_nonzero():
            return 0.0
        return shares @ self.quoted.slopes(model) - shares.sum(axis=1)[:, None] * self.own.slopes(model, wait)

"""The corrections to the model's volatilities that reprice a fit's quotes.

A swaption quote's correction is its residual. A cap quote's stands in the middle of the caplets that it adds
to the cap before it, and Newton's method finds them all at once. Moneyness is taken on the fit's curve, so a
correction stays with its strike when the curve moves.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy import sparse
from scipy.sparse.linalg import splu

import jaxlibor as jl
from jaxlibor.extend import Strips, host_strips, strips

from .._fit.result import Calibration
from .._problem.implicit import factors, with_factors
from .._problem.objective import BP
from .._program import Program
from .books import Books, Part, Vanillas
from .desk import on_curve, rolled
from .interpolation import Interpolation, Points

# A quote counts as matched within the first. Newton's method aims for the second.
MATCHED_BP, _TOLERANCE_BP = 1e-3, 1e-7
_MOST_STEPS, _LEAST_DAMPING = 100, 1e-16


@Program
def _at_flat_vols(curve: jl.Curve, book: jl.Book, vol: Array) -> Array:
    """The derivatives of Bachelier's prices in the curve's factors."""

    def prices(vector: Array) -> Array:
        strip = strips(with_factors(curve, vector), book)
        return strip.intrinsic() + strip.time_value(vol)

    return jax.jacfwd(prices)(factors(curve))


def holdings(part: Part) -> sparse.csr_array:
    """How much of each of the book's options each of its trades holds."""
    held = part.book.on_host().positions
    shape = len(part.book.padded()), len(part.book.strike)
    return sparse.csr_array((held.weight, (held.trade, held.option)), shape=shape)[: len(part.rows)]


class Slopes(NamedTuple):
    """Of the quotes' marked volatilities in bp, with the corrections held."""

    parameters: np.ndarray
    factors: np.ndarray


class Surface:
    """Where each fitted quote's correction stands, and how it spreads to other options."""

    def __init__(self, fit: Calibration):
        self.fit, self.quotes = fit, fit.market.quotes.loc[fit._fitted.index]
        self.model = on_curve(fit.model, fit.model.curve)
        # The objective's book, whose size does not change with the quotes' statuses.
        whole = Books([fit.market.trades[row] for row in fit._setup.rows(fit.market)], fit.method).parts[0]
        count = len(self.quotes)
        self.part: Part = dataclasses.replace(whole, rows=whole.rows[:count])
        strip = self.strips(self.part).take(self.part.rows)
        self._usual_rate = np.median(strip.rate)

        points = self._points(strip)
        alive = np.flatnonzero((strip.root_time > 0) & (strip.weight != 0))
        first, last, some = np.full(count, np.inf), np.zeros(count), np.zeros(count, int)
        np.minimum.at(first, strip.trade[alive], points.expiry[alive])
        np.maximum.at(last, strip.trade[alive], points.expiry[alive])
        some[strip.trade[alive]] = alive
        self.is_cap = strip.caplet[some]
        ends = np.unique(last[self.is_cap].round(6))
        before = np.append(0.0, ends)[np.searchsorted(ends, last.round(6))]
        nodes = points.take(some)._replace(
            expiry=np.where(self.is_cap, (np.maximum(before, first) + last) / 2, last)
        )

        # One interpolation for swaptions and one for caplets. `knot` is each quote's among all their knots.
        self._kinds: dict[bool, Interpolation] = {}
        self.knot, self.size = np.zeros(count, int), 0
        for is_cap in map(bool, np.unique(self.is_cap)):
            own = self.is_cap == is_cap
            kind = self._kinds[is_cap] = Interpolation(nodes.take(own), (first[own].min(), last[own].max()))
            self.knot[own], self.size = self.size + kind.index, self.size + len(kind.knots)
        # Quotes of one option that disagree are matched on average.
        self.mean = sparse.csr_array((1 / np.bincount(self.knot)[self.knot], (self.knot, np.arange(count))))

    def _points(self, strip: Strips) -> Points:
        """Caps are quoted at fixed strikes, and swaptions at distances from the money."""
        centre = np.where(strip.caplet, self._usual_rate, strip.rate)
        return Points(strip.root_time**2, np.where(strip.caplet, 1.0, strip.tenor), strip.strike - centre)

    def strips(self, part: Part) -> Strips:
        return host_strips(self.fit.model.curve, part.book)

    def _spread(
        self, part: Part, wait: float, strike_shift: float, rule: Callable[[Interpolation, Points], Any]
    ) -> sparse.csr_array:
        """A row for each option of the book, and a column for each knot."""
        strip, size = self.strips(part), len(part.book.strike)
        options, position = np.unique(strip.option, return_index=True)
        expiry, tenor, moneyness = self._points(strip).take(position)
        at, blocks = Points(np.maximum(expiry - wait, 0.0), tenor, moneyness + strike_shift), []
        for is_cap, kind in self._kinds.items():
            own = np.flatnonzero((strip.caplet[position] == is_cap) & (expiry > 0))
            place = sparse.eye_array(size, format="csc")[:, options[own]]
            blocks.append(place @ rule(kind, at.take(own)))
        return sparse.hstack(blocks, format="csr")

    def weights(self, part: Part, wait: float = 0.0, strike_shift: float = 0.0) -> sparse.csr_array:
        """Of each knot's correction in that of each option."""
        return self._spread(part, wait, strike_shift, Interpolation.weights)

    def shares(self, part: Part, wait: float = 0.0) -> sparse.csr_array:
        """Of each quote in each option's level, by expiry and tenor alone."""
        return self._spread(part, wait, 0.0, Interpolation.shares) @ self.mean

    @cached_property
    def own_weights(self) -> sparse.csr_array:
        return self.weights(self.part)

    def fitted(self) -> "Corrections":
        return Corrections(self, self.model, self.quotes["vol"].to_numpy() / BP)

    def after(self, wait: float) -> np.ndarray:
        """The cap quotes' corrections if those quotes, and the forwards, are unchanged by then.

        A cap is quoted at a fixed strike, while its forwards roll up the curve with the model's smile.
        """
        later = dataclasses.replace(
            self.fitted(), model=on_curve(self.model, rolled(self.fit.model.curve, wait))
        )
        return later.values[self.knot[self.is_cap]]

    def residuals(self) -> np.ndarray:
        """At each knot, the market's volatility less the model's. For swaptions that is the correction."""
        return self.mean @ -self.fit._fitted["error_bp"].to_numpy() * BP


@dataclasses.dataclass(frozen=True, eq=False)
class Corrections:
    """The corrections with which `model`, on the fit's curve, gives `quotes_bp`."""

    surface: Surface
    model: jl.LiborModel
    quotes_bp: np.ndarray

    def _marked(self, values: np.ndarray) -> tuple[Vanillas, np.ndarray]:
        found = self.surface.part.vanillas(self.model, correction=self.surface.own_weights @ values)
        return found, self.surface.mean @ (found.vol - self.quotes_bp * BP)

    def _slope(self, found: Vanillas) -> sparse.csr_array:
        """Of the marked volatility at each knot, in each knot's correction."""
        surface, diagonal = self.surface, sparse.diags_array
        by_option = diagonal(1 / found.vega) @ holdings(surface.part) @ diagonal(found.by_correction)
        return surface.mean @ by_option @ surface.own_weights

    @cached_property
    def _solved(self) -> tuple[np.ndarray, Vanillas]:
        """Newton's method, damped where a step does not help: caps that admit arbitrage have no solution."""
        values, damping, one = (
            np.zeros(self.surface.size),
            _LEAST_DAMPING,
            sparse.eye_array(self.surface.size),
        )
        found, miss = self._marked(values)
        for _ in range(_MOST_STEPS):
            if np.abs(miss).max() < _TOLERANCE_BP * BP or damping > 1e3:
                break
            A = self._slope(found)
            trial = values - splu(sparse.csc_array(A.T @ A + damping * one)).solve(A.T @ miss)
            marked, left = self._marked(trial)
            if left @ left < miss @ miss:
                values, found, miss, damping = trial, marked, left, max(damping / 10, _LEAST_DAMPING)
            else:
                damping = max(10 * damping, 1e-8)
        return values, found

    @property
    def values(self) -> np.ndarray:
        return self._solved[0]

    @property
    def misses_bp(self) -> np.ndarray:
        """Each quote's marked volatility less the market's."""
        return self._solved[1].vol / BP - self.quotes_bp

    def by_quote(self, by_knot: np.ndarray) -> np.ndarray:
        """From derivatives in the corrections to those per bp of each quote, with the model held."""
        A = self._slope(self._solved[1]) + 1e-10 * sparse.eye_array(self.surface.size)
        return splu(sparse.csc_array(A.T)).solve(by_knot.T).T @ self.surface.mean * BP

    @cached_property
    def slopes(self) -> Slopes:
        part, (values, found) = self.surface.part, self._solved
        marked, book = (
            part.jacobians(self.model, correction=self.surface.own_weights @ values),
            part.book.padded(),
        )
        flat = np.asarray(_at_flat_vols(self.model.curve, book, np.resize(found.vol, len(book))))
        per_bp = BP * found.vega[:, None]
        return Slopes(marked.parameters / per_bp, (marked.factors - flat[: len(per_bp)]) / per_bp)

"""CMS coupons from the marked smiles of their rates, and spreads by a Gaussian copula on two of those.

A smile gives the law of its swap rate S under the annuity's measure. The payment's bond, over the annuity, is
taken as linear in S, with the slope that a parallel move of the curve gives it. That turns the law into the
one under the payment's measure, whose mean has the convexity. With F1 and F2 those laws and C the copula,

    E (S1 - S2 - K)+ = ∫ F2(x) - C(F1(x + K), F2(x)) dx
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int

import jaxlibor as jl
from jaxlibor.extend import Options

from .._market.interpolation import natural_spline
from .._runtime import stage
from .corrections.grid import Grid, Points
from .corrections.options import Corrections, Marked, Places

# A smile is read at these distances from the money, in usual deviations, and is a spline between them.
_NODES = 1.2 * np.sinh(np.linspace(-2.6, 2.6, 15))
_MONEY = len(_NODES) // 2
# Distributions are known at these distances, and integrals over a rate are sums over them. Real smiles have
# enough mass past the nodes to move a spread's vega by 2%. The model's own smile is flat out there.
_GRID = 1.2 * np.sinh(np.linspace(-3.2, 3.2, 193))
_SPLINE = natural_spline(_NODES, _GRID.clip(*_NODES[[0, -1]]))
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_LEAST_PROBABILITY, _LEAST_TIME, _BUMP = 1e-14, 1e-8, 1e-3


class Coupons(NamedTuple):
    """A book's, as in its own table. A coupon on one rate has that rate twice, with no sign the second time.

    Attributes:
        payment, nodes: An option whose annuity is the payment's, and those at `_NODES` on each rate.
        slope: The relative change in the payment's bond over each swap's annuity, per unit of its rate.
        bend: The derivative of that in the forward.
        correlation: The weight of each of the state's correlations in the coupon's.
    """

    trade: Int[Any, " coupons"]
    payment: Int[Any, " coupons"]
    nodes: Int[Any, "coupons 2 nodes"]
    slope: Float[Any, "coupons 2"]
    bend: Float[Any, "coupons 2"]
    sign: Float[Any, "coupons 2"]
    strike: Float[Any, " coupons"]
    calls: Float[Any, " coupons"]
    puts: Float[Any, " coupons"]
    correlation: Float[Any, "coupons correlations"]

    @staticmethod
    def of(
        own: Any, book: jl.Book, curve: jl.Curve, usual_vol: float, correlation: np.ndarray
    ) -> tuple["Coupons", jl.Book]:
        """From a book's `own` table, on the fit's curve; and the book that has the options that they need."""
        factors, times = curve.factors(), np.resize(curve.times, len(curve.factors()))
        moved = (curve.with_factors(factors * np.exp(-move * times)) for move in (-_BUMP, 0.0, _BUMP))
        forwards, annuities = np.swapaxes(list(map(book.underlyings, moved)), 0, 1)
        ratios = np.log(annuities[:, own.payment, None] / annuities[:, own.swaps])
        forward, steps = forwards[1], np.diff(forwards[:, own.swaps], axis=0)
        below, above = np.diff(ratios, axis=0) / steps
        slope, bend = (below + above) / 2, (above - below) / steps.mean(axis=0)
        deviation = usual_vol * np.sqrt(book.vol_time[own.swaps, None] + _LEAST_TIME)
        strikes = forward[own.swaps, None] + deviation * _NODES
        groups = np.append(own.payment, np.repeat(own.swaps, len(_NODES)))
        book, added = book.with_more(groups, np.append(0 * own.strike, strikes))
        payment, nodes = added[: len(own.trade)], added[len(own.trade) :].reshape(strikes.shape)
        terms = own.sign, own.strike, own.calls, own.puts
        return Coupons(own.trade, payment, nodes, slope, bend, *terms, correlation), book


class _Rate(NamedTuple):
    """One rate's marked `vols` at `strikes`, which are at `_NODES`, and the quotes' `level` at the money."""

    strikes: Float[Array, " nodes"]
    vols: Float[Array, " nodes"]
    level: Array
    forward: Array
    root_time: Array
    slope: Array

    def smile(self, grid: Grid | None, quoted: Array | None, at: Points) -> Float[Array, " grid"]:
        """Its level, in the shape of the quoted smiles if any are near.

        The model's own wings answer to every quote in the market, and a spread is most sensitive to them.
        """
        own = jnp.exp(_SPLINE @ jnp.log(self.vols))
        if grid is None or quoted is None:
            return own
        shape, weight = grid.shape(quoted, at._replace(moneyness=_on_grid(at.moneyness)))
        return (1 - weight) * own + shape * self.level

    def law(self, vols: Float[Array, " grid"]) -> tuple[Array, Array, Array]:
        """Under the payment's measure: some rates, the distribution function there, and the mean."""
        x, deviation = _on_grid(self.strikes), vols * self.root_time
        flat, middle = deviation[len(x) // 2], _middles(x)
        put = _put(x - self.forward, deviation)
        # Weighted by 1 + slope·(S - forward), each cell of a put's graph gives the distribution its mean.
        below = jnp.diff(put) / jnp.diff(x)
        distribution = below + self.slope * ((middle - self.forward) * below - _middles(put))
        # A time value has a kink at the forward, which would spoil the sum's delta. This difference has none.
        variance = flat**2 + 2 * _middles(put - _put(x - self.forward, flat)) @ jnp.diff(x)
        return middle, distribution, self.forward + self.slope * variance


def _put(distance: Array, deviation: Array) -> Array:
    return distance * ndtr(distance / deviation) + deviation * norm.pdf(distance / deviation)


def _on_grid(at_nodes: Array) -> Array:
    """For what is linear in the distance from the money."""
    return at_nodes[_MONEY] + (at_nodes[-1] - at_nodes[0]) / np.ptp(_NODES) * _GRID


def _middles(x: Array) -> Array:
    return (x[1:] + x[:-1]) / 2


def _both_below(a: Array, b: Array, rho: Array) -> Array:
    """The bivariate normal distribution less that of independent variables, by Sheppard's integral."""
    top = jnp.arcsin(rho)
    # Crowding the nodes towards the end resolves the peak that a correlation near 1 puts there.
    rest = (1 + _ANGLES[:, None]) / 2
    angle = top * (1 - rest**2)
    exponent = (a * b * jnp.sin(angle) - (a * a + b * b) / 2) / jnp.cos(angle) ** 2
    return top / (2 * np.pi) * (_ANGLE_WEIGHTS * rest[:, 0]) @ jnp.exp(exponent)


class _Terms(NamedTuple):
    """What has no derivative. `at` is where each of the two rates stands among the quotes."""

    strike: Array
    is_spread: Array
    at: Points


def _coupon(rates: _Rate, rho: Array, quoted: Array | None, grid: Grid | None, terms: _Terms) -> Array:
    """The mean of its rate or spread, and the time value of an option on that."""
    laws = jax.vmap(lambda rate, at: rate.law(rate.smile(grid, quoted, at)))(rates, terms.at)
    ((x, y), (F, G), (mean, less)), (strike, is_spread, _) = laws, terms
    mean -= is_spread * less
    y, G = jnp.where(is_spread, y + strike, x), jnp.where(is_spread, G, F)

    def score(at: Array, rates: Array, distribution: Array) -> Array:
        scores = ndtri(distribution.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
        return jnp.interp(at, rates, scores, -8.0, 8.0)

    # For one rate the strike stands in for the second, and the integral runs from there out of the money.
    is_put, reach = mean > strike, (_GRID - _GRID[0]) / (_GRID[-1] - _GRID[0])
    low, high = jnp.minimum(x[0], y[0]), jnp.maximum(x[-1], y[-1])
    alone = strike + (jnp.where(is_put, low, high) - strike) * np.linspace(0, 1, len(_GRID)) ** 2
    edges = jnp.where(is_spread, low + (high - low) * reach, alone)
    a, b = score(_middles(edges), x, F), score(_middles(edges), y, G)
    side = jnp.where(is_put, -1.0, 1.0)
    joint = ndtr(-side * a) * ndtr(side * b) - _both_below(a, b, rho)
    return jnp.stack([mean, jnp.where(is_spread, joint, ndtr(-side * a)) @ abs(jnp.diff(edges))])


_EACH = 0, 0, None, None, 0
_each = jax.custom_jvp(jax.vmap(_coupon, _EACH))


@_each.defjvp
def _each_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    """Each coupon's partials are found once, whatever the number of tangents."""
    *own, by_quote = jax.vmap(jax.jacrev(_coupon, (0, 1, 2)), _EACH)(*primals)
    terms = jax.tree.map(lambda J, t: (J * t[:, None]).reshape(len(t), 2, -1).sum(-1), own, [*tangents[:2]])
    shared = 0.0 if by_quote is None else by_quote @ tangents[2]
    return _each(*primals), sum(jax.tree.leaves(terms), shared)


class CouponMarks(NamedTuple):
    """Each coupon's. Its rate's `mean`, and the `time_value` of its option, are per unit of annuity."""

    value: Float[Any, " coupons"]
    annuity: Float[Any, " coupons"]
    root_time: Float[Any, " coupons"]
    mean: Float[Any, " coupons"]
    time_value: Float[Any, " coupons"]


@stage
def coupon_marks(
    coupons: Coupons,
    places: Places,
    options: Options,
    marked: Marked,
    quoted: Corrections | None,
    correlations: Array,
    wait: Array,
) -> CouponMarks:
    any_node, annuity = coupons.nodes[..., 0], options.annuity[coupons.payment]
    root_time = jnp.sqrt(jnp.maximum(places.at.expiry[any_node] - wait, _LEAST_TIME))
    forward = options.floating[any_node] / options.annuity[any_node]
    strikes, (expiry, tenor, moneyness) = places.strike[coupons.nodes], places.at
    slope = coupons.slope + coupons.bend * (forward - strikes[..., _MONEY])
    at = Points(expiry[any_node] - wait, tenor[any_node], moneyness[coupons.nodes])
    vols = marked.vol[coupons.nodes]
    level = vols[..., _MONEY]
    smiles: tuple[Any, Any] = None, None
    if quoted is not None and quoted.vols is not None and quoted.levels is not None:
        # Where no quote is at the money, the quoted smiles lead there from the nearest, and not the model's.
        money = Points(at.expiry.ravel(), at.tenor.ravel(), jnp.zeros(level.size))
        level += (quoted.grid(quoted.vols, money) - quoted.grid.shares(money)(quoted.levels)).reshape(-1, 2)
        smiles = quoted.vols + quoted.values, quoted.grid
    rates = _Rate(strikes, vols, level, forward, root_time, slope)
    terms = _Terms(coupons.strike, coupons.sign[:, 1] != 0, at)
    mean, time_value = _each(rates, coupons.correlation @ correlations, *smiles, terms).T

    excess = mean - coupons.strike
    payoff = coupons.calls * jnp.maximum(excess, 0.0) + coupons.puts * jnp.maximum(-excess, 0.0)
    value = annuity * (payoff + (coupons.calls + coupons.puts) * time_value)
    return CouponMarks(value, annuity, root_time[:, 0], mean, time_value)

"""CMS coupons, under the forward measure of their payment.

A swap rate is a ratio of sums of bonds, but it is very nearly linear in the state. So it is fitted by a cubic
in the few factors ξ that it depends on, each of unit variance. The cubic is written in q = (exp(tξ) - 1) / t
for a small t, which makes it a sum of exponentials of the state: a portfolio of bonds, as the Fourier kernel
takes it. Its mean is in closed form, and an option on it is one more integral.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import poison
from .._instruments.book import Book
from .._instruments.tables import Coupons, total
from .._model.model import LiborModel
from .._numerics.linalg import Matrices, inner, scale
from .._processes.base import Law, Process, take
from .._simulation.average import Plan, standard_error
from .method import PerOption, PerTrade, Swaps
from .rows import reversible_loop, with_partials
from .volatility import intrinsic

PerCoupon = Float[Array, " coupons"]

_FACTORS, _DEGREE = 4, 3
# The t above. With so small a one the exponentials have finite means however fat the tails are.
_STEP = 0.02
# The fit is for normal factors of this deviation: wider than their own, because their tails are fatter.
_WIDTH = 1.3
# Coupons are priced this many at a time.
_TILE = 8


class _Fit(NamedTuple):
    """`to_powers` fits a polynomial in q to values at `points`. `to_bonds` puts it in exp(t·`powers`·ξ)."""

    points: Float[np.ndarray, "points factors"]
    powers: Float[np.ndarray, "terms factors"]
    to_powers: Float[np.ndarray, "points terms"]
    to_bonds: Float[np.ndarray, "terms terms"]


@functools.cache
def _fit() -> _Fit:
    """Least squares on a Gauss-Hermite grid."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_DEGREE + 1)
    grid = np.array(list(itertools.product(range(_DEGREE + 1), repeat=_FACTORS)))
    q, root, powers = (
        _WIDTH * nodes[grid],
        np.sqrt(weights[grid].prod(axis=1)),
        grid[grid.sum(axis=1) <= _DEGREE],
    )
    to_powers = np.linalg.pinv(root[:, None] * np.prod(q[:, None] ** powers, axis=-1)) * root
    binomials = np.vectorize(math.comb)(powers[:, None], powers).prod(axis=-1)
    degree = powers.sum(axis=1)
    to_bonds = binomials * (-1.0) ** (degree[:, None] - degree) / _STEP ** degree[:, None]
    return _Fit(np.log1p(_STEP * q) / _STEP, 1.0 * powers, to_powers.T, to_bonds)


class _Rows(NamedTuple):
    """Coupons, each with its own copy of what it needs of the model.

    `tilt` is the exposure of the bond that pays, and `annuity` today's value of the accrual. The swaps' bonds
    are along the next two axes: which swap, and which bond.
    """

    law: Law
    tilt: Matrices
    annuity: PerCoupon
    exposure: Matrices
    floating: Float[Array, "coupons 2 bonds"]
    fixed: Float[Array, "coupons 2 bonds"]

    @staticmethod
    def of(swaps: Swaps, coupons: Coupons) -> "_Rows":
        layout = swaps.layout
        paying = layout.pairs_of(coupons.payment, 1)[0][:, 0]
        pair, real = layout.pairs_of(coupons.swaps, swaps.width(coupons.bonds))
        law, (floating, fixed) = take(swaps.law, coupons.payment), take((swaps.floating, swaps.annuity), pair)
        tilt, annuity = swaps.exposure[paying], swaps.annuity[paying]
        return _Rows(law, tilt, annuity, swaps.exposure[pair], floating * real, fixed * real)

    def legs_at(self, sigma: Matrices) -> tuple[Array, Array]:
        """What each bond adds to the floating leg and the annuity in a state, over that annuity."""
        log_mean = take(self.law, np.s_[:, None, None]).log_laplace(self.exposure)
        growth = jnp.exp(-inner(self.exposure, sigma[:, None, None]) - log_mean)
        growth /= jnp.sum(self.fixed * growth, axis=-1, keepdims=True)
        return self.floating * growth, self.fixed * growth


def _rates(floating: Array, fixed: Array, sign: Array, moves: Float[Array, "coupons 2 bonds n"]) -> Array:
    """Each coupon's rate or spread, when the logarithms of its bonds fall by each of n `moves`."""
    legs = jnp.stack([floating, fixed], axis=-2) @ jnp.exp(-moves)
    return jnp.sum(sign[..., None] * legs[..., 0, :] / legs[..., 1, :], axis=1)


def _factors(
    rows: _Rows, mean: Matrices, floating: Array, fixed: Array, sign: Array
) -> tuple[Matrices, Matrices, Matrices]:
    """The bonds' exposures less their annuity's; uncorrelated factors; and the state's regression on those.

    The first factor is the rate's gradient, so that what is left out is of second order. The rest span the
    bonds at the two ends of the swap, and the slope of those between.
    """
    relative = rows.exposure - scale(fixed, rows.exposure).sum(axis=2, keepdims=True)
    gradient = sign[..., None] * (floating.sum(axis=-1, keepdims=True) * fixed - floating)
    ends, used = np.eye(fixed.shape[-1])[[0, -1]], abs(sign)[..., None]
    slope = fixed * (2 * jnp.cumsum(fixed, axis=-1) - fixed - 1)
    weights = jnp.stack([gradient, used * ends[0], used * ends[1], used * slope], axis=1)
    seeds = jnp.einsum("cfsb,csbij->cfij", weights, relative)
    covariances = take(rows.law, np.s_[:, None]).covariance(
        jnp.broadcast_to(rows.tilt[:, None], seeds.shape), seeds
    )

    # Gram-Schmidt. A factor is dropped where its variance is rounding noise: if the rate is set today, or the
    # state has fewer dimensions than there are factors.
    both, floor = jnp.stack([seeds, covariances]), 1e-9 * abs(inner(seeds, covariances))
    for k in range(_FACTORS):
        own = both[:, :, k]
        variance = inner(*own)
        moves = variance > floor[:, k] + 1e-14 * inner(own[0], own[0]) * inner(mean, mean)
        own = scale(moves * jax.lax.rsqrt(jnp.where(moves, variance, 1.0)), own)[:, :, None]
        overlap = inner(both[0], own[1]) * (np.arange(_FACTORS) > k)
        both = jnp.where((np.arange(_FACTORS) == k)[:, None, None], own, both - scale(overlap, own))
    return relative, both[0], both[1]


def _as_bonds(rows: _Rows, sign: Array) -> tuple[Matrices, Float[Array, "coupons terms"]]:
    """The exposures and present values of bonds that together pay each coupon's rate."""
    fit, mean = _fit(), rows.law.mean(rows.tilt)
    floating, fixed = rows.legs_at(mean)
    relative, factors, regression = _factors(rows, mean, floating, fixed, sign)
    moves = jnp.einsum("csbij,cfij->csbf", relative, regression) @ fit.points.T
    amounts = (_rates(floating, fixed, sign, moves) @ fit.to_powers) @ fit.to_bonds

    steps = _STEP * jnp.einsum("tf,cfij->ctij", fit.powers, factors)
    exposure, law = rows.tilt[:, None] - steps, take(rows.law, np.s_[:, None])
    log_mean = law.log_laplace(exposure) - inner(steps, mean[:, None])
    values = rows.annuity[:, None] * amounts * jnp.exp(log_mean - log_mean[:, :1])
    return exposure, poison(values, law.is_finite(exposure))


def _as_swaps(rows: _Rows, terms: Coupons, swaps: Swaps) -> Swaps:
    """Each coupon as an option on its portfolio of bonds."""
    exposure, values = _as_bonds(rows, terms.sign)
    count, size = values.shape
    book = swaps.book.with_options(terms.strike, jnp.zeros(count))
    layout = swaps.layout.unshared(jnp.asarray(np.repeat(np.arange(count), size)))
    annuity = rows.annuity[:, None] * (np.arange(size) == 0)
    flat = exposure.reshape(-1, *exposure.shape[2:]), values.ravel(), annuity.ravel()
    return Swaps(book, layout, rows.law, *flat, swaps.valid)


def _per_trade(
    function: Callable[[Any, Any, Any], tuple[PerCoupon, PerCoupon]],
    numbers: Any,
    fixed: tuple[Coupons, *tuple[Array, ...]],
    shared: Any,
    trades: int,
    *,
    tile: int,
    simulated: bool,
) -> tuple[PerTrade, PerTrade]:
    """Each trade's sums of `function(numbers, fixed, shared)`, a price and a variance, tile by tile.

    `numbers` and `fixed` have a row for each coupon. Only `numbers` has derivatives.
    """
    coupons = fixed[0]

    def evaluate(numbers: Any, others: tuple, differentiate: bool) -> Any:
        fixed, shared, count = others
        tiles = jax.tree.map(lambda x: x.reshape(-1, tile, *x.shape[1:]), (numbers, fixed))

        def one(_: None, index: Array) -> tuple[None, tuple]:
            own, rest = take(tiles, index)
            if not differentiate:
                return None, (*function(own, rest, shared), None)
            price, pull_back, variance = jax.vjp(lambda own: function(own, rest, shared), own, has_aux=True)
            return None, (price, variance, *pull_back(jnp.ones(tile)))

        _, results = reversible_loop(one, None, -(-count // tile), len(coupons.trade) // tile)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)

    count = jnp.sum((coupons.calls != 0) | (coupons.puts != 0))
    results = with_partials(evaluate, numbers, (fixed, shared, count), simulated=simulated)
    return tuple(total(x, coupons.trade, trades) for x in results)


def coupon_prices(time_value: Callable[[Swaps], PerOption], swaps: Swaps, coupons: Coupons) -> PerTrade:
    """Each trade's CMS coupons, by a kernel for options on portfolios of bonds."""

    def tile(rows: _Rows, fixed: tuple[Coupons], swaps: Swaps) -> tuple[PerCoupon, PerCoupon]:
        (terms,) = fixed
        own = _as_swaps(rows, terms, swaps)
        value, extra = own.swap_value(), time_value(own)
        call, put = extra + intrinsic(value, True), extra + intrinsic(value, False)
        return terms.calls * call + terms.puts * put, jnp.zeros(_TILE)

    rows = _Rows.of(swaps, coupons)
    return _per_trade(tile, rows, (coupons,), swaps, len(swaps.book), tile=_TILE, simulated=False)[0]


def _elapsed(model: LiborModel, book: Book, coupons: Coupons) -> PerCoupon:
    return model.process_time(jax.lax.stop_gradient(book.times))[book.group_time[coupons.payment]]


def coupon_corrections(
    missed: Callable[[Swaps, PerOption, Array], tuple[PerOption, PerOption]],
    model: LiborModel,
    swaps: Swaps,
    coupons: Coupons,
    key: Array,
) -> tuple[PerTrade, PerTrade]:
    """Each trade's sum of what the kernel misses on its coupons, and the variance of that.

    `missed(swaps, elapsed, key)` estimates it for options on portfolios of bonds, with its standard error.
    """

    def tile(rows: _Rows, fixed: tuple[Coupons, Array, Array], swaps: Swaps) -> tuple[PerCoupon, PerCoupon]:
        terms, elapsed, number = fixed
        value, error = missed(_as_swaps(rows, terms, swaps), elapsed, jax.random.fold_in(key, number[0]))
        options = terms.calls + terms.puts
        return options * value, (options * error) ** 2

    fixed = coupons, _elapsed(model, swaps.book, coupons), jnp.arange(len(coupons.trade))
    rows = _Rows.of(swaps, coupons)
    return _per_trade(tile, rows, fixed, swaps, len(swaps.book), tile=_TILE, simulated=True)


def simulated_coupons(
    model: LiborModel, swaps: Swaps, coupons: Coupons, key: Array, plan: Plan
) -> tuple[PerTrade, PerTrade]:
    """Each trade's CMS coupons and their variance. Each has exact draws of its own, and the true rates."""

    def one(
        numbers: tuple[_Rows, Process, Array], fixed: tuple[Coupons, Array], key: Array
    ) -> tuple[Array, Array]:
        (rows, process, elapsed), (terms, number) = numbers, fixed
        chain = take(process, 0).chain(rows.law, elapsed, rows.tilt)
        mean = jax.lax.stop_gradient(rows.law.mean(rows.tilt))

        def moments(inputs: tuple, key: Array) -> tuple[Array, Array]:
            chain, exposure, (floating, fixed), mean, terms = inputs
            (sigma,), weight = chain.walk(key, 1, plan.size)
            moves = jnp.einsum("csbij,nij->csbn", exposure, sigma - mean)
            excess = _rates(floating, fixed, terms.sign, moves) - terms.strike
            payoff = weight * (
                terms.calls * jnp.maximum(excess, 0.0) + terms.puts * jnp.maximum(-excess, 0.0)
            )
            return payoff.mean(), jnp.mean(payoff**2)

        inputs = chain, rows.exposure, rows.legs_at(mean), mean, terms
        payoff, square = plan.mean(moments, inputs, jax.random.fold_in(key, number[0]))
        return rows.annuity * payoff, (rows.annuity * standard_error(square - payoff**2, plan.paths)) ** 2

    count, book = len(coupons.trade), swaps.book
    copies = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), model.process)
    numbers = _Rows.of(swaps, coupons), copies, _elapsed(model, book, coupons)
    fixed = coupons, jnp.arange(count)
    return _per_trade(one, numbers, fixed, jax.random.fold_in(key, 4), len(book), tile=1, simulated=True)

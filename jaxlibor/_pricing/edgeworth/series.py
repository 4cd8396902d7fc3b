"""The paper's swaption price: each exercise probability expanded in the cumulants of the coupon bond."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from ..._checks import first_failure, is_traced, poison
from ..._instruments.book import Book
from ..._model.curve import Curve
from ..._model.model import LiborModel
from ..._numerics.linalg import Matrices, inner, scale
from ..._processes.base import take
from ..api import unchecked_value, value
from ..fourier.halfspace import half_spaces
from ..fourier.integral import Fourier
from ..method import PerOption, Swaps, Transform, swaps
from ..strips import strips
from ..volatility import in_the_money
from .bond import TERMS, CouponBonds, coupon_bonds, ends
from .moments import central_moments, cumulants, moment_table


class Expansion(NamedTuple):
    """One row for each bond of a swap, under the forward measure of that bond.

    Attributes:
        maturities: The bonds, starting with the one that matures when the swap starts.
        flows: What the receiver swap holds of each, in today's money. A receiver swaption is worth
            `flows @ probabilities`, and a payer `-flows @ (1 - probabilities)`, per unit of notional.
        cumulants: Those of the coupon bond at expiry, from the mean up to the method's order.
        probabilities: That the coupon bond ends above 1, where the receiver is exercised.
    """

    maturities: Float[Array, " bonds"]
    flows: Float[Array, " bonds"]
    cumulants: Float[Array, "bonds order"]
    probabilities: Float[Array, " bonds"]


def tail_probability(cumulant: list[Array], strike: Array, sign: Array | float) -> Array:
    """P(X > strike) for a `sign` of 1, and P(X < strike) for -1, from the cumulants of X."""
    mean, variance, *higher = cumulant
    deviation = jnp.sqrt(variance)
    z = jnp.clip((strike - mean) / deviation, -40, 40)
    s3, s4, s5, s6, s7 = [c / deviation**q for q, c in enumerate(higher, start=3)] + [0.0] * (5 - len(higher))
    h = [s3 / 6, s4 / 24, s5 / 120, (s6 + 10 * s3**2) / 720, (s7 + 35 * s3 * s4) / 5040]
    hermite = [z, z * z - 1]
    for n in range(2, 6):
        hermite.append(z * hermite[-1] - n * hermite[-2])
    series = sum(term * polynomial for term, polynomial in zip(h[: len(higher)], hermite[1:], strict=False))
    return ndtr(-sign * z) + sign * jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi) * series


def _has_moments(swaps: Swaps, order: int) -> Bool[Array, " groups"]:
    """By convexity, every moment under every measure is finite if each bond's is under its own."""
    group = swaps.layout.pair_group
    weight = swaps.exposure[ends(swaps)[0]][group]
    finite = take(swaps.law, group).is_finite(weight + (order + 1) * (swaps.exposure - weight))
    return swaps.by_group(1 - finite) == 0


class Edgeworth(Transform):
    """The series of Collin-Dufresne and Goldstein, with the cumulants up to `order`, from 3 to 7.

    It is asymptotic. At the paper's volatilities it is as good as `Fourier`; at a market's it can be off by
    tens of basis points, or negative. `unreliable` says where.
    """

    costly = True

    order: int = eqx.field(static=True, default=7)

    def __check_init__(self) -> None:
        if not isinstance(self.order, int) or not 3 <= self.order <= 7:
            raise ValueError(f"Edgeworth: order must be a whole number from 3 to 7, got {self.order!r}")

    def _cumulants(
        self,
        swaps: Swaps,
        bonds: CouponBonds,
        measures: tuple[Int[Array, " measures"], Matrices],
        rows: tuple[Int[Array, " rows"], Int[Array, " rows"]],
    ) -> list[Float[Array, " rows"]]:
        """A measure is a group and a weight; a row is an option and a measure. Loops keep memory flat."""

        @jax.checkpoint
        def tabulate(measure: tuple[Array, Matrices]) -> tuple[Array, Array]:
            group, weight = measure
            log_mean, table = moment_table(take(swaps.law, group), weight, bonds.exposure[group], self.order)
            return jnp.exp(log_mean + inner(bonds.exposure[group], bonds.mean[group])), table

        @jax.checkpoint
        def expand(row: tuple[Array, Array]) -> list[Array]:
            option, measure = row
            p = bonds.amount[option] * growth[measure]
            return [p.sum(), *cumulants(central_moments(tables[measure], p))]

        growth, tables = jax.lax.map(tabulate, measures)
        return jax.lax.map(expand, rows)

    def time_value(self, swaps: Swaps) -> PerOption:
        # The compressed swap has six bonds and so six measures, whatever the number of coupons.
        bonds, group = coupon_bonds(swaps), swaps.book.option_group
        exposure = jnp.concatenate([jnp.zeros_like(bonds.exposure[:, :1]), bonds.exposure], axis=1)
        weights, count = bonds.weight[:, None] + exposure, TERMS + 1
        measures = jnp.repeat(np.arange(len(weights)), count), weights.reshape(-1, *weights.shape[2:])
        rows = jnp.repeat(np.arange(len(group)), count), (count * group[:, None] + np.arange(count)).ravel()
        mean, variance, *higher = (
            x.reshape(-1, count) for x in self._cumulants(swaps, bonds, measures, rows)
        )

        space, swap = half_spaces(swaps), swaps.swap_value()
        quiet, sign = space.quiet[group], jnp.where(in_the_money(swap), 1.0, -1.0)
        variance = jnp.where(quiet[:, None] | (variance == 0), 1.0, variance)
        probability = tail_probability([mean, variance, *higher], bonds.strike[:, None], sign[:, None])
        law = take(swaps.law, (slice(None), None))
        log_mean = law.log_laplace(weights) + inner(exposure, bonds.mean[:, None])
        flows = jnp.column_stack([-bonds.strike, bonds.amount]) * jnp.exp(log_mean - log_mean[:, :1])[group]
        series = sign * jnp.sum(flows * probability, axis=-1) * ~space.certain

        # The terms lie among the bonds, but not exactly: their moments are checked as well.
        finite = jnp.all(law.is_finite(weights + scale(self.order, exposure)), axis=-1)
        series = poison(series, (finite & _has_moments(swaps, self.order))[group])
        return jnp.where(quiet, swaps.normal_time_value(space.deviation), series)

    def explain(self, model: LiborModel, book: Book) -> None:
        resolved, held = swaps(model, book), book.positions
        finite = np.array([_has_moments(resolved, q) for q in range(1, self.order + 1)])
        finite = finite[:, book.option_group[held.option]]
        if not finite.all():
            position = first_failure(finite[-1])
            infinite = 1 + first_failure(finite[:, position])
            advice = f"an order below {infinite}, or Fourier" if infinite > 3 else "Fourier"
            raise ValueError(
                f"trade {held.trade[position]}: moment {infinite} of the coupon bond is infinite, so there "
                f"is no Edgeworth series of order {self.order}. Use {advice}"
            )

    def expansion(self, model: LiborModel, book: Book) -> Expansion:
        """The cumulants and exercise probabilities of a book that holds one swaption, caplet or floorlet."""
        self.check(book)
        if is_traced(book):
            raise ValueError("an expansion has a row for each bond, so its book cannot be a traced argument")
        if len((book := book.trimmed()).strike) != 1:
            raise ValueError(f"an expansion is of one European option, but the book holds {len(book.strike)}")
        result = _expansion(self, model, book)
        if not is_traced(result) and not np.all(np.isfinite(result.probabilities)):
            self.explain(model, book)
            raise ValueError("the coupon bond is not random, so it has no expansion")
        return result

    def unreliable(
        self, model: LiborModel, book: Book, *, tolerance_bp: float = 0.5
    ) -> Bool[Array, " trades"]:
        """For each trade, whether the series is more than `tolerance_bp` of normal volatility from `Fourier`.

        A price below intrinsic value and an infinite moment count as unreliable; neither raises here.
        """
        self.check(book)
        exact = value(model, book, method=Fourier()).price
        return _differ(model.curve, book, unchecked_value(model, book, self).price, exact, tolerance_bp)


@jax.jit
def _expansion(method: Edgeworth, model: LiborModel, book: Book) -> Expansion:
    resolved = swaps(model, book)
    bonds, layout = coupon_bonds(resolved), resolved.layout
    measures, rows = (layout.pair_group, resolved.exposure), (layout.leg_option, layout.leg_pair)
    found = method._cumulants(resolved, bonds, measures, rows)
    valid = resolved.valid & _has_moments(resolved, method.order)[0] & ~half_spaces(resolved).quiet[0]
    found = [poison(c / bonds.strike**q, valid) for q, c in enumerate(found, start=1)]
    probabilities = tail_probability(found, jnp.ones(()), jnp.sign(bonds.strike))
    return Expansion(
        layout.maturities[layout.pair_bond], -resolved.flows(), jnp.stack(found, -1), probabilities
    )


@jax.jit
def _differ(curve: Curve, book: Book, series: Array, exact: Array, tolerance_bp: float) -> Array:
    strip = strips(curve, book)
    series, exact = (price / book.notional - strip.intrinsic() for price in (series, exact))
    # Where the two agree to rounding, as they do once every rate has fixed, no volatility is needed.
    same = jnp.abs(series - exact) <= 1e-11 * strip.annuity
    close = (series > 0) & (jnp.abs(strip.implied(series) - strip.implied(exact)) <= 1e-4 * tolerance_bp)
    return ~(same | close | (book.notional == 0))

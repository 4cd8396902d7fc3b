"""Every European option as one Fourier integral over the forward measures of its bonds."""

import operator
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._instruments.book import Book
from ..._model.model import LiborModel
from ..._numerics.elementary import Pair, exp
from ..._numerics.linalg import add
from ..._processes.base import Projection, take
from ..cms import coupon_prices
from ..method import PerOption, PerTrade, Swaps, Transform, refuse_simulated
from ..volatility import in_the_money
from .contour import contour
from .halfspace import HalfSpaces
from .line import explain_line, on_contour_or_line

PerLeg = Float[Array, " legs"]


def _quadrature(law: Projection, h: Array, z: Pair, weight: Pair) -> Array:
    """One leg's integral. The nodes are the innermost axis, so a leg's numbers are loaded once."""
    K = law.cgf(z.complex())
    terms = (weight * exp(Pair(K.real, K.imag) + z * -h)).imag
    # A product with ones, since XLA's sum along a short axis costs as much as the integrand.
    return terms @ jnp.ones(len(terms))


_integrate = jax.custom_jvp(jax.vmap(_quadrature))


@_integrate.defjvp
def _integrate_jvp(primals: tuple, tangents: tuple) -> tuple[PerLeg, PerLeg]:
    """Legs are independent, so one backward pass gives all their partials.

    Any number of tangents then costs no more work on the nodes, which makes a whole Jacobian cheap.
    """
    value, partials = jax.vmap(jax.value_and_grad(_quadrature, argnums=(0, 1)))(*primals)
    terms = jax.tree.leaves(jax.tree.map(operator.mul, partials, tuple(tangents[:2])))
    return value, add(term.sum(axis=range(1, term.ndim)) for term in terms)


class Fourier(Transform):
    """The default for Europeans: Σ_j flow_j · P_j(tr[AΣ] > h), each probability under its bond's measure.

    The error of the integral falls geometrically with `nodes`: the default is within about 1e-8 per unit
    of annuity, and 128 reach rounding error.
    """

    nodes: int = eqx.field(static=True, default=20, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.nodes, int) or self.nodes < 8:
            raise ValueError(f"Fourier: nodes must be a whole number, at least 8; got {self.nodes!r}")

    def check(self, book: Book) -> None:
        refuse_simulated(book, "Fourier cannot price. Leave the method out, or use MonteCarlo")

    def explain(self, model: LiborModel, book: Book) -> None:
        if model.process.law(book.times).needs_line():
            explain_line()

    def time_value(self, swaps: Swaps) -> PerOption:
        return on_contour_or_line(swaps, self.nodes, self._on_contour)

    def with_coupons(self, swaps: Swaps, price: PerTrade) -> PerTrade:
        if (coupons := swaps.book.coupons) is None:
            return price
        return price + coupon_prices(Fourier(nodes=self.nodes).time_value, swaps, coupons)

    def _on_contour(self, swaps: Swaps, space: HalfSpaces) -> PerOption:
        book, layout = swaps.book, swaps.layout
        group, option = book.option_group, layout.leg_option
        per_pair = take(swaps.law, layout.pair_group)
        laws = per_pair.project_rows(swaps.exposure, layout.on_legs, space.tangent[option])
        lower, upper = jax.lax.stop_gradient(laws).strip()
        limits = jax.ops.segment_min(jnp.stack([-lower, upper], axis=-1), option, len(group))
        central = swaps.law.project_rows(space.weight, partial(take, index=group), space.tangent)
        rule = contour(central, space.level, -limits[:, 0], limits[:, 1], self.nodes)

        h = space.level[option]
        nodes = jax.vmap(rule.at, out_axes=-1)(np.arange(self.nodes))
        integral = _integrate(laws, h, *take(nodes, option))
        is_put = in_the_money(swaps.swap_value())
        residue = rule.residue(is_put)
        if (atom := laws.atom()) is not None:
            mass, location = atom
            integral += mass * ((location > h) * 1.0 - (residue + is_put)[option])
        time_value = swaps.by_option(swaps.flows(delivered=True) * integral)
        time_value += residue * swaps.swap_value(delivered=True)
        time_value = swaps.floored(time_value) * ~space.certain
        return jnp.where(space.quiet[group], swaps.normal_time_value(space.deviation), time_value)

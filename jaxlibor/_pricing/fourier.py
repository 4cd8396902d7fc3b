"""Every European option as one Fourier integral over the forward measures of its bonds."""

import operator

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._processes.base import Projection, take
from .._volatility import bachelier_time_value
from .contour import Nodes, contour
from .halfspace import half_spaces
from .method import PerOption, Swaps, Transform

PerLeg = Float[Array, " legs"]


def _quadrature(law: Projection, h: PerLeg, z: Nodes, weight: Nodes) -> PerLeg:
    return jnp.sum((weight * jnp.exp(law.cgf(z) - z * h)).imag, axis=0)


_integrate = jax.custom_jvp(_quadrature)


@_integrate.defjvp
def _integrate_jvp(primals: tuple, tangents: tuple) -> tuple[PerLeg, PerLeg]:
    """Legs are independent, so one backward pass gives all their partials.

    Any number of tangents then costs no more work on the nodes, which makes a whole Jacobian cheap.
    """
    law, h, z, weight = primals
    value, pullback = jax.vjp(lambda law, h: _quadrature(law, h, z, weight), law, h)
    terms = jax.tree.map(operator.mul, pullback(jnp.ones_like(value)), tuple(tangents[:2]))
    return value, sum(term.reshape(len(h), -1).sum(axis=1) for term in jax.tree.leaves(terms))


class Fourier(Transform):
    """The default for Europeans: Σ_j flow_j · P_j(tr[AΣ] > h), each probability under its bond's measure.

    The error of the integral falls geometrically with `nodes`: the default is within about 1e-8 per unit
    of annuity, and 128 reach rounding error.
    """

    nodes: int = eqx.field(static=True, default=24, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.nodes, int) or self.nodes < 8:
            raise ValueError(f"Fourier: nodes must be a whole number, at least 8; got {self.nodes!r}")

    def time_value(self, swaps: Swaps) -> PerOption:
        book, layout, space = swaps.book, swaps.layout, half_spaces(swaps)
        group, option = book.option_group, layout.leg_option
        laws = take(swaps.law, layout.pair_group).project(swaps.exposure, space.direction[layout.pair_group])
        lower, upper = jax.lax.stop_gradient(laws).strip()
        limits = jax.ops.segment_min(jnp.stack([-lower, upper], axis=-1), layout.pair_group, len(space.quiet))
        central = take(swaps.law.project(space.weight, space.direction), group)
        rule = contour(central, space.threshold, -limits[group, 0], limits[group, 1], self.nodes)

        laws, h = take(laws, layout.leg_pair), space.threshold[option]
        integral = _integrate(laws, h, rule.z[:, option], rule.weight[:, option])
        # P(Y > h) for a call, and P(Y > h) - 1 for a put, each formed without cancellation.
        value = swaps.swap_value()
        sign = jnp.where(value > 0, -1.0, 1.0)
        residue = (sign * jax.nn.sigmoid(-sign * rule.side))[option]
        if (atom := laws.atom()) is not None:
            mass, location = atom
            residue = (1 - mass) * residue + mass * ((location > h) * 1.0 - (value > 0)[option])
        time_value = swaps.by_option(swaps.flows() * (integral + residue))
        time_value *= ~space.certain & (time_value > 0)

        annuity = swaps.by_group(swaps.annuity)[group]
        normal = bachelier_time_value(value, jnp.zeros_like(value), annuity * space.deviation[group])
        return jnp.where(space.quiet[group], normal, time_value)

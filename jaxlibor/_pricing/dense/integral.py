"""The Fourier integral of every leg of a tile, with its partial derivatives in closed form.

Each block adds z q(z)/p(z) - κ/2 · log p(z) to the cumulant function K. So a partial in a coefficient of p or
q is the same integral, with the integrand times a rational function that is at hand already.
"""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics.elementary import Pair, exp, horner, stored
from ..._numerics.linalg import add
from ..._processes.blocks import BlockProjection
from ..._processes.polynomials import continued_log
from ..._processes.wishart import WishartProjection
from ..fourier.contour import Contour

PerLeg = Float[Array, "legs options"]


def _at_node(law: Any, h: Array, z: Pair, weight: Pair, partials: bool) -> Any:
    """One node's term, and if asked its partials in `law` and `h`."""
    exponent, parts = z * -h, []
    for block in law.parts:
        excess = z * horner(block.p, z)
        log, over_p = stored(continued_log(block.p, z, excess)), z / (excess + 1.0)
        ratio = over_p * horner(block.q, z)
        exponent += ratio + log * (block.kappa * -0.5)
        parts.append((block, log, over_p, ratio))
    term = stored(weight * exp(stored(exponent)))

    def moments(first: Pair, count: int) -> list[PerLeg]:
        return [first.imag, *moments(first * z, count - 1)] if count else []

    def by_block(block: WishartProjection, log: Pair, over_p: Pair, ratio: Pair) -> WishartProjection:
        by_q, count = term * over_p, len(block.p)
        by_p = by_q * (ratio * -1.0 + block.kappa * -0.5)
        return WishartProjection((term * log).imag * -0.5, moments(by_p, count), moments(by_q, count))

    if not partials:
        return term.imag, None
    return term.imag, (BlockProjection(tuple(by_block(*part) for part in parts)), -(term * z).imag)


def _sums(law: Any, h: Array, rule: Contour, partials: bool) -> Any:
    """A node at a time, which keeps a tile in the fastest cache and lets their number be an argument."""

    @jax.jit
    def terms(index: Array) -> Any:
        return _at_node(law, h, *stored(rule.at(index)), partials)

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(terms, 0))
    return jax.lax.fori_loop(0, rule.nodes, lambda k, sums: jax.tree.map(operator.add, sums, terms(k)), zeros)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(nodes: int | None, law: BlockProjection, h: Array, rule: Contour) -> PerLeg:
    return _sums(law, h, rule._replace(nodes=nodes or rule.nodes), False)[0]


@_integrate.defjvp
def _integrate_jvp(nodes: int | None, primals: tuple, tangents: tuple) -> tuple[PerLeg, PerLeg]:
    law, h, rule = primals
    value, partials = _sums(law, h, rule._replace(nodes=nodes or rule.nodes), True)
    return value, add(jax.tree.leaves(jax.tree.map(operator.mul, partials, tuple(tangents[:2]))))


def integrate(law: BlockProjection, h: Array, rule: Contour) -> PerLeg:
    """∫ exp(K(z) - zh) dz / (2πi z) along each option's contour, but for the pole.

    A number of nodes that is known stays static, since only such a loop has every second derivative.
    """
    return _integrate(rule.nodes if isinstance(rule.nodes, int) else None, law, h, rule)

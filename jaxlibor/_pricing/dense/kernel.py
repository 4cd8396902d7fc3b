"""The time values of options that each have their own copy of all that they need of a Wishart model.

Every array is [legs, options], or just [options], and a list has an item for each block of the state.
"""

import functools
import itertools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ..._numerics.elementary import runs_long, stored
from ..._numerics.linalg import add
from ..._numerics.small import Small
from ..._processes.blocks import BlockProjection
from ..._processes.wishart import WishartProjection
from ..fourier.contour import contour
from ..fourier.halfspace import QUIET
from ..method import PerOption, floored, normal_time_value
from ..volatility import in_the_money
from .integral import PerLeg, integrate

# Steps towards the likeliest state on the exercise boundary, and how far they may go, in deviations.
_TANGENT_STEPS, _FURTHEST = 2, 40.0


class Numbers(NamedTuple):
    """The `Tables` at each option's expiry and at each of its legs, and today's values of the legs."""

    laws: Float[Any, "columns options"]
    u: Float[Any, "entries legs options"]
    floating: Float[Any, "legs options"]
    annuity: Float[Any, "legs options"]


class Terms(eqx.Module):
    """What has no derivative. If `nodes` is an array, one program serves every rule."""

    strike: Float[Any, " options"]
    digital: Bool[Any, " options"] | None
    nodes: Any
    sizes: tuple[int, ...] = eqx.field(static=True)


class _Law(NamedTuple):
    """Non-central Wishart, with κ degrees of freedom, scale V and non-central part Θ."""

    kappa: Array
    V: Small
    theta: Small

    def tilted(self, D: Small) -> tuple["_Law", Array]:
        """After weighting by exp(-tr[DΣ]), and the logarithm of that weight's mean."""
        G, excess = (self.V * -2.0 @ D).resolvent()
        half = G @ self.theta
        law = _Law(self.kappa, stored(G @ self.V).upper(), stored(half @ G.T).upper())
        return law, self.kappa * -0.5 * jnp.log1p(excess) - D.trace(half)

    def mean(self) -> Small:
        return (self.V * self.kappa + self.theta).upper()

    def covariance(self, A: Small) -> Small:
        """Cov(Σ, tr[AΣ])."""
        half = self.V @ A @ (self.mean() + self.theta)
        return (half + half.T).upper()

    def project(self, A: Small) -> WishartProjection:
        (p, N), outer = (self.V @ (A * 2.0)).characteristic(), self.theta @ A
        return WishartProjection(self.kappa, *stored((p, [outer.trace(), *map(outer.trace, N)])))


def _blocks(numbers: Numbers, sizes: Iterable[int]) -> Iterable[tuple[_Law, Small]]:
    """Each block's law at the expiry, and each leg's exposure D = ψ(u) = E'(I + 2uV)⁻¹uE from there on."""
    laws, loadings = iter(numbers.laws), iter(numbers.u)
    for d in sizes:
        law = _Law(next(laws), Small.symmetric(laws, d), Small.symmetric(laws, d))
        V, E = Small.symmetric(laws, d), Small(tuple(tuple(itertools.islice(laws, d)) for _ in range(d)))
        u, (V, E) = Small.symmetric(loadings, d), _on_legs((V, E), numbers.floating)
        yield law, stored(E.T @ ((u @ (V * -2.0)).resolvent()[0] @ u).upper() @ E).upper()


def _over_legs(x: PerLeg) -> PerOption:
    """As a product, since XLA does not vectorise what it fuses into a sum."""
    return jnp.ones(len(x)) @ x


def _on_legs(values: Any, like: PerLeg) -> Any:
    """Each option's values, for each of its legs. Reverse mode then sums them by `_over_legs`."""
    return jax.tree.map(lambda x: jax.linear_transpose(_over_legs, like)(x)[0], values)


def _inner(first: Iterable[Small], second: Iterable[Small]) -> Array:
    return add(a.trace(b) for a, b in zip(first, second, strict=True))


def _weighted(weights: PerLeg, D: list[Small]) -> list[Small]:
    return [jax.tree.map(_over_legs, each * weights).upper() for each in D]


class _Swap(NamedTuple):
    """Worth Σ flows · exp(-level - tr[DΣ]) over its legs. Where `certain`, they all have one sign."""

    flows: PerLeg
    level: PerLeg
    D: list[Small]
    certain: Array

    def tangent(self, state: list[Small]) -> tuple[list[Small], Array]:
        """log(receipts / payments) is linear in Σ for a caplet, and nearly so for a swap: tr[AΣ] - h."""
        legs, receives = self.flows * jnp.exp(-self.level - _inner(self.D, state)), self.flows > 0
        receipts, payments = (_over_legs(legs * side) + self.certain for side in (receives, -1.0 * ~receives))
        own = jnp.where(receives, _on_legs(receipts, legs), _on_legs(payments, legs))
        A = _weighted(-legs / own, self.D)
        return A, _inner(A, state) - jnp.log(receipts / payments)


def _touching(swap: _Swap, centre: list[_Law]) -> list[Small]:
    """The state at which the half-space touches the exercise boundary: its point nearest to the mean."""
    mean = [law.mean() for law in centre]

    def step(_: int, state: list[Small]) -> list[Small]:
        A, h = swap.tangent(state)
        covariance = list(map(_Law.covariance, centre, A))
        unit = jax.lax.rsqrt(jnp.maximum(_inner(A, covariance), 1e-200))
        distance = jnp.clip((h - _inner(A, mean)) * unit, -_FURTHEST, _FURTHEST) * unit
        return [(m + c * distance).upper() for m, c in zip(mean, covariance, strict=True)]

    return jax.lax.fori_loop(0, _TANGENT_STEPS, step, mean)


def _time_values(numbers: Numbers, terms: Terms) -> PerOption:
    strike, digital, nodes = terms.strike, terms.digital, terms.nodes
    laws, D = map(list, zip(*_blocks(numbers, terms.sizes), strict=True))
    tilted, levels = zip(*map(_Law.tilted, _on_legs(laws, numbers.floating), D), strict=True)
    flows = numbers.floating - strike * numbers.annuity
    value, annuity, gross = map(_over_legs, (flows, numbers.annuity, abs(flows)))
    swap = _Swap(flows, add(levels), D, certain=gross - abs(value) <= 1e-15 * gross)

    # The half-space and the contour are chosen under a measure near the annuity's.
    weights = _weighted(numbers.annuity / annuity, D)
    centre = stop_gradient([law.tilted(weight)[0] for law, weight in zip(laws, weights, strict=True)])
    A, h = swap.tangent(_touching(stop_gradient(swap), centre))
    mean, variance = [law.mean() for law in centre], stop_gradient(_inner(A, map(_Law.covariance, centre, A)))
    quiet = variance <= jnp.maximum(QUIET**2 * _inner(A, A) * _inner(mean, mean), 1e-200)
    unit = jnp.where(quiet, 0.0, jax.lax.rsqrt(variance))
    A, h = [a * unit for a in A], h * unit

    law = BlockProjection(tuple(map(_Law.project, tilted, _on_legs(A, flows))))
    central = BlockProjection(tuple(map(_Law.project, centre, A)))
    lower, upper = map(jnp.unstack, stop_gradient(law).strip())
    rule = contour(
        central, h, functools.reduce(jnp.maximum, lower), functools.reduce(jnp.minimum, upper), nodes
    )
    probability = integrate(law, _on_legs(h, flows), rule) + rule.residue(in_the_money(value))
    delivered = flows if digital is None else jnp.where(digital, numbers.annuity, flows)
    exact = floored(_over_legs(delivered * probability), value, digital)
    deviation = jnp.sqrt(jnp.maximum(variance, 0.0)) * gross / (2 * annuity)
    return jnp.where(quiet, normal_time_value(value, annuity, deviation, digital), exact) * ~swap.certain


def _unstacked(numbers: Numbers) -> Numbers:
    return numbers._replace(laws=jnp.unstack(numbers.laws), u=jnp.unstack(numbers.u))


@runs_long
def dense_kernel(numbers: Numbers, terms: Terms, wanted: Array | None = None) -> tuple[PerOption, Numbers]:
    """Time values, and their partials. Options are independent, so one pass back gives them all.

    Partials that are not `wanted` are zeros, which spares a third of the time within the same program. Those
    of the first two fields stay tuples, since XLA is very slow to stack them.
    """

    values = jax.jit(lambda numbers: _time_values(numbers, terms))

    def both() -> tuple[PerOption, Numbers]:
        value, pull_back = jax.vjp(values, _unstacked(numbers))
        return value, pull_back(jnp.ones_like(value))[0]

    def alone() -> tuple[PerOption, Numbers]:
        return values(own := _unstacked(numbers)), jax.tree.map(jnp.zeros_like, own)

    return both() if wanted is None else jax.lax.cond(wanted, both, alone)


def time_values(numbers: Numbers, terms: Terms) -> PerOption:
    """As `Transform.time_value`, for a known number of nodes. Derivatives go through `dense_kernel`."""

    @jax.custom_jvp
    def values(numbers: Numbers, strike: Array, digital: Array | None) -> PerOption:
        return _time_values(_unstacked(numbers), Terms(strike, digital, terms.nodes, terms.sizes))

    @values.defjvp
    def values_jvp(primals: tuple, tangents: tuple) -> tuple[PerOption, PerOption]:
        value, partials = dense_kernel(primals[0], Terms(primals[1], primals[2], terms.nodes, terms.sizes))
        moves = jax.tree.leaves(jax.tree.map(operator.mul, stored(partials), _unstacked(tangents[0])))
        by_legs = (
            add(move for move in moves if move.ndim > 1)
            - tangents[1] * primals[0].annuity * partials.floating
        )
        return value, add([_over_legs(by_legs), *(move for move in moves if move.ndim == 1)])

    return values(numbers, terms.strike, terms.digital)

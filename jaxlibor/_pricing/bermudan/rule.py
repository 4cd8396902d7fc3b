"""The exercise rule, by least squares (Longstaff and Schwartz, 2001).

Each date's regression also fits a hedge in the next swap and its annuity. Taking the hedge's gains out of
the cash flows changes no mean, and leaves far less noise for the earlier dates and for the price.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.linalg import add
from .paths import Node, PerPath

Rows = Float[Array, "rows paths"]

# In deviations of the next swap's rate from its strike, counted into the money.
_KNOTS = np.array([[-1.5, -0.8, -0.3, 0.1, 0.5, 1.0, 1.7, 2.8]]).T
_BUMPS = np.array([[-0.7, 0.2, 1.2]]).T
# In deviations: how far a hinge is rounded on each side of its knot, and a bump reaches from its centre.
_ROUNDING, _BUMP_RADIUS = 0.5, 2.0
# The other axes count up to this many deviations.
_REACH = 3.0
# A regression takes its paths in blocks that stay in the cache, and has a whole number of them.
PATHS_PER_BLOCK = 512


def ridge(
    gram: Float[Array, "n n"], moments: Float[Array, " n"], penalty: Array, count: Array | int
) -> Float[Array, " n"]:
    """The coefficients of the first `count` columns. The rest must be zero.

    Gauss-Jordan elimination can stop there, and unlike LAPACK it starts no threads to compete with XLA's.
    """

    def eliminate(k: Array, table: Array) -> Array:
        row = table[k] / table[k, k]
        return (table - jnp.outer(table[:, k], row)).at[k].set(row)

    gram += jnp.diag(penalty + 1e-11 * jnp.diag(gram) + 1e-200)
    return jax.lax.fori_loop(0, count, eliminate, jnp.column_stack([gram, moments]))[:, -1]


def _combine(coefficients: Array, columns: Iterable[PerPath]) -> Array:
    """Written out, so that XLA makes one loop of it and never stores the columns."""
    return add(coefficients[..., k, None] * column for k, column in enumerate(columns))


class Features(NamedTuple):
    """Bases for the value of waiting and for a hedge ratio, each in a few groups of rows."""

    value: list[Rows]
    hedge: list[Rows]

    @staticmethod
    def of(axes: Rows, centre: Array) -> "Features":
        """Piecewise polynomials, since roots and divisions would take most of a path's time."""
        money, others = axes[:1] + centre, axes[1:].clip(-_REACH, _REACH)
        past = money - _KNOTS
        ramps = (past + _ROUNDING).clip(0, 2 * _ROUNDING)
        hinges = ramps**2 / (4 * _ROUNDING) + jnp.maximum(past - _ROUNDING, 0.0)
        bumps = jnp.maximum(1 - ((money - _BUMPS) / _BUMP_RADIUS) ** 2, 0.0) ** 2
        crossed = (bumps[:, None] * others).reshape(-1, axes.shape[1])
        one = jnp.ones_like(money)
        return Features([one, axes[:1], hinges, others, crossed], [one, ramps, bumps[1] * others])


class Axes(NamedTuple):
    """Standard coordinates at one date: the next swap's moneyness, then what the state adds to it."""

    whiten: Float[Array, "axes axes"]
    centre: Float[Array, " axes"]

    @staticmethod
    def _raw(node: Node) -> list[PerPath]:
        return [node.next_swap / node.next_annuity, *node.coordinates]

    @staticmethod
    def of(node: Node) -> "Axes":
        raw = jnp.stack(Axes._raw(node))
        centre = raw.mean(axis=1)
        covariance = (raw - centre[:, None]) @ (raw - centre[:, None]).T / raw.shape[1]
        # Where nothing moves, as on a date that is today, rounding must not become a coordinate.
        deviation, one = jnp.sqrt(jnp.diag(covariance)) + 1e-9 * abs(centre) + 1e-12, jnp.eye(len(raw))

        def eliminate(k: Array, table: Array) -> Array:
            # This takes [C, I] to [L', L⁻¹], where C = LL'.
            row = table[k] * jax.lax.rsqrt(table[k, k])
            below = row[: len(raw)] * (jnp.arange(len(raw)) > k)
            return (table - jnp.outer(below, row)).at[k].set(row)

        table = jnp.hstack([covariance / jnp.outer(deviation, deviation) + 1e-6 * one, one])
        return Axes(jax.lax.fori_loop(0, len(raw), eliminate, table)[:, len(raw) :] / deviation, centre)

    def __call__(self, node: Node) -> Rows:
        return _combine(self.whiten, (x - self.centre[k] for k, x in enumerate(self._raw(node))))

    def features(self, axes: Rows) -> Features:
        return Features.of(axes, self.whiten[0, 0] * self.centre[0])


class Decision(NamedTuple):
    """Whether a holder who gets to a node exercises, and how much of the next swap and annuity hedges it."""

    exercise: Bool[Array, " paths"]
    ratios: Float[Array, "2 paths"]


class Rule(NamedTuple):
    """Coefficients on `axes.features`, of the value of waiting per unit of annuity and of the hedge."""

    axes: Axes
    value: Float[Array, "*dates features"]
    hedge: Float[Array, "*dates 2 ratios"]

    def decide(self, node: Node) -> Decision:
        """At one date. At the boundary both choices are worth the same, so this needs no derivative."""
        value, hedge = map(itertools.chain.from_iterable, self.axes.features(self.axes(node)))
        # Waiting is worth at least nothing, and at least the next swap.
        waiting = jnp.maximum(node.next_annuity * _combine(self.value, value), node.next_swap.clip(0))
        return Decision(node.swap > waiting, _combine(self.hedge, hedge))


def fit_rule(node: Node, later: PerPath, surprises: Float[Array, "2 paths"]) -> Rule:
    """`later` is what each path goes on to pay, and `surprises` how the next swap and annuity then move."""
    axes = Axes.of(node)
    size = jnp.sqrt(jnp.mean((surprises / node.next_annuity) ** 2, axis=1, keepdims=True)) + 1e-10
    rows = axes(node), surprises / node.next_annuity / size, later[None] / node.next_annuity

    def block_gram(k: Array) -> Array:
        own, moves, paid = (
            jax.lax.dynamic_slice_in_dim(x, k * PATHS_PER_BLOCK, PATHS_PER_BLOCK, 1) for x in rows
        )
        value, hedge = axes.features(own)
        gains = (moves[:, None] * jnp.concatenate(hedge)).reshape(-1, PATHS_PER_BLOCK)
        # This weight keeps the tails in check.
        money = own[0] + axes.whiten[0, 0] * axes.centre[0]
        spread = 1 + (money - 0.5) ** 2 / 8 + add(own[1:] ** 2) / (4 * len(own[1:]))
        columns = jnp.concatenate([*value, gains, paid]) * jax.lax.rsqrt(spread)
        return columns @ columns.T

    count = sum(map(len, axes.features(rows[0]).value))
    block_gram = jax.jit(block_gram)
    zeros = jnp.zeros_like(jax.eval_shape(block_gram, 0))
    gram = jax.lax.fori_loop(0, len(later) // PATHS_PER_BLOCK, lambda k, gram: gram + block_gram(k), zeros)
    fitted = ridge(gram[:-1, :-1], gram[:-1, -1], gram[0, 0] / len(later), len(gram) - 1)
    return Rule(axes, fitted[:count], fitted[count:].reshape(2, -1) / size)

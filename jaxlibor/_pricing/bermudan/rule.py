"""The exercise rule, by least squares (Longstaff and Schwartz, 2001).

Each date's regression also fits a hedge in the next swap and its annuity. Taking the hedge's gains out of
the cash flows changes no mean, and leaves far less noise for the earlier dates and for the price.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.linalg import add, cholesky, solve
from .paths import Node, PerPath

# In deviations of the next swap's rate from its strike, counted into the money.
_KNOTS = (-1.5, -0.8, -0.3, 0.1, 0.5, 1.0, 1.7, 2.8)
_BUMPS = (-0.7, 0.2, 1.2)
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


def _gram(columns: Float[Array, "n paths"]) -> Float[Array, "n n"]:
    def add_block(k: Array, gram: Array) -> Array:
        block = jax.lax.dynamic_slice_in_dim(columns, k * PATHS_PER_BLOCK, PATHS_PER_BLOCK, axis=1)
        return gram + block @ block.T

    return jax.lax.fori_loop(
        0, columns.shape[1] // PATHS_PER_BLOCK, add_block, jnp.zeros(2 * columns.shape[:1])
    )


def _squash(x: Array) -> Array:
    return x * jax.lax.rsqrt(1 + x**2)


def _combine(coefficients: Array, columns: list[PerPath]) -> PerPath:
    """Written out, so that XLA makes one loop of it and never stores the columns."""
    return add(coefficients[k] * column for k, column in enumerate(columns))


class Features(NamedTuple):
    """Bases for the value of waiting and for a hedge ratio, and a weight that keeps the tails in check."""

    value: list[PerPath]
    hedge: list[PerPath]
    weight: PerPath


class Axes(NamedTuple):
    """Standard coordinates at one date: the next swap's moneyness, then what the state adds to it."""

    centre: Float[Array, " axes"]
    whiten: Float[Array, "axes axes"]

    @staticmethod
    def _raw(node: Node) -> list[PerPath]:
        return [node.next_swap / node.next_annuity, *node.coordinates]

    @staticmethod
    def of(node: Node) -> "Axes":
        raw = jnp.stack(Axes._raw(node))
        centre = raw.mean(axis=1)
        covariance = (raw - centre[:, None]) @ (raw - centre[:, None]).T / raw.shape[1]
        # Where nothing moves, as on a date that is today, rounding must not become a coordinate.
        deviation, one = jnp.sqrt(jnp.diag(covariance)) + 1e-9 * abs(centre) + 1e-12, np.eye(len(raw))
        factor = cholesky(covariance / jnp.outer(deviation, deviation) + 1e-6 * one)
        return Axes(centre, solve(factor, jnp.asarray(one)) / deviation)

    def features(self, node: Node) -> Features:
        raw = self._raw(node)
        centred = [x - self.centre[k] for k, x in enumerate(raw)]
        first, *rest = (_combine(self.whiten[k], centred[: k + 1]) for k in range(len(raw)))
        money, others = raw[0] * self.whiten[0, 0], [3 * _squash(x / 3) for x in rest]
        one, bumps = jnp.ones_like(first), [1 / (1 + (money - centre) ** 2) for centre in _BUMPS]
        hinges = [(jnp.sqrt((money - knot) ** 2 + 0.1) + money - knot) / 2 for knot in _KNOTS]
        crossed = [bump * x for bump in bumps for x in others]
        squares = [bumps[1] * x * y for x, y in itertools.combinations_with_replacement(others, 2)]
        steps = [_squash(2 * (money - knot)) for knot in _KNOTS[1::2]]
        return Features(
            [one, first, *hinges, *others, *crossed, *squares],
            [one, *steps, *bumps, *(bumps[1] * x for x in others)],
            1 / (1 + (money - 0.5) ** 2 / 8 + add(x**2 for x in rest) / (4 * len(rest))),
        )


class Decision(NamedTuple):
    """Whether a holder who gets to a node exercises, and how much of the next swap and annuity hedges it."""

    exercise: Bool[Array, " paths"]
    ratios: Float[Array, "2 paths"]


class Rule(NamedTuple):
    """Coefficients on `axes.features`, of the value of waiting per unit of annuity and of the hedge."""

    axes: Axes
    value: Float[Array, "*dates features"]
    hedge: Float[Array, "*dates 2 ratios"]

    def decide(self, node: Node, features: Features | None = None) -> Decision:
        """At one date, with no gradient: at the boundary both choices are worth the same."""
        node = jax.lax.stop_gradient(node)
        value, hedge, _ = features or self.axes.features(node)
        # Waiting is worth at least nothing, and at least the next swap.
        waiting = jnp.maximum(
            node.next_annuity * _combine(self.value, value), jnp.maximum(node.next_swap, 0.0)
        )
        return Decision(
            node.swap > node.carry * waiting, jnp.stack([_combine(row, hedge) for row in self.hedge])
        )


def fit_rule(node: Node, later: PerPath, surprises: Float[Array, "2 paths"]) -> tuple[Rule, Decision]:
    """One date's rule, and what it decides on these same paths.

    `later` is what each path goes on to pay, and `surprises` how the next swap and annuity go on to move.
    """
    axes = Axes.of(node)
    features = axes.features(node)
    moves = surprises / node.next_annuity
    size = jnp.sqrt(jnp.mean(moves**2, axis=1, keepdims=True)) + 1e-10
    gains = [move * ratio for move in moves / size for ratio in features.hedge]
    columns = jnp.stack([x * features.weight for x in (*features.value, *gains, later / node.next_annuity)])
    gram = _gram(columns)
    fitted, count = (
        ridge(gram[:-1, :-1], gram[:-1, -1], 1e-2 * gram[0, 0] / len(later), len(gram) - 1),
        len(features.value),
    )
    rule = Rule(axes, fitted[:count], fitted[count:].reshape(2, -1) / size)
    return rule, rule.decide(node, features)

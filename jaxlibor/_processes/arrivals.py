"""Quadrature over the lag s between a jump and the observation.

A rule is itself a compound Poisson law, with jumps at a few fixed lags, so prices stay free of arbitrage
whatever its error. Its arrays have a fixed length, but only as many nodes as M calls for carry weight.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics.batching import anywhere
from .._numerics.linalg import symmetrize
from .base import Tree, take

PRICING_NODES = 40
TRANSFORM_NODES = 192


class Rule(NamedTuple):
    """Nodes without weight come last, and end with the lags 0 and t, where a transform explodes first."""

    lags: Float[Array, "*batch nodes"]
    weights: Float[Array, "*batch nodes"]
    resolved: Bool[Array, "*batch"]


@functools.cache
def _gauss_rules(counts: range, length: int) -> np.ndarray:
    """Gauss-Legendre nodes and weights on [0, 1], padded, for each count."""
    table = np.zeros((len(counts), 2, length))
    for row, count in zip(table, counts, strict=True):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        row[:, :count], row[0, -1] = ((nodes + 1) / 2, weights / 2), 1.0
    return table


def arrival_rule(M: Float[Array, "d d"], t: Float[Array, "*batch"], counts: range) -> Rule:
    """Gauss-Legendre in log(1 + s/T), where exp(Ms) decays over the time T, with one of `counts` nodes."""
    M, span = jax.lax.stop_gradient((M, t))
    # The symmetric and skew parts bound the real and imaginary parts of the eigenvalues.
    decay = 2 * span * jnp.linalg.norm(symmetrize(M))
    turns = 2 * span * jnp.linalg.norm(M - symmetrize(M)) / np.sqrt(2)
    stretch = jnp.log1p(decay / (2 + turns)) + 1e-3
    # An empirical count. Rotation costs most: it makes a jump's effect on a rate change sign with the lag.
    needed = 2.5 + 2.5 * jnp.sqrt(decay + turns) / (1 + decay / 100) ** 0.25 + turns
    row = jnp.clip(jnp.ceil(needed + 3 * turns) - counts.start, 0, len(counts) - 1).astype(int)
    y, weights = jnp.unstack(jnp.asarray(_gauss_rules(counts, counts[-1] + 2))[row], axis=-2)
    stretch = stretch[..., None]
    weights *= jnp.exp(stretch * y)
    lags = jnp.expm1(stretch * y) / jnp.expm1(stretch)
    weights /= weights.sum(axis=-1, keepdims=True)
    return Rule(t[..., None] * lags, t[..., None] * weights, needed < 1.1 * counts[-1])


def sum_over_lags(term: Callable[[Any], Tree], nodes: Any, rates: Float[Array, "*batch nodes"]) -> Tree:
    """Σ rate · term(node), skipping the nodes that have no weight anywhere in the batch.

    Every leaf of `nodes` starts with the axes of `rates`. Memory is that of one node, in reverse mode too.
    """
    nodes, rates = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, rates.ndim - 1, 0), (nodes, rates))
    used = anywhere(jnp.any(rates != 0, axis=tuple(range(1, rates.ndim))))
    # Without any jump the sum is zero, but its derivative in the intensity is not.
    used |= ~jnp.any(used)

    def weighted(node: Any, rate: Array) -> Tree:
        return jax.tree.map(lambda value: rate * value, term(node))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(total: Tree, row: tuple) -> tuple[Tree, None]:
        wanted, *lag = row
        return jax.lax.cond(wanted, lambda: jax.tree.map(jnp.add, total, weighted(*lag)), lambda: total), None

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: weighted(*take((nodes, rates), 0))))
    return jax.lax.scan(step, zero, (used, nodes, rates))[0]

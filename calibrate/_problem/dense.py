"""Positive definite systems of the size of the unknowns.

LAPACK will not do under `vmap`: in jaxlib 0.10, two batched calls at once can hang a two-core machine.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Square = Float[Array, "n n"]

# Elimination passes over the whole matrix for each row, so one that outgrows the cache is halved.
_LARGEST_BLOCK = 256


def whitener(matrix: Square) -> Square:
    """W = L⁻¹ for the Cholesky factor L, so that W A W' = I. It is NaN unless A is positive definite."""
    size = len(matrix)
    if size > _LARGEST_BLOCK:
        half = size // 2
        first = whitener(matrix[:half, :half])
        below = matrix[half:, :half] @ first.T
        second = whitener(matrix[half:, half:] - below @ below.T)
        return jnp.block([[first, jnp.zeros_like(below.T)], [-second @ below @ first, second]])
    index = jnp.arange(size)

    # Gaussian elimination in place. Row k holds W left of the diagonal, and what is left of A from there on.
    def eliminate(k: Array, rows: Square) -> Square:
        pivot = rows[k]
        multiples = jnp.where(index > k, pivot / pivot[k], 0.0)[:, None]
        return jnp.where((index == k) & (index > k)[:, None], -multiples, rows - multiples * pivot)

    rows = jax.lax.fori_loop(0, size, eliminate, matrix)
    return (jnp.tril(rows, -1) + jnp.eye(size)) * jax.lax.rsqrt(jnp.diagonal(rows))[:, None]


def solve(matrix: Square, right: Float[Array, " n"], damping: Array | float = 0.0) -> Float[Array, " n"]:
    """(A + damping·I)⁻¹ b."""
    W = whitener(matrix + damping * jnp.eye(len(matrix)))
    return (W @ right) @ W

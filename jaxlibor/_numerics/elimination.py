"""Solves and eigenvectors for batches of small matrices, in plain array operations.

LAPACK will not do. In jaxlib 0.10 a call on a large batch waits for other threads of the pool that it runs
on, so two such calls at once hang a two-core machine for good.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .product import product

Square = Inexact[Array, "*#batch d d"]
Columns = Inexact[Array, "*#batch d k"]

_SWEEPS = 7


def eliminated(a: Square, b: Columns, for_zero: float = 0.0) -> Columns:
    """A⁻¹B, by Gauss-Jordan elimination with partial pivoting. A pivot of zero is taken to be `for_zero`."""
    batch, dim = jnp.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1]
    rank = np.arange(dim)[:, None]

    def eliminate(k: Array, rows: Array) -> Array:
        def column(rows: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(rows, k, 1, axis=-1)

        best = jnp.argmax(jnp.where(rank >= k, abs(column(rows)), -1.0), axis=-2, keepdims=True)
        pivot = jnp.take_along_axis(rows, best, axis=-2)
        pivot /= jnp.where(column(pivot) == 0, for_zero, column(pivot))
        rows = jnp.where(rank == best, jax.lax.dynamic_slice_in_dim(rows, k, 1, axis=-2), rows)
        return jnp.where(rank == k, pivot, rows - column(rows) * pivot)

    rows = jnp.concatenate([jnp.broadcast_to(x, batch + x.shape[-2:]) for x in (a, b)], axis=-1)
    return jax.lax.fori_loop(0, dim, eliminate, rows)[..., dim:]


@jax.custom_jvp
def solve(a: Square, b: Columns) -> Columns:
    return eliminated(a, b)


@solve.defjvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Columns, Columns]:
    (a, b), (da, db) = primals, tangents
    x = solve(a, b)
    return x, product(solve(a, jnp.eye(a.shape[-1], dtype=a.dtype)), db - product(da, x))


@jax.custom_jvp
def eigh(a: Square) -> tuple[Float[Array, "*#batch d"], Square]:
    """A real symmetric matrix's eigenvalues, in no order, and its eigenvectors, by Jacobi's rotations."""
    dim = a.shape[-1]
    one = np.eye(dim)
    planes = jnp.tile(jnp.array(np.triu_indices(dim, 1)), _SWEEPS if dim > 2 else 1).T

    def rotate(state: tuple[Square, Square], plane: Array) -> tuple[tuple[Square, Square], None]:
        (a, vectors), (p, q) = state, plane
        off, gap = a[..., p, q], a[..., q, q] - a[..., p, p]
        angle = jnp.arctan2(jnp.where(gap < 0, -2 * off, 2 * off), abs(gap))[..., None, None] / 2
        u, v = jnp.asarray(one)[plane]
        turn = (
            one
            + (jnp.cos(angle) - 1) * (one * (u + v))
            + jnp.sin(angle) * (jnp.outer(u, v) - jnp.outer(v, u))
        )
        return (product(product(turn.mT, a), turn), product(vectors, turn)), None

    (a, vectors), _ = jax.lax.scan(rotate, (a, jnp.broadcast_to(one, a.shape)), planes)
    return jnp.diagonal(a, axis1=-2, axis2=-1), vectors


@eigh.defjvp
def _eigh_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Between equal eigenvalues the vectors are taken not to turn."""
    values, vectors = eigh(*primals)
    change = product(product(vectors.mT, *tangents), vectors)
    gap = values[..., None, :] - values[..., :, None]
    turn = change * (gap != 0) / jnp.where(gap != 0, gap, 1.0)
    return (values, vectors), (jnp.diagonal(change, axis1=-2, axis2=-1), product(vectors, turn))

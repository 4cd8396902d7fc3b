"""Sums over the rows of ragged tables, in JAX or, where nothing is traced and nothing need compile, NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._checks import namespace

# So many rows of a result are made at a time, from only the columns that they use.
_ROWS = 128


def total(values: Any, index: Int[Any, " n"], count: int) -> Any:
    """Sum the rows of `values` that share an index, which is sorted."""
    if namespace(values, index) is jnp:
        return jax.ops.segment_sum(values, index, count, indices_are_sorted=True, mode="promise_in_bounds")
    if values.ndim == 1:
        return np.bincount(index, values, count)
    sums, first = np.zeros((count, *values.shape[1:])), np.flatnonzero(np.diff(index, prepend=-1))
    sums[index[first]] = np.add.reduceat(values, first)
    return sums


def sparse_product(
    row: Int[Any, " n"],
    column: Int[Any, " n"],
    values: Float[Any, "n e"],
    table: Float[Any, "c e k"],
    count: int,
) -> Float[Any, "count k"]:
    """The `total` by `row` of values[i] @ table[column[i]], as dense products."""
    width = table.shape[-1]
    if namespace(row, column, values, table) is jnp:
        dense = jnp.zeros((count, *table.shape[:2])).at[row, column].add(values)
        return dense.reshape(count, -1) @ table.reshape(-1, width)
    result, size = np.zeros((count, width)), table.shape[1]
    row, column, values = (x[values.any(axis=1)] for x in (row, column, values))
    for first in np.unique(row // _ROWS) * _ROWS:
        own, rows = slice(*np.searchsorted(row, [first, first + _ROWS])), result[first : first + _ROWS]
        used, at = np.unique(column[own], return_inverse=True)
        place = ((row[own] - first) * len(used) + at)[:, None] * size + np.arange(size)
        sums = np.bincount(place.ravel(), values[own].ravel(), len(rows) * len(used) * size)
        rows[:] = sums.reshape(len(rows), -1) @ table[used].reshape(-1, width)
    return result

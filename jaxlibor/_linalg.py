"""Batches of small matrices, `[..., d, d]`, entry by entry.

XLA fuses these and their derivatives, where a batched `@`, `inv` or `sum` over 2×2 blocks is a library call
that costs ten times more. They take real and complex entries, need no eigenvectors and lower to any device.
"""

import functools
import operator
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

Matrices = Inexact[Array, "*#batch d d"]
Scalars = Inexact[Array, "*#batch"]

# Beyond this dimension, unrolling costs more to compile than it saves.
_SMALL = 3


def add(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def eye(like: Matrices) -> np.ndarray:
    return np.eye(like.shape[-1], dtype=like.dtype)


def _entries(a: Matrices) -> tuple[Scalars, ...]:
    return jnp.unstack(jnp.reshape(a, (*a.shape[:-2], a.shape[-2] * a.shape[-1])), axis=-1)


def _assemble(entries: list[Scalars], shape: tuple[int, ...]) -> Matrices:
    return jnp.stack(entries, axis=-1).reshape(*entries[0].shape, *shape)


@jax.jit
def scale(factor: Scalars, a: Matrices) -> Matrices:
    if a.shape[-1] > _SMALL:
        return factor[..., None, None] * a
    return _assemble([factor * entry for entry in _entries(a)], a.shape[-2:])


def symmetrize(a: Matrices) -> Matrices:
    return (a + a.mT) / 2


@jax.jit
def _product(a: Matrices, b: Matrices) -> Matrices:
    (rows, depth), columns = a.shape[-2:], b.shape[-1]
    if max(rows, depth, columns) > _SMALL:
        return a @ b
    x, y = _entries(a), _entries(b)
    cells = np.ndindex(rows, columns)
    return _assemble(
        [add(x[i * depth + k] * y[k * columns + j] for k in range(depth)) for i, j in cells], (rows, columns)
    )


def matmul(*factors: Matrices) -> Matrices:
    return functools.reduce(_product, factors)


def congruence(c: Matrices, a: Matrices) -> Matrices:
    """C A C'."""
    return matmul(c, a, c.mT)


def trace(a: Matrices) -> Scalars:
    return add(_entries(a)[:: a.shape[-1] + 1])


@jax.jit
def inner(a: Matrices, b: Matrices) -> Scalars:
    """tr[A B'], which is tr[A B] when either is symmetric."""
    if a.shape[-1] > _SMALL:
        return jnp.sum(a * b, axis=(-2, -1))
    return add(map(operator.mul, _entries(a), _entries(b)))


def characteristic(a: Matrices) -> tuple[list[Scalars], list[Matrices]]:
    """The polynomials det(I - zA) = 1 + Σ p_k z^k (k = 1..d) and adj(I - zA) = Σ N_k z^k (k = 0..d-1).

    This is the Faddeev-LeVerrier recursion.
    """
    dim = a.shape[-1]
    p, N = [-trace(a)], [jnp.broadcast_to(eye(a), a.shape)]
    product = a
    for k in range(2, dim + 1):
        N.append(product + scale(p[-1], eye(a)))
        if k == dim:
            p.append(-inner(a, N[-1].mT) / k)
        else:
            product = matmul(a, N[-1])
            p.append(-trace(product) / k)
    return p, N


def inverse(a: Matrices) -> Matrices:
    """By the adjugate up to d = 3. Beyond that its cancellation costs digits, so LU takes over."""
    if a.shape[-1] > 3:
        return jnp.linalg.inv(a)
    p, N = characteristic(a)
    return scale(-1 / p[-1], N[-1])


def excess_pivots(a: Matrices) -> list[Scalars]:
    """The pivots of I + A, each less one, so that `log1p` keeps the digits of a small A."""
    pivots = [a[..., 0, 0]]
    for _ in range(a.shape[-1] - 1):
        a = a[..., 1:, 1:] - a[..., 1:, :1] * a[..., :1, 1:] / (1 + a[..., :1, :1])
        pivots.append(a[..., 0, 0])
    return pivots


def cholesky(a: Matrices) -> Matrices:
    """The lower factor L of a positive semidefinite A = L L'. A vanishing pivot gives a zero column."""
    dim = a.shape[-1]
    columns, rest = [], a
    for k in range(dim):
        pivot = rest[..., k, k]
        positive = pivot > 1e-15 * a[..., k, k]
        column = rest[..., :, k] * (positive / jnp.sqrt(jnp.where(positive, pivot, 1.0)))[..., None]
        column = column * (np.arange(dim) >= k)
        columns.append(column)
        rest = rest - column[..., :, None] * column[..., None, :]
    return jnp.stack(columns, axis=-1)

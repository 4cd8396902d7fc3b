"""Batches of small matrices, `[..., d, d]`, real or complex. Nothing here needs an eigenvector."""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from .._checks import poison
from .elimination import eigh as eigh
from .elimination import solve
from .product import product

Matrices = Inexact[Array, "*#batch d d"]
Scalars = Inexact[Array, "*#batch"]

# Each step halves a large eigenvalue's error, so these serve eigenvalues up to about 1e7.
_ROOT_STEPS = 16


def add(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def eye(like: Matrices) -> Any:
    """A NumPy constant, so that nothing is traced."""
    return np.eye(like.shape[-1], dtype=like.dtype)


def _as_row(a: Matrices) -> Array:
    return a.reshape(*a.shape[:-2], 1, a.shape[-2] * a.shape[-1])


def scale(factor: Scalars | float, a: Matrices) -> Matrices:
    rows = product(jnp.expand_dims(jnp.asarray(factor), (-2, -1)), _as_row(a))
    return rows.reshape(rows.shape[:-2] + a.shape[-2:])


def symmetrize(a: Matrices) -> Matrices:
    return (a + a.mT) / 2


def matmul(*factors: Matrices) -> Matrices:
    return functools.reduce(product, factors)


def congruence(c: Matrices, a: Matrices) -> Matrices:
    """C A C'."""
    return matmul(c, a, c.mT)


def trace(a: Matrices) -> Scalars:
    return inner(a, eye(a))


def inner(a: Matrices, b: Matrices) -> Scalars:
    """tr[A B'], which is tr[A B] when either is symmetric."""
    return product(_as_row(a), _as_row(b).mT).squeeze((-2, -1))


def characteristic(a: Matrices) -> tuple[list[Scalars], list[Matrices]]:
    """The polynomials det(I - zA) = 1 + Σ p_k z^k (k = 1..d) and adj(I - zA) = Σ N_k z^k (k = 0..d-1).

    This is the Faddeev-LeVerrier recursion.
    """
    dim = a.shape[-1]
    p, N = [-trace(a)], [jnp.broadcast_to(eye(a), a.shape)]
    power = a
    for k in range(2, dim + 1):
        N.append(power + scale(p[-1], eye(a)))
        if k == dim:
            p.append(-inner(a, N[-1].mT) / k)
        else:
            power = matmul(a, N[-1])
            p.append(-trace(power) / k)
    return p, N


def inverse(a: Matrices) -> Matrices:
    """By the adjugate up to d = 3. Beyond that its cancellation costs digits, so elimination takes over."""
    if a.shape[-1] > 3:
        return solve(a, jnp.eye(a.shape[-1], dtype=a.dtype))
    p, N = characteristic(a)
    return scale(-1 / p[-1], N[-1])


def square_root(a: Matrices) -> Matrices:
    """The principal root of a matrix whose eigenvalues are real and at least 1. It need not be symmetric."""
    if a.shape[-1] == 1:
        return jnp.sqrt(a)
    if a.shape[-1] == 2:
        # By Cayley and Hamilton.
        determinant = jnp.sqrt(characteristic(a)[0][-1])
        return scale(jax.lax.rsqrt(trace(a) + 2 * determinant), a + scale(determinant, eye(a)))

    def step(state: tuple[Matrices, Matrices], _: None) -> tuple[tuple[Matrices, Matrices], None]:
        # Denman and Beavers's iteration in product form: the first tends to the root and the second to I.
        root, rest = state
        back = inverse(rest)
        return (matmul(root, eye(a) + back) / 2, (eye(a) + (rest + back) / 2) / 2), None

    (root, rest), _ = jax.lax.scan(step, (a, a), length=_ROOT_STEPS)
    return poison(root, (inner(rest - eye(a), rest - eye(a)) < 1e-20)[..., None, None])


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

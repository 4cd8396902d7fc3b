"""Parameter blocks. Each turns a few unknowns of order one into a valid parameter, and states its prior."""

import abc
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlibor.extend import linalg

from ..._labels import years

Unknowns = Float[np.ndarray | Array, " unknowns"]
Square = Float[Array, "d d"]

# The prior's standard deviation of the entry that picks a rotation of the state, which changes no price.
ALIGNMENT = 0.03
# Logarithms are taken of at least this, so that a parameter on the edge of its domain has unknowns.
_TINY = 1e-8
# Knots are expected to lie on a smooth curve from this many years on; the short end may kink.
_SMOOTH_FROM = 5.0
# The standard deviation of a step between two knots that no quote tells apart.
_FLAT = 0.02


class Block(abc.ABC):
    """The prior is normal, with the mean `anchor` and the inverse covariance `precision`."""

    @property
    def size(self) -> int:
        return len(self.anchor())

    @abc.abstractmethod
    def value(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def unknowns(self, value: Array) -> Array:
        """The inverse of `value`, or the nearest unknowns where it has none."""

    @abc.abstractmethod
    def anchor(self) -> np.ndarray: ...

    @abc.abstractmethod
    def precision(self) -> np.ndarray: ...

    @abc.abstractmethod
    def labels(self, name: str) -> list[str]:
        """Each unknown, as a function of the parameter of this name."""

    def curvature(self, x: Array, gradient: Array) -> Float[Array, "size size"]:
        """The convex part of what `value` adds to the Hessian of a loss with this gradient."""
        return jnp.zeros((self.size, self.size))


def on_diagonal(dim: int) -> np.ndarray:
    """Which entries of a lower triangle, row by row, are on the diagonal."""
    return np.equal(*np.tril_indices(dim))


def lower(x: Array, dim: int) -> Array:
    rows, columns = np.indices((dim, dim))
    return x[..., np.minimum(rows * (rows + 1) // 2 + columns, x.shape[-1] - 1)] * (rows >= columns)


def symmetric(x: Array, dim: int) -> Array:
    triangle = lower(x, dim)
    return triangle + triangle.mT * (1 - np.eye(dim))


def triangle(matrix: Array) -> Array:
    return matrix[..., *np.tril_indices(matrix.shape[-1])]


def triangle_labels(dim: int) -> list[str]:
    return [f"[{j + 1}{i + 1}]" for i, j in zip(*np.tril_indices(dim), strict=True)]


def at_each(knots: Any, labels: list[str]) -> list[str]:
    return [f"{label} at {years(float(t))}" for t in knots for label in labels]


@jax.custom_jvp
def square_root(matrix: Square) -> Square:
    """The symmetric root of the nearest positive semidefinite matrix."""
    values, vectors = linalg.eigh(matrix)
    return vectors * jnp.sqrt(jnp.maximum(values, 0.0)) @ vectors.T


@square_root.defjvp
def _square_root_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """S dS + dS S = dA. Unlike the eigenvectors' derivative, this holds where eigenvalues are equal."""
    root, one = square_root(*primals), jnp.eye(len(primals[0]))
    change = linalg.solve(jnp.kron(root, one) + jnp.kron(one, root), tangents[0].reshape(-1, 1))
    return root, change.reshape(root.shape)


def _curvature_of_squaring(x: Array, gradient: Array, dim: int) -> Array:
    """Gauss-Newton lacks this term, and near a singular root S it is all the curvature that there is.

    If a function of S² has the gradient g there, its gradient in S is gS + Sg, and the term is 2 tr[g dS dS].
    """
    values, vectors = linalg.eigh(symmetric(x, dim))
    basis = linalg.congruence(vectors.T, symmetric(jnp.eye(len(x)), dim))
    sums = values[:, None] + values
    g = jnp.tensordot(gradient / (2 - on_diagonal(dim)), basis, 1) * sums / (sums**2 + _TINY)
    values, vectors = linalg.eigh(g)
    convex = linalg.matmul(vectors * jnp.maximum(values, 0.0), vectors.T)
    return 2 * linalg.inner(linalg.matmul(convex, basis)[:, None], basis)


@dataclass(frozen=True)
class Excess(Block):
    """A number above a bound: `bound` + `unit`·exp(x)."""

    bound: Any
    usual: float
    spread: float
    unit: Any = 1.0

    def value(self, x: Array) -> Array:
        return self.bound + self.unit * jnp.exp(x[0])

    def unknowns(self, value: Array) -> Array:
        return jnp.log(jnp.maximum((value - self.bound) / self.unit, _TINY))[None]

    def anchor(self) -> np.ndarray:
        return np.log([self.usual])

    def precision(self) -> np.ndarray:
        return np.full((1, 1), self.spread**-2)

    def labels(self, name: str) -> list[str]:
        excess = f"{name} - {float(self.bound):g}" if self.unit == 1 and self.bound else name
        return [f"log({excess})" if self.unit == 1 else f"log(({name} - its least) / {self.unit:g})"]


@dataclass(frozen=True)
class Semidefinite(Block):
    """S², for a symmetric S. Fits often end at a singular matrix, where this root is still smooth."""

    dim: int
    usual_root: float
    spread: float

    def value(self, x: Array) -> Square:
        root = symmetric(x, self.dim)
        return root @ root.T

    def unknowns(self, value: Square) -> Array:
        return triangle(square_root(value))

    def anchor(self) -> np.ndarray:
        return self.usual_root * on_diagonal(self.dim)

    def precision(self) -> np.ndarray:
        return np.eye(self.size) / self.spread**2

    def labels(self, name: str) -> list[str]:
        return [f"sqrt({name}){entry}" for entry in triangle_labels(self.dim)]

    def curvature(self, x: Array, gradient: Array) -> Array:
        return _curvature_of_squaring(x, gradient, self.dim)


@dataclass(frozen=True)
class Reversion(Block):
    """M = `unit`·(K - K' - S²), which never explodes. K is the strict upper triangle of x, and S the rest."""

    dim: int
    unit: float = 0.1
    usual_root: float = 0.2
    spread: float = 0.7

    @property
    def _root(self) -> np.ndarray:
        return np.ravel_multi_index(np.tril_indices(self.dim), (self.dim, self.dim))

    def value(self, x: Array) -> Square:
        K, S = jnp.triu(x.reshape(self.dim, self.dim), 1), symmetric(x[self._root], self.dim)
        return self.unit * (K - K.T - S @ S)

    def unknowns(self, value: Square) -> Array:
        M = value / self.unit
        return (jnp.triu(M - M.T) / 2 + jnp.tril(square_root(-(M + M.T) / 2))).ravel()

    def anchor(self) -> np.ndarray:
        return self.usual_root * np.eye(self.dim).ravel()

    def precision(self) -> np.ndarray:
        return np.eye(self.size) / self.spread**2

    def labels(self, name: str) -> list[str]:
        parts = f"sqrt(-symmetric({name}) / {self.unit:g})", f"(antisymmetric({name}) / {self.unit:g})"
        return [f"{parts[i < j]}[{i + 1}{j + 1}]" for i, j in np.ndindex(self.dim, self.dim)]

    def curvature(self, x: Array, gradient: Array) -> Array:
        chosen = np.eye(self.size)[self._root]
        return chosen.T @ _curvature_of_squaring(x[self._root], gradient[self._root], self.dim) @ chosen


@dataclass(frozen=True)
class Factor(Block):
    """An upper triangular R with a positive diagonal, of which only R'R matters.

    If `aligned`, the prior holds it close to diagonal, which picks the state's rotation. If it `is_root`, the
    model's parameter is R'R.
    """

    dim: int
    unit: float
    spread: float
    aligned: bool = False
    is_root: bool = False

    def value(self, x: Array) -> Square:
        return self.unit * lower(jnp.where(on_diagonal(self.dim), jnp.exp(x), x), self.dim).mT

    def unknowns(self, value: Square) -> Array:
        entries = triangle(linalg.cholesky(value.mT @ value)) / self.unit
        return jnp.where(on_diagonal(self.dim), jnp.log(jnp.maximum(entries, _TINY)), entries)

    def anchor(self) -> np.ndarray:
        return np.zeros(len(on_diagonal(self.dim)))

    def precision(self) -> np.ndarray:
        return np.diag(self.spread**-2 + self.aligned * ~on_diagonal(self.dim) / ALIGNMENT**2)

    def labels(self, name: str) -> list[str]:
        name = f"cholesky({name})" if self.is_root else name
        scaled = (f"{name}{entry} / {self.unit:.3g}" for entry in triangle_labels(self.dim))
        return [f"log({x})" if is_log else x for x, is_log in zip(scaled, on_diagonal(self.dim), strict=True)]


def smoothness(knots: np.ndarray, level: float, step: float, bend: float) -> np.ndarray:
    """The precision of values at `knots`, from the standard deviations of their mean and two differences.

    That of the second difference grows with the square of any gap between knots that is over five years.
    """
    count, knots = len(knots), np.asarray(knots)
    widest = np.maximum(np.diff(knots)[1:, None] / _SMOOTH_FROM, 1.0)
    bends = (np.diff(np.eye(count), 2, axis=0) / widest**2)[knots[1:-1] >= _SMOOTH_FROM]
    rows = np.vstack(
        [np.eye(count) / (level * count**0.5), np.diff(np.eye(count), axis=0) / step, bends / bend]
    )
    return rows.T @ rows


@dataclass(frozen=True)
class LoadingSlopes(Block):
    """G, a symmetric matrix at each knot: usually flat, of both signs, and on average diagonal.

    If `flat_start`, the first knot is held close to the second.
    """

    dim: int
    knots: Any
    unit: Any
    flat_start: Any = False

    def value(self, x: Array) -> Float[Array, "knots d d"]:
        return self.unit * symmetric(x.reshape(len(self.knots), -1), self.dim)

    def unknowns(self, value: Array) -> Array:
        return triangle(value / self.unit).ravel()

    def anchor(self) -> np.ndarray:
        order = np.arange(self.dim)
        usual = np.diag((-1.0) ** order / (1 + order // 2))
        return np.tile(usual[np.tril_indices(self.dim)], len(self.knots))

    def precision(self) -> np.ndarray:
        count, diagonal = len(self.knots), on_diagonal(self.dim)
        first = np.diff(np.eye(count), axis=0)[:1] * float(self.flat_start) / _FLAT
        along = smoothness(self.knots, level=0.7, step=0.8, bend=0.05) + first.T @ first
        along = np.kron(along, np.diag(2.0 - diagonal))
        return along + np.kron(np.ones((count, count)), np.diag(~diagonal)) / (count * ALIGNMENT) ** 2

    def labels(self, name: str) -> list[str]:
        return at_each(self.knots, [f"scaled {name}{entry}" for entry in triangle_labels(self.dim)])


@dataclass(frozen=True)
class Speeds(Block):
    """A clock's speeds by their logarithms. The first is 1: a common factor only rescales the process."""

    knots: Any

    def value(self, x: Array) -> Float[Array, " knots"]:
        return jnp.exp(jnp.concatenate([jnp.zeros(1), x]))

    def unknowns(self, value: Array) -> Array:
        return jnp.log(value[1:] / value[0])

    def anchor(self) -> np.ndarray:
        return np.zeros(len(self.knots) - 1)

    def precision(self) -> np.ndarray:
        return smoothness(self.knots, level=0.7, step=0.8, bend=0.2)[1:, 1:]

    def labels(self, name: str) -> list[str]:
        return at_each(self.knots[1:], [f"log({name})"])

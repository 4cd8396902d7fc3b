"""Batches of small matrices that hold an array for each entry.

Every operation is then elementwise along the batch, which vectorises whole. XLA drops the entries that
nothing reads, so a symmetric result costs only its upper triangle.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxtyping import Array

from .linalg import add


class Small(NamedTuple):
    rows: tuple[tuple[Any, ...], ...]

    @staticmethod
    def symmetric(entries: Iterator[Array], dim: int) -> "Small":
        """From the next of these entries, which fill the upper triangle row by row."""
        return Small(
            tuple(tuple(None if j < i else next(entries) for j in range(dim)) for i in range(dim))
        ).upper()

    def _each(self, entry: Any) -> "Small":
        size = range(len(self.rows))
        return Small(tuple(tuple(entry(i, j) for j in size) for i in size))

    def __add__(self, other: Any) -> "Small":
        """A number stands for that multiple of the identity."""
        if isinstance(other, Small):
            return self._each(lambda i, j: self.rows[i][j] + other.rows[i][j])
        return self._each(lambda i, j: self.rows[i][j] + other if i == j else self.rows[i][j])

    def __mul__(self, factor: Any) -> "Small":
        return self._each(lambda i, j: self.rows[i][j] * factor)

    def __matmul__(self, other: "Small") -> "Small":
        return self._each(lambda i, j: add(x * other.rows[k][j] for k, x in enumerate(self.rows[i])))

    @property
    def T(self) -> "Small":
        return self._each(lambda i, j: self.rows[j][i])

    def upper(self) -> "Small":
        """A matrix that is known to be symmetric, from its upper triangle alone."""
        return self._each(lambda i, j: self.rows[min(i, j)][max(i, j)])

    def trace(self, other: "Small | None" = None) -> Array:
        """tr[A], or tr[AB]."""
        if other is None:
            return add(row[i] for i, row in enumerate(self.rows))
        return add(x * other.rows[j][i] for i, row in enumerate(self.rows) for j, x in enumerate(row))

    def characteristic(self) -> tuple[list[Array], list["Small"]]:
        """det(I - zA) = 1 + Σ p_k z^k, and adj(I - zA) = I + Σ N_k z^k, by Faddeev and LeVerrier."""
        p, N, power = [-self.trace()], [], self
        for k in range(2, len(self.rows) + 1):
            N.append(power + p[-1])
            p.append(self.trace(N[-1]) * (-1 / k))
            power = self @ N[-1] if k < len(self.rows) else power
        return p, N

    def resolvent(self) -> tuple["Small", Array]:
        """(I - A)⁻¹, and det(I - A) - 1, which keeps the digits of a small A."""
        p, N = self.characteristic()
        excess = add(p)
        scale = 1 / (1 + excess)
        return (sum(N[1:], N[0]) + 1.0) * scale if N else Small(((scale,),)), excess

"""Parameter blocks that hold a matrix at each knot, and whose prior follows a usual profile in time."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .blocks import ALIGNMENT, Block, Factor, at_each, on_diagonal, symmetric, triangle, triangle_labels

# A profile gives its values at these times, and is linear between them in log(time + _OFFSET).
_TIMES, _OFFSET = np.array([0.0, 3.0, 30.0]), 0.3
# Most markets quote these years. The mean over their knots is held, to pick one of the equivalent states.
_QUOTED = 1.0, 7.0


@dataclass(frozen=True)
class Profile(Block):
    """A triangle of unknowns at each knot.

    Attributes:
        usual: Each entry's anchor at the three `_TIMES`.
        spreads: The prior's standard deviations of the distance from it, and of its first two differences.
    """

    dim: int
    knots: Any
    unit: Any
    usual: np.ndarray
    spreads: tuple[float, float, float]

    @property
    def size(self) -> int:
        return len(self.knots) * len(self.usual)

    def _held(self) -> np.ndarray:
        return np.ones(len(self.usual))

    def anchor(self) -> np.ndarray:
        at, given = np.log(np.asarray(self.knots) + _OFFSET), np.log(_TIMES + _OFFSET)
        return np.transpose([np.interp(at, given, entry) for entry in self.usual]).ravel()

    def precision(self) -> np.ndarray:
        knots = np.asarray(self.knots)
        rows = np.vstack([np.diff(np.eye(len(knots)), k, axis=0) / s for k, s in enumerate(self.spreads)])
        quoted = (knots >= _QUOTED[0]) & (knots <= _QUOTED[1])
        mean = quoted / (quoted.sum() * ALIGNMENT)
        return np.kron(rows.T @ rows, np.eye(len(self.usual))) + np.kron(
            np.outer(mean, mean), np.diag(self._held())
        )


class FactorProfile(Profile):
    """Q, a `Factor` at each knot. Holding its mean picks the scale of the state, which changes no price."""

    def value(self, x: Array) -> Float[Array, "knots d d"]:
        return Factor(self.dim, self.unit, 1.0).value(x.reshape(len(self.knots), -1))

    def unknowns(self, value: Array) -> Array:
        return Factor(self.dim, self.unit, 1.0).unknowns(value).ravel()

    def labels(self, name: str) -> list[str]:
        return at_each(self.knots, Factor(self.dim, self.unit, 1.0).labels(name))


class SlopeProfile(Profile):
    """G, a symmetric matrix at each knot. Holding its mean close to diagonal picks the state's rotation."""

    def _held(self) -> np.ndarray:
        return 1.0 * ~on_diagonal(self.dim)

    def value(self, x: Array) -> Float[Array, "knots d d"]:
        return self.unit * symmetric(x.reshape(len(self.knots), -1), self.dim)

    def unknowns(self, value: Array) -> Array:
        return jnp.ravel(triangle(value / self.unit))

    def labels(self, name: str) -> list[str]:
        return at_each(self.knots, [f"scaled {name}{entry}" for entry in triangle_labels(self.dim)])

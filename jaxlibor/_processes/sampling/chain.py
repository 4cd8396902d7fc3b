"""A process seen at a list of dates, under a measure that is tilted step by step."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._numerics.linalg import Matrices, Scalars, congruence, eye, inverse, matmul, symmetrize
from .chisquare import ChiSquare
from .factors import Opening, Variates, diffuse, root, square, variates

Step = Int[Array, ""] | int


class State(NamedTuple):
    """Σ on each path, and what else a chain carries between steps. Every leaf starts with the paths."""

    sigma: Matrices
    hidden: Any = None


class Chain(eqx.Module):
    """Exact transitions over `intervals[k]`, each weighted by exp(-tr[tilts[k] Σ]) at its end.

    Any further axes of those two are independent chains, and follow the paths' axis in a `State`.
    """

    @abc.abstractmethod
    def start(self, key: Array, paths: int) -> State: ...

    @abc.abstractmethod
    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        """The next state, and the weight with which each path stands for the tilted transition."""

    def draw(self, key: Array, paths: int) -> Any:
        """The random numbers of a step that every chain of one process can share: by default just the key."""
        return jax.random.key_data(key)

    def move(self, drawn: Any, step: Step, state: State) -> tuple[State, Scalars]:
        """`advance`, with numbers from `draw`."""
        return self.advance(jax.random.wrap_key_data(drawn), step, state)

    def walk(self, key: Array, steps: int, paths: int) -> tuple[Matrices, Scalars]:
        """Σ after each step, and that step's weight, with the steps on the first axis and the paths next."""
        keys = jax.random.split(key, steps + 1)

        def advance(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Matrices, Scalars]]:
            state, weight = self.advance(*row, state)
            return state, (state.sigma, weight)

        return jax.lax.scan(advance, self.start(keys[0], paths), (keys[1:], jnp.arange(steps)))[1]


def tilted(E: Matrices, V: Matrices, tilt: Matrices) -> tuple[Matrices, Matrices]:
    """A Wishart transition's E and V after weighting by exp(-tr[tilt Σ]) at its end."""
    G = inverse(eye(V) + 2 * matmul(V, tilt))
    return matmul(G, E), symmetrize(matmul(G, V))


class WishartChain(Chain):
    """Every path has a weight of 1. `first` is the first step that takes time, as a date may be today."""

    law: ChiSquare
    sigma0: Float[Array, "d d"]
    E: Matrices
    L: Matrices
    first: Int[Array, ""]
    opening: Opening

    def __init__(
        self,
        kappa: Float[Array, ""],
        sigma0: Float[Array, "d d"],
        E: Matrices,
        V: Matrices,
        intervals: Float[Array, "steps *batch"],
    ):
        """E and V are those of the steps, already `tilted`."""
        self.law = ChiSquare.of(kappa - len(sigma0) + 1)
        self.sigma0, self.E, self.L = symmetrize(sigma0), E, root(V)
        self.first = (jnp.all(intervals[0] == 0) & (len(intervals) > 1)).astype(int)
        self.opening = Opening.of(congruence(self.E[self.first], self.sigma0), self.L[self.first])

    def start(self, key: Array, paths: int) -> State:
        begun = self.opening.draw(key, (paths, *self.E.shape[1:-2]))
        return State(jnp.broadcast_to(self.sigma0, begun.factor.shape), begun)

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        return self.move(self.draw(key, len(state.sigma)), step, state)

    def draw(self, key: Array, paths: int) -> Variates:
        return variates(key, self.E.shape[-1], (paths, *self.E.shape[1:-2]))

    def move(self, drawn: Variates, step: Step, state: State) -> tuple[State, Scalars]:
        E, L, (factor, frame, excess) = self.E[step], self.L[step], state.hidden
        if len(self.E) > 1:
            factor = jnp.where(step > self.first, matmul(E, factor), factor)
            frame = jnp.where(step > self.first, eye(L), frame)
        factor = diffuse(drawn, self.law, factor, matmul(L, frame), excess)
        moved = State(square(factor), state.hidden._replace(factor=factor, excess=jnp.zeros_like(excess)))
        state = jax.tree.map(lambda new, old: jnp.where(step < self.first, old, new), moved, state)
        return state, jnp.ones_like(excess)

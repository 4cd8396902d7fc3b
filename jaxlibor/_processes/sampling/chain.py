"""A process seen at a list of dates, under a measure that is tilted step by step."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._numerics.linalg import Matrices, Scalars, congruence, eye, inverse, matmul, symmetrize
from .chisquare import ChiSquare
from .factors import Aim, Variates, diffuse, leading, opening, outer, root, times, trailing, variates

Step = Int[Array, ""] | int


class State(NamedTuple):
    """Σ on each path, and what else a chain carries between steps, in whatever layout suits it."""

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

    def needed(self, state: State) -> State:
        """Only what `move` reads of a state, so that reverse mode carries no more between steps."""
        return state

    def walk(self, key: Array, steps: int, paths: int) -> tuple[Matrices, Scalars]:
        """Σ after each step, and that step's weight, with the steps on the first axis and the paths next."""
        keys = jax.random.split(key, steps + 1)

        @jax.checkpoint
        def advance(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Matrices, Scalars]]:
            state, weight = self.advance(*row, state)
            return state, (state.sigma, weight)

        return jax.lax.scan(advance, self.start(keys[0], paths), (keys[1:], jnp.arange(steps)))[1]


def tilted(E: Matrices, V: Matrices, tilt: Matrices) -> tuple[Matrices, Matrices]:
    """A Wishart transition's E and V after weighting by exp(-tr[tilt Σ]) at its end."""
    G = inverse(eye(V) + 2 * matmul(V, tilt))
    return matmul(G, E), symmetrize(matmul(G, V))


class WishartChain(Chain):
    """Every path has a weight of 1. `first` is the first step that takes time, as a date may be today.

    A state hides a factor of Σ. Up to the first step it is that of the step's non-central part, `opened`.
    """

    law: ChiSquare
    sigma0: Float[Array, "d d"]
    E: Matrices
    L: Matrices
    first: Int[Array, ""]
    opened: Matrices
    aim: Aim | None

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
        self.opened, self.aim = opening(congruence(E[self.first], self.sigma0), self.L[self.first])

    def start(self, key: Array, paths: int) -> State:
        batch = paths, *self.E.shape[1:-2]
        return State(jnp.broadcast_to(self.sigma0, batch + self.sigma0.shape), leading(self.opened, batch))

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        return self.move(self.draw(key, len(state.sigma)), step, state)

    def draw(self, key: Array, paths: int) -> Variates:
        return variates(key, self.E.shape[-1], (paths, *self.E.shape[1:-2]))

    def needed(self, state: State) -> State:
        return state._replace(sigma=jnp.zeros(()))

    def move(self, drawn: Variates, step: Step, state: State) -> tuple[State, Scalars]:
        batch, later, aim = state.hidden.shape[2:], step > self.first, self.aim
        if aim is not None:
            aim = Aim(
                jnp.where(later, eye(self.E)[:, :1], aim.axis), aim.several & ~later, aim.block * ~later
            )
        carried = times(leading(jnp.where(later, self.E[step], eye(self.E)), batch), state.hidden)
        factor = jnp.where(
            step < self.first, state.hidden, diffuse(drawn, self.law, carried, self.L[step], aim)
        )
        sigma = jnp.where(step < self.first, leading(self.sigma0, batch), outer(factor, factor))
        return State(trailing(sigma), factor), jnp.ones(batch)

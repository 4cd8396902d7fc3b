"""Exact paths of the jump processes, from one jump to the next.

Under a tilt that has become ψ with some time left in the step, jumps arrive at the rate λ·E exp(-tr[ψJ]).
They are drawn at a constant rate instead, and the path's weight is the likelihood ratio. That weight also
carries the derivative with respect to the intensity, which no path has.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import poison
from .._numerics.linalg import Matrices, Scalars, congruence, inner, symmetrize
from .base import Law, take
from .flow import flow
from .jump_laws import Jumps
from .sampling.chain import Chain, State, Step, tilted
from .sampling.chisquare import ChiSquare
from .sampling.factors import draw
from .wishart import WishartLaw

Carry = TypeVar("Carry")

# A path may jump _BLOCK² times in one step.
_BLOCK = 32
MAX_JUMPS = _BLOCK**2 - 1
# When pricing, paths jump at least this often on average, so that rare jumps are seen.
_LEAST_JUMPS = 0.1


def _bounded_while(busy: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """A while loop of at most _BLOCK² turns that reverse mode can differentiate."""

    def repeat(turn: Callable[[Carry], Carry]) -> Callable[[Carry], Carry]:
        once = jax.checkpoint(lambda carry: jax.lax.cond(busy(carry), turn, lambda same: same, carry))
        return lambda carry: jax.lax.fori_loop(0, _BLOCK, lambda _, carry: once(carry), carry)

    return repeat(repeat(body))(carry)


class Dynamics(NamedTuple):
    """A jump process. Between jumps it is Wishart with Q'Q = `source`, or with no `kappa` has no noise."""

    M: Float[Array, "d d"]
    source: Float[Array, "d d"]
    kappa: Float[Array, ""] | None
    sigma0: Float[Array, "d d"]
    intensity: Float[Array, ""]
    jumps: Jumps

    def between_jumps(self, t: Float[Array, "*batch"]) -> WishartLaw:
        E, V = flow(self.M, self.source, t)
        kappa = jnp.broadcast_to(0.0 if self.kappa is None else self.kappa, t.shape)
        return WishartLaw(kappa, E, V, jnp.zeros_like(E))


class JumpChain(Chain):
    """`expected` is the mean number of jumps in each tilted step, and `drawn` the mean number simulated."""

    process: Dynamics
    intervals: Float[Array, "steps *batch"]
    tilts: Matrices
    expected: Float[Array, "steps *batch"]
    drawn: Float[Array, "steps *batch"]
    diffusion: ChiSquare | None
    sizes: ChiSquare | None

    def __init__(
        self,
        process: Dynamics,
        steps: Law | None,
        intervals: Float[Array, "steps *batch"],
        tilts: Matrices,
    ):
        """Without `steps`, the laws of the steps, the tilts must be zero, and every weight is 1."""
        self.process, self.intervals, self.tilts = process, intervals, tilts
        jumps, spent = process.jumps.closed_form(), len(process.M) - 1
        self.diffusion = None if process.kappa is None else ChiSquare.of(process.kappa - spent)
        self.sizes = None if jumps is None else ChiSquare.of(jumps.dof - spent)
        expected, least = process.intensity * intervals, jnp.zeros(())
        if steps is not None:
            expected -= steps.phi(tilts) - process.between_jumps(intervals).phi(tilts)
            least = _LEAST_JUMPS * intervals / (intervals.sum(axis=0) + 1e-100)
        self.expected, self.drawn = expected, jax.lax.stop_gradient(jnp.maximum(expected, least))

    def start(self, key: Array, paths: int) -> State:
        return State(jnp.broadcast_to(symmetrize(self.process.sigma0), (paths, *self.tilts.shape[1:])))

    def _jump(self, key: Array, tilt: Matrices) -> tuple[Matrices, Scalars]:
        """A jump J and a weight, which together stand for J's law times exp(-tr[tilt J])."""
        jumps, dim = self.process.jumps.closed_form(), tilt.shape[-1]
        if self.sizes is None or jumps is None:
            size = self.process.jumps.sample(key, tilt.shape[:-2], dim)
            return size, jnp.exp(-inner(tilt, size))
        G, V = tilted(jnp.eye(dim), symmetrize(jumps.scale), tilt)
        theta = None if jumps.shift is None else congruence(G, jumps.shift)
        return draw(key, self.sizes, V, theta), jnp.exp(jumps.log_laplace(tilt))

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        interval, tilt, expected, drawn = take((self.intervals, self.tilts, self.expected, self.drawn), step)
        rate = jnp.where(drawn > 0, drawn, 1e-100)

        def to_next_jump(carry: tuple) -> tuple:
            key, left, sigma, weight = carry
            key, wait, noise, size = jax.random.split(key, 4)
            after = jnp.maximum(left - jax.random.exponential(wait, left.shape) / rate, 0.0)
            laws = self.process.between_jumps(interval * jnp.stack([left - after, after]))
            until, psi = take(laws, 0), take(laws, 1).psi(tilt)
            E, V = tilted(until.E, until.V, psi)
            moved = congruence(E, sigma)
            if self.diffusion is not None:
                moved = jnp.where(
                    (left * interval > 0)[..., None, None], draw(noise, self.diffusion, V, moved), sigma
                )
            jump, mass = self._jump(size, psi)
            ratio = jnp.where(after > 0, self.process.intensity * interval * mass / rate, 1.0)
            return key, after, moved + (after > 0)[..., None, None] * jump, weight * ratio

        left = jnp.ones(state.sigma.shape[:-2])
        carry = key, left, state.sigma, left * jnp.exp(drawn - expected)
        _, left, sigma, weight = _bounded_while(lambda carry: jnp.any(carry[1] > 0), to_next_jump, carry)
        return State(poison(sigma, (left == 0)[..., None, None])), weight

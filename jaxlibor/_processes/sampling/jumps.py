"""Exact paths of the jump processes, from one jump to the next.

Under a tilt that has become ψ with some time left in the step, jumps arrive at the rate λ·E exp(-tr[ψJ]).
They are drawn at a constant rate instead, and the path's weight is the likelihood ratio. That weight also
carries the derivative with respect to the intensity, which no path has.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._checks import poison
from ..._numerics.linalg import Matrices, Scalars, congruence, inner, matmul, symmetrize
from ..base import Law, take
from ..flow import flow
from ..jump import JumpDiffusion, JumpProcess
from ..jump_laws import WishartFamily
from ..wishart import WishartLaw
from .chain import Chain, State, Step, tilted
from .chisquare import ChiSquare
from .factors import draw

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


class JumpChain(Chain):
    """`expected` is the mean number of jumps in each tilted step, and `drawn` the mean number simulated."""

    process: JumpProcess
    intervals: Float[Array, "steps *batch"]
    tilts: Matrices
    expected: Float[Array, "steps *batch"]
    drawn: Float[Array, "steps *batch"]
    diffusion: ChiSquare | None
    sizes: ChiSquare | None

    def __init__(
        self,
        process: JumpProcess,
        steps: Law | None,
        intervals: Float[Array, "steps *batch"],
        tilts: Matrices,
    ):
        """Without `steps`, the laws of the steps, the tilts must be zero, and every weight is 1."""
        self.process, self.intervals, self.tilts = process, intervals, tilts
        jumps, spent = process.jumps, process.dim - 1
        self.diffusion = ChiSquare.of(process.kappa - spent) if isinstance(process, JumpDiffusion) else None
        self.sizes = ChiSquare.of(jumps.dof - spent) if isinstance(jumps, WishartFamily) else None
        expected, least = process.intensity * intervals, jnp.zeros(())
        if steps is not None:
            expected -= steps.phi(tilts) - _between_jumps(process, intervals).phi(tilts)
            least = _LEAST_JUMPS * intervals / (intervals.sum(axis=0) + 1e-100)
        self.expected, self.drawn = expected, jax.lax.stop_gradient(jnp.maximum(expected, least))

    def start(self, key: Array, paths: int) -> State:
        return State(jnp.broadcast_to(symmetrize(self.process.sigma0), (paths, *self.tilts.shape[1:])))

    def _jump(self, key: Array, tilt: Matrices) -> tuple[Matrices, Scalars]:
        """A jump J and a weight, which together stand for J's law times exp(-tr[tilt J])."""
        jumps = self.process.jumps
        if self.sizes is None or not isinstance(jumps, WishartFamily):
            size = jumps.sample(key, tilt.shape[:-2], self.process.dim)
            return size, jnp.exp(-inner(tilt, size))
        G, V = tilted(jnp.eye(self.process.dim), symmetrize(jumps.scale), tilt)
        theta = None if jumps.shift is None else congruence(G, jumps.shift)
        return draw(key, self.sizes, V, theta), jnp.exp(jumps.log_laplace(tilt))

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        interval, tilt, expected, drawn = take((self.intervals, self.tilts, self.expected, self.drawn), step)
        rate = jnp.where(drawn > 0, drawn, 1e-100)

        def to_next_jump(carry: tuple) -> tuple:
            key, left, sigma, weight = carry
            key, wait, noise, size = jax.random.split(key, 4)
            after = jnp.maximum(left - jax.random.exponential(wait, left.shape) / rate, 0.0)
            laws = _between_jumps(self.process, interval * jnp.stack([left - after, after]))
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


def _between_jumps(process: JumpProcess, t: Float[Array, "*batch"]) -> WishartLaw:
    """The transition over a time with no jump. A pure-jump process is a Wishart process with no noise."""
    if isinstance(process, JumpDiffusion):
        kappa, source = process.kappa, matmul(process.Q.T, process.Q)
    else:
        kappa, source = jnp.zeros(()), jnp.zeros_like(process.M)
    E, V = flow(process.M, source, t)
    return WishartLaw(jnp.broadcast_to(kappa, t.shape), E, V, jnp.zeros_like(E))

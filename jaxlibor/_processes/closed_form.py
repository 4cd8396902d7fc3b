"""A whole process from four formulas: the shortest way to add one."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from .._checks import Valid, check_positive
from .._numerics.derivatives import no_derivative
from .._numerics.linalg import Matrices, Scalars, inner, scale
from .base import Process, Projection, StartedLaw, take
from .sampling.chain import Chain, State, Step

Time = Float[Array, ""]
Matrix = Inexact[Array, "d d"]

# The strip is searched for between these powers of two.
_NEAREST, _FURTHEST, _BISECTIONS = -30.0, 30.0, 24


class ClosedFormProcess(Process):
    """A time-homogeneous process given by E exp(-tr[uΣ_t]) = exp(-φ_t(u) - tr[ψ_t(u) Σ_0]) and a sampler.

    Write each method for one time and one matrix; batches, tilts and moments follow from them. The fields
    must be float64 arrays, with the first state in `sigma0`.
    """

    @abc.abstractmethod
    def phi(self, t: Time, u: Matrix) -> Inexact[Array, ""]:
        """φ_t(u), for a real or complex symmetric u whose real part `is_finite`."""

    @abc.abstractmethod
    def psi(self, t: Time, u: Matrix) -> Matrix:
        """ψ_t(u), likewise."""

    @abc.abstractmethod
    def is_finite(self, t: Time, u: Matrix) -> Bool[Array, ""]:
        """Whether E exp(-tr[uΣ_t]) exists, for a real u."""

    @abc.abstractmethod
    def sample(self, key: Array, t: Time, sigma: Matrix) -> Matrix:
        """An exact draw of the state a time t > 0 after it was `sigma`."""

    def check(self) -> Valid:
        return check_positive(self.sigma0, "sigma0", definite=False)

    def law(self, t: Float[Array, "*batch"]) -> "ClosedFormLaw":
        repeated = jax.tree.map(lambda x: jnp.broadcast_to(x, t.shape + jnp.shape(x)), self)
        return ClosedFormLaw(sigma0=repeated.sigma0, process=repeated, t=t)

    def chain(self, steps: Any, intervals: Float[Array, "steps *batch"], tilts: Matrices) -> Chain:
        return _WeightedChain(steps, tilts)


class ClosedFormLaw(StartedLaw):
    """`process` is repeated along the batch."""

    sigma0: Matrices
    process: ClosedFormProcess
    t: Float[Array, "*batch"]

    def each(self, formula: Callable[..., Array], u: Matrices, *rows: Array) -> Array:
        """`formula(process, t, u, *row)` over the batch that the law and u broadcast to."""
        batch = np.broadcast_shapes(self.t.shape, u.shape[:-2])

        def flat(x: Array, leading: int = self.t.ndim) -> Array:
            return jnp.broadcast_to(x, batch + x.shape[leading:]).reshape(-1, *x.shape[leading:])

        values = jax.vmap(formula)(*jax.tree.map(flat, (self.process, self.t)), flat(u, u.ndim - 2), *rows)
        return values.reshape(batch + values.shape[1:])

    def phi(self, u: Matrices) -> Scalars:
        return self.each(lambda process, t, u: process.phi(t, u), u)

    def psi(self, u: Matrices) -> Matrices:
        return self.each(lambda process, t, u: process.psi(t, u), u)

    def is_finite(self, u: Matrices) -> Array:
        return self.each(lambda process, t, u: process.is_finite(t, u), u)

    def project(self, weight: Matrices, direction: Matrices) -> Projection:
        return _Projection(self, weight, direction)

    def needs_line(self) -> bool:
        """The line stays inside the domain, so no formula needs continuing, and it measures its own error."""
        return True


class _Projection(Projection):
    law: ClosedFormLaw
    weight: Matrices
    direction: Matrices

    def cgf(self, z: Array) -> Array:
        u = self.weight - scale(z, self.direction)
        return self.law.log_laplace(u) - self.law.log_laplace(self.weight)

    def strip(self) -> tuple[Scalars, Scalars]:
        """By bisection on the exponent of each end."""
        sides = np.array([-1.0, 1.0]).reshape(2, *[1] * self.law.t.ndim)

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            finite = self.law.is_finite(self.weight - scale(sides * 2**middle, self.direction))
            return jnp.where(finite, middle, bracket[0]), jnp.where(finite, bracket[1], middle)

        bracket = tuple(jnp.full((2, *self.law.t.shape), end) for end in (_NEAREST, _FURTHEST))
        lower, upper = sides * 2 ** jax.lax.fori_loop(0, _BISECTIONS, halve, bracket)[0]
        return lower, upper


class _WeightedChain(Chain):
    """Draws follow the process's own law, and a path's weight is the tilt's likelihood ratio."""

    steps: ClosedFormLaw
    tilts: Matrices

    def start(self, key: Array, paths: int) -> State:
        return State(jnp.broadcast_to(self.steps.sigma0[0], (paths, *self.tilts.shape[1:])))

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        law, tilt = take((self.steps, self.tilts), step)

        def draw(process: ClosedFormProcess, t: Time, sigma: Matrix, key: Array) -> Matrix:
            return jnp.where(t > 0, process.sample(key, jnp.where(t > 0, t, 1.0), sigma), sigma)

        sigma = law.each(draw, state.sigma, jax.random.split(key, state.sigma[..., 0, 0].size))
        if not law.process.pathwise:
            sigma *= 1 + 0 * no_derivative(sum(leaf.sum() for leaf in jax.tree.leaves(law.process)))
        return State(sigma), jnp.exp(law.phi(tilt) + inner(law.psi(tilt), state.sigma) - inner(tilt, sigma))

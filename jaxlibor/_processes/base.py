"""What the Libor model and its pricing methods ask of a driving process."""

import abc
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._checks import Numbers, Valid, as_float64, first_failure, inspect, poison, require, show
from .._numerics.linalg import Matrices, Scalars, inner, symmetrize

Tree = TypeVar("Tree")


def take(batch: Tree, index: Any) -> Tree:
    """Index every leaf of a batch of laws or projections."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


class Projection(eqx.Module):
    """A batch of laws of the scalar Y = tr[AΣ]. Every leaf starts with the batch's axes."""

    @abc.abstractmethod
    def cgf(self, z: Inexact[Array, "*nodes batch"]) -> Inexact[Array, "*nodes batch"]:
        """log E exp(zY), leaving out any `atom`: real inside the strip, and continued to all of Im z > 0."""

    @abc.abstractmethod
    def strip(self) -> tuple[Scalars, Scalars]:
        """An interval around zero, perhaps endless, on which the transform is finite."""

    def atom(self) -> tuple[Scalars, Scalars] | None:
        """The probability and the value of Y's point mass, if it has one."""
        return None


class Law(eqx.Module):
    """A batch of laws of Σ_t, one for each time. Every leaf starts with the batch's axes.

    A `weight` w stands for the law after weighting by exp(-tr[wΣ]); each forward measure is one.
    """

    sigma0: eqx.AbstractVar[Matrices]
    # exp(Mt)
    E: eqx.AbstractVar[Matrices]

    @abc.abstractmethod
    def phi(self, u: Matrices) -> Scalars: ...

    @abc.abstractmethod
    def psi(self, u: Matrices) -> Matrices: ...

    @abc.abstractmethod
    def is_finite(self, u: Matrices) -> Array:
        """Whether E exp(-tr[uΣ]) exists, for a real u."""

    @abc.abstractmethod
    def project(self, weight: Matrices, direction: Matrices) -> Projection:
        """The weighted law of tr[direction Σ]."""

    def log_laplace(self, u: Matrices) -> Scalars:
        """log E exp(-tr[uΣ]). It means nothing where `is_finite` is false."""
        return -self.phi(u) - inner(self.psi(u), self.sigma0)

    def mean(self, weight: Matrices) -> Matrices:
        return -symmetrize(jax.grad(lambda w: self.log_laplace(symmetrize(w)).sum())(weight))

    def covariance(self, weight: Matrices, direction: Matrices) -> Matrices:
        """Cov(Σ, tr[direction Σ])."""
        return -jax.jvp(self.mean, (weight,), (direction,))[1]


class Process(eqx.Module):
    """An affine process on the positive semidefinite matrices, started at `sigma0`."""

    M: eqx.AbstractVar[Float[Array, "d d"]]
    sigma0: eqx.AbstractVar[Float[Array, "d d"]]

    def __check_init__(self) -> None:
        self.check()

    @abc.abstractmethod
    def check(self) -> Valid:
        """Raise if a concrete parameter is invalid; say whether the traced ones are valid."""

    @abc.abstractmethod
    def law(self, t: Float[Array, "*batch"]) -> Law:
        """The law of Σ_t, which is also the transition over any interval of length t."""

    def transition(self, start: Float[Array, "*batch"], end: Float[Array, "*batch"]) -> Law:
        """The law from `start` to `end`: its φ and ψ give the transform of Σ_end given Σ_start."""
        return self.law(end - start)

    def coordinates(self, sigma: Matrices) -> Float[Array, "entries *batch"]:
        """The state's distinct entries, for an exercise rule to regress on."""
        return jnp.stack([sigma[..., i, j] for i, j in zip(*np.triu_indices(self.dim), strict=True)])

    @property
    def dim(self) -> int:
        return self.M.shape[-1]

    def exponents(self, t: Numbers, u: Numbers) -> tuple[Scalars, Matrices]:
        """φ_t(u) and ψ_t(u), where E exp(-tr[uΣ_t]) = exp(-φ - tr[ψΣ_0]).

        u is symmetric, real or complex. `t` broadcasts against its leading axes. Where the expectation is
        infinite this raises, or gives NaN under `jit`.
        """
        t, u = as_float64(t, "t"), jnp.asarray(u)
        if u.shape[-2:] != (self.dim, self.dim):
            raise ValueError(f"u must be {self.dim}×{self.dim}, got shape {u.shape}")
        _, times = inspect(t)
        valid = self.check() & require(times >= 0, lambda: f"t must be zero or more, got {show(times)}")
        phi, psi, finite = _exponents(self, t, u.astype(jnp.promote_types(u.dtype, jnp.float64)))

        def place(ok: Array) -> str:
            at = np.unravel_index(first_failure(ok), phi.shape)
            bad_t, bad_u = jnp.broadcast_to(t, phi.shape)[at], jnp.broadcast_to(u, psi.shape)[at]
            return f"at t = {show(bad_t)} and u = {show(bad_u)}"

        known = jnp.isfinite(phi)
        require(finite, lambda: f"the transform is infinite {place(finite)}{self._why_infinite()}")
        require(known, lambda: f"the transform cannot be resolved {place(known)}: u or M·t is too large")
        valid = finite & known & valid
        return poison(phi, valid), poison(psi, valid[..., None, None])

    def _transform(self, t: Array, u: Matrices) -> tuple[Scalars, Matrices, Array]:
        """φ, ψ and whether the expectation is finite."""
        law = self.law(t)
        return law.phi(u), law.psi(u), law.is_finite(u.real)

    def _why_infinite(self) -> str:
        return ""


@jax.jit
def _exponents(process: Process, t: Array, u: Matrices) -> tuple[Scalars, Matrices, Array]:
    return process._transform(t, symmetrize(u))

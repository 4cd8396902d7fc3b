"""What the Libor model and its pricing methods ask of a driving process."""

import abc
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._checks import Numbers, Valid, as_float64, first_failure, inspect, poison, require, show
from .._numerics.linalg import Matrices, Scalars, inner, symmetrize
from .labels import Label, constant, entry_names
from .sampling.chain import Chain

Tree = TypeVar("Tree")
# Picks the same rows from every leaf of a batch.
Rows = Callable[[Any], Any]


def take(batch: Tree, index: Any) -> Tree:
    """Index every leaf of a batch of laws or projections."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


class Projection(eqx.Module):
    """A batch of laws of the scalar Y = tr[AΣ]. Every leaf starts with the batch's axes."""

    # Whether `cgf` is itself a quadrature: costly at each frequency, and good only as far as `reach`.
    by_quadrature: ClassVar[bool] = False

    @abc.abstractmethod
    def cgf(self, z: Inexact[Array, "*nodes batch"]) -> Inexact[Array, "*nodes batch"]:
        """log E exp(zY), leaving out any `atom`: real inside the strip, and continued to all of Im z > 0."""

    @abc.abstractmethod
    def strip(self) -> tuple[Scalars, Scalars]:
        """An interval around zero, perhaps endless, on which the transform is finite."""

    def atom(self) -> tuple[Scalars, Scalars] | None:
        """The probability and the value of Y's point mass, if it has one."""
        return None

    def reach(self) -> Scalars:
        """The largest imaginary z at which `cgf` is resolved."""
        return jnp.full_like(self.strip()[0], jnp.inf)


class Law(eqx.Module):
    """A batch of laws of Σ_t, one for each time. Every leaf starts with the batch's axes.

    A `weight` w stands for the law after weighting by exp(-tr[wΣ]); each forward measure is one.
    """

    @abc.abstractmethod
    def phi(self, u: Matrices) -> Scalars: ...

    @abc.abstractmethod
    def psi(self, u: Matrices) -> Matrices: ...

    @abc.abstractmethod
    def log_laplace(self, u: Matrices) -> Scalars:
        """log E exp(-tr[uΣ]) = -φ(u) - tr[ψ(u) Σ_0]. It means nothing where `is_finite` is false."""

    @abc.abstractmethod
    def is_finite(self, u: Matrices) -> Array:
        """Whether E exp(-tr[uΣ]) exists, for a real u."""

    @abc.abstractmethod
    def project(self, weight: Matrices, direction: Matrices) -> Projection:
        """The weighted law of tr[direction Σ]."""

    def project_rows(self, weight: Matrices, rows: Rows, direction: Matrices) -> Projection:
        """`project` for the weighted laws that `rows` picks, so that one picked often is weighted once."""
        return rows(self).project(rows(weight), direction)

    def needs_line(self) -> bool | Array:
        """Whether a projection must be inverted along the imaginary axis, since it grows on a bent contour.

        It is a Python bool where the kind of law settles that, and an array where its parameters do.
        """
        return False

    def mean(self, weight: Matrices) -> Matrices:
        return -symmetrize(jax.grad(lambda w: self.log_laplace(symmetrize(w)).sum())(weight))

    def covariance(self, weight: Matrices, direction: Matrices) -> Matrices:
        """Cov(Σ, tr[direction Σ])."""
        return -jax.jvp(self.mean, (weight,), (direction,))[1]

    def kernel_loadings(self, y: Matrices) -> Matrices:
        """ψ(w), for the w that `KernelLoadings` make of y. Only a process that `is_wishart` has it."""
        raise NotImplementedError

    def inverse(self) -> "Law":
        """A law whose ψ undoes this one's, likewise."""
        raise NotImplementedError


class StartedLaw(Law):
    """A law that holds its first state."""

    sigma0: eqx.AbstractVar[Matrices]

    def log_laplace(self, u: Matrices) -> Scalars:
        return -self.phi(u) - inner(self.psi(u), self.sigma0)


class Process(eqx.Module):
    """An affine process on the positive semidefinite matrices, started at `sigma0`."""

    sigma0: eqx.AbstractVar[Float[Array, "d d"]]
    # Whether the derivative along a sampled path is unbiased. That of a jump's arrival is not.
    pathwise: ClassVar[bool] = False
    # Whether every transition is non-central Wishart, block by block.
    is_wishart: ClassVar[bool] = False
    # The fields whose two halves are one parameter.
    symmetric_fields: ClassVar[tuple[str, ...]] = ("sigma0",)

    def __check_init__(self) -> None:
        self.check()

    @abc.abstractmethod
    def check(self) -> Valid:
        """Raise if a concrete parameter is invalid; say whether the traced ones are valid."""

    @abc.abstractmethod
    def law(self, t: Float[Array, "*batch"]) -> Law:
        """The law of Σ_t."""

    @abc.abstractmethod
    def chain(self, steps: Any, intervals: Float[Array, "steps *batch"], tilts: Matrices) -> Chain:
        """A sampler of successive steps. `steps` is their `transition`, and `intervals` their lengths."""

    def transition(self, start: Float[Array, "*batch"], end: Float[Array, "*batch"]) -> Law:
        """The law from `start` to `end`: its φ and ψ give the transform of Σ_end given Σ_start."""
        return self.law(end - start)

    def steps(self, times: Float[Array, " steps"], law: Any) -> Law:
        """The `transition` to each of `times` from the one before. Their own `law` may save work."""
        return self.transition(jnp.append(0.0, times[:-1]), times)

    def later(self: Tree, t: Array) -> Tree:
        """The same process, counted from its time t. One whose parameters are constant is unchanged."""
        return self

    def own_chain(self, times: Float[Array, " steps"]) -> Chain:
        """A sampler of the state at `times` with no tilt, and so with no weights."""
        starts, tilts = jnp.append(0.0, times[:-1]), jnp.zeros(times.shape + self.shape)
        return self.chain(self.transition(starts, times), times - starts, tilts)

    def explain_paths(self, longest: Float[Array, ""] | float) -> None:
        """Called with a concrete process whose paths are NaN: raise if a step this long is the cause."""

    def covariation(self, A: Matrices, B: Matrices, sigma: Matrices | None = None) -> Scalars:
        """Today's covariance of tr[AΣ] and tr[BΣ] per unit of time, if the state is `sigma`, or `sigma0`."""
        A, B = jnp.broadcast_arrays(A, B)

        def log_laplace(t: Array, u: Matrices) -> Scalars:
            law = self.law(t)
            return -law.phi(u) - inner(law.psi(u), self.sigma0 if sigma is None else sigma)

        def covariance(t: Array) -> Scalars:
            def along_A(u: Matrices) -> Scalars:
                return jax.jvp(lambda u: log_laplace(t, u), (u,), (A,))[1]

            return jax.jvp(along_A, (jnp.zeros_like(B),), (B,))[1]

        return jax.jvp(covariance, (jnp.zeros(()),), (jnp.ones(()),))[1]

    def long_run(self) -> Float[Array, "d d"]:
        """The limit of the state's mean."""
        raise ValueError(f"{type(self).__name__} does not say what its long run is")

    def unwind(self, t: Float[Array, "*batch"], G: Matrices) -> Matrices:
        """The u for which tr[uΣ], expected a time t ahead, moves with the state as tr[GΣ] does.

        It only shapes `SmileLoadings`, which are free of arbitrage whatever it is. By default it is G.
        """
        return G

    def coordinates(self, sigma: Matrices) -> Float[Array, "entries *batch"]:
        """The state's distinct entries, for an exercise rule to regress on."""
        return jnp.stack(
            [m[..., i, j] for m in self.split(sigma) for i, j in np.transpose(np.triu_indices(m.shape[-1]))]
        )

    @property
    def dim(self) -> int:
        return self.sigma0.shape[-1]

    @property
    def costly(self) -> bool:
        """Whether each transform is a quadrature, so that a concrete book is priced without its padding."""
        return False

    @property
    def shape(self) -> tuple[int, int]:
        """That of the state, and of any matrix that multiplies it."""
        return self.dim, self.dim

    def split(self, packed: Matrices) -> list[Matrices]:
        """The square matrix of each independent block of the state. Here there is one."""
        return [packed]

    def pack(self, matrices: Sequence[Numbers]) -> Matrices:
        """The inverse of `split`."""
        (matrix,) = matrices
        return jnp.asarray(matrix)

    def symmetric(self, packed: Matrices) -> Matrices:
        return self.pack([symmetrize(matrix) for matrix in self.split(packed)])

    def check_each(self, packed: Matrices, check: Callable[[Matrices], Valid]) -> Valid:
        return functools.reduce(operator.and_, map(check, self.split(inspect(packed)[1])))

    def entry_names(self, name: str) -> list[str]:
        """For the entries of a symmetric matrix that multiplies the state."""
        return entry_names(name, self.shape, symmetric=True)

    def labels(self) -> list[Label]:
        """One for each number among the leaves."""
        leaves = (
            (jax.tree_util.keystr(path[-1:], simple=True), x) for path, x in jax.tree.leaves_with_path(self)
        )
        names = (entry_names(name, x.shape, symmetric=name in self.symmetric_fields) for name, x in leaves)
        return constant([name for field in names for name in field])

    def exponents(self, t: Numbers, u: Numbers) -> tuple[Scalars, Matrices]:
        """φ_t(u) and ψ_t(u), where E exp(-tr[uΣ_t]) = exp(-φ - tr[ψΣ_0]).

        u is symmetric, real or complex. `t` broadcasts against its leading axes. Where the expectation is
        infinite this raises, or gives NaN under `jit`.
        """
        t, u = as_float64(t, "t"), jnp.asarray(u)
        if u.shape[-2:] != self.shape:
            raise ValueError(f"u must be {self.shape[0]}×{self.shape[1]}, got shape {u.shape}")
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
    return process._transform(t, process.symmetric(u))

"""The Wishart process, whose law is non-central Wishart under every forward measure."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import Numbers, Valid, as_scalar, as_square, check_above, check_finite, check_positive, poison
from .._numerics.derivatives import pointwise
from .._numerics.elementary import Pair, horner
from .._numerics.linalg import (
    Matrices,
    Scalars,
    add,
    characteristic,
    cholesky,
    congruence,
    excess_pivots,
    eye,
    inner,
    inverse,
    matmul,
    scale,
    square_root,
    symmetrize,
)
from .base import Process, Projection, Rows, StartedLaw
from .flow import MAX_GROWTH, flow, long_run, unwind
from .polynomials import continued_log, root_free_interval
from .sampling.chain import WishartChain, tilted


class WishartProjection(Projection):
    """log E exp(zY) = -κ/2 · log p(z) + z q(z) / p(z), with p = det(I - 2zVA), q = tr[A adj(I - 2zVA) Θ]."""

    kappa: Scalars
    p: list[Scalars]
    q: list[Scalars]

    def cgf(self, z: Array) -> Array:
        if not jnp.iscomplexobj(z):
            excess = z * horner(self.p, z)
            return z * horner(self.q, z) / (1 + excess) - self.kappa / 2 * jnp.log1p(excess)
        w = Pair(z.real, z.imag)
        excess = w * horner(self.p, w)
        return (
            w * horner(self.q, w) / (excess + 1.0) + continued_log(self.p, w, excess) * (-self.kappa / 2)
        ).complex()

    def strip(self) -> tuple[Scalars, Scalars]:
        return root_free_interval(self.p)


@pointwise
def _kernel_loadings(E: Matrices, V: Matrices, y: Matrices) -> Matrices:
    """With X = 2yV the positive root is F = X + √(I + X²), and ψ(w) = E'F⁻¹wE = 2E'(I + F)⁻¹yE."""
    X = 2 * matmul(y, V)
    F = X + square_root(eye(X) + matmul(X, X))
    return symmetrize(congruence(E.mT, 2 * matmul(inverse(eye(F) + F), y)))


class WishartLaw(StartedLaw):
    """Non-central Wishart, with κ degrees of freedom, scale V and non-central part Θ = E Σ0 E'."""

    kappa: Scalars
    E: Matrices
    V: Matrices
    sigma0: Matrices

    def _pivots(self, u: Matrices) -> list[Scalars]:
        """Those of I + 2L'uL less one, where V = LL'. In the domain each pivot has a positive real part."""
        return excess_pivots(2 * congruence(cholesky(self.V).mT, u))

    def phi(self, u: Matrices) -> Scalars:
        if jnp.iscomplexobj(u):
            return self.kappa / 2 * add(jnp.log1p(pivot) for pivot in self._pivots(u))
        return self.kappa / 2 * jnp.log1p(add(characteristic(-2 * matmul(u, self.V))[0]))

    def psi(self, u: Matrices) -> Matrices:
        return symmetrize(congruence(self.E.mT, matmul(inverse(eye(u) + 2 * matmul(u, self.V)), u)))

    def is_finite(self, u: Matrices) -> Array:
        # Real eigenvalues are all positive exactly when the coefficients of Π(1 + λz) are.
        return jnp.all(jnp.stack(characteristic(-eye(u) - 2 * matmul(u, self.V))[0]) > 0, axis=0)

    def tilt(self, weight: Matrices) -> tuple[Matrices, Matrices]:
        """V and Θ after weighting by exp(-tr[weight Σ])."""
        G = inverse(eye(weight) + 2 * matmul(self.V, weight))
        return matmul(G, self.V), congruence(matmul(G, self.E), self.sigma0)

    def mean(self, weight: Matrices) -> Matrices:
        V, theta = self.tilt(weight)
        return scale(self.kappa, V) + theta

    def covariance(self, weight: Matrices, direction: Matrices) -> Matrices:
        V, theta = self.tilt(weight)
        return symmetrize(2 * matmul(V, direction, scale(self.kappa, V) + 2 * theta))

    def project(self, weight: Matrices, direction: Matrices) -> WishartProjection:
        return self.project_rows(weight, lambda batch: batch, direction)

    def project_rows(self, weight: Matrices, rows: Rows, direction: Matrices) -> WishartProjection:
        kappa, V, theta = rows((self.kappa, *self.tilt(weight)))
        p, adjugate = characteristic(2 * matmul(V, direction))
        outer = matmul(direction, theta)
        return WishartProjection(jnp.broadcast_to(kappa, p[0].shape), p, [inner(N, outer) for N in adjugate])

    def kernel_loadings(self, y: Matrices) -> Matrices:
        return _kernel_loadings(*jnp.broadcast_arrays(self.E, self.V, y))

    def inverse(self) -> "WishartLaw":
        """It is NaN where E is so far from a multiple of a rotation that ψ has lost too many digits."""
        back = inverse(self.E)
        condition = inner(back, back) * inner(self.E, self.E)
        back = poison(back, (condition < MAX_GROWTH**2)[..., None, None])
        return WishartLaw(self.kappa, back, -congruence(back, self.V), self.sigma0)


class Diffusion(Process):
    """What the Wishart processes share, whether or not Q varies with time."""

    M: eqx.AbstractVar[Float[Array, "d d"]]
    Q: eqx.AbstractVar[Array]
    kappa: eqx.AbstractVar[Float[Array, ""]]
    pathwise: ClassVar[bool] = True
    is_wishart: ClassVar[bool] = True

    @abc.abstractmethod
    def _Q(self, t: float) -> Float[Array, "d d"]: ...

    def check(self) -> Valid:
        return (
            check_finite(self.M, "M")
            & check_finite(self.Q, "Q")
            & check_above(self.kappa, self.dim - 1, "kappa")
            & check_positive(self.sigma0, "sigma0", definite=False)
        )

    def _law(self, E: Matrices, V: Matrices) -> WishartLaw:
        sigma0 = jnp.broadcast_to(symmetrize(self.sigma0), E.shape)
        return WishartLaw(jnp.broadcast_to(self.kappa, E.shape[:-2]), E, V, sigma0)

    def chain(
        self, steps: WishartLaw, intervals: Float[Array, "steps *batch"], tilts: Matrices
    ) -> WishartChain:
        return WishartChain(self.kappa, self.sigma0, *tilted(steps.E, steps.V, tilts), intervals)

    def covariation(self, A: Matrices, B: Matrices, sigma: Matrices | None = None) -> Scalars:
        Q = self._Q(0.0)
        return 4 * inner(matmul(A, Q.T @ Q, B), symmetrize(self.sigma0 if sigma is None else sigma))

    def long_run(self) -> Float[Array, "d d"]:
        Q = self._Q(math.inf)
        return long_run(self.M, self.kappa * Q.T @ Q)

    def unwind(self, t: Float[Array, "*batch"], G: Matrices) -> Matrices:
        return unwind(self.M, t, G)


class Wishart(Diffusion):
    """dΣ = (κ Q'Q + MΣ + ΣM') dt + √Σ dW Q + Q' dW' √Σ, on d×d matrices.

    Any `kappa` above d - 1 is valid, and `sigma0` may be singular.
    """

    M: Float[Array, "d d"]
    Q: Float[Array, "d d"]
    kappa: Float[Array, ""]
    sigma0: Float[Array, "d d"]

    def __init__(self, M: Numbers, Q: Numbers, kappa: Numbers, sigma0: Numbers):
        self.M = as_square(M, "M")
        self.Q = as_square(Q, "Q", len(self.M))
        self.kappa = as_scalar(kappa, "kappa")
        self.sigma0 = as_square(sigma0, "sigma0", len(self.M))

    def _Q(self, t: float) -> Float[Array, "d d"]:
        return self.Q

    def law(self, t: Float[Array, "*batch"]) -> WishartLaw:
        return self._law(*flow(self.M, matmul(self.Q.T, self.Q), t))

"""The laws of a jump's size: their transforms, and exact samples."""

import abc
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._checks import Numbers, Valid, as_scalar, as_square, check_above, check_positive, require_shape
from .._numerics.elimination import solve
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
    symmetrize,
    trace,
)
from .hypergeometric import beta_laplace, beta_prime_laplace

Shape = tuple[int, ...]


class Jumps(eqx.Module):
    """The law of a positive semidefinite jump J."""

    # Why E exp(-tr[uJ]) is infinite for every negative u, if it is.
    heavy_tail: ClassVar[str] = ""

    def __check_init__(self) -> None:
        self.check(None)

    @abc.abstractmethod
    def check(self, dim: int | None) -> Valid:
        """Raise if a concrete parameter is invalid in this dimension, or with None in every dimension."""

    @abc.abstractmethod
    def laplace(self) -> Callable[[Matrices], Scalars]:
        """The function u → E exp(-tr[uJ]) - 1, for a real or complex symmetric u."""

    @abc.abstractmethod
    def is_finite(self, u: Matrices) -> Array:
        """Whether that expectation exists, for a real u."""

    @abc.abstractmethod
    def moments(self, dim: int) -> tuple[Float[Array, "d d"], Float[Array, "d d d d"]]:
        """E J_ab and E J_ab J_cd, which are NaN where they are infinite."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, shape: Shape, dim: int) -> Float[Array, "*shape d d"]:
        """Independent, exact jump sizes."""

    def closed_form(self) -> "WishartFamily | None":
        """These jumps, if they have a closed form under every tilt."""
        return None


def _bartlett(key: PRNGKeyArray, dof: Scalars, shape: Shape, dim: int) -> Matrices:
    """The lower Cholesky factor of a Wishart matrix with the identity as its scale."""
    below, diagonal = jax.random.split(key)
    squares = jax.random.chisquare(diagonal, dof - np.arange(dim), (*shape, dim))
    normals = jax.random.normal(below, (*shape, dim, dim))
    return jnp.tril(normals, -1) + jnp.sqrt(squares)[..., None] * np.eye(dim)


def _gram(factor: Matrices) -> Matrices:
    return matmul(factor, factor.mT)


def _pairings(a: Array, b: Array) -> Array:
    """a_ac b_bd + a_ad b_bc, the form that the covariance of a symmetric matrix takes."""
    return jnp.einsum("ac,bd->abcd", a, b) + jnp.einsum("ad,bc->abcd", a, b)


class WishartFamily(Jumps):
    """Central and non-central Wishart jumps, whose transforms are made of polynomials."""

    dof: eqx.AbstractVar[Scalars]
    scale: eqx.AbstractVar[Matrices]

    @property
    def shift(self) -> Matrices | None:
        """The non-central part, if there is one."""
        return None

    def closed_form(self) -> "WishartFamily":
        return self

    def check(self, dim: int | None) -> Valid:
        dim = dim or len(self.scale)
        require_shape(self.scale, (dim, dim), "the jumps' scale")
        ok = check_above(self.dof, dim - 1, "the jumps' dof")
        ok &= check_positive(self.scale, "the jumps' scale", definite=False)
        if self.shift is None:
            return ok
        return ok & check_positive(self.shift, "the jumps' noncentrality", definite=False)

    def concentration(self) -> Scalars:
        """A bound on mean² / variance of tr[AJ] over all A. It is large for jumps of nearly one size."""
        dim = self.scale.shape[-1]
        if self.shift is None:
            return self.dof * dim / 2
        scale = symmetrize(self.scale)
        ridge = 1e-6 * trace(scale + self.shift)[..., None, None] + 1e-30
        return self.dof * dim / 2 + inner(inverse(scale + ridge * eye(scale)), self.shift) / 2

    def log_laplace(self, u: Matrices) -> Scalars:
        """-dof/2 · log det(I + 2u·scale) - tr[(I + 2u·scale)^-1 u·noncentrality]."""
        scale = symmetrize(self.scale)
        if jnp.iscomplexobj(u):
            log_det = add(jnp.log1p(pivot) for pivot in excess_pivots(2 * congruence(cholesky(scale).mT, u)))
        else:
            log_det = jnp.log1p(add(characteristic(-2 * matmul(u, scale))[0]))
        if self.shift is None:
            return -self.dof / 2 * log_det
        damped = matmul(inverse(eye(u) + 2 * matmul(u, scale)), u)
        return -self.dof / 2 * log_det - inner(damped, self.shift)

    def laplace(self) -> Callable[[Matrices], Scalars]:
        return lambda u: jnp.expm1(self.log_laplace(u))

    def is_finite(self, u: Matrices) -> Array:
        coefficients, _ = characteristic(-eye(u) - 2 * matmul(u, symmetrize(self.scale)))
        return jnp.all(jnp.stack(coefficients) > 0, axis=0)

    def moments(self, dim: int) -> tuple[Array, Array]:
        scale = symmetrize(self.scale)
        shift = jnp.zeros_like(scale) if self.shift is None else symmetrize(self.shift)
        mean = self.dof * scale + shift
        return mean, jnp.tensordot(mean, mean, 0) + _pairings(scale, mean) + _pairings(shift, scale)


class WishartJumps(WishartFamily):
    """Wishart jumps with mean `dof · scale`. Any `dof` above d - 1 is valid."""

    dof: Float[Array, ""]
    scale: Float[Array, "d d"]

    def __init__(self, dof: Numbers, scale: Numbers):
        self.dof = as_scalar(dof, "the jumps' dof")
        self.scale = as_square(scale, "the jumps' scale")

    def sample(self, key: PRNGKeyArray, shape: Shape, dim: int) -> Matrices:
        self.check(dim)
        return _gram(matmul(cholesky(symmetrize(self.scale)), _bartlett(key, self.dof, shape, dim)))


class NoncentralWishartJumps(WishartFamily):
    """Non-central Wishart jumps with mean `dof · scale + noncentrality`. The paper writes the last as 𝓜𝓜'."""

    dof: Float[Array, ""]
    scale: Float[Array, "d d"]
    noncentrality: Float[Array, "d d"]

    def __init__(self, dof: Numbers, scale: Numbers, noncentrality: Numbers):
        self.dof = as_scalar(dof, "the jumps' dof")
        self.scale = as_square(scale, "the jumps' scale")
        self.noncentrality = as_square(noncentrality, "the jumps' noncentrality", len(self.scale))

    @property
    def shift(self) -> Matrices:
        return symmetrize(self.noncentrality)

    def sample(self, key: PRNGKeyArray, shape: Shape, dim: int) -> Matrices:
        """Scales add when one draw is the next one's non-central part, so take them one rank at a time."""
        self.check(dim)
        variances, axes = jnp.linalg.eigh(symmetrize(self.scale))
        levels, basis = jnp.linalg.eigh(self.shift)
        factor = jnp.broadcast_to(axes.T @ basis * jnp.sqrt(jnp.maximum(levels, 0.0)), (*shape, dim, dim))
        for step_key, variance in zip(jax.random.split(key, dim), jnp.maximum(variances, 0.0), strict=True):
            factor = _rank_one_step(step_key, jnp.roll(factor, -1, axis=-2), self.dof, variance)
        return _gram(matmul(axes, factor))


def _rank_one_step(key: PRNGKeyArray, factor: Matrices, dof: Scalars, variance: Scalars) -> Matrices:
    """A factor of a Wishart matrix whose scale is `variance` on the last axis and zero on the others.

    Only the last row of the triangular factor moves: its corner is non-central chi, and the rest normal
    (Ahdida and Alfonsi, 2013).
    """
    *shape, dim, _ = factor.shape
    lower = cholesky(_gram(factor))
    wait, noise, central = jax.random.split(key, 3)
    row, noise = lower[..., -1, :], jnp.sqrt(variance) * jax.random.normal(noise, (*shape, dim))
    # Once the Poisson mixture has had one event, two more degrees of freedom leave room for a shifted normal.
    left = row[..., -1] ** 2 - 2 * variance * jax.random.exponential(wait, tuple(shape))
    square = variance * jax.random.chisquare(central, dof - dim + 1 + (left > 0))
    square += (left > 0) * (jnp.sqrt(jnp.abs(left)) + noise[..., -1]) ** 2
    return lower.at[..., -1, :].set((row + noise).at[..., -1].set(jnp.sqrt(square)))


class BetaFamily(Jumps):
    """Jumps made from two independent Wishart matrices, with 2a and 2b degrees of freedom."""

    a: Float[Array, ""]
    b: Float[Array, ""]

    def __init__(self, a: Numbers, b: Numbers):
        self.a, self.b = as_scalar(a, "the jumps' a"), as_scalar(b, "the jumps' b")

    def check(self, dim: int | None) -> Valid:
        bound = ((dim or 1) - 1) / 2
        return check_above(self.a, bound, "the jumps' a") & check_above(self.b, bound, "the jumps' b")

    def _shapes(self) -> tuple[Scalars, Scalars]:
        """A batch of laws repeats one pair of parameters, for which one quadrature rule is enough."""
        return self.a.ravel()[0], self.b.ravel()[0]

    def _factors(self, key: PRNGKeyArray, shape: Shape, dim: int) -> tuple[Matrices, Matrices]:
        self.check(dim)
        first, second = jax.random.split(key)
        return _bartlett(first, 2 * self.a, shape, dim), _bartlett(second, 2 * self.b, shape, dim)

    @staticmethod
    def _isotropic(mean: Scalars, product: Scalars, pairing: Scalars, dim: int) -> tuple[Array, Array]:
        one = jnp.eye(dim)
        return mean * one, product * jnp.tensordot(one, one, 0) + pairing * _pairings(one, one)


class BetaJumps(BetaFamily):
    """Matrix Beta jumps of type I, between 0 and I, with mean `a / (a + b) · I`.

    `a` and `b` are above (d - 1)/2. The transform is available up to d = 2.
    """

    def laplace(self) -> Callable[[Matrices], Scalars]:
        return beta_laplace(*self._shapes())

    def is_finite(self, u: Matrices) -> Array:
        return jnp.all(jnp.isfinite(u), axis=(-2, -1))

    def moments(self, dim: int) -> tuple[Array, Array]:
        c = self.a + self.b
        mean, half_variance = self.a / c, self.a * self.b / (2 * c**2 * (c + 1))
        pairing = half_variance if dim == 1 else half_variance * c / (c - 0.5)
        return self._isotropic(mean, mean**2 + 2 * (half_variance - pairing), pairing, dim)

    def sample(self, key: PRNGKeyArray, shape: Shape, dim: int) -> Matrices:
        # L^-1 A L'^-1, where A + B = LL'.
        top, bottom = self._factors(key, shape, dim)
        return _gram(solve(cholesky(_gram(top) + _gram(bottom)), top))


class BetaPrimeJumps(BetaFamily):
    """Matrix Beta jumps of type II, whose tail is a power.

    `a` and `b` are above (d - 1)/2. The transform is available up to d = 2, and is infinite unless the real
    part of u is positive semidefinite. So these jumps can be simulated, but drive no Libor model.
    """

    heavy_tail: ClassVar[str] = (
        "Beta II jumps have a power tail, so E exp(-tr[uJ]) is infinite unless u is positive semidefinite"
    )

    def laplace(self) -> Callable[[Matrices], Scalars]:
        return beta_prime_laplace(*self._shapes())

    def is_finite(self, u: Matrices) -> Array:
        slack = 1e-14 * jnp.sqrt(inner(u, u))[..., None, None] * eye(u)
        return jnp.all(jnp.stack(characteristic(-u - slack)[0]) >= 0, axis=0)

    def moments(self, dim: int) -> tuple[Array, Array]:
        # Given B, J is Wishart with scale B^-1, and E B^-1 ⊗ B^-1 is isotropic too.
        n, spare = 2 * self.a, 2 * self.b - dim - 1
        pairing = jnp.where(spare > 2, 1 / ((spare + 1) * spare * (spare - 2)), jnp.nan)
        product = (spare - 1) * pairing
        mean = jnp.where(spare > 0, n / spare, jnp.nan)
        return self._isotropic(mean, n * (n * product + 2 * pairing), n * ((n + 1) * pairing + product), dim)

    def sample(self, key: PRNGKeyArray, shape: Shape, dim: int) -> Matrices:
        top, bottom = self._factors(key, shape, dim)
        return _gram(solve(bottom.mT, top))

"""Exact non-central Wishart draws for any κ > d - 1, as factors F of Σ = FF'.

Ahdida and Alfonsi (2013) split the scale V into d terms vv' and add them one at a time. Here that step acts
on a factor. With the unit vector a for which Fa = r·v, a standard normal vector Z and δ = κ - d + 1,

    F → F + v · [(I - aa')Z + (√χ²_δ(r²) - r) a]'

No matrix is factorised along the way, so the draw is always positive semidefinite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.elimination import eigh, solve
from ..._numerics.linalg import (
    Matrices,
    Scalars,
    add,
    characteristic,
    cholesky,
    congruence,
    eye,
    inner,
    matmul,
    scale,
    trace,
)
from .chisquare import ChiSquare, Noise

Vectors = Float[Array, "*#batch d"]
Variates = tuple[Float[Array, "d 2 *batch"], Float[Array, "d normals *batch"]]

# Eigenvalues are kept above this share of the trace, the size of rounding, so that a is always defined.
_FLOOR = 1e-14
# An eigenvalue of Θ is thin if it is under this share of the variance that V adds in its direction.
_THIN = 0.3


def _dot(a: Vectors, b: Vectors) -> Scalars:
    """Written out, since XLA's sum along a short axis costs as much as the rest of a draw."""
    return add(jnp.unstack(a * b, axis=-1))


def _apply(a: Matrices, x: Vectors) -> Vectors:
    return _dot(a, x[..., None, :])


def _outer(a: Vectors, b: Vectors) -> Matrices:
    return a[..., :, None] * b[..., None, :]


def _unit(x: Vectors) -> Vectors:
    return x * jax.lax.rsqrt(_dot(x, x) + 1e-300)[..., None]


def square(factor: Matrices) -> Matrices:
    return matmul(factor, factor.mT)


def root(matrix: Matrices) -> Matrices:
    """An invertible factor of a matrix that may be singular, or zero."""
    return cholesky(matrix + scale(_FLOOR * trace(matrix) + 1e-40, eye(matrix)))


def _preimage(factor: Matrices, v: Vectors) -> tuple[Vectors, Scalars]:
    """The unit vector a and the number r for which Fa = r·v."""
    if factor.shape[-1] > 3:
        a, determinant = solve(factor, v[..., None])[..., 0], jnp.ones(())
    else:
        p, adjugate = characteristic(-factor)
        a, determinant = _apply(adjugate[-1], v), p[-1]
    shrink = jax.lax.rsqrt(_dot(a, a))
    return a * shrink[..., None], determinant * shrink


class _Turn(NamedTuple):
    """What adding one term vv' drew: (I - aa')Z, and the root that replaces r."""

    a: Vectors
    r: Scalars
    noise: Noise
    across: Vectors
    new_r: Scalars

    @staticmethod
    def of(factor: Matrices, v: Vectors, normal: Vectors, noise: Noise) -> "_Turn":
        a, r = _preimage(factor, v)
        noise = noise._replace(along=_dot(normal, a))
        return _Turn(a, r, noise, normal - noise.along[..., None] * a, jnp.sqrt(noise.draw(r**2) + _FLOOR))

    def move(self, kept: Scalars) -> Vectors:
        return self.across + (self.new_r - kept * self.r)[..., None] * self.a


@jax.custom_jvp
def _add(factor: Matrices, v: Vectors, excess: Scalars, normal: Vectors, noise: Noise) -> Matrices:
    return factor + _outer(v, _Turn.of(factor, v, normal, noise).move(jnp.ones(())))


@_add.defjvp
def _add_jvp(primals: tuple, tangents: tuple) -> tuple[Matrices, Matrices]:
    """For a whole number κ, the mean derivative of Y → Y + vZ' on κ columns, given what is drawn.

    Of the δ columns that the χ² stands for, only the mean cosine between old and new enters. That is r over
    the new r, times the χ²'s slope, and the formula holds for every δ. Unlike the derivative of the
    code itself, in which a can turn without limit, it has a finite variance.
    """
    (factor, v, _, normal, noise), (d_factor, d_v, d_excess, _, d_noise) = primals, tangents
    turn = _Turn.of(factor, v, normal, noise)
    slope = turn.noise.slope(turn.r**2)
    cosine = turn.r * slope / turn.new_r
    radial = (d_noise.central + slope * d_excess) / (2 * turn.new_r)
    column = (cosine - 1)[..., None] * _apply(d_factor, turn.a) + radial[..., None] * v
    change = d_factor + _outer(d_v, turn.move(cosine)) + _outer(column, turn.a)
    return factor + _outer(v, turn.move(jnp.ones(()))), change


def variates(key: Array, dim: int, batch: tuple[int, ...]) -> Variates:
    """The exponentials and normals of `diffuse`. Each call of the generator is a loop to compile."""
    uniforms = jax.random.uniform(key, (dim, dim + 4, *batch)) + 2.0**-53
    return -jnp.log(uniforms[:, :2]), 2**0.5 * jax.lax.erf_inv(2 * uniforms[:, 2:] - 1)


def diffuse(
    drawn: Variates, law: ChiSquare, factor: Matrices, columns: Matrices, excess: Scalars
) -> Matrices:
    """A factor of a draw with scale `columns columns'` and non-central part FF' + `excess`·vv'.

    v is the first column. The excess is zero, and only carries a derivative.
    """
    dim = factor.shape[-1]

    def add_term(state: tuple[Matrices, Scalars], row: tuple[Variates, Vectors]) -> tuple[tuple, None]:
        (factor, excess), ((exponentials, normals), v) = state, row
        normal, noise = jnp.moveaxis(normals[:dim], 0, -1), law.noise(normals[-3:], exponentials)
        return (
            _add(factor, jnp.broadcast_to(v, normal.shape), excess, normal, noise),
            jnp.zeros_like(excess),
        ), None

    return jax.lax.scan(add_term, (factor, excess), (drawn, jnp.moveaxis(columns, -1, 0)))[0][0]


class Opening(NamedTuple):
    """How to start from a non-central part Θ of any rank, with the scale LL'.

    A factor's derivative grows without limit in a direction where Θ is thin. With one such direction the
    first term vv' cancels that, if v = L·`axis` has a share of it. With `several`, that block of dΘ is
    L·`block`·L', and goes to the first χ² instead, along a random v, with a size that is right on average.
    """

    factor: Matrices
    axis: Vectors
    several: Bool[Array, "*batch"]
    block: Matrices

    @staticmethod
    def of(theta: Matrices, L: Matrices) -> "Opening":
        change, dim = theta - jax.lax.stop_gradient(theta), theta.shape[-1]
        theta, L = jax.lax.stop_gradient((theta, L))
        values, U = eigh(theta)
        roots = jnp.sqrt(jnp.maximum(values, _FLOOR * (trace(theta) + inner(L, L))[..., None]))
        thin = values < _THIN * jnp.sum(matmul(U.mT, L) ** 2, axis=-1)
        several = jnp.sum(thin, axis=-1) > 1
        block, change = _outer(thin, thin) & several[..., None, None], congruence(U.mT, change)
        # The symmetric root, and the solution of dF·F + F·dF = dΘ.
        factor = roots[..., None] * eye(U) + ~block * change / (roots[..., :, None] + roots[..., None, :])

        # Inverse iteration, which unlike an eigenvector moves continuously with the parameters.
        thinness = congruence(L.mT, characteristic(-theta - square(L))[1][-1])
        axis = _unit(_apply(thinness, _unit(_apply(thinness, jnp.exp(-np.arange(dim) / np.pi)))))
        return Opening(congruence(U, factor), axis, several, congruence(solve(L, U), change * block))

    def draw(self, key: Array, batch: tuple[int, ...]) -> "Start":
        dim = self.axis.shape[-1]
        h = jnp.where(self.several[..., None], _unit(jax.random.normal(key, (*batch, dim))), self.axis)
        # For h uniform on the sphere, the mean of d/2 · ((d + 2) h'Wh - tr W) hh' is W.
        excess = dim / 2 * inner(self.block, (dim + 2) * _outer(h, h) - np.eye(dim))
        mirror = _unit(h + np.eye(dim)[0])
        frame = jnp.eye(dim) - 2 * _outer(mirror, mirror)
        return Start(jnp.broadcast_to(self.factor, frame.shape), frame, excess)


class Start(NamedTuple):
    """The arguments of `diffuse` for a first draw, whose columns are those of L·`frame`."""

    factor: Matrices
    frame: Matrices
    excess: Scalars


def draw(key: Array, law: ChiSquare, V: Matrices, theta: Matrices | None) -> Matrices:
    """One Wishart matrix for each scale V and non-central part Θ, or for no Θ a central one."""
    L = root(V)
    if theta is None:
        return square(
            diffuse(
                variates(key, V.shape[-1], V.shape[:-2]), law, L * _FLOOR**0.5, L, jnp.zeros(V.shape[:-2])
            )
        )
    first, second = jax.random.split(key)
    factor, frame, excess = Opening.of(theta, L).draw(first, V.shape[:-2])
    return square(diffuse(variates(second, V.shape[-1], V.shape[:-2]), law, factor, matmul(L, frame), excess))

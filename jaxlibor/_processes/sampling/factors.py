"""Exact non-central Wishart draws for any κ > d - 1, as factors F of Σ = FF'.

Ahdida and Alfonsi (2013) split the scale V into d terms vv' and add them one at a time. Here that step acts
on a factor. With the unit vector a for which Fa = r·v, a standard normal vector Z and δ = κ - d + 1,

    F → F + v · [(I - aa')Z + (√χ²_δ(r²) - r) a]'

No matrix is factorised along the way, so the draw is always positive semidefinite.

Here vectors and factors have their own axes first and the paths after them, so that XLA vectorises each loop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.elimination import eigh, eliminated, solve
from ..._numerics.linalg import (
    Matrices,
    Scalars,
    characteristic,
    cholesky,
    congruence,
    eye,
    inner,
    matmul,
    scale,
    trace,
)
from ..._numerics.product import product
from .chisquare import ChiSquare, Noise, relative_slope

Vectors = Float[Array, "d 1 *batch"]
Factors = Float[Array, "d d *batch"]
# Exponentials and normals for each term of the scale. Single precision halves the cost of keeping them.
Variates = tuple[Float[Array, "d 2 *batch"], Float[Array, "d normals *batch"]]

# Eigenvalues are kept above this share of the trace, the size of rounding, so that a is always defined.
_FLOOR = 1e-14
# An eigenvalue of Θ is thin if it is under this share of the variance that V adds in its direction.
_THIN = 0.3
# Up to this many terms are written out, which runs faster than a loop.
_WRITTEN_OUT = 2


def times(a: Factors, b: Factors) -> Factors:
    return product(a, b, a.ndim - 2)


def outer(a: Factors, b: Factors) -> Factors:
    """ab'."""
    return times(a, b.swapaxes(0, 1))


def _dot(a: Vectors, b: Vectors) -> Scalars:
    return times(a.swapaxes(0, 1), b).squeeze((0, 1))


def _unit(x: Vectors) -> Vectors:
    return x * jax.lax.rsqrt(_dot(x, x) + 1e-300)


def leading(a: Matrices, batch: tuple[int, ...]) -> Factors:
    """The same matrices for each member of `batch`, with their own axes first."""
    return jnp.moveaxis(jnp.broadcast_to(a, batch + a.shape[-2:]), (-2, -1), (0, 1))


def trailing(a: Factors) -> Matrices:
    return jnp.moveaxis(a, (0, 1), (-2, -1))


def root(matrix: Matrices) -> Matrices:
    """An invertible factor of a matrix that may be singular, or zero."""
    return cholesky(matrix + scale(_FLOOR * trace(matrix) + 1e-40, eye(matrix)))


def _preimage(F: Factors, v: Vectors) -> tuple[Vectors, Scalars]:
    """The unit vector a and the number r for which Fa = r·v."""
    if len(v) == 1:
        return jnp.ones_like(v), F[0, 0] / v[0, 0]
    if len(v) == 2:
        a, determinant = (F[0, 0] + F[1, 1]) * v - times(F, v), F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
    elif len(v) == 3:
        adjugate = jnp.cross(jnp.roll(F, -1, axis=1), jnp.roll(F, -2, axis=1), axis=0).swapaxes(0, 1)
        a, determinant = times(adjugate, v), times(adjugate, F)[0, 0]
    else:
        # As δ nears zero, rounding makes some factors singular. Then a is the vector that F takes to zero.
        a = eliminated(trailing(F), trailing(v), for_zero=1e-40)
        a, determinant = leading(a, v.shape[2:]), jnp.ones(())
    shrink = jax.lax.rsqrt(_dot(a, a))
    return a * shrink, determinant * shrink


class _Turn(NamedTuple):
    """What adding one term vv' drew: (I - aa')Z, and the root that replaces r."""

    a: Vectors
    r: Scalars
    noise: Noise
    across: Vectors
    new_r: Scalars

    @staticmethod
    def of(factor: Factors, v: Vectors, normal: Vectors, noise: Noise) -> "_Turn":
        a, r = _preimage(factor, v)
        noise = noise._replace(along=_dot(normal, a))
        return _Turn(a, r, noise, normal - noise.along * a, jnp.sqrt(noise.draw(r**2) + _FLOOR))

    def move(self, kept: Scalars | float) -> Vectors:
        return self.across + (self.new_r - kept * self.r) * self.a


@jax.custom_jvp
def _add(factor: Factors, v: Vectors, excess: Scalars, normal: Vectors, noise: Noise) -> Factors:
    return factor + outer(v, _Turn.of(factor, v, normal, noise).move(1.0))


@_add.defjvp
def _add_jvp(primals: tuple, tangents: tuple) -> tuple[Factors, Factors]:
    """For a whole number κ, the mean derivative of Y → Y + vZ' on κ columns, given what is drawn.

    Of the δ columns that the χ² stands for, only the mean cosine between old and new enters. That is r over
    the new r, times the χ²'s slope, and the formula holds for every δ. Unlike the derivative of the
    code itself, in which a can turn without limit, it has a finite variance.
    """
    (factor, v, _, normal, noise), (d_factor, d_v, d_excess, _, d_noise) = primals, tangents
    turn = _Turn.of(factor, v, normal, noise)
    slope = turn.noise.draw(turn.r**2) * relative_slope(noise.dof, abs(turn.r) * turn.new_r)
    inverse = 1 / turn.new_r
    cosine, radial = turn.r * slope * inverse, (d_noise.central + slope * d_excess) * (inverse / 2)
    column = (cosine - 1) * times(d_factor, turn.a) + times(v, radial[None, None])
    change = d_factor + outer(d_v, turn.move(cosine)) + outer(column, turn.a)
    return factor + outer(v, turn.move(1.0)), change


def variates(key: Array, dim: int, batch: tuple[int, ...]) -> Variates:
    """What `diffuse` needs, in one call of the generator, since each is a loop to compile.

    A term's normals are Z, the χ²'s Z2 and gamma score, and if d > 1 one entry of a random direction.
    """
    uniforms = jax.random.uniform(key, (dim, dim + 4 + (dim > 1), *batch)) + 2.0**-53
    exponentials, normals = -jnp.log(uniforms[:, :2]), 2**0.5 * jax.lax.erf_inv(2 * uniforms[:, 2:] - 1)
    return exponentials.astype(jnp.float32), normals.astype(jnp.float32)


class Aim(NamedTuple):
    """Which term vv' of the scale LL' is added first, when the non-central part Θ may be thin.

    A factor's derivative grows without limit in a direction where Θ is thin. With one such direction the
    first term cancels that, if v = L·`axis` has a share of it. With `several`, that block of dΘ is
    L·`block`·L', and goes to the first χ² instead, along a random v, with a size that is right on average.
    The block is zero, and only carries a derivative.
    """

    axis: Float[Array, "*batch d 1"]
    several: Bool[Array, "*batch"]
    block: Matrices

    def turn(self, columns: Factors, normal: Vectors) -> tuple[Factors, Scalars]:
        """Another factor of the scale, whose first column is v, and how much of vv' is added to Θ."""
        dim, batch = len(normal), normal.shape[2:]
        one = leading(jnp.eye(dim), batch)
        h = jnp.where(self.several, _unit(normal), leading(self.axis, batch))
        # For h uniform on the sphere, the mean of d/2 · ((d + 2) h'Wh - tr W) hh' is W.
        along = _dot(h, times(leading(self.block, batch), h))
        excess = dim / 2 * ((dim + 2) * along - trace(self.block))
        mirror = _unit(h + one[:, :1])
        return times(columns, one - 2 * outer(mirror, mirror)), excess


def opening(theta: Matrices, L: Matrices) -> tuple[Matrices, Aim | None]:
    """How to start from a non-central part Θ of any rank, with the scale LL': a factor of Θ, and the aim."""
    change, dim = theta - jax.lax.stop_gradient(theta), theta.shape[-1]
    theta, L = jax.lax.stop_gradient((theta, L))
    floor = _FLOOR * (trace(theta) + inner(L, L))[..., None]
    if dim == 1:
        roots = jnp.sqrt(jnp.maximum(theta, floor[..., None]))
        return roots + change / (2 * roots), None
    values, U = eigh(theta)
    roots = jnp.sqrt(jnp.maximum(values, floor))
    thin = values < _THIN * jnp.sum(matmul(U.mT, L) ** 2, axis=-1)
    several = jnp.sum(thin, axis=-1) > 1
    block, change = thin[..., None] & thin[..., None, :] & several[..., None, None], congruence(U.mT, change)
    # The symmetric root, and the solution of dF·F + F·dF = dΘ.
    factor = roots[..., None] * eye(U) + ~block * change / (roots[..., :, None] + roots[..., None, :])

    # Inverse iteration, which unlike an eigenvector moves continuously with the parameters.
    thinness = congruence(L.mT, characteristic(-theta - matmul(L, L.mT))[1][-1])
    axis = jnp.exp(-np.arange(dim)[:, None] / np.pi)
    for _ in range(2):
        axis = matmul(thinness, axis)
        axis = scale(jax.lax.rsqrt(inner(axis, axis) + 1e-300), axis)
    return congruence(U, factor), Aim(axis, several, congruence(solve(L, U), change * block))


def diffuse(drawn: Variates, law: ChiSquare, factor: Factors, L: Matrices, aim: Aim | None) -> Factors:
    """A factor of a draw with the scale LL' and the non-central part FF'."""
    (exponentials, normals), dim = (x.astype(factor.dtype) for x in drawn), len(factor)
    columns, excess = leading(L, factor.shape[2:]), jnp.zeros(factor.shape[2:])
    if aim is not None:
        columns, excess = aim.turn(columns, normals[:, -1:])

    def add_term(state: tuple[Factors, Scalars], row: tuple[Array, ...]) -> tuple[tuple, None]:
        (factor, excess), (v, central, arrival, normals) = state, row
        noise = Noise(law.dof, central, 2 * arrival, normals[0], normals[dim])
        return (_add(factor, v[:, None], excess, normals[:dim, None], noise), jnp.zeros_like(excess)), None

    central = law.central(normals[:, dim + 1], exponentials[:, 0])
    state, rows = (factor, excess), (columns.swapaxes(0, 1), central, exponentials[:, 1], normals)
    if dim > _WRITTEN_OUT:
        return jax.lax.scan(add_term, state, rows)[0][0]
    for row in zip(*map(jnp.unstack, rows), strict=True):
        state, _ = add_term(state, row)
    return state[0]


def draw(key: Array, law: ChiSquare, V: Matrices, theta: Matrices | None) -> Matrices:
    """One Wishart matrix for each scale V and non-central part Θ, or for no Θ a central one."""
    L, batch = root(V), V.shape[:-2]
    factor, aim = (L * _FLOOR**0.5, None) if theta is None else opening(theta, L)
    factor = diffuse(variates(key, V.shape[-1], batch), law, leading(factor, batch), L, aim)
    return trailing(outer(factor, factor))

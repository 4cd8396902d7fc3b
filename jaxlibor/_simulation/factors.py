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

from .._linalg import (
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
from .chisquare import ChiSquare, Noise

Vectors = Float[Array, "*#batch d"]

# Eigenvalues are kept above this share of the trace, the size of rounding, so that a is always defined.
_FLOOR = 1e-14
# An eigenvalue of Θ is thin if it is under this share of the variance that V adds in its direction.
_THIN = 0.3


def _dot(a: Vectors, b: Vectors) -> Scalars:
    return jnp.sum(a * b, axis=-1)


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


def _reflection(normal: Vectors) -> Matrices:
    normal = _unit(normal)
    return np.eye(normal.shape[-1]) - 2 * _outer(normal, normal)


def _even_frame(factor: Matrices, L: Matrices) -> Matrices:
    """An orthogonal O for which each column of LO has an equal share of the direction where FF' is thinnest."""
    thinness = congruence(L.mT, characteristic(-square(factor) - square(L))[1][-1])
    even = np.full(L.shape[-1], L.shape[-1] ** -0.5)
    return _reflection(even + _unit(_apply(thinness, _unit(_apply(thinness, even)))))


def _preimage(factor: Matrices, v: Vectors) -> tuple[Vectors, Scalars]:
    """The unit vector a and the number r for which Fa = r·v."""
    if factor.shape[-1] > 3:
        a, determinant = jnp.linalg.solve(factor, v[..., None])[..., 0], 1.0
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
    """For a whole number κ the step is Y → Y + vZ' on κ columns, and this is its derivative, given what is drawn.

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


def diffuse(key: Array, law: ChiSquare, factor: Matrices, columns: Matrices, excess: Scalars) -> Matrices:
    """A factor of a draw with scale `columns columns'` and non-central part FF' + `excess`·vv'.

    v is the first column. The excess is zero, and only carries a derivative.
    """

    def add(state: tuple[Matrices, Scalars], row: tuple[Array, Vectors]) -> tuple[tuple, None]:
        (factor, excess), (key, v) = state, row
        first, second = jax.random.split(key)
        normal = jax.random.normal(first, factor.shape[:-1])
        factor = _add(
            factor, jnp.broadcast_to(v, normal.shape), excess, normal, law.noise(second, normal[..., 0])
        )
        return (factor, jnp.zeros_like(excess)), None

    rows = jax.random.split(key, factor.shape[-1]), jnp.moveaxis(columns, -1, 0)
    return jax.lax.scan(add, (factor, excess), rows)[0][0]


class Start(NamedTuple):
    """The arguments of `diffuse` for a first draw, whose columns are those of L·`frame`."""

    factor: Matrices
    frame: Matrices
    excess: Scalars


def start(key: Array, theta: Matrices, L: Matrices, paths: int) -> Start:
    """Prepare draws, along a new first axis, from a non-central part Θ of any rank and the scale LL'.

    A factor of Θ has no derivative in the directions that raise Θ's rank. That block of dΘ goes to the χ²
    instead, as a multiple of vv', and the factor takes what is left. If Θ is thin in several directions, v
    is random and the multiple is right on average.
    """
    change, dim = theta - jax.lax.stop_gradient(theta), theta.shape[-1]
    theta, L = jax.lax.stop_gradient((theta, L))
    values, U = jnp.linalg.eigh(theta)
    values = jnp.maximum(values, _FLOOR * (trace(theta) + inner(L, L))[..., None])
    rotated = matmul(U.mT, L)
    thin: Bool[Array, "*batch d"] = values < _THIN * _dot(rotated, rotated)
    block = _outer(thin, thin)
    factor = matmul(U * jnp.sqrt(values)[..., None, :], U.mT)
    change = congruence(U.mT, change)

    several = jnp.sum(thin, axis=-1) > 1
    h = _unit(jax.random.normal(key, (paths, *values.shape)))
    O = jnp.where(several[..., None, None], _reflection(h + np.eye(dim)[0]), _even_frame(factor, L))  # noqa: E741
    v = _apply(rotated, O[..., :, 0])

    # For h uniform on the sphere, the mean of d/2 · ((d + 2) h'Wh - tr W) hh' is W.
    W = congruence(jnp.linalg.solve(L, U), change * block)
    on_average = dim / 2 * ((dim + 2) * _dot(h, _apply(W, h)) - trace(W))
    exact = trace(change * block) / (_dot(v, v * thin) + 1e-100)
    excess = jnp.where(several, on_average, exact)

    # dF solves dF·F + F·dF = dΘ - excess·vv', away from the thin block.
    rest = ~block * (change - scale(excess, _outer(v, v)))
    sums = jnp.sqrt(values)[..., :, None] + jnp.sqrt(values)[..., None, :]
    return Start(factor + congruence(U, rest / sums), O, excess)


def draw(key: Array, law: ChiSquare, V: Matrices, theta: Matrices | None) -> Matrices:
    """One Wishart matrix for each scale V and non-central part Θ, or for no Θ a central one."""
    L = root(V)
    if theta is None:
        return square(diffuse(key, law, L * _FLOOR**0.5, L, jnp.zeros(V.shape[:-2])))
    first, second = jax.random.split(key)
    factor, turn, excess = (x[0] for x in start(first, theta, L, 1))
    return square(diffuse(second, law, factor, matmul(L, turn), excess))

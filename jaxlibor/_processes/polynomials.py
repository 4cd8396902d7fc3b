"""p(z) = det(I - zA) = 1 + Σ c_k z^k for a matrix A with real eigenvalues, given by its coefficients c."""

import math
from collections.abc import Sequence
from itertools import pairwise

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.elementary import Pair, horner, log1p
from .._numerics.linalg import Scalars


def continued_log(c: Sequence[Scalars], z: Pair, excess: Pair) -> Pair:
    """The logarithm of p(z) = 1 + `excess` that is continuous in Im z > 0, and zero at z = 0.

    The principal one is wrong once the factors' arguments add up past π. Differentiating det(wI - A) gives a
    chain p_1, ..., p_d = p in which p_k / p_(k-1) is a harmonic mean of numbers 1 - λz with λ real. No link
    turns by π or more, so counting the links that cross the negative axis gives the branch.
    """
    dim, turns = len(c), jnp.zeros(())
    chain = [
        horner([1.0, *(c[i - 1] * (math.comb(k, i) / math.comb(dim, i)) for i in range(1, k + 1))], z)
        for k in range(1, dim)
    ]
    for a, b in pairwise(jax.lax.stop_gradient([*chain, excess + 1.0])):
        anticlockwise = a.real * b.imag > a.imag * b.real
        crosses = ((a.imag < 0) != (b.imag < 0)) & (anticlockwise == (b.imag < 0))
        turns += jnp.where(crosses, jnp.where(anticlockwise, 1.0, -1.0), 0.0)
    return log1p(excess) + Pair(0.0, math.tau * turns)


def log_determinant(c: Sequence[Scalars], z: Array) -> Array:
    """log p(z), for real z where p is positive or for complex z above the real axis."""
    if not jnp.iscomplexobj(z):
        return jnp.log1p(z * horner(c, z))
    pair = Pair(z.real, z.imag)
    return continued_log(c, pair, pair * horner(c, pair)).complex()


def _largest_eigenvalue(c: Sequence[Scalars]) -> Scalars:
    """From above: Samuelson's bound, which is exact up to d = 2, and then Newton's monotone steps."""
    dim = len(c)
    mean = -c[0] / dim
    if dim == 1:
        return mean
    root = mean + jnp.sqrt(jnp.maximum((dim - 1) * ((dim - 1) * mean**2 - 2 * c[1] / dim), 0.0))
    if dim == 2:
        return root

    def newton(_: int, root: Scalars) -> Scalars:
        value, slope = jax.jvp(lambda w: horner([*c[::-1], 1.0], w), (root,), (jnp.ones_like(root),))
        # Near a repeated root the value drowns in rounding, and a step could go anywhere.
        clear = (value > 1e-13 * horner([*map(jnp.abs, c[::-1]), 1.0], jnp.abs(root))) & (slope > 0)
        return jnp.where(clear, root - value / slope, root)

    return jax.lax.fori_loop(0, 4 * dim, newton, root)


def root_free_interval(c: Sequence[Scalars]) -> tuple[Scalars, Scalars]:
    """The interval around zero on which p stays positive. It carries no gradient."""
    c = jax.lax.stop_gradient(list(c))
    mirrored = [-term if k % 2 == 0 else term for k, term in enumerate(c)]
    lower, upper = (1 / jnp.maximum(_largest_eigenvalue(terms), 1e-100) for terms in (mirrored, c))
    return -lower, upper

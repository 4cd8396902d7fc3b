"""The transforms of the matrix Beta laws up to d = 2: confluent hypergeometric functions of a matrix.

Both laws are invariant under rotation, so each transform depends only on the eigenvalues s ± √q of u. It is
analytic in s and q, but √q is not, and the identity is a natural input: each treats a small q apart.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import poison
from .._numerics.elementary import horner
from .._numerics.linalg import Matrices, Scalars

_JACOBI_NODES = 96
# Those nodes resolve exp(-xt) on [0, 1] up to this size of an imaginary x.
BETA_REACH = 130.0
_GAMMA_NODES = 64


def _mean_and_gap(u: Matrices) -> tuple[Scalars, Scalars]:
    """s and q."""
    dim = u.shape[-1]
    if dim > 2:
        raise ValueError(
            f"the transform of Beta jumps is available up to d = 2, got d = {dim}. "
            "Wishart jumps have one in every dimension"
        )
    first, last = u[..., 0, 0], u[..., -1, -1]
    return (first + last) / 2, ((first - last) / 2) ** 2 + (dim - 1) * u[..., 0, -1] ** 2


def _jacobi_rule(a: Scalars, b: Scalars) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """The Gauss nodes t of Beta(a, b), and the matrix that takes f(t) to each E f·p_n (Golub and Welsch)."""
    c, n = a + b, np.arange(1.0, _JACOBI_NODES)
    odd = jnp.append(a / c, (n + a) * (n + c - 1) / ((2 * n + c - 1) * (2 * n + c)))
    even = n * (n + b - 1) / ((2 * n + c - 2) * (2 * n + c - 1))
    beside = jnp.sqrt(odd[:-1] * even)
    matrix = jnp.diag(odd + jnp.append(0.0, even)) + jnp.diag(beside, 1) + jnp.diag(beside, -1)
    nodes, vectors = jnp.linalg.eigh(matrix)
    return nodes, (vectors * vectors[0]).T


def beta_laplace(a: Scalars, b: Scalars) -> Callable[[Matrices], Scalars]:
    """u → 1F1(a; a + b; -u) - 1, or NaN where u is too large for the rule.

    J_11 and J_22 are Beta(a, b), and that law's orthonormal polynomials are their canonical variables:
    E p_n(J_11) p_n(J_22) = ρ_n = (-1)^n (1/2)_n / (a + b - 1/2)_n. So the transform at eigenvalues x and y is
    Σ ρ_n c_n(x) c_n(y), with c_n(x) = E exp(-xJ_11) p_n(J_11). Unlike the zonal series, it does not cancel.
    """
    t, to_series = _jacobi_rule(a, b)

    def series(values: Array) -> Array:
        if jnp.iscomplexobj(values):
            return jax.lax.complex(values.real @ to_series, values.imag @ to_series)
        return values @ to_series

    def resolved(c: Array) -> Array:
        power = (c * c.conj()).real
        return power[..., -2:].sum(axis=-1) <= 1e-20 * (1 + power.sum(axis=-1))

    def laplace(u: Matrices) -> Scalars:
        s, q = (x[..., None] for x in _mean_and_gap(u))
        if u.shape[-1] == 1:
            c = series(jnp.expm1(-s * t))
            return poison(c[..., 0], resolved(c))
        n = np.arange(_JACOBI_NODES - 1)
        rho = jnp.cumprod(jnp.append(1.0, -(n + 0.5) / (n + a + b - 0.5)))
        close = jnp.abs(q) < 1e-2
        root, q = ~close * jnp.sqrt(jnp.where(close, 1.0, q)), close * q
        # With a small q these are exp(-st) times cosh(√q t) and sinh(√q t) / √q; with a large one, q is 0.
        cosh, sinh = (
            horner([1 / math.factorial(2 * k + odd) for k in range(6)], q * t * t) for odd in (0, 1)
        )
        first, second = jnp.exp(-(s + root) * t), jnp.exp(-(s - root) * t)
        c, d, e = series(jnp.stack([first * cosh, second * cosh, first * sinh * t]))
        return poison((c * d - q * e * e) @ rho - 1, resolved(c) & resolved(d))

    return laplace


def _gamma_rule(shape: Scalars | float) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Nodes and weights for Gamma(shape): the trapezoid rule in y, where log(g / shape) ∝ sinh y.

    Unlike Gauss-Laguerre it resolves (1 + x/g)^-a for any x, however small.
    """
    fixed = jax.lax.stop_gradient(jnp.asarray(shape))
    tail, width = 25 / fixed + jnp.sqrt(50 / fixed), 5 / jnp.sqrt(1 + fixed)
    y = jnp.linspace(-jnp.arcsinh(tail / width), jnp.arcsinh(jnp.log1p(tail) / width), _GAMMA_NODES)
    v = width * jnp.sinh(y)
    weights = jnp.cosh(y) * jnp.exp(shape * (v - jnp.expm1(v)))
    return shape * jnp.exp(jnp.maximum(v, -200.0)), weights / weights.sum()


def beta_prime_laplace(a: Scalars, b: Scalars) -> Callable[[Matrices], Scalars]:
    """u → Γ_d(a + b) / Γ_d(b) · Ψ(a; (d + 1)/2 - b; u) - 1, where Re u is positive semidefinite.

    Given B, the jump is Wishart, so this is E det(I + 2uB^-1)^-a - 1. Bartlett's decomposition makes B three
    Gamma variables, and the integrand does not oscillate.
    """
    g, g_weights = _gamma_rule(b)

    def scalar(x: Scalars) -> Scalars:
        return jnp.expm1(-a * jnp.log1p(x / g)) @ g_weights

    def pair(x: Scalars, y: Scalars) -> Scalars:
        (h, h_weights), (k, k_weights) = _gamma_rule(0.5), _gamma_rule(b - 0.5)
        shifted = y + h * (x / (g + x))[:, None]
        second = jnp.expm1(-a * jnp.log1p(shifted[..., None] / k)) @ k_weights @ h_weights
        return scalar(x) + (jnp.exp(-a * jnp.log1p(x / g)) * second) @ g_weights

    def at_gap(s: Scalars, q: Scalars) -> Scalars:
        root = jnp.sqrt(q.astype(complex))
        x, y = (jax.lax.complex(jnp.maximum(z.real, 0.0), z.imag) for z in (s - root, s + root))
        return pair(x, y)

    @jax.checkpoint
    def one(point: tuple[Scalars, Scalars]) -> Scalars:
        s, q = point
        step = 1e-6 * jax.lax.stop_gradient(s) ** 2 + 1e-100
        close = jnp.abs(q) < jnp.abs(step) / 2
        return jax.lax.cond(
            close, lambda: (at_gap(s, q + step) + at_gap(s, q - step)) / 2, lambda: at_gap(s, q)
        )

    def laplace(u: Matrices) -> Scalars:
        s, q = _mean_and_gap(u)
        if u.shape[-1] == 1:
            return scalar(s[..., None])
        value = jax.lax.map(one, (s.ravel(), q.ravel())).reshape(s.shape)
        return value if jnp.iscomplexobj(u) else value.real

    return laplace

"""Coordinates for the smile model's loadings in which a long horizon is no harder to fit than a short one.

The model explodes where F = I + 2uV turns singular, V being the state's scale at the horizon. Over decades an
ordinary market brings one eigenvalue of F close to zero and takes another far above one, so prices are
violently non-linear in G. The unknowns therefore describe plain loadings w, and u is bent so that
F - F⁻¹ = 4wV. Small loadings are left as they are, and no w brings F to zero.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor._numerics.linalg import Matrices, congruence, eye, inverse, matmul, scale, symmetrize
from jaxlibor._processes.flow import flow

_NEWTON_STEPS = 6


def _bend(w: Matrices, V: Matrices) -> Matrices:
    """u - w. Newton's iteration for F² - 4wVF = I starts above the positive root, and so stays positive."""
    X, identity = 2 * matmul(w, V), eye(w)

    def improve(F: Matrices, _: None) -> tuple[Matrices, None]:
        return matmul(inverse(F - X), matmul(F, F) + identity) / 2, None

    F, _ = jax.lax.scan(improve, identity + X + matmul(X, X) / 2, length=_NEWTON_STEPS)
    return symmetrize(matmul(inverse(F + identity), F - identity, w))


def _midpoints(x: Float[Array, "n *rest"]) -> Array:
    return (x[:-1] + x[1:]) / 2


def _refined(x: Float[Array, "n *rest"]) -> Array:
    pairs = jnp.stack([x[:-1], _midpoints(x)], axis=1)
    return jnp.concatenate([pairs.reshape(-1, *x.shape[1:]), x[-1:]])


def tamed(plain: Any) -> jl.LiborModel:
    """The model with its loadings bent, as closely as a G with a knot between each two can follow.

    Each knot takes up the change in u - w across its own cell, so errors do not add up along the maturities.
    """
    process, loadings, horizon = plain.process, plain.loadings, plain.horizon
    knots, G = _refined(loadings.knots), _refined(loadings.G)
    edges = jnp.minimum(jnp.concatenate([knots[:1], _midpoints(knots), jnp.full(1, jnp.inf)]), horizon)

    elapsed = plain.process_time(jnp.append(jnp.minimum(knots, horizon), horizon))
    diffuses = isinstance(process, jl.Wishart)
    source = matmul(process.Q.T, process.Q) if diffuses else jnp.zeros_like(process.M)
    E, V = flow(process.M, source, elapsed[-1] - elapsed[:-1])
    bend = _bend(loadings(plain, None, edges), V[0] if diffuses else process.jumps.scale)

    slope = scale(1 / jnp.maximum(jnp.diff(edges), 1e-6), jnp.diff(bend, axis=0))
    bent = jl.SmileLoadings(knots, G + symmetrize(congruence(E.mT, slope)))
    return dataclasses.replace(plain, loadings=bent)

"""Coordinates for the smile model's loadings in which a long horizon is no harder to fit than a short one.

The model explodes where F = I + 2uV turns singular, V being the state's scale at the horizon. Over decades an
ordinary market brings one eigenvalue of F close to zero and takes another far above one, so prices are
violently non-linear in G. The unknowns therefore describe plain loadings w, and u is bent so that
F - F⁻¹ = 4wV. Small loadings are left as they are, and no w brings F to zero.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import flow, linalg

from .. import dense
from .blocks import symmetric, triangle

_NEWTON_STEPS = 6
_INVERSE_STEPS = 40


def _bend(w: linalg.Matrices, V: linalg.Matrices) -> linalg.Matrices:
    """u - w. Newton's iteration for F² - 4wVF = I starts above the positive root, and so stays positive."""
    X, identity = 2 * linalg.matmul(w, V), linalg.eye(w)

    def improve(F: linalg.Matrices, _: None) -> tuple[linalg.Matrices, None]:
        return linalg.matmul(linalg.inverse(F - X), linalg.matmul(F, F) + identity) / 2, None

    F, _ = jax.lax.scan(improve, identity + X + linalg.matmul(X, X) / 2, length=_NEWTON_STEPS)
    return linalg.symmetrize(linalg.matmul(linalg.inverse(F + identity), F - identity, w))


def _midpoints(x: Float[Array, "n *rest"]) -> Array:
    return (x[:-1] + x[1:]) / 2


def _refined(x: Float[Array, "n *rest"]) -> Array:
    pairs = jnp.stack([x[:-1], _midpoints(x)], axis=1)
    return jnp.concatenate([pairs.reshape(-1, *x.shape[1:]), x[-1:]])


def bent(plain: Any) -> jl.LiborModel:
    """The model with its loadings bent, as closely as a G with a knot between each two can follow.

    Each knot takes up the change in u - w across its own cell, so errors do not add up along the maturities.
    """
    process, loadings, horizon = plain.process, plain.loadings, plain.horizon
    knots, G = _refined(loadings.knots), _refined(loadings.G)
    edges = jnp.minimum(jnp.concatenate([knots[:1], _midpoints(knots), jnp.full(1, jnp.inf)]), horizon)

    elapsed = plain.process_time(jnp.append(jnp.minimum(knots, horizon), horizon))
    diffuses = isinstance(process, jl.Wishart)
    source = linalg.matmul(process.Q.T, process.Q) if diffuses else jnp.zeros_like(process.M)
    E, V = flow(process.M, source, elapsed[-1] - elapsed[:-1])
    bend = _bend(loadings(plain, None, edges), V[0] if diffuses else process.jumps.scale)

    slope = linalg.scale(1 / jnp.maximum(jnp.diff(edges), 1e-6), jnp.diff(bend, axis=0))
    loadings = jl.SmileLoadings(knots, G + linalg.symmetrize(linalg.congruence(E.mT, slope)))
    return dataclasses.replace(plain, loadings=loadings)


def unbent(guess: Any, wanted: Callable[[Array], linalg.Matrices]) -> linalg.Matrices:
    """The plain G that bends most nearly into `wanted(maturities)`, by Levenberg-Marquardt from `guess`'s."""
    knots, dim = guess.loadings.knots, guess.process.dim

    def plain(x: Array) -> linalg.Matrices:
        return symmetric(x.reshape(len(knots), -1), dim)

    def miss(x: Array) -> Array:
        loadings: Any = bent(dataclasses.replace(guess, loadings=jl.SmileLoadings(knots, plain(x)))).loadings
        return triangle(loadings.G - wanted(loadings.knots)).ravel()

    def improve(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        x, damping = state
        error, J = miss(x), jax.jacfwd(miss)(x)
        trial = x - dense.solve(J.T @ J, error @ J, damping)
        better = jnp.sum(miss(trial) ** 2) < error @ error
        return (jnp.where(better, trial, x), damping * jnp.where(better, 0.2, 5.0)), None

    start = triangle(guess.loadings.G).ravel(), jnp.ones(())
    return plain(jax.lax.scan(improve, start, length=_INVERSE_STEPS)[0][0])

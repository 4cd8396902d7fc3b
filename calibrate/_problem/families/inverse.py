"""From a user's model with a horizon back to the values of the blocks, by changes that leave prices alone."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import linalg

from .blocks import Square, square_root


def at_knots(new: Float[Array, " new"], knots: Float[Array, " knots"], values: Array) -> Array:
    """Values that are linear between `knots` and flat outside them, at `new` ones."""
    columns = values.reshape(len(knots), -1)
    return jax.vmap(jnp.interp, (None, None, 1), 1)(new, knots, columns).reshape(len(new), *values.shape[1:])


def _contracting_basis(M: Square) -> Square:
    """C such that C M C⁻¹ has a negative semidefinite symmetric part, which Lyapunov's equation gives.

    It is the identity if M has one already, and also if M explodes, when there is no such C.
    """
    one = jnp.eye(len(M))
    P = linalg.solve(jnp.kron(M.T, one) + jnp.kron(one, M.T), -one.reshape(-1, 1)).reshape(M.shape)
    helps = (linalg.eigh(M + M.T)[0].max() > 1e-12) & (linalg.eigh(P)[0].min() > 0)
    return jnp.where(helps, square_root(P * len(M) / jnp.trace(P)), one)


def in_own_coordinates(model: Any) -> dict[str, Array]:
    """The parameters of the same model once its clock starts at a speed of 1, and its state is CΣC'.

    C turns the paper's direction into the identity, or else makes M one that the unknowns can reach.
    """
    process, loadings, one = model.process, model.loadings, jnp.eye(model.process.dim)
    speed = 1.0 if model.clock is None else model.clock.speeds[0]
    if isinstance(loadings, jl.SmileLoadings):
        C = _contracting_basis(process.M)
    else:
        C = one if loadings.direction is None else square_root(loadings.direction)
    back = linalg.solve(C, one)
    values = {"M": speed * C @ process.M @ back, "sigma0": C @ process.sigma0 @ C}
    if isinstance(process, jl.Wishart):
        values |= {"Q": speed**0.5 * process.Q @ C, "kappa": process.kappa}
    else:
        root = linalg.cholesky(process.jumps.scale).T @ C
        values |= {"scale": root, "dof": process.jumps.dof, "intensity": speed * process.intensity}
    if isinstance(loadings, jl.SmileLoadings):
        values["G"] = back @ loadings.G @ back
    elif isinstance(loadings, jl.ShiftedLoadings):
        values["shift"] = loadings.shift
    return values

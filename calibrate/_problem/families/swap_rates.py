"""The volatilities and correlations of swap rates at future dates, to first order in the state."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import linalg

PerRate = Float[Array, " rates"]

# Every swap is given this many equal periods. Its correlations hardly depend on how often it pays.
_PERIODS = 4


def covariance(model: jl.LiborModel, expiry: PerRate, tenor: PerRate) -> tuple[Array, Array]:
    """Each rate's gradient B in the state at its expiry, and Cov(Σ, tr[BΣ]) under its forward measure.

    The covariance of two rates of one expiry is the inner product of one's first with the other's second.
    Dates are not checked: a model with no horizon has these moments even past the end of its curve.
    """
    dates = jax.lax.stop_gradient(expiry[:, None] + tenor[:, None] * np.linspace(0, 1, _PERIODS + 1))
    bonds = model.loadings.bonds(model, dates[:, 0], dates.ravel())
    D = bonds.exposure(jnp.repeat(jnp.arange(len(dates)), _PERIODS + 1), jnp.arange(dates.size))
    D = D.reshape(dates.shape + D.shape[1:])

    # The rate moves as a bond with today's par coupon does, over its annuity.
    discount = model.curve.discount(jnp.minimum(dates, jax.lax.stop_gradient(model.horizon)))
    first, later = discount[:, :1], discount[:, 1:]
    coupon = (first - later[:, -1:]) / later.sum(axis=1, keepdims=True)
    flows = later * (coupon + np.eye(_PERIODS)[-1]) / (later.mean(axis=1) * tenor)[:, None]
    B = linalg.scale(flows, D[:, 1:] - D[:, :1]).sum(axis=1)
    return B, bonds.law.covariance(D[:, 0], B)


def correlations(B: Array, C: Array) -> Float[Array, " pairs"]:
    """Between the first half of the rates that `covariance` was given and the second, one by one."""
    half, variance = len(B) // 2, linalg.inner(B, C)
    return linalg.inner(B[:half], C[half:]) * jax.lax.rsqrt(variance[:half] * variance[half:])


def at_expiries(model: jl.LiborModel, rows: Float[Array, "pairs columns"]) -> Float[Array, " pairs"]:
    """The correlation for each row, which begins with an expiry and two tenors."""
    return correlations(*covariance(model, jnp.tile(rows[:, 0], 2), rows[:, 1:3].T.ravel()))

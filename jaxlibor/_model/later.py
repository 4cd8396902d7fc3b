"""The model as it is seen at a later time, in some state."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import Valid, poison
from .._numerics.interpolation import later_knots
from .._numerics.linalg import Matrices, Scalars, inner
from .._processes.base import Process, take
from .._processes.labels import Label
from .bonds import Bonds, Dates, Loadings, Setting
from .curve import Curve

# A later curve has today's pillars and so many more, evenly spaced, since the state bends it between those.
_PILLARS = 2048


def exponents(model: Any, times: Dates, time: Any, maturities: Dates) -> tuple[Scalars, Matrices]:
    """B(t,T) / B(0,T) = exp(level - tr[exposure Σ_t]) for each maturity, at its index `time` into `times`."""
    dates, count = jnp.concatenate([times, maturities]), len(times)
    bonds, index = model.bonds(times, dates), jnp.concatenate([jnp.arange(count), time])
    D = bonds.exposure(index, jnp.arange(len(dates)))
    logs = take(bonds.law, index).log_laplace(D)
    level = (logs[:count] - jnp.log(model.curve.discount(times)))[time] - logs[count:]
    return poison(level, bonds.valid), D[count:] - D[time]


def rolled(curve: Curve, t: Any, times: Dates | None = None) -> Curve:
    """Today's forwards, as seen at time t: at the curve's own pillars, or at these `times` from then."""
    times = later_knots(jax.lax.stop_gradient(curve.times), t) if times is None else times
    dates = jnp.minimum(times + t, jax.lax.stop_gradient(curve.times[-1]))
    kinds = (Curve.discount, Curve.project)[: 1 + (curve.projection is not None)]
    return jax.tree.unflatten(
        jax.tree.structure(curve), [times, *(f(curve, dates) / f(curve, t) for f in kinds)]
    )


def curve_at(model: Any, t: Array, sigma: Matrices) -> Curve:
    """B(t, ·) up to the horizon, and the index curve at today's basis over it."""
    times, horizon = jax.lax.stop_gradient((model.curve.times, model.horizon))
    pillars = jnp.append((times - t).clip(0.0, horizon - t), (horizon - t) * np.linspace(0, 1, _PILLARS))
    # Pillars that coincide are set a hair apart, short of the horizon.
    pillars = jnp.sort(pillars) + 1e-13 * np.arange(len(pillars))
    level, exposure = exponents(
        model, t[None], jnp.zeros(len(pillars), int), jnp.minimum(t + pillars, horizon)
    )
    curve, ratio = (
        rolled(model.curve, t, pillars),
        jnp.exp(level - inner(exposure, sigma)) * model.curve.discount(t),
    )
    return curve.with_factors((curve.factors().reshape(-1, len(pillars)) * ratio).ravel())


class LaterLoadings(Loadings):
    """Those of the `earlier` model, for dates that count from its time `t`."""

    earlier: Any
    t: Float[Array, ""]

    def check(self, model: Setting) -> Valid:
        return self.earlier.check()

    def bonds(self, model: Setting, times: Dates, maturities: Dates) -> Bonds:
        bonds = self.earlier.bonds(self.t + times, self.t + maturities)
        return bonds._replace(law=model.process.law(model.process_time(times)))

    def labels(self, process: Process) -> list[Label]:
        return [None] * sum(leaf.size for leaf in jax.tree.leaves(self))


def started(process: Process, sigma: Matrices) -> Process:
    """The same process from another state. Nothing is checked."""
    if hasattr(process, "blocks"):
        blocks = tuple(map(started, process.blocks, process.split(sigma)))
        return eqx.tree_at(lambda whole: whole.blocks, process, blocks)
    return eqx.tree_at(lambda whole: whole.sigma0, process, sigma)

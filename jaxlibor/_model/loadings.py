"""Loadings with a horizon H: u(T) says how the bond that matures at T loads on the state at H."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import (
    Numbers,
    Valid,
    as_float64,
    as_scalar,
    as_square,
    check_finite,
    check_positive,
    first_failure,
    inspect,
    require,
    require_shape,
    show,
)
from .._numerics.elementary import horner
from .._numerics.interpolation import hats
from .._numerics.linalg import Matrices, inner, scale
from .._numerics.roots import increasing_root
from .._processes.base import Law, Process, take
from .._processes.labels import Label, along_knots, constant
from .bonds import Bonds, Dates, Loadings, Setting, check_G
from .curve import SAME_TIME, Curve

# Besides the maturities in use, the model must exist at these fractions of the horizon.
CHECKED = np.linspace(0.0, 1.0, 32, endpoint=False)


class HorizonLoadings(Loadings):
    """The paper's construction: B(t,T) / B(t,H) is a multiple of the expectation of exp(-tr[u(T) Σ_H])."""

    @abc.abstractmethod
    def __call__(self, model: Setting, terminal: Law, maturities: Dates) -> Matrices:
        """u(T) at each maturity. `terminal` is the law of the state at the horizon."""

    def bonds(self, model: Setting, times: Dates, maturities: Dates) -> Bonds:
        horizon, count = jax.lax.stop_gradient(model.horizon), len(times)
        elapsed = model.process_time(jnp.append(times, horizon))
        starts = jnp.concatenate([jnp.zeros(count + 1), jnp.minimum(elapsed[:-1], elapsed[-1])])
        laws = model.process.transition(starts, jnp.concatenate([elapsed, jnp.full(count, elapsed[-1])]))
        terminal, checked = take(laws, count), jnp.concatenate([maturities, horizon * CHECKED])
        u = self(model, terminal, checked)
        finite = terminal.is_finite(u)
        valid = require(finite, lambda: _explosion(checked[first_failure(finite)], u[first_failure(finite)]))
        law, remaining = take(laws, slice(count)), take(laws, slice(count + 1, None))
        return Bonds(law, remaining, u[: len(maturities)], jnp.asarray(valid), terminal, u[len(maturities) :])


def _explosion(maturity: Array, u: Matrices) -> str:
    if np.isnan(u).any():
        return (
            f"no loadings can be computed for the maturity {maturity:g}: the process cannot reach "
            "the curve, or M is too large for this horizon"
        )
    return (
        f"the model explodes: the bond that matures at {maturity:g} has loadings u = {show(u)}, for which "
        "E exp(-tr[uΣ]) is infinite at the horizon. Reduce G, the volatility of the process or the horizon"
    )


def _as_direction(direction: Numbers | None) -> Array | None:
    if direction is None:
        return None
    direction = as_float64(direction, "direction")
    if direction.ndim == 2 and 1 == len(direction) < direction.size:
        # A row for blocks is checked with the process.
        return direction
    direction = as_square(direction, "direction")
    check_positive(direction, "direction", definite=True)
    return direction


def check_forwards(curve: Curve, horizon: Array | float, shift: Array | float, advice: str) -> Valid:
    """A positive direction gives only rates above -shift, so today's forwards must be there too."""
    xp, times, discounts, horizon, shift = inspect(curve.times, curve.discounts, horizon, shift)
    starts = xp.concatenate([xp.zeros(1), times[:-1]])
    logs = xp.concatenate([xp.zeros(1), xp.where(times > 0, xp.log(discounts), 0.0)])
    forwards = -xp.diff(logs) / xp.maximum(times - starts, SAME_TIME)
    ok = (forwards + shift >= -1e-12) | (starts > horizon - SAME_TIME) | (times == 0)

    def message() -> str:
        k = first_failure(ok)
        return f"the forward rate from {starts[k]:g} to {times[k]:g} years is {forwards[k]:.4%}, but {advice}"

    return require(ok, message)


def _check_ray(model: Setting, direction: Array | None, shift: Array | float, advice: str) -> Valid:
    valid = check_forwards(model.curve, model.horizon, shift, advice)
    if direction is None:
        return valid
    require_shape(direction, model.process.shape, "direction")
    return valid & model.process.check_each(
        direction, lambda U: check_positive(U, "direction", definite=True)
    )


def _direction_labels(process: Process, direction: Array | None) -> list[Label]:
    return [] if direction is None else constant(process.entry_names("direction"))


def _fit_ray(
    model: Setting, terminal: Law, maturities: Dates, direction: Array | None, shift: Array | float
) -> Matrices:
    """u = -ξU, where ξ solves E exp(ξ tr[UΣ_H]) = B(0,T) / B(0,H) · exp(shift · (H - T))."""
    process = model.process
    identity = [np.eye(block.shape[-1]) for block in process.split(process.sigma0)]
    U = process.pack(identity) if direction is None else process.symmetric(direction)
    horizon = jax.lax.stop_gradient(model.horizon)
    target = jnp.log(model.curve.discount(maturities) / model.curve.discount(horizon))
    target += shift * (horizon - maturities)

    def excess(xi: Dates) -> Dates:
        u = scale(-xi, U)
        return jnp.where(terminal.is_finite(u), terminal.log_laplace(u) - target, jnp.inf)

    # The transform is convex, so its tangent at zero bounds the root from above.
    slope = inner(U, terminal.mean(jnp.zeros_like(U)))
    xi = increasing_root(excess, target / slope, lower=-1e-6 / slope, atol=1e-14 / slope)
    return scale(-xi, U)


class PaperLoadings(HorizonLoadings):
    """The paper's u(T) = -ξ(T)·`direction`, with ξ set by the curve. Rates stay positive.

    `direction` is positive definite, and the identity by default.
    """

    direction: Float[Array, "d d"] | None

    def __init__(self, direction: Numbers | None = None):
        self.direction = _as_direction(direction)

    def check(self, model: Setting) -> Valid:
        advice = (
            "the paper model cannot fit a negative forward. The shifted and smile models can "
            "(ShiftedLoadings, SmileLoadings)"
        )
        return _check_ray(model, self.direction, 0.0, advice)

    def labels(self, process: Process) -> list[Label]:
        return _direction_labels(process, self.direction)

    def __call__(self, model: Setting, terminal: Law, maturities: Dates) -> Matrices:
        return _fit_ray(model, terminal, maturities, self.direction, 0.0)


class ShiftedLoadings(HorizonLoadings):
    """The paper's loadings for the curve raised by `shift`, so that rates stay above about -`shift`."""

    shift: Float[Array, ""]
    direction: Float[Array, "d d"] | None

    def __init__(self, shift: Numbers, direction: Numbers | None = None):
        self.shift = as_scalar(shift, "shift")
        self.direction = _as_direction(direction)
        check_finite(self.shift, "shift")

    def check(self, model: Setting) -> Valid:
        advice = f"it must be above minus the shift, {show(self.shift)}. Raise that, or use the smile model"
        return check_finite(self.shift, "shift") & _check_ray(model, self.direction, self.shift, advice)

    def labels(self, process: Process) -> list[Label]:
        return constant(["shift"]) + _direction_labels(process, self.direction)

    def __call__(self, model: Setting, terminal: Law, maturities: Dates) -> Matrices:
        return _fit_ray(model, terminal, maturities, self.direction, self.shift)


_NODES = np.polynomial.legendre.leggauss(12)[0]
_POWERS = np.arange(1, len(_NODES) + 1)
# With these, (1 - x^_POWERS) @ _TO_END @ values integrates the interpolant through the nodes from x to 1.
_TO_END = np.linalg.inv(np.vander(_NODES, increasing=True)) / _POWERS[:, None]


class SmileLoadings(HorizonLoadings):
    """u(T) = -∫_T^H E'^-1 G(s) E^-1 ds, where E = exp(M(τ(H) - τ(s))).

    `G[k]` is a symmetric matrix of any sign: roughly, how the forward rate for `knots[k]` loads on the
    state. It is linear between the knots and flat outside. An indefinite G gives rates both tails, and so a
    smile; they are then not bounded below.
    """

    knots: Float[Array, " n"]
    G: Float[Array, "n d d"]

    def __init__(self, knots: Numbers, G: Numbers):
        self.knots = as_float64(knots, "the loadings' knots")
        self.G = as_float64(G, "G")
        check_G(self.knots, self.G, None)

    def check(self, model: Setting) -> Valid:
        return check_G(self.knots, self.G, model.process)

    def labels(self, process: Process) -> list[Label]:
        return along_knots(self.knots, process.entry_names("G"))

    def __call__(self, model: Setting, terminal: Law, maturities: Dates) -> Matrices:
        # The integrand is smooth between these breaks. It is interpolated there, so that u(T) does not
        # depend on which other maturities are asked for, and costs little for each.
        own, horizon = jax.lax.stop_gradient((self.knots, model.horizon))
        knots = [own, horizon * np.linspace(0, 1, 7)] + ([] if model.clock is None else [model.clock.knots])
        breaks = jnp.sort(jnp.minimum(jax.lax.stop_gradient(jnp.concatenate(knots)), horizon))
        half = jnp.diff(breaks) / 2
        s = breaks[:-1, None] + half[:, None] * (1 + _NODES)

        elapsed = model.process_time(jnp.append(s, horizon))
        G = jnp.tensordot(hats(s, own), model.process.symmetric(self.G), 1)
        integrand = model.process.unwind(elapsed[-1] - elapsed[:-1].reshape(s.shape), G)
        series = jnp.einsum("i,kn,inab->ikab", half, _TO_END, integrand)

        # A maturity takes the rest of its own piece, from x to 1, and all the later ones whole.
        whole = jnp.tensordot(1 - (-1.0) ** _POWERS, series, (0, 1))
        piece = jnp.sum(maturities[:, None] > breaks[1:-1], axis=-1)
        later = jnp.tensordot(1.0 * (np.arange(len(half)) > piece[:, None]), whole, 1)
        x = jnp.minimum((maturities - breaks[piece]) / jnp.where(half > 0, half, 1.0)[piece] - 1, 1.0)
        terms, x = jnp.unstack(series[piece], axis=1), x[:, None, None]
        return x * horner(terms, x) - horner(terms, 1.0) - later

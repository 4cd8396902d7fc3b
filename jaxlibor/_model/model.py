"""The affine Libor model: bond prices as exponentials of the state."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._checks import Numbers, Valid, as_scalar, check_above, first_failure, inspect, require, show
from .._numerics.linalg import Matrices
from .._processes.base import Law, Process, take
from .clock import Clock
from .curve import SAME_TIME, Curve
from .loadings import Loadings, PaperLoadings

# Besides the maturities in use, the model must exist at these fractions of the horizon.
CHECKED = np.linspace(0.0, 1.0, 32, endpoint=False)


class Bonds(NamedTuple):
    """The bonds of some maturities T, seen at some times t.

    With D = `exposure(t, T)`, the ratio B(t,T) / B(t,H) is today's times exp(-tr[DΣ_t]) / E exp(-tr[DΣ_t]),
    the mean being under `law[t]`. That is the law under the terminal measure, whose numeraire is B(t,H).
    """

    law: Law
    remaining: Law
    u: Matrices
    valid: Bool[Array, ""]
    # The law at the horizon, and u(T) at the `CHECKED` fractions of it.
    terminal: Law
    checked_u: Matrices

    def exposure(self, time: Int[Array, " n"], maturity: Int[Array, " n"]) -> Matrices:
        """D(t,T) = ψ_{H-t}(u(T)), for indices into the times and the maturities."""
        return take(self.remaining, time).psi(self.u[maturity])


class LiborModel(eqx.Module):
    """Bonds up to `horizon`, driven by `process`, free of arbitrage and matching `curve` exactly.

    The horizon is part of the model: changing it changes prices. It defaults to the end of the curve.
    A derivative with respect to any parameter keeps the curve fitted.
    """

    process: Process
    curve: Curve
    horizon: Float[Array, ""]
    loadings: Loadings
    clock: Clock | None

    def __init__(
        self,
        process: Process,
        curve: Curve,
        horizon: Numbers | None = None,
        *,
        loadings: Loadings | None = None,
        clock: Clock | None = None,
    ):
        loadings = PaperLoadings() if loadings is None else loadings
        for name, part, kind in [
            ("process", process, Process),
            ("curve", curve, Curve),
            ("loadings", loadings, Loadings),
            ("clock", clock, Clock if clock is not None else object),
        ]:
            if not isinstance(part, kind):
                raise ValueError(f"LiborModel: {name} must be a {kind.__name__}, got {part!r}")
        self.process, self.curve, self.loadings, self.clock = process, curve, loadings, clock
        self.horizon = as_scalar(inspect(curve.times)[1][-1] if horizon is None else horizon, "horizon")

    def __check_init__(self) -> None:
        self.check()

    def check(self) -> Valid:
        """Raise if a concrete parameter is invalid; say whether the traced ones are valid."""
        _, horizon, times = inspect(self.horizon, self.curve.times)
        return (
            self.process.check()
            & self.curve.check()
            & check_above(self.horizon, 0.0, "horizon")
            & require(
                horizon <= times[-1] + SAME_TIME,
                lambda: f"the horizon, {show(horizon)}, is past the end of the curve, {show(times[-1])}",
            )
            & self.loadings.check(self)
            & (self.clock is None or self.clock.check())
        )

    def process_time(self, t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """τ(t), which is t itself without a clock."""
        return t if self.clock is None else self.clock(t)

    def bonds(self, times: Float[Array, " times"], maturities: Float[Array, " bonds"]) -> Bonds:
        """All that pricing needs. An invalid model raises, or when traced is flagged as such."""
        times, maturities, horizon = jax.lax.stop_gradient((times, maturities, self.horizon))
        _, dates, end = inspect(jnp.concatenate([times, maturities]), horizon)
        valid = self.check() & require(
            dates <= end + SAME_TIME,
            lambda: f"the date {dates.max():g} is past the model's horizon, {end:g}",
        )
        count = len(times)
        elapsed = self.process_time(jnp.append(jnp.minimum(times, horizon), horizon))
        laws = self.process.law(jnp.concatenate([elapsed, jnp.maximum(elapsed[-1] - elapsed[:-1], 0.0)]))
        terminal = take(laws, count)
        checked = jnp.concatenate([jnp.minimum(maturities, horizon), horizon * CHECKED])
        u = self.loadings(self, terminal, checked)
        finite = terminal.is_finite(u)
        valid &= require(finite, lambda: _explosion(checked[first_failure(finite)], u[first_failure(finite)]))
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

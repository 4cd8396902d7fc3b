"""The affine Libor model: bond prices as exponentials of the state."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import (
    Numbers,
    Valid,
    as_float64,
    as_scalar,
    check_above,
    inspect,
    is_traced,
    require,
    require_shape,
    show,
    unchecked,
)
from .._processes.base import Process
from .._processes.labels import Label
from .bonds import Bonds, Loadings
from .clock import Clock
from .curve import SAME_TIME, Curve
from .later import LaterLoadings, curve_at, started
from .loadings import PaperLoadings


class LiborModel(eqx.Module):
    """Bonds up to `horizon`, driven by `process`, free of arbitrage and matching `curve` exactly.

    The horizon defaults to the end of the curve. Changing it changes prices, except under `KernelLoadings`.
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
        bonds = self.loadings.bonds(self, jnp.minimum(times, horizon), jnp.minimum(maturities, horizon))
        return bonds._replace(valid=bonds.valid & valid)

    def given(self, t: Numbers, sigma: Numbers) -> "LiborModel":
        """The model as seen at time `t` in the state `sigma`. Dates count from then, on the curve B(t,·)."""
        t, sigma = jax.lax.stop_gradient(as_scalar(t, "t")), as_float64(sigma, "sigma")
        require_shape(sigma, self.process.shape, "sigma")
        _, time, horizon = inspect(t, self.horizon)
        require(
            (time >= 0) & (time < horizon),
            lambda: f"t must be from 0 to the horizon, {horizon:g}; got {time:g}",
        )
        process, clock, curve = _given(self, t, sigma)
        return LiborModel(process, curve, self.horizon - t, loadings=LaterLoadings(self, t), clock=clock)

    def parameters(self) -> Float[Any, " parameters"]:
        """The numbers that `labels` names, as one vector. Those of a concrete model are in NumPy."""
        leaves = jax.tree.leaves((self.process, self.loadings, self.clock))
        xp = jnp if is_traced(leaves) else np
        return xp.concatenate([xp.ravel(xp.asarray(leaf)) for leaf in leaves])

    def with_parameters(self, parameters: Float[Any, " parameters"]) -> "LiborModel":
        """The inverse of `parameters`. Nothing is checked until the model is priced."""
        leaves, structure = jax.tree.flatten((self.process, self.loadings, self.clock))
        ends = np.cumsum([0, *(leaf.size for leaf in leaves)])
        parts = [
            parameters[a:b].reshape(leaf.shape) for a, b, leaf in zip(ends, ends[1:], leaves, strict=False)
        ]
        process, loadings, clock = jax.tree.unflatten(structure, parts)
        return unchecked(type(self), self, process=process, loadings=loadings, clock=clock)

    def on(self, curve: Curve) -> "LiborModel":
        """The same parameters on another curve. Nothing is checked until the model is priced."""
        return unchecked(type(self), self, curve=curve)

    def labels(self) -> list[Label]:
        """A name for each number among the leaves of `(process, loadings, clock)`, in order.

        It is a pair, such as ("M[12]", None) or ("G[12]", 5.0), whose second part is the number's knot. The
        knots themselves have None. The two halves of a symmetric matrix have the same label.
        """
        clock = [] if self.clock is None else self.clock.labels()
        return self.process.labels() + self.loadings.labels(self.process) + clock


@jax.jit
def _given(model: LiborModel, t: Array, sigma: Array) -> tuple[Process, Clock | None, Curve]:
    process = started(model.process.later(model.process_time(t)), sigma)
    return process, model.clock and model.clock.later(t), curve_at(model, t, sigma)

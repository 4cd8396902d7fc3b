"""The pure-jump process and the jump-diffusion."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import (
    Numbers,
    Valid,
    as_scalar,
    as_square,
    check_finite,
    check_positive,
    first_failure,
    inspect,
    poison,
    require,
    show,
)
from .._numerics.linalg import Matrices, Scalars, inner, matmul, symmetrize
from .arrivals import PRICING_NODES, TRANSFORM_NODES, arrival_rule
from .base import Law, Process
from .compound import Carrier, CompoundLaw, PointLaw, compound
from .flow import flow, long_run, unwind
from .jump_chain import MAX_JUMPS, Dynamics, JumpChain
from .jump_laws import Jumps
from .wishart import Wishart


class JumpProcess(Process):
    """A process that moves on its own between the jumps of a compound Poisson process."""

    M: eqx.AbstractVar[Float[Array, "d d"]]
    intensity: eqx.AbstractVar[Float[Array, ""]]
    jumps: eqx.AbstractVar[Jumps]
    min_lags: eqx.AbstractVar[int]
    symmetric_fields: ClassVar[tuple[str, ...]] = ("sigma0", "scale", "noncentrality")

    @abc.abstractmethod
    def _between_jumps(self, t: Float[Array, "*batch"]) -> Carrier: ...

    @abc.abstractmethod
    def _dynamics(self) -> Dynamics: ...

    @property
    def costly(self) -> bool:
        return self.jumps.closed_form() is None

    def _check_jumps(self) -> Valid:
        if not isinstance(self.jumps, Jumps):
            raise ValueError(f"jumps must be a law such as WishartJumps(dof, scale), got {self.jumps!r}")
        if not isinstance(self.min_lags, int) or not 1 <= self.min_lags <= 1000:
            raise ValueError(f"min_lags must be a whole number from 1 to 1000, got {self.min_lags!r}")
        xp, intensity = inspect(self.intensity)
        ok = xp.isfinite(intensity) & (intensity >= 0)
        valid = require(ok, lambda: f"intensity must be finite and zero or more, got {show(intensity)}")
        return valid & self.jumps.check(self.dim)

    def _law(self, t: Float[Array, "*batch"], counts: range) -> CompoundLaw:
        rule = arrival_rule(self.M, t, counts)
        require(
            rule.resolved,
            lambda: (
                f"M = {show(self.M)} decays or rotates too fast to integrate the jumps over "
                f"{show(t.ravel()[first_failure(rule.resolved)])} years. Raise min_lags above {counts[-1]}"
            ),
        )
        rates = poison(self.intensity * rule.weights, rule.resolved[..., None])
        return compound(self._between_jumps(rule.lags), rates, self.jumps)

    def law(self, t: Float[Array, "*batch"]) -> CompoundLaw:
        if self.jumps.heavy_tail:
            raise ValueError(
                f"{self.jumps.heavy_tail}. Positive rates need a negative u, so no Libor model exists "
                "for them. Use BetaJumps, WishartJumps or NoncentralWishartJumps"
            )
        return self._law(t, range(self.min_lags, max(self.min_lags, PRICING_NODES) + 1))

    def _transform(self, t: Array, u: Matrices) -> tuple[Scalars, Matrices, Array]:
        """On a finer rule than prices need, because a large u changes quickly with the lag."""
        # Each lag of Beta II jumps is a triple integral, so they take fewer.
        count = max(self.min_lags, TRANSFORM_NODES // (3 if self.jumps.heavy_tail else 1))
        law = self._law(t, range(count, count + 1))
        return law.phi(u), law.psi(u), law.is_finite(u.real) | jnp.isnan(law.rates[..., 0])

    def _why_infinite(self) -> str:
        return self.jumps.heavy_tail and f": {self.jumps.heavy_tail}"

    def chain(self, steps: Law, intervals: Float[Array, "steps *batch"], tilts: Matrices) -> JumpChain:
        return JumpChain(self._dynamics(), steps, intervals, tilts)

    def own_chain(self, times: Float[Array, " steps"]) -> JumpChain:
        """It needs no law, so it serves jumps that have none."""
        tilts = jnp.zeros(times.shape + self.sigma0.shape)
        return JumpChain(self._dynamics(), None, jnp.diff(times, prepend=0.0), tilts)

    def explain_paths(self, longest: Float[Array, ""] | float) -> None:
        if (mean := float(np.asarray(self.intensity * longest))) > MAX_JUMPS / 2:
            raise ValueError(
                f"the process jumps {mean:.0f} times on average between two dates, "
                f"and simulation stops at {MAX_JUMPS}"
            )

    def covariation(self, A: Matrices, B: Matrices, sigma: Matrices | None = None) -> Scalars:
        sigma, (_, second) = self.sigma0 if sigma is None else sigma, self.jumps.moments(self.dim)
        diffusion = 4 * inner(matmul(A, self._dynamics().source, B), symmetrize(sigma))
        return diffusion + self.intensity * inner(jnp.tensordot(A, second, 2), B)

    def long_run(self) -> Float[Array, "d d"]:
        dynamics, drift = self._dynamics(), self.intensity * self.jumps.moments(self.dim)[0]
        valid = require(
            jnp.isfinite(drift), lambda: "the jumps have no mean: Beta II jumps need b above (d + 1)/2"
        )
        if dynamics.kappa is not None:
            drift += dynamics.kappa * dynamics.source
        return long_run(self.M, drift, valid)

    def unwind(self, t: Float[Array, "*batch"], G: Matrices) -> Matrices:
        return unwind(self.M, t, G)


class JumpOU(JumpProcess):
    """dΣ = (MΣ + ΣM') dt + dL, where L jumps `intensity` times a year on average, by draws from `jumps`.

    Prices integrate over the time since a jump, on as many nodes as M calls for and at least `min_lags`.
    """

    M: Float[Array, "d d"]
    sigma0: Float[Array, "d d"]
    intensity: Float[Array, ""]
    jumps: Jumps
    min_lags: int = eqx.field(static=True)

    def __init__(self, M: Numbers, sigma0: Numbers, intensity: Numbers, jumps: Jumps, *, min_lags: int = 3):
        self.M = as_square(M, "M")
        self.sigma0 = as_square(sigma0, "sigma0", len(self.M))
        self.intensity = as_scalar(intensity, "intensity")
        self.jumps, self.min_lags = jumps, min_lags

    def check(self) -> Valid:
        ok = check_finite(self.M, "M") & check_positive(self.sigma0, "sigma0", definite=False)
        return ok & self._check_jumps()

    def _between_jumps(self, t: Float[Array, "*batch"]) -> Carrier:
        E, _ = flow(self.M, jnp.zeros_like(self.M), t)
        return PointLaw(jnp.broadcast_to(symmetrize(self.sigma0), E.shape), E)

    def _dynamics(self) -> Dynamics:
        return Dynamics(self.M, jnp.zeros_like(self.M), None, self.sigma0, self.intensity, self.jumps)


class JumpDiffusion(JumpProcess):
    """The `Wishart` process with the jumps of `JumpOU` added.

    The diffusion spreads a jump as it ages, even where M is zero, so `min_lags` is higher by default.
    """

    M: Float[Array, "d d"]
    Q: Float[Array, "d d"]
    kappa: Float[Array, ""]
    sigma0: Float[Array, "d d"]
    intensity: Float[Array, ""]
    jumps: Jumps
    min_lags: int = eqx.field(static=True)

    def __init__(
        self,
        M: Numbers,
        Q: Numbers,
        kappa: Numbers,
        sigma0: Numbers,
        intensity: Numbers,
        jumps: Jumps,
        *,
        min_lags: int = 8,
    ):
        diffusion = Wishart(M, Q, kappa, sigma0)
        self.M, self.Q, self.kappa, self.sigma0 = diffusion.M, diffusion.Q, diffusion.kappa, diffusion.sigma0
        self.intensity = as_scalar(intensity, "intensity")
        self.jumps, self.min_lags = jumps, min_lags

    @property
    def diffusion(self) -> Wishart:
        """The process without its jumps."""
        return Wishart(self.M, self.Q, self.kappa, self.sigma0)

    def check(self) -> Valid:
        return self.diffusion.check() & self._check_jumps()

    def _between_jumps(self, t: Float[Array, "*batch"]) -> Carrier:
        return self.diffusion.law(t)

    def _dynamics(self) -> Dynamics:
        return Dynamics(self.M, matmul(self.Q.T, self.Q), self.kappa, self.sigma0, self.intensity, self.jumps)

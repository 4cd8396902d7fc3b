"""The pure-jump process and the jump-diffusion."""

import abc

import equinox as eqx
import jax.numpy as jnp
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
from .._numerics.linalg import Matrices, Scalars, symmetrize
from .arrivals import PRICING_NODES, TRANSFORM_NODES, arrival_rule
from .base import Process
from .compound import Carrier, CompoundLaw, PointLaw, compound
from .flow import flow
from .jump_laws import BetaPrimeJumps, Jumps
from .wishart import Wishart

_POWER_TAIL = (
    "Beta II jumps have a power tail, so E exp(-tr[uJ]) is infinite unless u is positive semidefinite"
)


class JumpProcess(Process):
    """A process that moves on its own between the jumps of a compound Poisson process."""

    intensity: eqx.AbstractVar[Float[Array, ""]]
    jumps: eqx.AbstractVar[Jumps]
    min_lags: eqx.AbstractVar[int]

    @abc.abstractmethod
    def _between_jumps(self, t: Float[Array, "*batch"]) -> Carrier: ...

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
        if isinstance(self.jumps, BetaPrimeJumps):
            raise ValueError(
                f"{_POWER_TAIL}. Positive rates need a negative u, so no Libor model exists for them. "
                "Use BetaJumps, WishartJumps or NoncentralWishartJumps"
            )
        return self._law(t, range(self.min_lags, max(self.min_lags, PRICING_NODES) + 1))

    def _transform(self, t: Array, u: Matrices) -> tuple[Scalars, Matrices, Array]:
        """On a finer rule than prices need, because a large u changes quickly with the lag."""
        # Each lag of Beta II jumps is a triple integral, so they take fewer.
        count = max(self.min_lags, TRANSFORM_NODES // (3 if isinstance(self.jumps, BetaPrimeJumps) else 1))
        law = self._law(t, range(count, count + 1))
        return law.phi(u), law.psi(u), law.is_finite(u.real) | jnp.isnan(law.rates[..., 0])

    def _why_infinite(self) -> str:
        return f": {_POWER_TAIL}" if isinstance(self.jumps, BetaPrimeJumps) else ""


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

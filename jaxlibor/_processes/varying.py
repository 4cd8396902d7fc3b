"""The Wishart process whose Q varies with time. Its transitions are still non-central Wishart."""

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
    check_times,
    inspect,
    require,
    require_shape,
    show,
    unchecked,
)
from .._numerics.interpolation import hats, later_knots
from .._numerics.linalg import Matrices, congruence, eye, matmul, scale, symmetrize, trace
from .flow import flow, polynomial_flow
from .labels import Label, along_knots, constant, entry_names
from .wishart import Diffusion, WishartLaw

# V(s, t) is a difference. This share of V(0, t) keeps it positive where Q vanishes between s and t.
_ROUNDING = 1e-15


class VaryingWishart(Diffusion):
    """The `Wishart` process with `Q[k]` at `knots[k]`, linear between the knots and flat outside.

    Each entry of Q has a term structure of its own, so volatilities and correlations both change with the
    expiry. The knots are in the process's time, which is calendar time unless the model has a clock.
    """

    M: Float[Array, "d d"]
    knots: Float[Array, " n"]
    Q: Float[Array, "n d d"]
    kappa: Float[Array, ""]
    sigma0: Float[Array, "d d"]

    def __init__(self, M: Numbers, knots: Numbers, Q: Numbers, kappa: Numbers, sigma0: Numbers):
        self.M = as_square(M, "M")
        self.knots, self.Q = as_float64(knots, "Q's knots"), as_float64(Q, "Q")
        self.kappa = as_scalar(kappa, "kappa")
        self.sigma0 = as_square(sigma0, "sigma0", len(self.M))

    def check(self) -> Valid:
        ok = check_times(self.knots, "Q's knots")
        require_shape(self.Q, self.knots.shape + self.M.shape, "Q")
        return ok & super().check()

    def _Q(self, t: float) -> Float[Array, "d d"]:
        return jnp.tensordot(hats(jnp.asarray(t), jax.lax.stop_gradient(self.knots)), self.Q, 1)

    def _E(self, t: Float[Array, "*batch"]) -> Matrices:
        return flow(self.M, jnp.zeros_like(self.M), t)[0]

    def _pieces(self) -> tuple[Float[Array, " pieces"], Float[Array, "pieces 3 d d"]]:
        """When each starts, and Q'Q on it as a quadratic in the time since."""
        starts = jnp.append(0.0, jax.lax.stop_gradient(self.knots))
        lengths, Q = jnp.diff(starts), jnp.concatenate([self.Q[:1], self.Q])
        slope = scale(
            1 / jnp.append(jnp.where(lengths > 0, lengths, 1.0), 1.0), jnp.diff(Q, axis=0, append=Q[-1:])
        )
        terms = matmul(Q.mT, Q), 2 * symmetrize(matmul(Q.mT, slope)), matmul(slope.mT, slope)
        return starts, jnp.stack(terms, axis=1)

    def _scale(self, t: Float[Array, " times"]) -> Matrices:
        """V(0, t) = ∫_0^t E_{t-r} Q(r)'Q(r) E_{t-r}' dr."""
        starts, source = self._pieces()
        lengths, source = jnp.diff(starts), source.reshape(len(starts), -1, 1)

        # V moves by MV + VM', which is linear in its entries.
        piece, one = jnp.sum(t[:, None] >= starts[1:], axis=-1), eye(self.M)
        generator = jnp.kron(self.M, one) + jnp.kron(one, self.M)
        maps = polynomial_flow(generator, jnp.concatenate([lengths, t - starts[piece]]))

        def across(V: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            V = row[0] @ jnp.concatenate([V, row[1]])
            return V, V

        zero = jnp.zeros((self.M.size, 1))
        _, at_knots = jax.lax.scan(across, zero, (maps[: len(lengths)], source[:-1]))
        inputs = jnp.concatenate([jnp.concatenate([zero[None], at_knots]), source], axis=1)
        return matmul(maps[len(lengths) :], inputs[piece]).reshape(len(t), *self.M.shape)

    def law(self, t: Float[Array, "*batch"]) -> WishartLaw:
        E = self._E(t)
        return self._law(E, self._scale(t.ravel()).reshape(E.shape))

    def transition(self, start: Float[Array, "*batch"], end: Float[Array, "*batch"]) -> WishartLaw:
        times = jnp.stack(jnp.broadcast_arrays(start, end))
        return self._between(start, end, *self._scale(times.ravel()).reshape(times.shape + self.M.shape))

    def steps(self, times: Float[Array, " steps"], law: WishartLaw) -> WishartLaw:
        before = jnp.concatenate([jnp.zeros_like(law.V[:1]), law.V[:-1]])
        return self._between(jnp.append(0.0, times[:-1]), times, before, law.V)

    def later(self, t: Array) -> "VaryingWishart":
        knots = later_knots(own := jax.lax.stop_gradient(self.knots), t)
        return type(self)(
            self.M, knots, jnp.tensordot(hats(knots + t, own), self.Q, 1), self.kappa, self.sigma0
        )

    def _between(self, start: Array, end: Array, before: Matrices, after: Matrices) -> WishartLaw:
        """The transition, from V(0, start) and V(0, end)."""
        E = self._E(end - start)
        V = after - congruence(E, before) + scale(_ROUNDING * trace(after), eye(after))
        return self._law(E, scale(1.0 * (end > start), V))

    def labels(self) -> list[Label]:
        M, Q = (entry_names(name, self.M.shape, symmetric=False) for name in ("M", "Q"))
        return constant(M) + along_knots(self.knots, Q) + constant(["kappa", *self.entry_names("sigma0")])


class Driftless(VaryingWishart):
    """The same to first order in M, which at M = 0 is exact for every price and first derivative.

    E and V are then polynomials in time, and cost a tenth as much to compile and to differentiate.
    """

    @staticmethod
    def of(process: VaryingWishart) -> "Driftless":
        """With the very same arrays, and no check."""
        return unchecked(Driftless, process)

    def check(self) -> Valid:
        _, M = inspect(self.M)
        return super().check() & require(M == 0, lambda: f"a Driftless process needs M = 0, got {show(M)}")

    def _E(self, t: Float[Array, "*batch"]) -> Matrices:
        return eye(self.M) + scale(t, self.M)

    def _scale(self, t: Float[Array, " times"]) -> Matrices:
        starts, source = self._pieces()
        since, powers = (t[:, None] - starts)[..., None], np.arange(1, 4)
        x = jnp.clip(since, 0.0, jnp.diff(starts, append=jnp.inf)[:, None])
        rising = x * jnp.where(powers > 1, x, 1.0) * jnp.where(powers > 2, x, 1.0)
        weights = jnp.concatenate([rising / powers, rising * (since / powers - x / (powers + 1))], axis=-1)
        drift = matmul(self.M, source)
        return jnp.tensordot(weights, jnp.concatenate([source, drift + drift.mT], axis=1), 2)

"""The law of a state that jumps: the law without jumps, and a compound Poisson sum carried along by it."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._numerics.elementary import Pair, exp, horner, log1p
from .._numerics.linalg import (
    Matrices,
    Scalars,
    characteristic,
    congruence,
    eye,
    inner,
    inverse,
    matmul,
    symmetrize,
)
from .arrivals import sum_over_lags
from .base import Projection, StartedLaw, take
from .hypergeometric import BETA_REACH
from .jump_laws import Jumps, WishartFamily
from .polynomials import log_determinant, root_free_interval
from .wishart import WishartLaw

# Up to this `concentration` of Wishart jumps, a bent contour keeps its accuracy.
_CONCENTRATED = 7.0


def _pair(z: Array) -> Pair:
    return Pair(z.real, z.imag)


def _log_expm1(x: Array) -> Array:
    """A logarithm of exp(x) - 1, safe for a large x and for one that has underflowed."""
    large = x.real > 0
    sign = jnp.where(large, -1.0, 1.0)
    grown = jnp.expm1(sign * x.real)
    if not jnp.iscomplexobj(x):
        return large * x + jnp.log(sign * grown + 1e-100)
    cos, sin = exp(Pair(jnp.zeros_like(grown), sign * x.imag / 2))
    excess = (Pair(-sin, cos) * (2 * sin * (1 + grown)) + grown) * sign + 1e-100
    size = jax.lax.stop_gradient(jnp.abs(excess.real) + jnp.abs(excess.imag))
    return (_pair(x) * large + log1p(excess * (1 / size) + -1.0) + jnp.log(size)).complex()


class PointProjection(Projection):
    """Y is `location`, surely."""

    location: Scalars

    def cgf(self, z: Array) -> Array:
        return z * self.location

    def strip(self) -> tuple[Scalars, Scalars]:
        endless = jnp.full_like(self.location, 1e100)
        return -endless, endless


class PointLaw(StartedLaw):
    """Σ_t = E Σ0 E', the state when nothing is random."""

    sigma0: Matrices
    E: Matrices
    V: ClassVar[None] = None

    def phi(self, u: Matrices) -> Scalars:
        return jnp.zeros(jnp.broadcast_shapes(self.E.shape, u.shape)[:-2])

    def psi(self, u: Matrices) -> Matrices:
        return congruence(self.E.mT, u)

    def is_finite(self, u: Matrices) -> Array:
        return jnp.isfinite(self.phi(u))

    def project(self, weight: Matrices, direction: Matrices) -> PointProjection:
        return PointProjection(inner(direction, congruence(self.E, self.sigma0)))


Carrier = PointLaw | WishartLaw


class WishartSizes(Projection):
    """What one Wishart jump adds to Y: -dof/2 · log(p / p0) + z q / p, in polynomials of z.

    A diffusion with scale V turns the jump's scale S into V + ESE'; p0 takes V's own share out again.
    """

    dof: Scalars
    p: list[Scalars]
    p0: list[Scalars] | None
    q: list[Scalars] | None

    def cgf(self, z: Array) -> Array:
        log_ratio = log_determinant(self.p, z)
        if self.p0 is not None:
            log_ratio -= log_determinant(self.p0, z)
        if not jnp.iscomplexobj(z):
            shift = 0 if self.q is None else z * horner(self.q, z) / horner([1.0, *self.p], z)
            return shift - self.dof / 2 * log_ratio
        w, central = _pair(z), _pair(log_ratio) * (-self.dof / 2)
        if self.q is None:
            return central.complex()
        return (central + w * horner(self.q, w) / horner([1.0, *self.p], w)).complex()

    def strip(self) -> tuple[Scalars, Scalars]:
        return root_free_interval(self.p)


def _wishart_sizes(jumps: WishartFamily, carrier: Carrier, weight: Matrices, A: Matrices) -> WishartSizes:
    def tilted(V: Matrices) -> tuple[Matrices, list[Scalars], list[Matrices]]:
        G = inverse(eye(V) + 2 * matmul(V, weight))
        return G, *characteristic(2 * matmul(G, V, A))

    V = carrier.V
    G, p, adjugate = tilted(congruence(carrier.E, symmetrize(jumps.scale)) + (0 if V is None else V))
    q = None
    if jumps.shift is not None:
        outer = matmul(A, congruence(matmul(G, carrier.E), jumps.shift))
        q = [inner(N, outer) for N in adjugate]
    return WishartSizes(jnp.broadcast_to(jumps.dof, p[0].shape), p, None if V is None else tilted(V)[1], q)


class CompoundProjection(Projection):
    """`base` plus a Poisson number of jumps. `rates` are their expected numbers at each lag."""

    base: Projection
    rates: Float[Array, "batch nodes"]

    def _with_jumps(self, z: Array, transform: Array) -> Array:
        """From Σ rate · E exp(z·jump) to the cumulant function, less the atom if there is one."""
        without = self.base.cgf(z) - self.rates.sum(axis=-1)
        return without + (transform if self.atom() is None else _log_expm1(transform))

    def atom(self) -> tuple[Scalars, Scalars] | None:
        if not isinstance(self.base, PointProjection):
            return None
        return jnp.exp(-self.rates.sum(axis=-1)), self.base.location


class WishartJumpProjection(CompoundProjection):
    sizes: WishartSizes

    def cgf(self, z: Array) -> Array:
        if not jnp.iscomplexobj(z):
            return self._with_jumps(
                z, sum_over_lags(lambda size: jnp.exp(size.cgf(z)), self.sizes, self.rates)
            )
        transform = sum_over_lags(lambda size: exp(_pair(size.cgf(z))), self.sizes, self.rates)
        return self._with_jumps(z, transform.complex())

    def strip(self) -> tuple[Scalars, Scalars]:
        # The sizes' polynomials include the diffusion's scale, so their strip lies within the base's.
        lower, upper = self.sizes.strip()
        return lower.max(axis=-1), upper.min(axis=-1)


class BetaJumpProjection(CompoundProjection):
    """Beta jumps have no closed form under a tilt, so the matrices are kept."""

    jumps: Jumps
    carrier: Carrier
    weight: Matrices
    direction: Matrices
    untilted_rates: Float[Array, "batch nodes"]
    by_quadrature: ClassVar[bool] = True

    def cgf(self, z: Array) -> Array:
        laplace, u = self.jumps.laplace(), self.weight - jnp.asarray(z)[..., None, None] * self.direction
        transform = sum_over_lags(lambda lag: 1 + laplace(lag.psi(u)), self.carrier, self.untilted_rates)
        return self._with_jumps(z, transform)

    def strip(self) -> tuple[Scalars, Scalars]:
        return self.base.strip()

    def reach(self) -> Scalars:
        carried = congruence(self.carrier.E.mT, self.direction[..., None, :, :])
        return BETA_REACH / (jnp.sqrt(inner(carried, carried).max(axis=-1)) + 1e-100)


class CompoundLaw(StartedLaw):
    """ψ is the base's, and φ gains Σ rate · (1 - E exp(-tr[ψ_s(u) J])) over the lags s.

    `carrier` holds the base's law at each lag. `jumps` is repeated along the batch and the lags.
    """

    sigma0: Matrices
    base: Carrier
    carrier: Carrier
    rates: Float[Array, "*batch nodes"]
    jumps: Jumps

    def _excess(self, u: Matrices) -> Float[Array, "*batch nodes"]:
        return self.jumps.laplace()(self.carrier.psi(u[..., None, :, :]))

    def phi(self, u: Matrices) -> Scalars:
        if self.jumps.closed_form() is not None:
            if not jnp.iscomplexobj(u):
                # All the nodes at once: this is cheap, and compiles faster than a loop and its derivatives.
                return self.base.phi(u) - jnp.sum(self.rates * self._excess(u), axis=-1)
            nodes = self.jumps, self.carrier
            excess = sum_over_lags(lambda node: node[0].laplace()(node[1].psi(u)), nodes, self.rates)
        else:
            laplace = self.jumps.laplace()
            excess = sum_over_lags(lambda lag: laplace(lag.psi(u)), self.carrier, self.rates)
        return self.base.phi(u) - excess

    def psi(self, u: Matrices) -> Matrices:
        return self.base.psi(u)

    def is_finite(self, u: Matrices) -> Array:
        finite = self.jumps.is_finite(self.carrier.psi(u[..., None, :, :])) & ~jnp.isnan(self.rates)
        return self.base.is_finite(u) & jnp.all(finite, axis=-1)

    def project(self, weight: Matrices, direction: Matrices) -> CompoundProjection:
        base, rates = self.base.project(weight, direction), self.rates * (1 + self._excess(weight))
        if (jumps := self.jumps.closed_form()) is None:
            return BetaJumpProjection(base, rates, self.jumps, self.carrier, weight, direction, self.rates)
        sizes = _wishart_sizes(jumps, self.carrier, weight[..., None, :, :], direction[..., None, :, :])
        return WishartJumpProjection(base, rates, sizes)

    def needs_line(self) -> bool | Array:
        """Jumps that are bounded, or nearly of one size, do."""
        jumps = self.jumps.closed_form()
        return jumps is None or take(jumps, (0,) * self.rates.ndim).concentration() > _CONCENTRATED


def compound(carrier: Carrier, rates: Float[Array, "*batch nodes"], jumps: Jumps) -> CompoundLaw:
    """The last lag is the whole time, so the carrier's law there is the base."""
    base = jax.tree.map(lambda leaf: jnp.take(leaf, rates.shape[-1] - 1, axis=rates.ndim - 1), carrier)
    jumps = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, rates.shape + leaf.shape), jumps)
    return CompoundLaw(base.sigma0, base, carrier, rates, jumps)

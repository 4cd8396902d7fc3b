"""How errors in volatility add up to one number."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

PerQuote = Float[Any, " quotes"]
Loss = Callable[[PerQuote], Array]

# The least scale of the errors, in bp.
_FLOOR_BP = 0.05
# A share 1/(ν + 1) of the quotes can be wild, so a small market gets heavier tails.
_QUOTES_PER_DEGREE, _LEAST_DEGREES, _MOST_DEGREES = 5, 3.0, 50.0
_LEAST_ERROR_BP = 1e-6


class Misfit(eqx.Module):
    @abc.abstractmethod
    def __call__(self, error_bp: PerQuote, weight: PerQuote) -> Float[Array, ""]:
        """The fitted quotes come first. The others, and the padding, have a weight of zero."""

    def stiffness(self, error_bp: PerQuote, weight: PerQuote) -> PerQuote:
        """The weight of each squared error in iteratively reweighted least squares: slope over error."""
        error_bp = jnp.where(abs(error_bp) < _LEAST_ERROR_BP, _LEAST_ERROR_BP, error_bp)
        return abs(jax.grad(self)(error_bp, weight) / error_bp)

    def wild_bp(self, error_bp: PerQuote, weight: PerQuote) -> Float[Array, ""]:
        """The error that has half the stiffness of a small one, if that is known to fall."""
        return jnp.full((), jnp.inf)


class StudentT(Misfit):
    """L(e) = min over σ of (ν+1)/2 · Σ w log(1 + e²/(νσ²)) + log σ + floor²/(2σ²), with Σ w = 1.

    Ordinary errors count as in least squares, and one many times σ hardly pulls at all. L grows as the
    logarithm of the typical error, so the prior beside it fades when the quotes can be matched closely.
    """

    def __call__(self, error_bp: PerQuote, weight: PerQuote) -> Float[Array, ""]:
        return self._minimum(error_bp, weight)[0]

    def wild_bp(self, error_bp: PerQuote, weight: PerQuote) -> Float[Array, ""]:
        return self._minimum(error_bp, weight)[1]

    def _minimum(self, error_bp: PerQuote, weight: PerQuote) -> tuple[Array, Array]:
        """L, and σ√ν."""
        nu = jnp.clip(jnp.sum(weight > 0) / _QUOTES_PER_DEGREE, _LEAST_DEGREES, _MOST_DEGREES)
        squares, weight = error_bp**2 / nu, (nu + 1) * weight / weight.sum()

        def newton(variance: Array, squares: Array, weight: Array) -> Array:
            """σ² solves Σ w (ν+1) e²/(νσ² + e²) + floor²/σ² = 1. It is convex: Newton rises to it."""
            share, floor = squares / (variance + squares), _FLOOR_BP**2 / variance
            return variance * (1 + (weight @ share + floor - 1) / (weight @ (share * (1 - share)) + floor))

        held = jax.lax.stop_gradient((squares, weight))
        _, root = jax.lax.while_loop(
            lambda pair: pair[1] > pair[0] * (1 + 1e-12),
            lambda pair: (pair[1], newton(pair[1], *held)),
            (jnp.zeros(()), jnp.full((), _FLOOR_BP**2)),
        )
        # One more step, in the open, gives σ² its derivative, and so gives L its second.
        variance = newton(root, squares, weight)
        twice = weight @ jnp.log1p(squares / variance) + jnp.log(variance) + _FLOOR_BP**2 / variance
        return twice / 2, jnp.sqrt(nu * variance)


class UserLoss(Misfit):
    """The user's function of the first `count` errors, giving one number or one for each error."""

    loss: Loss = eqx.field(static=True)
    count: int = eqx.field(static=True)

    def __call__(self, error_bp: PerQuote, weight: PerQuote) -> Float[Array, ""]:
        error_bp, weight = error_bp[: self.count], weight[: self.count] / weight[: self.count].mean()
        if jax.eval_shape(self.loss, error_bp).shape:
            return jnp.mean(weight * self.loss(error_bp))
        return self.loss(jnp.sqrt(weight) * error_bp)

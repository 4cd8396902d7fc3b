"""Many scalar equations solved at once, and differentiated implicitly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, "*shape"]


def increasing_root(
    f: Callable[[Vector], Vector],
    guess: Vector,
    lower: Vector | float = -jnp.inf,
    upper: Vector | float = jnp.inf,
    *,
    rtol: float = 1e-11,
    atol: Vector | float = 0.0,
    max_steps: int = 200,
) -> Vector:
    """Solve f(x) = 0, where f acts elementwise and increases. NaN where no root is found.

    Newton's method, falling back on bisection whenever a step leaves the bracket. f may return ±inf
    outside its domain. The tolerance bounds the last step, so the error is about its square.
    """

    def solve(f: Callable[[Vector], Vector], guess: Vector) -> Vector:
        def step(state: tuple) -> tuple:
            x, low, high, done, count = state
            value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
            low, high = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high)
            newton = jnp.where(value == 0, x, x - value / slope)
            close = jnp.abs(newton - x) <= rtol * jnp.abs(x) + atol
            outward = x - jnp.sign(value) * (1 + jnp.abs(x))
            fallback = jnp.where(jnp.isfinite(high - low), (low + high) / 2, outward)
            new = jnp.where(close | ((newton > low) & (newton < high)), newton, fallback)
            # Rounding noise in f can close the bracket before Newton's step gets small.
            close |= jnp.isfinite(value) & (high - low <= 1e-3 * rtol * jnp.abs(x))
            failed = jnp.isnan(value)
            new = jnp.where(failed, jnp.nan, new)
            return jnp.where(done, x, new), low, high, done | close | failed, count + 1

        low, high = (jnp.broadcast_to(bound, guess.shape).astype(guess.dtype) for bound in bracket)
        start = guess, low, high, jnp.zeros(guess.shape, bool), 0
        x, _, _, done, _ = jax.lax.while_loop(lambda s: ~jnp.all(s[3]) & (s[4] < max_steps), step, start)
        return jnp.where(done, x, jnp.nan)

    guess, atol, *bracket = jax.lax.stop_gradient((guess, atol, lower, upper))
    return jax.lax.custom_root(f, guess, solve, lambda linear, y: y / linear(jnp.ones_like(y)))

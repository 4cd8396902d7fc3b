"""Loadings with no horizon, from a pricing kernel."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import Numbers, Valid, as_float64, require
from .._numerics.interpolation import integrated_hats
from .._processes.base import Process, take
from .._processes.labels import Label, along_knots
from .bonds import Bonds, Dates, Loadings, Setting, check_G


class KernelLoadings(Loadings):
    """Bonds from the pricing kernel π_T = f(T) exp(-tr[w(T) Σ_T]), with f set by the curve.

    `G[k]` is a symmetric matrix of any sign: roughly, how the forward rate for `knots[k]` loads on the state.
    It is linear between the knots and flat outside. With y(T) = ∫_0^T G, the loadings w solve
    F - F⁻¹ = 4yV for F = I + 2wV, where V is the scale of Σ_T. So w is y where that is small, and every G is
    valid at every maturity. The model's horizon only limits the dates that can be priced, and moves no price.
    """

    knots: Float[Array, " n"]
    G: Float[Array, "n d d"]

    def __init__(self, knots: Numbers, G: Numbers):
        self.knots = as_float64(knots, "the loadings' knots")
        self.G = as_float64(G, "G")
        check_G(self.knots, self.G, None)

    def check(self, model: Setting) -> Valid:
        if not model.process.is_wishart:
            raise ValueError(
                "KernelLoadings need a Wishart or VaryingWishart process, or Blocks of them, "
                f"got {type(model.process).__name__}. SmileLoadings take any process"
            )
        return check_G(self.knots, self.G, model.process)

    def labels(self, process: Process) -> list[Label]:
        return along_knots(self.knots, process.entry_names("G"))

    def bonds(self, model: Setting, times: Dates, maturities: Dates) -> Bonds:
        # D(t,T) = ψ_{t,T}(w(T)) is what ψ_{0,t} takes to u = D(0,T), so no pair of dates needs a law.
        laws = model.process.law(model.process_time(jnp.concatenate([times, maturities])))
        law, at_maturity = take(laws, slice(len(times))), take(laws, slice(len(times), None))
        weights = integrated_hats(maturities, jax.lax.stop_gradient(self.knots))
        u = at_maturity.kernel_loadings(jnp.tensordot(weights, model.process.symmetric(self.G), 1))
        remaining = law.inverse()
        valid = require(
            jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((u, remaining))]),
            lambda: (
                "no loadings can be computed for these dates: the rates at which M reverts are too far "
                "apart, or G and Q are far too large"
            ),
        )
        return Bonds(law, remaining, u, jnp.asarray(valid), take(law, slice(0)), u[:0])

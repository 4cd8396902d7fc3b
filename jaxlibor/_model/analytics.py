"""What a model says about the long run, about skew, and about how forward rates move together."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import Numbers, as_float64, as_scalar, check_above, inspect, is_traced, poison, require, show
from .._numerics.linalg import Matrices, scale, symmetrize
from .._processes.base import Process
from .model import LiborModel

Rates = Float[Array, " rates"]


def long_run_matrix(process: Process) -> Float[Array, "d d"]:
    """Σ∞, the limit of the state's mean: MΣ∞ + Σ∞M' + κQ'Q + intensity · E J = 0.

    A varying Q counts at its last value, and blocks give a row, for `process.split`.
    Where M does not revert, or the jumps have no mean, this raises, or gives NaN under `jit`.
    """
    valid = process.check()
    return poison(process.long_run(), valid)


def _loadings(model: LiborModel, starts: Rates, period: Array) -> tuple[Matrices, Array]:
    """Today's B, where 1 + δL = exp(A + tr[BΣ]), for each period; and whether the model is valid."""
    count = len(starts)
    bonds = model.bonds(jnp.zeros(1), jnp.concatenate([starts, starts + period]))
    exposure = bonds.exposure(jnp.zeros(2 * count, int), jnp.arange(2 * count))
    return exposure[count:] - exposure[:count], bonds.valid


def _correlation(process: Process, A: Matrices, B: Matrices) -> Array:
    first, second = (jnp.sqrt(process.covariation(X, X)) for X in (A, B))
    return process.covariation(A, B) / first / second


def _periods(model: LiborModel, starts: Numbers, period: Numbers) -> tuple[Rates, Array, Array]:
    starts, period = jnp.atleast_1d(as_float64(starts, "starts")), as_scalar(period, "period")
    if starts.ndim != 1:
        raise ValueError(f"starts must be a list of times, got shape {starts.shape}")
    _, dates, length, horizon = inspect(starts, period, model.horizon)
    valid = check_above(period, 0.0, "period") & require(
        (dates >= 0) & (dates + length <= horizon + 1e-9),
        lambda: f"periods of {length:g} from {show(dates)} must lie between 0 and the horizon, {horizon:g}",
    )
    return starts, period, jnp.asarray(valid)


def _explained(result: Array, model: LiborModel, starts: Rates, period: Array, otherwise: str) -> Array:
    if not is_traced(result) and not jnp.all(jnp.isfinite(result)):
        _loadings(model, starts, period)
        raise ValueError(otherwise)
    return result


@jax.jit
def _forward_correlation(model: LiborModel, starts: Rates, period: Array, valid: Array) -> Array:
    B, exists = _loadings(model, starts, period)
    return poison(symmetrize(_correlation(model.process, B[:, None], B)), valid & exists)


def forward_correlation(model: LiborModel, starts: Numbers, period: Numbers = 0.25) -> Float[Array, "n n"]:
    """Today's instantaneous correlations of the forward rates from each of `starts` to `period` later.

    They are those of log(1 + δL), under the terminal measure; for a diffusion, also those of the rates
    themselves under every measure. A rate that does not move has none: that raises, or is NaN under `jit`.
    """
    starts, period, valid = _periods(model, starts, period)
    cause = "a forward rate does not move today, so it has no correlation"
    return _explained(_forward_correlation(model, starts, period, valid), model, starts, period, cause)


@jax.jit(static_argnames="kind")
def _rate_vol_correlation(model: LiborModel, starts: Rates, period: Array, valid: Array, kind: str) -> Rates:
    B, exists = _loadings(model, starts, period)
    # The variance of log(1 + δL) is tr[CΣ] plus what the jumps add, which does not depend on the state.
    process = model.process
    C = jax.grad(lambda sigma: process.covariation(B, B, sigma).sum())(
        jnp.broadcast_to(process.sigma0, B.shape)
    )
    if kind != "frozen":
        # The volatility of L is (1 + δL)/δ times that of log(1 + δL), and the lognormal one divides by L.
        growth = model.curve.project(starts) / model.curve.project(starts + period)
        elasticity = jnp.ones_like(growth) if kind == "normal" else -1 / (growth - 1)
        C = C / 2 + scale(elasticity * process.covariation(B, B), B)
        valid &= (kind == "normal") | (growth > 1)
    return poison(_correlation(process, B, C), valid & exists)


def rate_vol_correlation(
    model: LiborModel, starts: Numbers, period: Numbers = 0.25, *, kind: str = "frozen"
) -> Rates:
    """Today's instantaneous correlation between each forward rate and its own volatility.

    `kind` says which volatility. "frozen" is the paper's, that of log(1 + δL), whose correlation cannot be
    negative under the paper's loadings. "normal" and "lognormal" are those of L and of log L, with nothing
    frozen. Jumps enter to first order in their size.
    """
    if kind not in ("frozen", "normal", "lognormal"):
        raise ValueError(f'kind must be "frozen", "normal" or "lognormal", got {kind!r}')
    starts, period, valid = _periods(model, starts, period)
    cause = (
        f"the {kind} volatility has no correlation: it does not move, as the frozen one does not under pure "
        "jumps, or it is the lognormal one of a rate that is not positive"
    )
    return _explained(_rate_vol_correlation(model, starts, period, valid, kind), model, starts, period, cause)

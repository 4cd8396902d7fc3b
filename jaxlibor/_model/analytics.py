"""What a model says about the long run, about skew, and about how forward rates move together."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._checks import Numbers, as_float64, as_scalar, check_above, inspect, is_traced, poison, require, show
from .._numerics.linalg import Matrices, inner, matmul, scale, symmetrize
from .._processes.base import Process
from .._processes.jump import JumpProcess
from .model import LiborModel

Rates = Float[Array, " rates"]


def _source(process: Process) -> Float[Array, "d d"]:
    """Q'Q, which is zero for a process that does not diffuse."""
    Q = getattr(process, "Q", jnp.zeros_like(process.M))
    return Q.T @ Q


def long_run_matrix(process: Process) -> Float[Array, "d d"]:
    """Σ∞, the limit of the state's mean: MΣ∞ + Σ∞M' + κQ'Q + intensity · E J = 0.

    Where M does not revert, or the jumps have no mean, this raises, or gives NaN under `jit`.
    """
    M, one = process.M, jnp.eye(process.dim)
    drift = getattr(process, "kappa", 0.0) * _source(process)
    if isinstance(process, JumpProcess):
        drift += process.intensity * process.jumps.moments(process.dim)[0]
    valid = process.check() & require(
        jnp.isfinite(drift), lambda: "the jumps have no mean: Beta II jumps need b above (d + 1)/2"
    )
    lyapunov = jnp.kron(M, one) + jnp.kron(one, M)
    limit, probe = jnp.linalg.solve(lyapunov, -jnp.stack([drift, one]).reshape(2, -1).T).T.reshape(
        2, *M.shape
    )
    # Lyapunov's theorem: M reverts exactly when a positive source has a positive solution.
    valid &= require(
        jnp.isfinite(jnp.linalg.cholesky(jax.lax.stop_gradient(probe))),
        lambda: f"there is no long run: the eigenvalues of M = {show(M)} must have negative real parts",
    )
    return poison(symmetrize(limit), valid)


def _loadings(model: LiborModel, starts: Rates, period: Array) -> tuple[Matrices, Array]:
    """Today's B, where 1 + δL = exp(A + tr[BΣ]), for each period; and whether the model is valid."""
    count = len(starts)
    bonds = model.bonds(jnp.zeros(1), jnp.concatenate([starts, starts + period]))
    exposure = bonds.exposure(jnp.zeros(2 * count, int), jnp.arange(2 * count))
    return exposure[count:] - exposure[:count], bonds.valid


def _covariation(process: Process, A: Matrices, B: Matrices) -> Array:
    """The predictable covariation of tr[AΣ] and tr[BΣ] per unit of time, at Σ0."""
    rate = 4 * inner(matmul(A, _source(process), B), symmetrize(process.sigma0))
    if isinstance(process, JumpProcess):
        _, second = process.jumps.moments(process.dim)
        rate += process.intensity * inner(jnp.tensordot(A, second, 2), B)
    return rate


def _correlation(process: Process, A: Matrices, B: Matrices) -> Array:
    first, second = (jnp.sqrt(_covariation(process, X, X)) for X in (A, B))
    return _covariation(process, A, B) / first / second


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
    # The variance of log(1 + δL) is 4·tr[CΣ] plus what the jumps add, which does not depend on the state.
    C = matmul(B, _source(model.process), B)
    if kind != "frozen":
        # The volatility of L is (1 + δL)/δ times that of log(1 + δL), and the lognormal one divides by L.
        growth = model.curve.project(starts) / model.curve.project(starts + period)
        elasticity = jnp.ones_like(growth) if kind == "normal" else -1 / (growth - 1)
        C = 2 * C + scale(elasticity * _covariation(model.process, B, B), B)
        valid &= (kind == "normal") | (growth > 1)
    return poison(_correlation(model.process, B, C), valid & exists)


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

"""The models with a horizon, whose prices are taken under the terminal measure: smile, shifted and paper."""

import dataclasses
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import LARGEST_BLOCK, Bonds, linalg

from .blocks import Block, Excess, Factor, LoadingSlopes, Reversion, Semidefinite, Speeds
from .inverse import at_knots, in_own_coordinates
from .long_horizon import bent, unbent
from .parameterisation import OBSERVATIONS, Parameterisation

FAMILIES = ("smile", "shifted", "paper")
DRIVERS = ("wishart", "jumps")
MAX_DIM = 6

# The size of each parameter when its unknowns are of order one.
_Q_UNIT, _G_UNIT, _JUMP_UNIT, _SHIFT_UNIT = 0.16, 0.02, 0.1, 0.02
_LONG_HORIZON = 22.0
_LADDER = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 80, 100])

# The forward rates over these of the bonds' checked maturities are expected to have usual correlations.
_CORRELATED, _CORRELATION_SPREAD = np.array([1, 4, 14, 28]), 0.15
# A rate's correlations fade below this share of the mean variance. At zero they would jump, and stop a fit.
_QUIET = 0.01
# The barrier to explosion is hardly felt until the norm of 1/det over the maturities reaches the second.
_BARRIER, _STEEP = 0.002, 15.0


class Terminal(Parameterisation):
    """One Wishart or pure-jump process, with the loadings of its `family`.

    Attributes:
        long: Whether the horizon is long enough for the smile model's loadings to be `bent`.
        least_shift: What the shifted model's shift must exceed to fit the curve.
        level: The market's volatility, as a share of a usual one. The loadings' unknowns are in this unit.
        flat_start: 1 if no quote says how the first year's rates move, so that they follow the next year's.
    """

    family: str = eqx.field(static=True)
    driver: str = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    long: bool = eqx.field(static=True)
    horizon: Any
    knots: Any
    clock_knots: Any
    least_shift: Any
    level: Any
    flat_start: Any

    aliases: ClassVar = {
        "loadings": ("G", "shift"),
        "Σ0": ("sigma0",),
        "κ": ("kappa",),
        "jumps": ("scale", "dof"),
    }

    def blocks(self) -> dict[str, Block]:
        d, is_smile = self.dim, self.family == "smile"
        blocks: dict[str, Block] = {"M": Reversion(d), "sigma0": Semidefinite(d, usual_root=0.7, spread=0.5)}
        if self.driver == "wishart":
            blocks["Q"] = Factor(d, _Q_UNIT, spread=0.2, aligned=not is_smile)
            blocks["kappa"] = Excess(d - 1, usual=0.4, spread=3.0)
        else:
            blocks["scale"] = Factor(d, _JUMP_UNIT**0.5, spread=0.3, aligned=not is_smile, is_root=True)
            blocks["dof"] = Excess(d - 1, usual=1.0, spread=1.0)
            blocks["intensity"] = Excess(0.0, usual=2.0, spread=0.7)
        if is_smile:
            blocks |= {
                "G": LoadingSlopes(d, self.knots, _G_UNIT * self.level, self.flat_start),
                "clock": Speeds(self.clock_knots),
            }
        elif self.family == "shifted":
            blocks["shift"] = Excess(self.least_shift, usual=1.0, spread=1.0, unit=_SHIFT_UNIT)
        return blocks

    def _plain(self, values: dict[str, Array], curve: jl.Curve, fine: bool = False) -> jl.LiborModel:
        M, sigma0 = values["M"], values["sigma0"]
        process: Any
        if self.driver == "wishart":
            process = jl.Wishart(M, values["Q"], values["kappa"], sigma0)
        else:
            jumps = jl.WishartJumps(values["dof"], values["scale"].T @ values["scale"])
            # A rotating M would make the integral over the time since a jump far dearer, so it is left out.
            lags = {"min_lags": 64} if fine else {}
            process = jl.JumpOU((M + M.T) / 2, sigma0, values["intensity"], jumps, **lags)
        if self.family == "smile":
            loadings, clock = (
                jl.SmileLoadings(self.knots, values["G"]),
                jl.Clock(self.clock_knots, values["clock"]),
            )
            return jl.LiborModel(process, curve, self.horizon, loadings=loadings, clock=clock)
        ray = jl.ShiftedLoadings(values["shift"]) if self.family == "shifted" else jl.PaperLoadings()
        return jl.LiborModel(process, curve, self.horizon, loadings=ray)

    def assemble(self, values: dict[str, Array], curve: jl.Curve, fine: bool) -> jl.LiborModel:
        model = self._plain(values, curve, fine)
        return bent(model) if self.long else model

    def values(self, model: jl.LiborModel) -> dict[str, Array]:
        values = in_own_coordinates(model)
        if self.family != "smile":
            return values
        clock, knots, G = model.clock or jl.Clock([0.0], [1.0]), vars(model.loadings)["knots"], values["G"]
        values["clock"] = jnp.exp(
            at_knots(self.clock_knots, clock.knots, jnp.log(clock.speeds / clock.speeds[0]))
        )
        values["G"] = at_knots(self.knots, knots, G)
        if self.long:
            values["G"] = unbent(self._plain(values, model.curve), lambda times: at_knots(times, knots, G))
        return values

    def named(self, model: Any) -> dict[str, Any]:
        found = (
            vars(model.process) | vars(getattr(model.process, "jumps", model.process)) | vars(model.loadings)
        )
        names = "M", "Q", "kappa", "sigma0", "intensity", "dof", "scale", "G", "shift"
        clock = {"clock": model.clock.speeds} if model.clock else {}
        return {name: found[name] for name in names if name in found} | clock

    def penalties(self, model: jl.LiborModel) -> Float[Array, " penalties"]:
        """Only the smile model can explode, or decorrelate."""
        if self.family != "smile":
            return jnp.zeros(0)
        bonds = model.bonds(jnp.zeros(1), jnp.zeros(1))
        barrier = _nearness_to_explosion(model, bonds)[None]
        return barrier if self.dim == 1 else jnp.append(barrier, _odd_correlations(model, bonds))

    @property
    def is_dense(self) -> bool:
        return (self.family, self.driver) == ("smile", "wishart") and self.dim <= LARGEST_BLOCK

    def options(self) -> dict[str, Any]:
        return {"model": self.family, "driver": self.driver, "dim": self.dim}

    def title(self) -> str:
        return f"the {self.family} model ({self.driver}, d = {self.dim}, horizon {float(self.horizon):.4g}Y)"

    def reaching(self, horizon: float, curve: jl.Curve) -> Self:
        least = max(float(self.least_shift), _least_shift(curve, horizon))
        return dataclasses.replace(self, horizon=np.asarray(float(horizon)), least_shift=np.asarray(least))

    def shares_units(self, other: Parameterisation) -> bool:
        return isinstance(other, Terminal) and (other.long, other.level) == (self.long, self.level)

    @classmethod
    def from_json(cls, family: str, driver: str, dim: int, long: bool, **numbers: Any) -> "Terminal":
        if family not in FAMILIES or driver not in DRIVERS or dim not in range(1, MAX_DIM + 1):
            raise ValueError(f"no model is {family!r}, {driver!r} and of dimension {dim!r}")
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in numbers.items()}
        return cls(family=family, driver=driver, dim=int(dim), long=bool(long), **arrays)

    @classmethod
    def spanning(
        cls,
        kind: dict[str, Any],
        curve: jl.Curve,
        horizon: float,
        *,
        expiries: tuple[float, float],
        last_payment: float,
        level: float,
        flat_start: bool,
    ) -> "Terminal":
        """Knots go where the quotes can tell them apart: the clock's between the two `expiries`."""
        is_smile = kind["model"] == "smile"
        return cls.from_json(
            kind["model"],
            kind["driver"],
            kind["dim"],
            long=is_smile and horizon > _LONG_HORIZON,
            horizon=horizon,
            knots=_knots(1.0, last_payment) if is_smile else [],
            clock_knots=_knots(*expiries) if is_smile else [],
            least_shift=_least_shift(curve, horizon),
            level=level,
            flat_start=flat_start,
        )


def _knots(first: float, last: float) -> np.ndarray:
    """Zero, and the rungs of the ladder from `first` up to the one that is nearest to `last`."""
    top = _LADDER[np.argmin(np.abs(np.log(_LADDER / last)))]
    return np.array([0.0, *(rung for rung in _LADDER if min(first, top) * 0.9 <= rung <= top)])


def _least_shift(curve: jl.Curve, horizon: float) -> float:
    """Minus the lowest forward rate up to the horizon, rounded up to 25 bp; at least zero."""
    times, discounts = np.asarray(curve.times), np.asarray(curve.discounts)
    times, logs = np.append(0.0, times[times > 0]), np.append(0.0, np.log(discounts[times > 0]))
    lowest = np.min((-np.diff(logs) / np.diff(times))[times[:-1] < horizon])
    return max(0, math.ceil(-lowest / 0.0025)) * 0.0025


def _nearness_to_explosion(model: Any, bonds: Any) -> Float[Array, ""]:
    """The model ends where det(I + 2uV) reaches zero; the quotes need not notice it coming."""
    V = bonds.terminal.V if isinstance(model.process, jl.Wishart) else model.process.jumps.scale
    determinant = 1 + linalg.add(linalg.characteristic(-2 * linalg.matmul(bonds.checked_u, V))[0])
    nearness = jnp.linalg.norm(1 / determinant)
    return _BARRIER * nearness * (1 + (nearness / _STEEP) ** 2)


def _odd_correlations(model: jl.LiborModel, bonds: Bonds) -> Float[Array, " pairs"]:
    """Today's correlations less 0.4 + 0.6·exp(-0.1·years apart). Quotes alone allow wild ones."""
    starts = jax.lax.stop_gradient(model.horizon) * _CORRELATED / len(bonds.checked_u)
    first, second = np.triu_indices(len(_CORRELATED), 1)
    later, earlier = bonds.terminal.psi(bonds.checked_u[np.stack([_CORRELATED + 1, _CORRELATED])])
    covariance = model.process.covariation((later - earlier)[:, None], later - earlier)
    variance = jnp.hypot(jnp.diag(covariance), _QUIET * jnp.diag(covariance).mean())
    correlation = covariance[first, second] * jax.lax.rsqrt(variance[first] * variance[second])
    usual = 0.4 + 0.6 * jnp.exp(-0.1 * (starts[second] - starts[first]))
    return (correlation - usual) / (_CORRELATION_SPREAD * OBSERVATIONS**0.5)

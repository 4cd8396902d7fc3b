"""The cube model: independent Wishart blocks whose Q varies with time, with no horizon."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import LARGEST_BLOCK, linalg

from ..misfit import Misfit, PerQuote, StudentT
from . import swap_rates
from .blocks import Block, Excess, Semidefinite, on_diagonal
from .inverse import at_knots
from .parameterisation import Parameterisation
from .profiles import FactorProfile, SlopeProfile

USUAL_SIZES, MAX_BLOCKS, MAX_SIZE = (2, 1, 1), 6, 4

_Q_UNIT, _G_UNIT = 0.16, 0.02
_Q_KNOTS = np.array([0, 1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30])
_G_KNOTS = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 45, 60])
_Q_SPREADS, _G_SPREADS, _ROOT_SPREAD, _KAPPA_SPREAD = (0.8, 1.0, 0.35), (0.8, 0.8, 0.6), 0.7, 0.7


class _Role(NamedTuple):
    """What a block usually does in a fit: the root of Σ0, κ - d + 1, and profiles of log Q and of G."""

    root: float
    kappa: float
    Q: tuple[float, ...]
    G: tuple[float, ...]


# A matrix block starts almost empty and fills fast, which gives short expiries their smile. Its diagonal
# entries load with either sign, and the others turn with the maturity, which decorrelates the rates.
_MATRIX = _Role(0.15, 0.17, (1.65, 0.6, -0.5), (0.1, 0.7, 1.2))
_FALLING, _TURNING = (-0.7, -0.6, -0.4), (0.3, 0.0, -0.3)
# Scalar blocks take turns: a nearly normal one for the whole curve, and a fat-tailed one for its long end.
_SCALARS = (
    _Role(1.8, 1.0, (0.4, 0.2, 0.0), (-0.2, -0.2, -0.1)),
    _Role(1.2, 0.37, (0.5, 0.7, 0.3), (0.0, 0.1, 0.3)),
)

# Rows of an expiry, two tenors and the correlation of those swap rates at that expiry.
# The quotes leave a correlation free to drift between two targets, so those of the usual spread are close.
USUAL_TARGETS = np.array(
    [[t, 2, 10, 0.85] for t in (0.25, 0.5, 1, 2, 3, 4, 5, 7, 10)] + [[t, 10, 20, 0.97] for t in (1, 5, 10)]
)
# What a miss of 1 in each of so many correlations weighs as a residual. More targets share that weight.
_USUAL_PULL, _USERS_PULL, _TARGETS = np.repeat([3.5, 3.0], [9, 3]), 20.0, 6
# A usual target keeps this share of its weight if a spread option fixes within this factor of its expiry.
_GIVES_WAY, _NEAR = 0.05, 1.5
# Other views, as multiples of each target's distance from 1: for 0.85, they run from 0.7 to 0.925.
_DECORRELATIONS = (2.0, 1.0, 0.5, 1.5, 0.7)

# The volatilities of these rates are expected to be smooth in log(expiry + _SHIFT). The prior weighs their
# slopes up to the expiry _SHORT, where quotes are often missing, and their curvature past it.
_EXPIRIES = np.array([1 / 12, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20])
_TENORS, _SHIFT, _SHORT = np.array([0.25, 2.0]), 0.5, 1.5
_QUOTED_SLOPE, _UNQUOTED_SLOPE, _CURVATURE = 0.05, 1.0, 0.6
# The errors are counted in this many bp, which raises the misfit's least scale from 0.05 to 0.3 bp.
_ERROR_UNIT_BP = 6.0


def are_usual(targets: np.ndarray) -> bool:
    """A saved fit keeps those that it was made with, which may be only some of them."""
    return bool((targets[:, None] == USUAL_TARGETS).all(axis=-1).any(axis=1).all())


class _CoarseStudentT(StudentT):
    """So many unknowns can match a small or smooth market exactly, and the prior would then fade away."""

    unit_bp: Any

    def _minimum(self, error_bp: PerQuote, weight: PerQuote) -> tuple[Array, Array]:
        misfit, wild = super()._minimum(error_bp / self.unit_bp, weight)
        return misfit, wild * self.unit_bp


def _roughness(log_vols: Float[Array, "tenors expiries"], smoothing: Array) -> Array:
    """Residuals whose squares add up to the integrals of the squared slope and of the squared curvature."""
    steps = np.diff(np.log(_EXPIRIES + _SHIFT))
    slopes = jnp.diff(log_vols) / steps
    bends = jnp.diff(slopes) / np.sqrt((steps[1:] + steps[:-1]) / 2)
    short, long = (slopes * np.sqrt(steps))[:, _EXPIRIES[1:] < _SHORT], bends[:, _EXPIRIES[1:-1] > _SHORT]
    return jnp.append(smoothing[0] * short, smoothing[1] * long)


class Cube(Parameterisation):
    """M is held at zero, since Q and G can absorb it. The anchor suits any market of the same `level`.

    Attributes:
        horizon: The end of the curve, unless the user wants less. It moves no price.
        level: The market's volatility, as a share of a usual one. The loadings' unknowns are in this unit.
        targets, pull: Correlations as in `USUAL_TARGETS`, and their weights. Padding has no weight.
        nonlinearity: What each target's simulated correlation has beyond the first-order one.
        smoothing: The weights of the slope of short volatilities, and of the curvature of long ones.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    horizon: Any
    level: Any
    Q_knots: Any
    G_knots: Any
    targets: Any
    pull: Any
    nonlinearity: Any
    smoothing: Any

    family: ClassVar[str] = "cube"  # type: ignore[misc]
    aliases: ClassVar = {
        alias: tuple(f"block {k + 1} {name}" for k in range(MAX_BLOCKS))
        for name, names in {"sigma0": "Σ0", "Q": "", "kappa": "κ", "G": "loadings"}.items()
        for alias in (name, names or name)
    }

    def blocks(self) -> dict[str, Block]:
        blocks: dict[str, Block] = {}
        for k, d in enumerate(self.sizes):
            # Blocks of one role are told apart by the size of their loadings.
            before, diagonal = sum((size == 1) == (d == 1) for size in self.sizes[:k]), on_diagonal(d)
            if d == 1:
                role = _SCALARS[before % 2]
                G = np.array([role.G]) / (1 + before // 2)
            else:
                role, (rows, columns) = _MATRIX, np.tril_indices(d)
                G = np.where(diagonal[:, None], np.array([role.G, _FALLING])[rows % 2], _TURNING)
                G /= (1 + before + (rows + columns) // 3)[:, None]
            blocks |= {
                f"block {k + 1} sigma0": Semidefinite(d, role.root, _ROOT_SPREAD),
                f"block {k + 1} Q": FactorProfile(
                    d, self.Q_knots, _Q_UNIT, np.outer(diagonal, role.Q), _Q_SPREADS
                ),
                f"block {k + 1} kappa": Excess(d - 1, role.kappa, _KAPPA_SPREAD),
                f"block {k + 1} G": SlopeProfile(d, self.G_knots, _G_UNIT * self.level, G, _G_SPREADS),
            }
        return blocks

    def assemble(self, values: dict[str, Array], curve: jl.Curve, fine: bool) -> jl.LiborModel:
        def each(name: str) -> list[Array]:
            return [values[f"block {k + 1} {name}"] for k in range(len(self.sizes))]

        parts = zip(self.sizes, each("Q"), each("kappa"), each("sigma0"), strict=True)
        process = jl.Blocks([jl.VaryingWishart(np.zeros((d, d)), self.Q_knots, *rest) for d, *rest in parts])
        loadings = jl.KernelLoadings(self.G_knots, process.pack(each("G")))
        return jl.LiborModel(process, curve, self.horizon, loadings=loadings)

    def values(self, model: Any) -> dict[str, Array]:
        values: dict[str, Array] = {}
        slopes = model.process.split(at_knots(self.G_knots, model.loadings.knots, model.loadings.G))
        for k, (block, G) in enumerate(zip(model.process.blocks, slopes, strict=True), start=1):
            Q = at_knots(self.Q_knots, block.knots, block.Q)
            named = {"sigma0": block.sigma0, "Q": Q, "kappa": block.kappa, "G": G}
            values |= {f"block {k} {name}": value for name, value in named.items()}
        return values

    def named(self, model: Any) -> dict[str, Any]:
        """Each is a tuple with an item for each block."""
        own = {
            name: tuple(vars(block)[name] for block in model.process.blocks)
            for name in ("M", "Q", "kappa", "sigma0")
        }
        return own | {"G": tuple(model.process.split(model.loadings.G))}

    def penalties(self, model: jl.LiborModel) -> Float[Array, " penalties"]:
        """The misses of the correlation targets, and then the roughness of the volatilities."""
        (expiry, first, second, target), count = jnp.asarray(self.targets).T, 2 * len(self.pull)
        expiries = jnp.concatenate([expiry, expiry, np.tile(_EXPIRIES, len(_TENORS))])
        tenors = jnp.concatenate([first, second, np.repeat(_TENORS, len(_EXPIRIES))])
        B, C = swap_rates.covariance(model, expiries, tenors)
        variances = linalg.inner(B[count:], C[count:]).reshape(len(_TENORS), -1)
        misses = self.pull * (swap_rates.correlations(B[:count], C[:count]) + self.nonlinearity - target)
        return jnp.append(misses, _roughness(jnp.log(variances / _EXPIRIES) / 2, self.smoothing))

    @property
    def is_dense(self) -> bool:
        return max(self.sizes) <= LARGEST_BLOCK

    def misfit(self) -> Misfit:
        return _CoarseStudentT(_ERROR_UNIT_BP * self.level)

    def correlation_targets(self) -> np.ndarray:
        return np.asarray(self.targets)[np.asarray(self.pull) > 0]

    def correlation_pulls(self) -> np.ndarray:
        return np.asarray(self.pull)[np.asarray(self.pull) > 0]

    def has_usual_targets(self) -> bool:
        return bool(np.max(self.pull) < _USERS_PULL / 2) and are_usual(np.asarray(self.targets))

    def aiming_at(self, targets: np.ndarray) -> Self:
        """With the user's own targets in place of any others."""
        padding = (0, -len(targets) % _TARGETS)
        pull = np.full(len(targets), _USERS_PULL * min(_TARGETS / len(targets), 1.0) ** 0.5)
        targets, pull = np.pad(targets, (padding, (0, 0)), "edge"), np.pad(pull, padding)
        known = self.nonlinearity if np.array_equal(targets, self.targets) else np.zeros(len(pull))
        return dataclasses.replace(self, targets=targets, pull=pull, nonlinearity=known)

    def giving_way_to(self, trades: Sequence[Any]) -> Self:
        if not self.has_usual_targets():
            return self
        rows, usual = np.asarray(self.targets), np.where(self.pull < 1, self.pull / _GIVES_WAY, self.pull)
        pull, expiry = usual.copy(), rows[:, :1]
        for trade in (trade for trade in trades if getattr(trade, "less_tenor", None)):
            fixings = np.array([period.set_at for period in trade.periods()])
            near = ((fixings < _NEAR * expiry) & (expiry < _NEAR * fixings)).any(axis=1)
            near &= np.isclose(rows[:, 1:3], sorted([trade.cms_tenor, trade.less_tenor])).all(axis=1)
            pull[near] = _GIVES_WAY * usual[near]
        return dataclasses.replace(self, pull=pull)

    def alternative(self, number: int, reshape: bool) -> Self:
        """The second of every four has one more block. Every new shape costs a compilation."""
        sizes, targets = self.sizes, np.array(self.targets)
        targets[:, 3] = np.maximum(
            1 - (1 - targets[:, 3]) * _DECORRELATIONS[number % len(_DECORRELATIONS)], -1.0
        )
        if reshape and number % 4 == 1:
            sizes = (*sizes, 1) if len(sizes) < MAX_BLOCKS else sizes[:-1]
        return dataclasses.replace(self, sizes=sizes, targets=targets)

    def options(self) -> dict[str, Any]:
        return {"model": self.family, "driver": "wishart", "blocks": "+".join(map(str, self.sizes))}

    def title(self) -> str:
        return f"the cube model (blocks {self.options()['blocks']})"

    def reaching(self, horizon: float, curve: jl.Curve) -> Self:
        return dataclasses.replace(self, horizon=np.asarray(float(horizon)))

    def shares_units(self, other: Parameterisation) -> bool:
        return isinstance(other, Cube) and other.level == self.level

    @classmethod
    def from_json(cls, sizes: Any, family: str = "cube", **numbers: Any) -> "Cube":
        if not (1 <= len(sizes) <= MAX_BLOCKS and all(size in range(1, MAX_SIZE + 1) for size in sizes)):
            raise ValueError(f"no cube model has the blocks {sizes!r}")
        arrays: dict[str, Any] = {name: np.asarray(x, dtype=np.float64) for name, x in numbers.items()}
        cube = cls(sizes=tuple(map(int, sizes)), **arrays)
        shapes = cube.targets.shape, cube.nonlinearity.shape, cube.smoothing.shape
        if shapes != ((len(cube.pull), 4), cube.pull.shape, (2,)):
            raise ValueError("the prior's targets and weights do not match")
        return cube

    @classmethod
    def usual(cls, sizes: tuple[int, ...], horizon: float, level: float, flat_start: bool) -> "Cube":
        """The knots are the same for every market, so that what is quoted never changes the model's form."""
        return cls.from_json(
            sizes,
            horizon=horizon,
            level=level,
            Q_knots=_Q_KNOTS,
            G_knots=_G_KNOTS,
            targets=USUAL_TARGETS,
            pull=_USUAL_PULL,
            nonlinearity=np.zeros(len(_USUAL_PULL)),
            smoothing=(_UNQUOTED_SLOPE if flat_start else _QUOTED_SLOPE, _CURVATURE),
        )

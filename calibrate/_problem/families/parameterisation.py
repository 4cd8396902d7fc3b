"""A family of models as a function of one flat vector of unknowns."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import driftless

from ..misfit import Misfit, StudentT
from .blocks import Block, Unknowns

# The quotes' errors are far from independent, so they count as this many observations against the prior.
OBSERVATIONS = 400.0


class Slopes(NamedTuple):
    """The Jacobian of the model's parameters in the unknowns; the prior's penalties, and theirs."""

    parameters: Float[Array, "parameters n"]
    penalties: Float[Array, " penalties"]
    by_penalty: Float[Array, "penalties n"]


class Parameterisation(eqx.Module):
    """A list of named blocks, and how their values make a model. Every vector gives valid parameters.

    Fields that decide the shape of a program are static. The others are arrays, so they compile nothing.
    """

    family: eqx.AbstractVar[str]
    # The last date that the model prices.
    horizon: eqx.AbstractVar[Any]
    # Other names by which `freeze` knows some blocks.
    aliases: ClassVar[dict[str, tuple[str, ...]]] = {}

    @abc.abstractmethod
    def blocks(self) -> dict[str, Block]: ...

    @abc.abstractmethod
    def assemble(self, values: dict[str, Array], curve: jl.Curve, fine: bool) -> jl.LiborModel:
        """The model with these values of its blocks. `fine` asks for a finer rule in its own integrals."""

    @abc.abstractmethod
    def values(self, model: jl.LiborModel) -> dict[str, Array]:
        """The inverse of `assemble`, as nearly as the blocks can follow a model of this family."""

    @abc.abstractmethod
    def named(self, model: Any) -> dict[str, Any]:
        """The parameters of a model of this family."""

    @abc.abstractmethod
    def penalties(self, model: jl.LiborModel) -> Float[Array, " penalties"]:
        """Residuals whose half squares join the prior. A saved fit must stay their optimum, for its vega."""

    @abc.abstractmethod
    def options(self) -> dict[str, Any]:
        """The options of `fit` that ask for this kind of model."""

    @abc.abstractmethod
    def title(self) -> str: ...

    @abc.abstractmethod
    def reaching(self, horizon: float, curve: jl.Curve) -> Self:
        """The same unknowns, for a later fit up to `horizon` on another curve."""

    @property
    @abc.abstractmethod
    def is_dense(self) -> bool:
        """Whether `jl.price` takes these models to `DenseFourier`."""

    def to_json(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"family": self.family} | {name: np.asarray(value).tolist() for name, value in fields.items()}

    def misfit(self) -> Misfit:
        """How errors add up, unless the user has a loss of their own."""
        return StudentT()

    def correlation_targets(self) -> Float[np.ndarray, "targets 4"]:
        """Rows of an expiry, two tenors, and the correlation that the prior wants of those swap rates."""
        return np.zeros((0, 4))

    def correlation_pulls(self) -> Float[np.ndarray, " targets"]:
        """The first penalties are the misses of those targets, times these weights."""
        return np.zeros(0)

    def giving_way_to(self, trades: Sequence[Any]) -> Self:
        """With a prior that leaves to the market what the prices of these trades decide."""
        return self

    def alternative(self, number: int, reshape: bool) -> Self:
        """One of a series with other choices that the quotes hardly decide: if `reshape`, also of size."""
        return self

    def shares_units(self, other: "Parameterisation") -> bool:
        """Whether the same unknowns, if they have the same labels, mean the same parameters in both."""
        return True

    def slices(self) -> dict[str, slice]:
        """Where each block's unknowns are."""
        blocks = self.blocks()
        ends = np.cumsum([0, *(block.size for block in blocks.values())]).tolist()
        return dict(zip(blocks, map(slice, ends, ends[1:]), strict=True))

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks().values())

    def labels(self) -> list[str]:
        return [label for name, block in self.blocks().items() for label in block.labels(name)]

    def model(self, x: Unknowns, curve: jl.Curve, fine: bool = False) -> jl.LiborModel:
        x, where = jnp.asarray(x), self.slices()
        values = {name: block.value(x[where[name]]) for name, block in self.blocks().items()}
        return self.assemble(values, curve, fine)

    def slopes(self, x: Unknowns, curve: jl.Curve) -> Slopes:
        def results(x: Array) -> tuple:
            penalties = self.penalties(model := driftless(self.model(x, curve)))
            return (model.parameters(), penalties), penalties

        (parameters, by_penalty), penalties = jax.jacfwd(results, has_aux=True)(x)
        return Slopes(parameters, penalties, by_penalty)

    def unknowns(self, model: jl.LiborModel) -> Array:
        values = self.values(model)
        return jnp.concatenate([block.unknowns(values[name]) for name, block in self.blocks().items()])

    def anchor(self) -> np.ndarray:
        return np.concatenate([block.anchor() for block in self.blocks().values()])

    def precision(self) -> np.ndarray:
        """P in the penalty ½ (x - anchor)' P (x - anchor)."""
        P = np.zeros((self.size, self.size))
        for block, where in zip(self.blocks().values(), self.slices().values(), strict=True):
            P[where, where] = block.precision()
        return P / OBSERVATIONS

    def curvature(self, x: Array, gradient: Array) -> Float[Array, "n n"]:
        pairs = zip(self.blocks().values(), self.slices().values(), strict=True)
        return block_diag(*(block.curvature(x[where], gradient[where]) for block, where in pairs))

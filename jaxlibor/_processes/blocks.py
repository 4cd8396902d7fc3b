"""Several independent diffusions as one process.

The state is one row that holds every block's entries side by side, and so is each exposure to it. Then
tr[uΣ] is still the sum of the products of their entries, and the pricers need not know of the blocks.
Neighbouring blocks of one kind and size form a *stack*, which is traced once, on a last batch axis.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import Numbers, Valid, require_float64
from .._numerics.linalg import Matrices, Scalars, add
from .base import Law, Process, Projection, Rows, take
from .labels import Label
from .sampling.chain import Chain, State, Step

# Per stack: the number of blocks, and the shape of each.
Shapes = tuple[tuple[int, int, int], ...]


def _unpack(row: Matrices, shapes: Shapes) -> list[Matrices]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = jnp.split(row[..., 0, :], ends[:-1].tolist(), axis=-1)
    return [part.reshape(*row.shape[:-2], *shape) for part, shape in zip(parts, shapes, strict=True)]


def _pack(stacks: Sequence[Matrices]) -> Matrices:
    return jnp.concatenate([x.reshape(*x.shape[:-3], 1, math.prod(x.shape[-3:])) for x in stacks], axis=-1)


class BlockProjection(Projection):
    """A sum of independent variables: cumulant functions add, and the strip is the intersection."""

    parts: tuple[Projection, ...]

    def cgf(self, z: Array) -> Array:
        return add(part.cgf(z) for part in self.parts)

    def strip(self) -> tuple[Scalars, Scalars]:
        lower, upper = zip(*(part.strip() for part in self.parts), strict=True)
        return functools.reduce(jnp.maximum, lower), functools.reduce(jnp.minimum, upper)


class BlockLaw(Law):
    stacks: tuple[Law, ...]
    shapes: Shapes = eqx.field(static=True)

    def _each(self, method: str, *rows: Matrices) -> list[Any]:
        columns = zip(self.stacks, *(_unpack(row, self.shapes) for row in rows), strict=True)
        return [getattr(law, method)(*arguments) for law, *arguments in columns]

    def _total(self, method: str, u: Matrices) -> Scalars:
        return add(term for stack in self._each(method, u) for term in jnp.unstack(stack, axis=-1))

    def phi(self, u: Matrices) -> Scalars:
        return self._total("phi", u)

    def psi(self, u: Matrices) -> Matrices:
        return _pack(self._each("psi", u))

    def log_laplace(self, u: Matrices) -> Scalars:
        return self._total("log_laplace", u)

    def is_finite(self, u: Matrices) -> Array:
        return jnp.all(jnp.concatenate(self._each("is_finite", u), axis=-1), axis=-1)

    def mean(self, weight: Matrices) -> Matrices:
        return _pack(self._each("mean", weight))

    def covariance(self, weight: Matrices, direction: Matrices) -> Matrices:
        return _pack(self._each("covariance", weight, direction))

    def project(self, weight: Matrices, direction: Matrices) -> BlockProjection:
        return self.project_rows(weight, lambda batch: batch, direction)

    def project_rows(self, weight: Matrices, rows: Rows, direction: Matrices) -> BlockProjection:
        """The blocks are taken apart here, which leaves the nodes as the integral's innermost axis."""
        columns = zip(self.stacks, _unpack(weight, self.shapes), _unpack(direction, self.shapes), strict=True)
        stacks = [law.project_rows(own, rows, along) for law, own, along in columns]
        batch = (slice(None),) * (jax.tree.leaves(stacks[0])[0].ndim - 1)
        counts = (shape[0] for shape in self.shapes)
        return BlockProjection(
            tuple(take(stack, (*batch, k)) for stack, n in zip(stacks, counts, strict=True) for k in range(n))
        )

    def kernel_loadings(self, y: Matrices) -> Matrices:
        return _pack(self._each("kernel_loadings", y))

    def inverse(self) -> "BlockLaw":
        return BlockLaw(tuple(self._each("inverse")), self.shapes)


class BlockChain(Chain):
    """Each of `stacks` has its blocks on the first axis, as has what a state hides for it."""

    stacks: tuple[Chain, ...]
    shapes: Shapes = eqx.field(static=True)

    def _each(self, draw: Callable[[Chain, Array], Any], key: Array) -> list[Any]:
        rows = zip(self.stacks, jax.random.split(key, len(self.stacks)), self.shapes, strict=True)
        return [jax.vmap(draw)(chain, jax.random.split(key, shape[0])) for chain, key, shape in rows]

    @staticmethod
    def _joined(states: Sequence[State]) -> State:
        """The entries are joined ahead of the paths, where the samplers have them, so that none is moved."""
        stacks = (jnp.moveaxis(state.sigma, (-2, -1), (1, 2)) for state in states)
        entries = jnp.concatenate([x.reshape(1, -1, *x.shape[3:]) for x in stacks], axis=1)
        return State(jnp.moveaxis(entries, (0, 1), (-2, -1)), tuple(states))

    def start(self, key: Array, paths: int) -> State:
        return self._joined(self._each(lambda chain, key: chain.start(key, paths), key))

    def advance(self, key: Array, step: Step, state: State) -> tuple[State, Scalars]:
        return self.move(self.draw(key, len(state.sigma)), step, state)

    def draw(self, key: Array, paths: int) -> list[Any]:
        return self._each(lambda chain, key: chain.draw(key, paths), key)

    def needed(self, state: State) -> State:
        stacks = zip(self.stacks, state.hidden, strict=True)
        return State(jnp.zeros(()), tuple(jax.vmap(type(chain).needed)(chain, own) for chain, own in stacks))

    def move(self, drawn: list[Any], step: Step, state: State) -> tuple[State, Scalars]:
        move = jax.vmap(lambda chain, drawn, state: chain.move(drawn, step, state))
        states, weights = zip(*map(move, self.stacks, drawn, state.hidden), strict=True)
        return self._joined(states), jnp.prod(jnp.concatenate(weights), axis=0)


class Blocks(Process):
    """Independent `Wishart` or `VaryingWishart` processes, each with its own size and parameters.

    A 1×1 block may have any κ > 0, and so gives fatter tails than one large matrix can. The state, and any
    matrix that multiplies it, is a row of shape [1, n]: `pack` makes one from a matrix for each block, and
    `split` takes it apart.
    """

    blocks: tuple[Process, ...]
    pathwise: ClassVar[bool] = True
    is_wishart: ClassVar[bool] = True

    def __init__(self, blocks: Sequence[Process]):
        self.blocks = tuple(blocks) if isinstance(blocks, Sequence) else ()
        if not self.blocks:
            raise ValueError(f"Blocks takes a list of at least one process, got {blocks!r}")
        for number, block in enumerate(self.blocks, start=1):
            if not (isinstance(block, Process) and block.is_wishart and block.shape[0] == block.dim):
                raise ValueError(
                    f"block {number} must be a Wishart or VaryingWishart process, got {type(block).__name__}"
                )

    @property  # type: ignore[misc]
    def sigma0(self) -> Matrices:  # type: ignore[override]
        return self.pack([block.sigma0 for block in self.blocks])

    @property
    def shape(self) -> tuple[int, int]:
        return 1, sum(block.dim**2 for block in self.blocks)

    @property
    def dim(self) -> int:
        return sum(block.dim for block in self.blocks)

    def check(self) -> Valid:
        return functools.reduce(operator.and_, self._numbered(lambda block: block.check()))

    def _numbered(self, method: Callable[[Process], Any]) -> list[Any]:
        results = []
        for number, block in enumerate(self.blocks, start=1):
            try:
                results.append(method(block))
            except ValueError as error:
                raise ValueError(f"block {number}: {error}") from None
        return results

    def pack(self, matrices: Sequence[Numbers]) -> Matrices:
        require_float64()
        arrays, wanted = [jnp.asarray(x) * 1.0 for x in matrices], [block.shape for block in self.blocks]
        if [x.shape[-2:] for x in arrays] != wanted or len({x.shape[:-2] for x in arrays}) > 1:
            raise ValueError(
                f"the blocks need matrices of shapes {wanted} with the same leading axes, "
                f"got {[x.shape for x in arrays]}"
            )
        return _pack([x[..., None, :, :] for x in arrays])

    def split(self, packed: Matrices) -> list[Matrices]:
        ends = np.cumsum([block.dim**2 for block in self.blocks]).tolist()
        return [
            packed[..., 0, end - block.dim**2 : end].reshape(*packed.shape[:-2], *block.shape)
            for block, end in zip(self.blocks, ends, strict=True)
        ]

    def _stacks(self) -> tuple[list[Process], Shapes]:
        def kind(block: Process) -> Any:
            return jax.tree.structure(block), [leaf.shape for leaf in jax.tree.leaves(block)]

        runs = [list(run) for _, run in itertools.groupby(self.blocks, kind)]
        stacks = [jax.tree.map(lambda *leaves: jnp.stack(leaves), *run) for run in runs]
        return stacks, tuple((len(run), *run[0].shape) for run in runs)

    def _laws(self, law: Callable[[Process], Law], axis: int) -> BlockLaw:
        stacks, shapes = self._stacks()
        return BlockLaw(tuple(map(jax.vmap(law, out_axes=axis), stacks)), shapes)

    def law(self, t: Float[Array, "*batch"]) -> BlockLaw:
        return self._laws(lambda block: block.law(t), t.ndim)

    def transition(self, start: Float[Array, "*batch"], end: Float[Array, "*batch"]) -> BlockLaw:
        return self._laws(lambda block: block.transition(start, end), max(start.ndim, end.ndim))

    def steps(self, times: Float[Array, " steps"], law: BlockLaw) -> BlockLaw:
        steps = jax.vmap(lambda block, law: block.steps(times, law), in_axes=(0, 1), out_axes=1)
        return BlockLaw(tuple(map(steps, self._stacks()[0], law.stacks)), law.shapes)

    def chain(self, steps: BlockLaw, intervals: Float[Array, "steps *batch"], tilts: Matrices) -> BlockChain:
        (stacks, shapes), axis = self._stacks(), intervals.ndim
        chain = jax.vmap(lambda block, law, tilt: block.chain(law, intervals, tilt), in_axes=(0, axis, axis))
        return BlockChain(tuple(map(chain, stacks, steps.stacks, _unpack(tilts, shapes))), shapes)

    def later(self, t: Array) -> "Blocks":
        return Blocks([block.later(t) for block in self.blocks])

    def covariation(self, A: Matrices, B: Matrices, sigma: Matrices | None = None) -> Scalars:
        columns = (self.split(x) for x in (A, B, self.sigma0 if sigma is None else sigma))
        return add(block.covariation(*row) for block, *row in zip(self.blocks, *columns, strict=True))

    def long_run(self) -> Matrices:
        return self.pack(self._numbered(lambda block: block.long_run()))

    def unwind(self, t: Float[Array, "*batch"], G: Matrices) -> Matrices:
        stacks, shapes = self._stacks()
        unwind = jax.vmap(lambda block, G: block.unwind(t, G), in_axes=(0, -3), out_axes=-3)
        return _pack(list(map(unwind, stacks, _unpack(G, shapes))))

    def entry_names(self, name: str) -> list[str]:
        named = enumerate((block.entry_names(name) for block in self.blocks), start=1)
        return [f"block {number} {entry}" for number, entries in named for entry in entries]

    def labels(self) -> list[Label]:
        named = enumerate((block.labels() for block in self.blocks), start=1)
        return [label and (f"block {k} {label[0]}", label[1]) for k, labels in named for label in labels]

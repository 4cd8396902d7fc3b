"""Many problems at once: starts, other fits or markets. An accelerator solves them under `vmap`."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._problem.objective import Objective
from .._problem.solver import implicit
from .._problem.solver.descent import Descent
from .._problem.solver.implicit import Solution
from .descend import solve, varied

# New values for some of an objective's fields.
Changes = dict[str, Any]

# An accelerator solves this many problems at once, which bounds its memory.
_PER_DEVICE = 32


def capacity() -> int:
    """How many problems are best solved together. A CPU is faster at one at a time."""
    return 1 if jax.default_backend() == "cpu" else _PER_DEVICE * jax.local_device_count()


# CUDA has refused to build a graph of a large batch's kernels, so they are launched one by one.
@jax.jit(compiler_options={"xla_gpu_enable_command_buffer": ""})
def _solve_chunk(objective: Objective, descent: Descent, max_steps: int, changes: Changes) -> Solution:
    return jax.vmap(lambda one: implicit.solve(varied(objective, one), descent, max_steps))(changes)


def _in_chunks(
    objective: Objective, descent: Descent, max_steps: int, changes: Sequence[Changes]
) -> Iterator[Solution]:
    """The chunks are of one size, and the devices share each."""
    devices = jax.local_devices()
    size = len(devices) * min(_PER_DEVICE, 2 ** (-(-len(changes) // len(devices)) - 1).bit_length())
    spread = NamedSharding(Mesh(np.array(devices), "problems"), PartitionSpec("problems"))
    for first in range(0, len(changes), size):
        chunk = [changes[min(index, len(changes) - 1)] for index in range(first, first + size)]
        stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *chunk), spread)
        solved = jax.device_get(_solve_chunk(objective, descent, max_steps, stacked))
        yield from list(map(Solution, *solved))[: len(changes) - first]


def solve_each(
    objective: Objective, descent: Descent, max_steps: int, changes: Sequence[Changes]
) -> Iterator[tuple[int, Solution]]:
    """The index of each set of changes, and its solution. Those of one shape come together."""
    by_shape: dict[Hashable, list[int]] = {}
    for index, change in enumerate(changes):
        leaves, structure = jax.tree.flatten(change)
        by_shape.setdefault((structure, *map(np.shape, leaves)), []).append(index)
    for rows in by_shape.values():
        alike = [changes[row] for row in rows]
        if min(capacity(), len(rows)) > 1:
            yield from zip(rows, _in_chunks(objective, descent, max_steps, alike), strict=True)
        else:
            yield from ((row, solve(varied(objective, changes[row]), descent, max_steps)) for row in rows)

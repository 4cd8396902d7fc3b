"""The chain that samples each process."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics.linalg import Matrices, Scalars
from .._processes.base import Law, Process
from .._processes.jump import JumpProcess
from .._processes.sampling.chain import Chain, State, WishartChain
from .._processes.sampling.jumps import MAX_JUMPS, JumpChain
from .._processes.wishart import Wishart


def chain(
    process: Process, steps: Law | None, intervals: Float[Array, "steps *batch"], tilts: Matrices
) -> Chain:
    """`steps` is `process.law(intervals)`. It may be None if the tilts are zero."""
    if isinstance(process, Wishart):
        return WishartChain(process, process.law(intervals) if steps is None else steps, intervals, tilts)
    if isinstance(process, JumpProcess):
        return JumpChain(process, steps, intervals, tilts)
    raise ValueError(f"there is no sampler for {type(process).__name__}")


def walk(chain: Chain, key: Array, steps: int, paths: int) -> tuple[Matrices, Scalars]:
    """Σ after each step, and that step's weight, with the steps on the first axis and the paths next."""
    keys = jax.random.split(key, steps + 1)

    def advance(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Matrices, Scalars]]:
        state, weight = chain.advance(*row, state)
        return state, (state.sigma, weight)

    return jax.lax.scan(advance, chain.start(keys[0], paths), (keys[1:], jnp.arange(steps)))[1]


def explain(process: Process, longest: Float[Array, ""] | float) -> None:
    """Raise if a step of this length, on the process's own clock, may hold too many jumps to simulate."""
    if (
        isinstance(process, JumpProcess)
        and (mean := float(np.asarray(process.intensity * longest))) > MAX_JUMPS / 2
    ):
        raise ValueError(
            f"the process jumps {mean:.0f} times on average between two dates, "
            f"and simulation stops at {MAX_JUMPS}"
        )

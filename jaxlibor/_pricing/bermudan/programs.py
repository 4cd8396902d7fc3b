"""One right's simulation as a few small programs, which are called from Python with concrete arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._checks import is_traced
from ..._model.model import LiborModel
from ..._numerics.elementary import runs_long
from ..._simulation.average import PATHS, Plan, as_key
from .estimate import CHUNK, TRAINING_CHUNK, chunk_key
from .paths import Contract, Draws, contract
from .right import Right
from .strategy import Sensitive, Strategy, gradient, moments, sensitive, train

Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]

# As `MonteCarlo()` has it. A chunk is as large as the training set, so one program draws both.
_PLAN = Plan(PATHS, limit=CHUNK)


class Simulation(NamedTuple):
    """A right's price, before `bounded_right`, is `mean` + `weights` @ the prices of its dates' Europeans."""

    mean: float
    stderr: float
    exercised: float
    weights: Float[Any, " dates"]
    gradient: LiborModel | None


@jax.jit
def _contract(model: LiborModel, right: Right) -> tuple[Sensitive, Contract]:
    own = contract(model, right.schedule, right.amounts(model.curve))
    return sensitive(own), own


def _zeros(model: LiborModel, right: Right) -> Sensitive:
    return jax.tree.map(jnp.zeros_like, _contract(model, right)[0])


def _tables(
    model: LiborModel, right: Right, cotangent: Sensitive, wanted: Array
) -> tuple[Contract, LiborModel]:
    """The contract, and if `wanted` a gradient in it taken back to the model, which would need it again."""
    _, back, own = jax.vjp(lambda model: _contract(model, right), model, has_aux=True)
    return own, jax.lax.cond(wanted, lambda: back(cotangent)[0], lambda: jax.tree.map(jnp.zeros_like, model))


def _draw(own: Contract, chunk: Array) -> Draws:
    return Draws.of(own, chunk_key(as_key(None, "simulate_right"), chunk), CHUNK, own.length)


@runs_long
def _forward(own: Contract, strategy: Strategy, draws: Draws) -> tuple[Array, None]:
    return moments(own, strategy, draws)[0], None


def _backward(own: Contract, strategy: Strategy, draws: Draws) -> tuple[Array, Sensitive]:
    found, tape = moments(own, strategy, draws)
    return found, gradient(own, strategy, draws, tape)


@functools.lru_cache(2)
def _kept(shapes: Any) -> list[Draws]:
    return []


def _draws(own: Contract, length: int, compiled: Compiler) -> list[Draws]:
    """The training's, then each chunk's. Those of the longest trade so far serve any model of this shape."""
    leaves, structure = jax.tree.flatten(own.chain)
    kept = _kept((structure, *(leaf.shape for leaf in leaves)))
    # Another thread may replace them. Zeros from a dry run have no dates, so they are never used again.
    if not (draws := kept.copy()) or int(draws[0].count) < length:
        draws = [compiled(_draw)(own, np.uint32(chunk)) for chunk in (TRAINING_CHUNK, *range(_PLAN.chunks))]
        kept[:] = draws
    return draws


def simulate_right(
    model: LiborModel, right: Right, differentiate: bool, compiled: Compiler = jax.jit
) -> Simulation:
    """What `price` simulates by default, and if asked the gradient of `mean` in the model, or else None.

    Every program is called as `compiled(function)(...)`, with only NumPy between them unless it is traced.
    An invalid model, or a date past its horizon, gives NaN.
    """
    length, follow = int(right.schedule.length), compiled(_backward if differentiate else _forward)
    own, _ = compiled(_tables)(model, right, compiled(_zeros)(model, right), np.False_)
    if is_traced(own):
        strategy = train(own, _draw(own, jnp.uint32(TRAINING_CHUNK)))
        numbers = np.arange(_PLAN.chunks, dtype=np.uint32)
        results = jax.lax.map(lambda chunk: follow(own, strategy, _draw(own, chunk)), numbers)
    else:
        training, *chunks = _draws(own, length, compiled)
        strategy = compiled(train)(own, training)
        results = jax.tree.map(lambda *parts: np.stack(parts), *(follow(own, strategy, x) for x in chunks))
    (mean, square, share), by_own = jax.tree.map(lambda parts: parts.mean(axis=0), results)
    by_model = compiled(_tables)(model, right, by_own, np.True_)[1] if differentiate else None
    stderr = ((square - mean**2).clip(min=0.0) / (_PLAN.paths - 1)) ** 0.5
    beta = strategy.beta if is_traced(own) else np.asarray(strategy.beta)
    return Simulation(mean, stderr, share * _PLAN.paths, beta[:length, 0], by_model)

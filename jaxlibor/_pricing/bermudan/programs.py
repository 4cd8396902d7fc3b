"""One right's simulation as a few small programs, which are called from Python with concrete arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..._checks import poison
from ..._model.model import LiborModel
from ..._processes.base import take
from ..._simulation.average import Plan, standard_error
from ..rows import loop, reversible_loop
from .estimate import _moments, strategies
from .paths import Contract, contract
from .right import Right
from .strategy import Strategy

_PLAN = Plan(32_768)


class Simulation(NamedTuple):
    """A right's price, before `bounded_right`, is `mean` + `weights` @ the prices of its dates' Europeans."""

    mean: Float[Array, ""]
    stderr: Float[Array, ""]
    exercised: Float[Array, ""]
    weights: Float[Array, " dates"]
    gradient: LiborModel | None


def _contract(model: LiborModel, right: Right) -> Contract:
    shared, valid = right.shared(model)
    own = contract(shared, right.schedule)
    return own._replace(amounts=poison(own.amounts, valid))


def _train(own: Contract) -> Strategy:
    return take(strategies(take(own, None), jax.random.key(0), _PLAN), 0)


def _mean(moments: Callable[..., Any], run: Any, own: Contract, strategy: Strategy) -> Any:
    def chunk(_: None, key: Array) -> Any:
        draws = own.draws(key, _PLAN.size, own.length)
        return moments(*eqx.partition(own, eqx.is_inexact_array), strategy, draws, _PLAN.size, run)

    return _PLAN.mean(chunk, None, jax.random.fold_in(jax.random.key(0), 1))


def _forward(own: Contract, strategy: Strategy) -> tuple[Array, Array, Array]:
    mean, (square, exercised) = _mean(_moments, loop, own, strategy)
    return mean, standard_error(square - mean**2, _PLAN.paths), exercised * _PLAN.paths


def _backward(own: Contract, strategy: Strategy) -> Contract:
    return _mean(jax.grad(_moments, has_aux=True), reversible_loop, own, strategy)[0]


def _pull_back(model: LiborModel, right: Right, cotangent: Contract) -> LiborModel:
    numbers = functools.partial(eqx.filter, filter_spec=eqx.is_inexact_array)
    return jax.vjp(lambda model: numbers(_contract(model, right)), model)[1](cotangent)[0]


def simulate_right(
    model: LiborModel, right: Right, differentiate: bool, compiled: Callable[[Any], Any] = jax.jit
) -> Simulation:
    """What `price` simulates by default, and if asked the gradient of `mean` in the model."""
    own = compiled(_contract)(model, right)
    strategy = compiled(_train)(own)
    mean, stderr, exercised = compiled(_forward)(own, strategy)
    gradient = (
        compiled(_pull_back)(model, right, compiled(_backward)(own, strategy)) if differentiate else None
    )
    weights: Any = np.asarray(strategy.beta)[: int(right.schedule.length), 0]
    return Simulation(mean, stderr, exercised, weights, gradient)

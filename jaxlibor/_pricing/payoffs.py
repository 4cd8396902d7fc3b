"""The trades that are functions of simulated paths."""

from collections.abc import Sequence
from typing import Any

import jax
from jaxtyping import Array

from .._instruments.trade import PathClaim
from .._model.model import LiborModel
from .._simulation.paths import price_payoff
from .rows import once, with_partials


def payoff_price(
    model: LiborModel, number: int, claim: PathClaim, key: Array, paths: int, devices: Sequence[Any]
) -> tuple[Array, Array]:
    """The price of trade `number` and its standard error."""

    def estimate(model: LiborModel, key: Array) -> tuple[Array, Array]:
        price, stderr = price_payoff(
            model, claim.times, claim.function, key=key, paths=paths, continuous=True, devices=devices or None
        )
        if price.shape:
            raise ValueError(
                f"trade {number}: its function must give one number a path, not the shape {price.shape}"
            )
        return price, stderr

    def evaluate(
        model: LiborModel, key: Array, differentiate: bool
    ) -> tuple[Array, Array, LiborModel | None]:
        if not differentiate:
            return *estimate(model, key), None
        results, gradient = jax.value_and_grad(estimate, has_aux=True)(model, key)
        return *results, gradient

    if claim.continuous:
        return with_partials(evaluate, model, key, simulated=True)
    price, stderr = estimate(jax.lax.stop_gradient(model), key)
    return price * once(model), stderr

"""The model's prices as stages in its parameters and its curve, each with a Jacobian of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import (
    Options,
    Right,
    first_order,
    is_traced,
    namespace,
    option_slopes,
    price_jacobian,
    price_options,
    simulate_right,
)

from .._runtime import compiled, with_jacobians
from .state import grown

# A table of rights has room for so many, and each for at least so many dates.
RIGHTS, DATES = 16, 32


class Model(NamedTuple):
    """A model's numbers apart from its `form`, which is the same model at any concrete numbers."""

    form: jl.LiborModel
    parameters: Float[Any, " parameters"]
    factors: Float[Any, " factors"]

    @staticmethod
    def of(model: jl.LiborModel) -> "Model":
        return Model(jax.tree.map(np.asarray, model), model.parameters(), model.curve.factors())

    def at(self, parameters: Any, factors: Any) -> jl.LiborModel:
        return self.form.with_parameters(parameters).on(self.form.curve.with_factors(factors))


def options(model: Model, book: jl.Book, method: jl.Fourier, size: int, wait: Any = 0.0) -> Options:
    """The first `size` of a book's options, once they are `wait` years older."""

    def evaluate(differentiate: bool, parameters: Any, factors: Any, wait: Any) -> tuple[Any, Any]:
        older = book.aged(wait) if is_traced(wait) or wait else book
        inputs = model.at(parameters, factors), older, method, compiled
        if not differentiate:
            return [grown(column[:size], size) for column in price_options(*inputs)], None
        values, (by_parameter, by_factor) = jax.tree.map(
            lambda rows: grown(rows[:size], size), option_slopes(*inputs, curve=True)
        )
        return values, [(J, own, None) for J, own in zip((by_parameter, None, None), by_factor, strict=True)]

    return Options(*with_jacobians(evaluate, model.parameters, model.factors, wait))


class Simulated(NamedTuple):
    """For each right, as from `simulate_right`. Only the mean has a derivative."""

    mean: Float[Any, " rights"]
    stderr: Float[Any, " rights"]
    exercised: Float[Any, " rights"]
    weights: Float[Any, "rights dates"]


class Rights:
    """Rights of early exercise. The last gradients are kept, since several measures start from one state."""

    def __init__(self, rights: Sequence[Right], dates: int):
        self._rights, self._dates = rights, dates
        self._kept: tuple[np.ndarray, Any] = np.zeros(0), None

    def __call__(self, model: Model, wait: Any) -> Simulated:
        def evaluate(differentiate: bool, *numbers: Any) -> tuple[Any, Any]:
            if is_traced(numbers):
                return self._simulate(model.at(*map(first_order, numbers[:2])), numbers[2], differentiate)
            (kept, found), key = self._kept, np.hstack(numbers)
            if kept.shape != key.shape or not np.allclose(key, kept, rtol=1e-11, atol=1e-14):
                found = self._simulate(model.at(*numbers[:2]), numbers[2], differentiate)
                if differentiate and found[0].mean.any():  # A rehearsal's zeros are not worth keeping.
                    self._kept = key, found
            return found

        return Simulated(*with_jacobians(evaluate, model.parameters, model.factors, wait))

    def _simulate(self, model: jl.LiborModel, wait: Any, differentiate: bool) -> tuple[Simulated, Any]:
        found = [simulate_right(model, right.aged(wait), differentiate, compiled) for right in self._rights]

        def table(rows: Any) -> Any:
            return grown(namespace(*rows).stack(rows), RIGHTS)

        rows = [(one.mean, one.stderr, one.exercised, grown(one.weights, self._dates)) for one in found]
        values = Simulated(*map(table, zip(*rows, strict=True)))
        if not differentiate:
            return values, None
        slopes: list[Any] = [one.gradient for one in found]
        of_mean = table([x.parameters() for x in slopes]), table([x.curve.factors() for x in slopes]), None
        return values, [of_mean, *[(None,) * 3] * 3]


def _prices(model: jl.LiborModel, book: jl.Book, method: jl.Fourier) -> tuple[Array, Array]:
    return jl.value(model, book, method=None if book.is_simulated else method)[:2]


def _price_slopes(model: jl.LiborModel, book: jl.Book, method: jl.Fourier) -> tuple[Array, ...]:
    parameters, factors = model.parameters(), model.curve.factors()

    def build(x: Array) -> jl.LiborModel:
        return model.with_parameters(x[: len(parameters)]).on(model.curve.with_factors(x[len(parameters) :]))

    price, stderr, jacobian = price_jacobian(build, jnp.append(parameters, factors), book, method)
    return price, stderr, *jnp.split(jacobian, [len(parameters)], axis=1)


def whole(model: Model, book: jl.Book, nodes: int, wait: Any) -> Sequence[Any]:
    """Prices and standard errors by one program, for what is no sum of options: CMS coupons and payoffs."""
    if book.payoffs is not None and is_traced(wait):
        raise ValueError(
            "a Payoff's dates cannot be traced: keep `days` a plain number, outside jit and vmap"
        )

    def evaluate(differentiate: bool, parameters: Any, factors: Any, wait: Any) -> tuple[Any, Any]:
        inputs = model.at(parameters, factors), book.aged(wait).padded(), jl.Fourier(nodes=nodes)
        if not differentiate:
            return compiled(_prices)(*inputs), None
        price, stderr, *slopes = compiled(_price_slopes)(*inputs)
        return (price, stderr), [(*slopes, None), (None,) * 3]

    return with_jacobians(evaluate, model.parameters, model.factors, wait)

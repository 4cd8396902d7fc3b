"""Derivatives of prices in the model's parameters and the curve's inputs."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import price_jacobian

from .._labels import years
from .._market import CurveSource
from .._problem.objective import BP
from .._program import Program
from .prices import Books, on_curve

DAY = 1 / 365
# Gamma is a central difference of exact deltas. A simulated delta needs a wide one to cross its noise.
_GAMMA_BUMP, _SIMULATED_GAMMA_BUMP = 0.25 * BP, 10 * BP


def factors(curve: jl.Curve) -> Array:
    """The numbers of a curve that prices depend on, as one vector."""
    return (
        curve.discounts if curve.projection is None else jnp.concatenate([curve.discounts, curve.projection])
    )


def with_factors(curve: jl.Curve, vector: Array) -> jl.Curve:
    return jl.Curve(curve.times, *vector.reshape(-1, len(curve.times)))


def _parameters(model: jl.LiborModel) -> tuple[Any, ...]:
    return model.process, model.loadings, model.clock


def parameter_vector(model: jl.LiborModel) -> Array:
    return ravel_pytree(_parameters(model))[0]


def parameter_buckets(model: jl.LiborModel) -> dict[str, list[int]]:
    """Where each parameter is in `parameter_vector`. The two halves of a symmetric matrix move together."""
    buckets: dict[str, list[int]] = {}
    position = 0
    for path, leaf in jax.tree.leaves_with_path(_parameters(model)):
        name = path[-1].name
        for index in np.ndindex(leaf.shape):
            entry = [str(k + 1) for k in index[-2:]] if leaf.ndim > 1 else []
            label = name + "".join(entry if name in ("M", "Q") else sorted(entry)).join(
                "[]" if entry else ["", ""]
            )
            if name in ("G", "speeds"):
                knots = np.asarray(_parameters(model)[path[0].idx].knots)
                label = f"{'clock' if name == 'speeds' else label} {years(knots[index[0]])}"
            if name != "knots":
                buckets.setdefault(label, []).append(position)
            position += 1
    return buckets


@Program
def _jacobian(model: jl.LiborModel, book: jl.Book, method: jl.Fourier) -> tuple[Array, Array]:
    """Of each trade's price in `parameter_vector` and in the curve's `factors`."""
    parameters, unravel = ravel_pytree(_parameters(model))
    x, count = jnp.concatenate([parameters, factors(model.curve)]), len(parameters)

    def build(x: Array) -> jl.LiborModel:
        process, loadings, clock = unravel(x[:count])
        return jl.LiborModel(
            process, with_factors(model.curve, x[count:]), model.horizon, loadings=loadings, clock=clock
        )

    _, _, jacobian = price_jacobian(build, x, book, method)
    return jacobian[:, :count], jacobian[:, count:]


@partial(jax.jit, static_argnames="source")
def shifted_curve(source: CurveSource, shift: float) -> tuple[jl.Curve, Float[Array, "factors inputs"]]:
    """The curve with every input moved by `shift`, and the Jacobian of its `factors` in those inputs."""

    def build(rates: Array) -> tuple[Array, jl.Curve]:
        curve = source.build(rates)
        return factors(curve), curve

    jacobian, curve = jax.jacfwd(build, has_aux=True)(source.rates + shift)
    return curve, jacobian


class Greeks(NamedTuple):
    """One row for each trade. `delta` is per bp of each input, `gamma` per bp² of all of them together."""

    parameters: np.ndarray
    delta: np.ndarray
    gamma: np.ndarray


def greeks(model: jl.LiborModel, source: CurveSource, books: Books, method: jl.Fourier) -> Greeks:
    def at(shift: float, book: jl.Book) -> tuple[np.ndarray, np.ndarray] | None:
        curve, by_input = shifted_curve(source, shift)
        by_parameter, by_factor = map(
            np.asarray, _jacobian(eqx.tree_at(lambda m: m.curve, model, curve), book, method)
        )
        delta = by_factor @ np.asarray(by_input) * BP
        return (by_parameter, delta) if np.isfinite(by_factor).all() else None

    results = []
    for _, book in books.parts:
        bump = _SIMULATED_GAMMA_BUMP if book.is_simulated else _GAMMA_BUMP
        down, base, up = (at(shift, book) for shift in (-bump, 0.0, bump))
        if base is None or up is None:
            raise ArithmeticError("the model's prices have no finite derivative on this curve")
        # Positive-rate models may have no room below today's curve.
        gamma = (up[1] - (down or base)[1]).sum(axis=1) * BP / (bump * (2 if down else 1))
        results.append((*base, gamma))
    order = np.argsort(np.concatenate([rows for rows, _ in books.parts]))
    return Greeks(
        *((np.concatenate(parts)[order].T * books.notional).T for parts in zip(*results, strict=True))
    )


def cross_gamma(
    model: jl.LiborModel, source: CurveSource, book: jl.Book, notional: np.ndarray, method: jl.Fourier
) -> np.ndarray:
    """The Hessian of a book of Europeans in the curve's inputs, per bp²."""

    @jax.jit
    def column(model: jl.LiborModel, book: jl.Book, direction: Array) -> Array:
        def value(rates: Array) -> Array:
            return notional @ jl.price(on_curve(model, source.build(rates)), book, method=method)

        return jax.jvp(jax.grad(value), (source.rates,), (direction,))[1]

    hessian = np.array(list(map(partial(column, model, book), np.eye(len(source.rates)))))
    return (hessian + hessian.T) / 2 * BP**2


class _LateClock(eqx.Module):
    """A clock that starts after `wait`."""

    clock: jl.Clock
    wait: Array

    @property
    def knots(self) -> Array:
        return self.clock.knots

    def check(self) -> Any:
        return self.clock.check()

    def __call__(self, t: Array) -> Array:
        return jnp.maximum(self.clock(t) - self.clock(self.wait), 0.0)


def after(model: jl.LiborModel, wait: float) -> jl.LiborModel:
    """The model once `wait` has passed with the state and every forward rate unchanged, in today's money."""
    clock = _LateClock(model.clock or jl.Clock([0.0], [1.0]), jax.device_put(np.float64(wait)))
    return eqx.tree_at(lambda m: m.clock, model, clock, is_leaf=lambda leaf: leaf is None)


def theta(model: jl.LiborModel, books: Books, method: jl.Fourier, today: np.ndarray) -> np.ndarray:
    """Tomorrow's value, in tomorrow's money, less today's."""
    times, discounts = np.asarray(model.curve.times), np.asarray(model.curve.discounts)
    overnight = np.exp(
        np.interp(DAY, np.append(0.0, times[times > 0]), np.append(0.0, np.log(discounts[times > 0])))
    )
    return books.prices(after(model, DAY), method) / overnight - today

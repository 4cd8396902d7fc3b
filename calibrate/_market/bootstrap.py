"""A curve as a differentiable function of the rates that it is built from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl

from .._errors import InputError
from .._labels import years
from .interpolation import EXTRAPOLATIONS, INTERPOLATIONS, Interpolation

CURVES = ("discount", "projection")
_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-12, 0.5


class CurveInput(NamedTuple):
    """One pillar of the discount or the projection curve, and the number that fixes it.

    `value` is a factor, a continuously compounded zero rate, or a par rate: that at which the `fixed`
    coupons (payment, accrual) are worth the `floating` ones (start, end, payment).
    """

    label: str
    curve: str
    kind: str
    time: float
    value: float
    fixed: tuple[tuple[float, ...], ...] = ()
    floating: tuple[tuple[float, ...], ...] = ()


class _ParRates:
    """Par rates as a function of the log factors at all pillars, in NumPy or in JAX."""

    def __init__(self, inputs: tuple[CurveInput, ...], curves: list[Interpolation]):
        self.index = np.flatnonzero([item.kind == "par" for item in inputs])
        par = [item for item in inputs if item.kind == "par"]
        # Each leg is padded to the longest with coupons of no length, which are worth nothing.
        fixed, floating = (
            np.array([leg + ((0.0,) * size,) * (max(map(len, legs)) - len(leg)) for leg in legs])
            for legs, size in (([item.fixed for item in par], 2), ([item.floating for item in par], 3))
        )
        self._curves, self._accrual = curves, fixed[..., 1]
        self._dates = np.union1d(fixed[..., 0], floating)
        self._fixed_paid = np.searchsorted(self._dates, fixed[..., 0])
        self._start, self._end, self._paid = np.moveaxis(np.searchsorted(self._dates, floating), -1, 0)
        self._index_curve = np.array([[CURVES.index(item.curve)] for item in par])

    def __call__(self, logs: Any, xp: Any) -> Any:
        factors = xp.exp(xp.stack([curve(logs, self._dates, xp) for curve in self._curves]))
        growth = factors[self._index_curve, self._start] / factors[self._index_curve, self._end]
        annuity = (self._accrual * factors[0, self._fixed_paid]).sum(-1)
        return ((growth - 1) * factors[0, self._paid]).sum(-1) / annuity


def _newton(error: Callable, guess: Any, jacobian: Callable, xp: Any, while_loop: Callable) -> Any:
    """The root of `error`, with NaN from the first equation that it fails to meet."""

    def improve(state: tuple) -> tuple:
        logs, _, count = state
        step = xp.linalg.solve(jacobian(error)(logs), error(logs))
        return logs - xp.clip(xp.nan_to_num(step), -_LONGEST_STEP, _LONGEST_STEP), abs(step).max(), count + 1

    def is_moving(state: tuple) -> Any:
        _, size, count = state
        return (size > _TOLERANCE) & (count < _STEPS)

    logs, _, _ = while_loop(is_moving, improve, (guess, 1.0, 0))
    return xp.where(xp.cumsum(~(abs(error(logs)) < 1e-10)) > 0, xp.nan, logs)


def _host_loop(condition: Callable, body: Callable, state: Any) -> Any:
    while condition(state):
        try:
            state = body(state)
        except np.linalg.LinAlgError:  # Where JAX would give NaN.
            break
    return state


def _host_jacobian(function: Callable) -> Callable:
    """By complex steps, which are exact to rounding."""
    return lambda x: np.stack([function(x + 1e-30j * step).imag for step in np.eye(len(x))], axis=1) / 1e-30


@dataclass(frozen=True)
class CurveSource:
    """The inputs of today's curves: discount pillars in order of time, then projection pillars.

    `files` has the settings that each curve file was read with, which a later curve inherits.
    """

    inputs: tuple[CurveInput, ...]
    warnings: tuple[str, ...] = ()
    interpolation: str = INTERPOLATIONS[0]
    extrapolation: str = EXTRAPOLATIONS[0]
    files: tuple[Mapping[str, Any], ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, curve: jl.Curve) -> "CurveSource":
        """A bare curve, each of whose factors is an input."""
        times = np.asarray(curve.times).tolist()
        names = [years(time) for time in times]
        names = names if len(set(names)) == len(names) else [f"{time:.10g}Y" for time in times]
        return cls(
            tuple(
                CurveInput(f"{role} {name}", role, "factor", time, factor)
                for role, factors in zip(CURVES, (curve.discounts, curve.projection), strict=True)
                if factors is not None
                for name, time, factor in zip(names, times, np.asarray(factors).tolist(), strict=True)
                if time > 0
            )
        )

    @property
    def labels(self) -> list[str]:
        return [item.label for item in self.inputs]

    @property
    def times(self) -> np.ndarray:
        return np.array([item.time for item in self.inputs])

    @property
    def rates(self) -> np.ndarray:
        """Each input as a rate: a factor as its continuously compounded zero rate."""
        return np.array([-np.log(i.value) / i.time if i.kind == "factor" else i.value for i in self.inputs])

    @cached_property
    def _curves(self) -> list[Interpolation]:
        names, times = np.array([item.curve for item in self.inputs]), self.times
        shape = self.interpolation == "smooth", self.extrapolation == "flat"
        owns = (np.flatnonzero(names == name) for name in CURVES)
        return [Interpolation.of(own, times[own], *shape) for own in owns if len(own)]

    @cached_property
    def _grid(self) -> np.ndarray:
        """The knots of both curves, as far as both go."""
        knots = np.unique(np.concatenate([curve.knots for curve in self._curves]))
        return knots[knots <= min(curve.knots[-1] for curve in self._curves)]

    @cached_property
    def _par(self) -> _ParRates | None:
        return _ParRates(self.inputs, self._curves) if any(i.kind == "par" for i in self.inputs) else None

    def _solve(self, rates: np.ndarray) -> np.ndarray:
        """The log factor at each pillar, on the host."""
        logs = -rates * self.times
        if (par := self._par) is not None:

            def error(unknown: np.ndarray) -> np.ndarray:
                trial = logs.astype(unknown.dtype)
                trial[par.index] = unknown
                return par(trial, np) - rates[par.index]

            with np.errstate(all="ignore"):
                logs[par.index] = _newton(error, logs[par.index], _host_jacobian, np, _host_loop)
        return logs

    def _on_grid(self, logs: Any, xp: Any) -> Any:
        """A row of log factors for each curve."""
        return xp.stack([curve(logs, self._grid, xp) for curve in self._curves])

    @cached_property
    def factors(self) -> np.ndarray:
        """The factor at each pillar; NaN from the first rate that no curve meets."""
        given = [item.kind == "factor" for item in self.inputs]
        return np.where(given, [item.value for item in self.inputs], np.exp(self._solve(self.rates)))

    @property
    def curve(self) -> jl.Curve:
        """Today's curve, with any factors of the file exactly as given. It compiles nothing."""
        rows, times = np.exp(self._on_grid(np.log(self.factors), np)), self.times
        for row, curve in zip(rows, self._curves, strict=True):
            own = curve.own[times[curve.own] <= self._grid[-1]]
            row[np.searchsorted(self._grid, times[own])] = self.factors[own]
        return jl.Curve(self._grid, *rows)

    def shifted(self, move: float | np.ndarray) -> tuple[jl.Curve, np.ndarray]:
        """The curve with `move` added to the rates, and the derivatives of its factors in them.

        The Jacobian has a row for each discount factor, then for each projection factor, and a column for
        each input. The curve's times are those of `curve`. It compiles nothing.
        """
        logs, times = self._solve(self.rates + np.broadcast_to(move, len(self.inputs))), self.times
        if not np.isfinite(logs).all():
            raise InputError(
                f"no curve meets {self.labels[np.isnan(logs).argmax()]} once the rates are moved"
            )
        factors = np.exp(self._on_grid(logs, np))
        by_log = factors.reshape(-1, 1) * _host_jacobian(lambda x: self._on_grid(x, np).ravel())(logs)
        if (par := self._par) is None:
            return jl.Curve(self._grid, *factors), -by_log * times
        rates_by_log = np.diag(-1 / times)
        rates_by_log[par.index] = _host_jacobian(lambda x: par(x, np))(logs)
        return jl.Curve(self._grid, *factors), np.linalg.solve(rates_by_log.T, by_log.T).T

    def build(self, rates: Float[Array, " inputs"]) -> jl.Curve:
        """The curve at other rates: a pure JAX function, with the bootstrap differentiated implicitly."""
        rates, times = jnp.asarray(rates), self.times
        if rates.shape != times.shape:
            raise ValueError(f"the curve has {len(times)} inputs, got rates of shape {rates.shape}")
        logs = known = -rates * times
        if (par := self._par) is not None:
            root = jax.lax.custom_root(
                lambda unknown: par(known.at[par.index].set(unknown), jnp) - rates[par.index],
                known[par.index],
                lambda error, guess: _newton(error, guess, jax.jacfwd, jnp, jax.lax.while_loop),
                lambda linear, target: jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(target)), target),
            )
            logs = known.at[par.index].set(root)
        return jl.Curve(self._grid, *jnp.exp(self._on_grid(logs, jnp)))

    def to_json(self) -> dict[str, Any]:
        return {
            "inputs": [{k: v for k, v in item._asdict().items() if v != ()} for item in self.inputs],
            "interpolation": self.interpolation,
            "extrapolation": self.extrapolation,
            "files": [dict(settings) for settings in self.files],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "CurveSource":
        try:
            source = cls(
                tuple(_input_from_json(**item) for item in data["inputs"]),
                interpolation=data["interpolation"],
                extrapolation=data["extrapolation"],
                files=tuple(dict(settings) for settings in data["files"]),
            )
            if source.interpolation not in INTERPOLATIONS or source.extrapolation not in EXTRAPOLATIONS:
                raise ValueError("its interpolation or extrapolation is not known")
            pillars = [(CURVES.index(item.curve), item.time) for item in source.inputs]
            if pillars[0][0] or pillars != sorted(set(pillars)) or source.times.min() <= 0:
                raise ValueError("its pillars are out of order")
            with np.errstate(all="ignore"):
                source.curve.check()
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved curve is damaged: {type(error).__name__}: {error}") from None
        return source


def _input_from_json(
    label: str, curve: str, kind: str, time: float, value: float, fixed: Any = (), floating: Any = ()
) -> CurveInput:
    if curve not in CURVES or kind not in ("factor", "zero", "par"):
        raise ValueError(f"{label!r} is no known kind of input")
    if kind == "factor" and not value > 0:
        raise ValueError(f"the factor of {label!r} is {value!r}")
    legs = (tuple(tuple(map(float, coupon)) for coupon in leg) for leg in (fixed, floating))
    return CurveInput(str(label), curve, kind, float(time), float(value), *legs)

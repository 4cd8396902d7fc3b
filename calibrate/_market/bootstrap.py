"""A curve as a differentiable function of the rates that it is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxlibor as jl

from .._errors import InputError
from .strips import interpolate

_STEPS, _TOLERANCE = 60, 1e-12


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

    def __init__(self, inputs: Sequence[CurveInput]):
        self.index = np.flatnonzero([item.kind == "par" for item in inputs])
        self._inputs, par = inputs, [item for item in inputs if item.kind == "par"]
        # Each leg is padded to the longest with coupons of no length, which are worth nothing.
        fixed, floating = (
            np.array([leg + ((0.0,) * size,) * (max(map(len, legs)) - len(leg)) for leg in legs])
            for legs, size in (([item.fixed for item in par], 2), ([item.floating for item in par], 3))
        )
        self._accrual = fixed[..., 1]
        self._fixed_paid, self._paid = self._locate(fixed[..., 0], None), self._locate(floating[..., 2], None)
        self._start, self._end = (
            self._locate(floating[..., i], [item.curve for item in par]) for i in (0, 1)
        )

    def _locate(self, times: np.ndarray, curves: list[str] | None) -> tuple[np.ndarray, np.ndarray]:
        """The pillars around each time, and their weights, on each row's curve or the discount curve."""
        pillars, weights = np.zeros((2, *times.shape), int), np.zeros((2, *times.shape))
        for name in dict.fromkeys(curves or ["discount"]):
            rows = slice(None) if curves is None else np.array(curves) == name
            own = np.flatnonzero([item.curve == name for item in self._inputs])
            knots = np.array([0.0, *(self._inputs[i].time for i in own.tolist())])
            right = np.clip(np.searchsorted(knots, times[rows]), 1, len(own))
            share = (times[rows] - knots[right - 1]) / (knots[right] - knots[right - 1])
            pillars[:, rows] = own[np.maximum(right - 2, 0)], own[right - 1]
            weights[:, rows] = (1 - share) * (right > 1), share
        return pillars, weights

    def __call__(self, logs: Any, xp: Any) -> Any:
        start, end, paid, fixed_paid = (
            (logs[pillars] * weights).sum(0)
            for pillars, weights in (self._start, self._end, self._paid, self._fixed_paid)
        )
        return (xp.expm1(start - end) * xp.exp(paid)).sum(-1) / (self._accrual * xp.exp(fixed_paid)).sum(-1)

    def jacobian(self, logs: np.ndarray) -> np.ndarray:
        """By complex steps, which are exact to rounding."""
        steps = (logs + 1e-30j * (np.arange(len(logs)) == i) for i in self.index)
        return np.stack([self(step, np).imag for step in steps], axis=1) / 1e-30


@dataclass(frozen=True)
class CurveSource:
    """The inputs of today's curves: discount pillars in order of time, then projection pillars."""

    inputs: tuple[CurveInput, ...]
    warnings: tuple[str, ...] = ()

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
    def _par(self) -> _ParRates | None:
        return _ParRates(self.inputs) if any(item.kind == "par" for item in self.inputs) else None

    @cached_property
    def factors(self) -> np.ndarray:
        """The factor at each pillar, solved on the host; NaN from the first rate that no curve meets."""
        rates, logs = self.rates, -self.rates * self.times
        if (par := self._par) is not None:
            with np.errstate(all="ignore"):
                for _ in range(_STEPS):
                    error = par(logs, np) - rates[par.index]
                    try:
                        step = np.linalg.solve(par.jacobian(logs), error)
                    except np.linalg.LinAlgError:
                        break
                    logs[par.index] -= np.clip(np.nan_to_num(step), -0.5, 0.5)
                    if np.abs(step).max() < _TOLERANCE:
                        break
                logs[par.index[np.cumsum(~(np.abs(error) < 1e-10)) > 0]] = np.nan
        return np.where(
            [i.kind == "factor" for i in self.inputs], [i.value for i in self.inputs], np.exp(logs)
        )

    def _grid(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """All pillar times as far as both curves go, and which inputs make each curve."""
        times, names = self.times, np.array([item.curve for item in self.inputs])
        curves = [own for name in ("discount", "projection") if len(own := np.flatnonzero(names == name))]
        return np.unique(times[times <= min(times[own[-1]] for own in curves)]), curves

    @property
    def curve(self) -> jl.Curve:
        """Today's curve, with any factors of the file exactly as given. It compiles nothing."""
        (grid, curves), times, factors = self._grid(), self.times, self.factors
        return jl.Curve(
            grid,
            *(
                factors[own]
                if np.array_equal(times[own], grid)
                else interpolate(times[own], factors[own], grid)
                for own in curves
            ),
        )

    def build(self, rates: Float[Array, " inputs"]) -> jl.Curve:
        """The curve at other rates: a pure JAX function, with the bootstrap differentiated implicitly."""
        rates, times = jnp.asarray(rates), self.times
        if rates.shape != times.shape:
            raise ValueError(f"the curve has {len(times)} inputs, got rates of shape {rates.shape}")
        logs = -rates * times
        if (par := self._par) is not None:
            known = logs

            def error(unknown: Array) -> Array:
                return par(known.at[par.index].set(unknown), jnp) - rates[par.index]

            logs = known.at[par.index].set(
                jax.lax.custom_root(error, known[par.index], _newton, _solve_linear)
            )
        grid, curves = self._grid()
        return jl.Curve(
            grid,
            *(
                jnp.exp(
                    logs[own]
                    if np.array_equal(times[own], grid)
                    else jnp.interp(grid, np.r_[0.0, times[own]], jnp.append(0.0, logs[own]))
                )
                for own in curves
            ),
        )

    def to_json(self) -> dict[str, Any]:
        return {"inputs": [{k: v for k, v in item._asdict().items() if v != ()} for item in self.inputs]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "CurveSource":
        try:
            source = cls(tuple(_input_from_json(**item) for item in data["inputs"]))
            if source.inputs[0].curve != "discount" or any(
                np.any(np.diff(source.times[own], prepend=0.0) <= 0) for own in source._grid()[1]
            ):
                raise ValueError("its pillars are out of order")
            source.curve.check()
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved curve is damaged: {type(error).__name__}: {error}") from None
        return source


def _input_from_json(
    label: str, curve: str, kind: str, time: float, value: float, fixed: Any = (), floating: Any = ()
) -> CurveInput:
    if curve not in ("discount", "projection") or kind not in ("factor", "zero", "par"):
        raise ValueError(f"{label!r} is no known kind of input")
    if kind == "factor" and not value > 0:
        raise ValueError(f"the factor of {label!r} is {value!r}")
    legs = (tuple(tuple(map(float, coupon)) for coupon in leg) for leg in (fixed, floating))
    return CurveInput(str(label), curve, kind, float(time), float(value), *legs)


def _newton(error: Any, guess: Array) -> Array:
    def improve(state: tuple) -> tuple:
        logs, _, count = state
        step = jnp.linalg.solve(jax.jacfwd(error)(logs), error(logs))
        return logs - jnp.clip(step, -0.5, 0.5), jnp.abs(step).max(), count + 1

    logs, size, _ = jax.lax.while_loop(
        lambda s: (s[1] > _TOLERANCE) & (s[2] < _STEPS), improve, (guess, 1.0, 0)
    )
    return jnp.where(size < 1e-9, logs, jnp.nan)


def _solve_linear(linear: Any, target: Array) -> Array:
    return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(target)), target)

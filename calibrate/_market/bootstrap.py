"""A curve as a differentiable function of the rates that it is built from."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import namespace

from .._errors import InputError
from .._labels import years
from .interpolation import EXTRAPOLATIONS, INTERPOLATIONS, Interpolation

CURVES = ("discount", "projection")
# A traced loop cannot end early, so it has only as many steps as any real curve needs.
_STEPS, _TRACED_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 10, 1e-12, 0.5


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
    """Par rates as a function of the log factors at all pillars, in NumPy or in JAX.

    A coupon is worth B(paid) times its accrual, or times P(start) / P(end) - 1. The logarithms of B and of
    that growth are linear in those at the pillars.
    """

    def __init__(self, inputs: tuple[CurveInput, ...], curves: list[Interpolation]):
        self.index = np.flatnonzero([item.kind == "par" for item in inputs])
        rows: list[tuple[float, ...]] = []
        for row, item in enumerate(inputs[k] for k in self.index):
            rows += [(row, 0, accrual, 0, 0, 0, paid) for paid, accrual in item.fixed]
            rows += [(row, 1, 0, CURVES.index(item.curve), *dates) for dates in item.floating]
        table, one = np.array(rows), np.eye(len(inputs))
        coupons, coupon = np.unique(table[:, 3:], axis=0, return_inverse=True)
        curve, start, end, paid = coupons.T
        self._paid = curves[0](one, paid)
        self._growth = sum(
            (curve == k)[:, None] * (f(one, start) - f(one, end)) for k, f in enumerate(curves)
        )
        self._legs = np.zeros((2, len(self.index), len(coupons)))
        np.add.at(self._legs.T, (coupon, table[:, 0].astype(int)), table[:, 1:3])

    def __call__(self, logs: Any) -> tuple[Any, Any]:
        """The rates, and their Jacobian."""
        xp = namespace(logs)
        (floating, fixed), gain = self._legs * xp.exp(self._paid @ logs), xp.expm1(self._growth @ logs)
        annuity = fixed.sum(axis=1, keepdims=True)
        rates = (floating @ gain)[:, None] / annuity
        slopes = (floating * gain - rates * fixed) @ self._paid + floating * (1 + gain) @ self._growth
        return rates[:, 0], slopes / annuity

    def solve(self, logs: Any, rates: Any) -> Any:
        """`logs`, with Newton's root at the par pillars, or NaN from the first rate that it fails to meet."""
        xp, own = namespace(logs), np.eye(len(logs))[:, self.index]
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):  # JAX gives NaN instead.
            for _ in range(_STEPS if xp is np else _TRACED_STEPS):
                found, slopes = self(logs)
                step = xp.nan_to_num(xp.linalg.solve(slopes @ own, found - rates[self.index]))
                logs = logs - own @ step.clip(-_LONGEST_STEP, _LONGEST_STEP)
                if xp is np and abs(step).max() < _TOLERANCE:
                    break
        with np.errstate(all="ignore"):
            failed = xp.cumsum(~(abs(self(logs)[0] - rates[self.index]) < 1e-10)) > 0
        return logs * xp.where(own @ failed > 0, np.nan, 1.0)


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

    @cached_property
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

    def _solve(self, rates: Any) -> Any:
        """The log factor at each pillar."""
        return -rates * self.times if self._par is None else self._par.solve(-rates * self.times, rates)

    def _on_grid(self, logs: Any) -> Any:
        """The log factors of each curve in turn."""
        return namespace(logs).concatenate([curve(logs, self._grid) for curve in self._curves])

    @cached_property
    def factors(self) -> np.ndarray:
        """The factor at each pillar; NaN from the first rate that no curve meets."""
        given = [item.kind == "factor" for item in self.inputs]
        return np.where(given, [item.value for item in self.inputs], np.exp(self._solve(self.rates)))

    @cached_property
    def curve(self) -> jl.Curve:
        """Today's curve, with any factors of the file exactly as given. It compiles nothing."""
        rows, times = np.exp(self._on_grid(np.log(self.factors))).reshape(len(self._curves), -1), self.times
        for row, curve in zip(rows, self._curves, strict=True):
            own = curve.own[times[curve.own] <= self._grid[-1]]
            row[np.searchsorted(self._grid, times[own])] = self.factors[own]
        return jl.Curve(self._grid, *rows)

    def bootstrap(self, rates: Any, differentiate: bool = False) -> tuple[Any, Any]:
        """`curve.factors()` at other rates, and if asked their Jacobian. They are NaN if no curve has those.

        It is a pure JAX function, and on NumPy arrays it compiles nothing.
        """
        xp, logs = namespace(rates), self._solve(rates)
        factors = xp.exp(self._on_grid(logs))
        if not differentiate:
            return factors, None
        by_log, rates_by_log = factors[:, None] * self._on_grid(np.eye(len(logs))), np.diag(-1 / self.times)
        if (par := self._par) is None:
            return factors, -by_log * self.times
        own = np.eye(len(logs))[:, par.index]
        rates_by_log = rates_by_log + own @ (par(logs)[1] - rates_by_log[par.index])
        return factors, xp.linalg.solve(rates_by_log.T, by_log.T).T

    def build(self, rates: Any) -> jl.Curve:
        """The curve at other rates."""
        if np.shape(rates) != self.times.shape:
            raise ValueError(f"the curve has {len(self.times)} inputs, got rates of shape {np.shape(rates)}")
        return jl.Curve(self._grid, *self.bootstrap(rates)[0].reshape(len(self._curves), -1))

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

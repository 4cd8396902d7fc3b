"""`valuation`: the marks as a function of the market."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import is_traced, namespace

from .._errors import InputError
from .._fit.result import Calibration
from .._marks.desk import File, Trades, open_desk
from .._marks.marks import Marks
from .._marks.state import State
from .._marks.valuation import marks_of


class Valuation:
    """The marks of some trades as one differentiable function of the market.

    Attributes:
        state: Today's market, as a `State`.
        labels: The same fields, naming each entry.
        warnings: What `price` would say of the fit and the files, such as the quotes that are set aside.
    """

    def __init__(self, marks: Marks, warnings: Sequence[str]):
        self._marks, self.labels, self.warnings = marks, marks.labels, tuple(warnings)
        sizes = zip(marks.state[:-1], self.labels, strict=False)
        unpadded = [values[: len(names)] for values, names in sizes]
        self.state = jax.device_put(State._make([*unpadded, marks.state.days]))

    def __repr__(self) -> str:
        return f"<Valuation of {len(self._marks.trades):,} trades>"

    def marks(self, state: State) -> Float[Array, " trades"]:
        """Each trade's mark in that state, in its day's money.

        It works under `grad`, `jacrev`, `vmap` and `jit`. Where the model or the curve does not exist,
        the marks are NaN.
        """
        if not isinstance(state, State):
            raise InputError(f"marks takes a state such as valuation.state._replace(days=1.0); got {state!r}")
        state = State._make(x * 1.0 if is_traced(x) else np.asarray(x, float) for x in state)
        for name, given, usual in zip(State._fields, state, self.state, strict=True):
            if given.shape != usual.shape:
                raise InputError(f"the state's {name} must have the shape {usual.shape}; got {given.shape}")
        return jnp.asarray(self._timed(state))

    def _at(self, state: State) -> Any:
        pairs = zip(state[:-1], self._marks.state, strict=False)
        padded = (namespace(own).concatenate([own, whole[len(own) :]]) for own, whole in pairs)
        valid = (state.days >= 0) & (state.vols_bp > 0).all() & (abs(state.correlations) <= 1).all()
        marks = self._marks(State._make([*padded, state.days]))
        return marks * namespace(valid).where(valid, 1.0, np.nan)

    def _timed(self, state: State) -> Any:
        """Dates have no derivative in the pricing stages, so that in time is the change over a day."""
        if not is_traced(state.days):
            return self._at(state)

        @jax.custom_jvp
        def passing(days: Array, rest: State) -> Array:
            return jnp.zeros(len(self._marks.trades))

        @functools.partial(passing.defjvp, symbolic_zeros=True)
        def passing_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            if isinstance(tangents[0], SymbolicZero):
                return passing(*primals), passing(*primals)
            now, later = (self._timed(primals[1]._replace(days=primals[0] + wait)) for wait in (0.0, 1.0))
            return passing(*primals), (later - now) * tangents[0]

        held = state._replace(days=jax.lax.stop_gradient(state.days))
        return self._at(held) + passing(state.days, held)


def valuation(
    fit: Calibration | jl.LiborModel,
    trades: Trades,
    *,
    curve: File | jl.Curve | None = None,
    date: str | None = None,
    fixings: File | None = None,
    marks: bool = True,
    follow: Iterable[str] = (),
    set_aside: Iterable[str] = (),
    conventions: Mapping[str, Any] | None = None,
) -> Valuation:
    """The trades' marks as one function of the market. Each measure of `risk` is a slope or a value of it.

    The arguments are those of `price`. With `marks=False` it gives the refitted model's prices. The quotes
    that are set aside, and a Bermudan's hedge ratios, are fixed here, so the function is smooth.
    """
    desk = open_desk(fit, curve, date, fixings, conventions).with_quotes(follow, set_aside)
    held = desk.read(trades)
    own, warnings = marks_of(desk, held.trades, marks, follow=True), [*desk.warnings, *held.warnings]
    if own.why_held and desk.quoted:
        warnings.append(
            f"the parameters are held, and only the corrections follow the market: {own.why_held}"
        )
    desk.checked(own.today, held)
    return Valuation(own, warnings)

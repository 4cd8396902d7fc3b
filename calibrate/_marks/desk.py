"""What a run prices on: a fit or a bare model, on today's curve, and the trades that are read against it."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, Trade, default_transform, padded_curve, require_float64, swaps

from .._errors import InputError
from .._fit.result import Calibration
from .._market import Conventions, CurveSource, Portfolio
from .._readers import curve_for, read_curve, read_trades
from .surface import Quoted

File = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]
Trades = File | Sequence[Trade]

# Those of the library's own trades.
_PLAIN = {"period": "3M", "swap_fixed_period": "1Y", "backward_looking": False}


# Called with a few words on the work in hand.
Progress = Callable[[str], None]


def quietly(stage: str) -> None:
    """No progress is shown."""


class Desk(NamedTuple):
    """`model` is on the padded form of the curve of `source`. A bare model has no `fit`, and no quotes."""

    fit: Calibration | None
    model: jl.LiborModel
    source: CurveSource
    conventions: Conventions
    fixings: File | None
    warnings: tuple[str, ...]
    quoted: Quoted | None = None

    def with_quotes(
        self, follow: Iterable[str] = (), set_aside: Iterable[str] = (), strict: bool = True
    ) -> "Desk":
        """Marks need them. Its warnings then name the slips."""
        if self.fit is None:
            return self
        quoted = Quoted(self.fit, follow, set_aside, strict)
        return self._replace(quoted=quoted, warnings=(*self.warnings, *quoted.warnings))

    def as_fitted(self) -> "Desk":
        """With the same quotes, on the fit's own curve."""
        assert self.fit is not None
        return open_desk(self.fit)._replace(quoted=self.quoted)

    @property
    def method(self) -> jl.Fourier:
        return default_transform(self.model) if self.fit is None else self.fit.method

    def read(self, trades: Trades, notional: float | None = None, skip_bad: bool = False) -> Portfolio:
        if isinstance(trades, str | os.PathLike | pd.DataFrame | Mapping):
            curve = self.source.curve
            held = read_trades(
                trades, self.conventions, curve, fixings=self.fixings, notional=notional, skip_bad=skip_bad
            )
        else:
            listed = list(trades) if isinstance(trades, Iterable) else []
            if not listed or not all(isinstance(trade, Trade) for trade in listed):
                raise InputError("trades must be a file, a DataFrame or a list of jaxlibor trades")
            ids = [str(number) for number in range(len(listed))]
            held = Portfolio(ids, listed, ["the list"] * len(ids), [type(t).__name__.lower() for t in listed])
        return self.within_reach(held, skip_bad)

    def within_reach(self, held: Portfolio, skip_bad: bool = False) -> Portfolio:
        horizon, end, late = float(self.model.horizon), float(self.source.curve.times.item(-1)), {}
        for row, trade in enumerate(held.trades):
            if trade is not None and trade.span[1] > end + SAME_TIME:
                last = "rate's last date" if trade.family == "cms" else "last payment"
                late[row] = f"its {last}, at {trade.span[1]:g} years, is past the end of the curve, {end:g}"
            elif trade is not None and (final := trade.last_date) > horizon + SAME_TIME:
                advice = "" if self.fit is None else f"; calibrate again with --horizon {np.ceil(final):g}Y"
                late[row] = f"it runs to {final:g} years, past the model's horizon of {horizon:g}{advice}"
        causes = [f"{held.places[row]} (trade {held.ids[row]!r}): {cause}" for row, cause in late.items()]
        if causes and (not skip_bad or len(late) == len(held.ids)):
            raise InputError("\n".join(causes))
        return held.without(list(late), causes) if late else held

    def checked(self, values: np.ndarray, held: Portfolio) -> np.ndarray:
        """With a row for each trade. Outside a compiled program, the model's own checks give the cause."""
        if (finite := np.isfinite(values).reshape(len(values), -1).all(axis=1)).all():
            return values
        row, cause = int(finite.argmin()), "the model gives it no finite price or sensitivity"
        try:
            self.model.check()
            swaps(self.model, jl.Book([held.trades[row]]))
        except ValueError as error:
            cause = str(error)
        raise InputError(f"{held.places[row]} (trade {held.ids[row]!r}): {cause}")


def open_desk(
    fit: Calibration | jl.LiborModel,
    curve: File | jl.Curve | None = None,
    date: str | None = None,
    fixings: File | None = None,
    conventions: Mapping[str, Any] | None = None,
) -> Desk:
    require_float64()
    if isinstance(fit, jl.LiborModel):
        terms = Conventions.from_json({**(conventions or _PLAIN), **({"date": str(date)} if date else {})})
        source = CurveSource.of(fit.curve) if curve is None else read_curve(curve, terms)
        model, result = fit, None
    elif not isinstance(fit, Calibration):
        raise InputError(f"expected a fit from calibrate.fit or calibrate.load, or a LiborModel; got {fit!r}")
    elif conventions is not None:
        raise InputError("conventions are for a bare model; a fit has its market's")
    else:
        (source, terms), model, result = curve_for(fit.market, curve, date), fit.model, fit
    warnings = () if result is None else result._all_warnings
    if curve is None:
        own = source.curve if result is None else model.curve
        return Desk(result, model.on(padded_curve(own)), source, terms, fixings, warnings)
    try:
        dataclasses.replace(model, curve=source.curve)
    except ValueError as error:
        raise InputError(
            f"{curve if isinstance(curve, str | os.PathLike) else 'the curve'}: {error}"
        ) from None
    return Desk(
        result, model.on(padded_curve(source.curve)), source, terms, fixings, (*warnings, *source.warnings)
    )

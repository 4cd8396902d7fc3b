"""The curve and the date that a fitted market is priced on later."""

import dataclasses

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import log_linear

from ..._errors import InputError
from ..._labels import years
from ..._market import Market
from ..._market.bootstrap import CurveSource
from ..._market.conventions import Conventions
from ..tables import Files
from .source import read_curve

# Zero rates seldom move this far between a fit and its use, and a wrong unit or currency moves them further.
_FAR = 0.01


def _doubts(old: jl.Curve, new: jl.Curve) -> list[str]:
    last = min(float(np.asarray(curve.times)[-1]) for curve in (old, new))
    times = np.unique(np.minimum([1, 2, 3, 5, 7, 10, 15, 20, 30], last))
    logs = [np.log(log_linear(np.asarray(c.times), np.asarray(c.discounts), times)) for c in (old, new)]
    before, after = -np.array(logs) / times
    doubts, i = [], np.abs(after - before).argmax()
    if abs(after[i] - before[i]) > _FAR:
        moved = f"its {years(times[i])} zero rate is {after[i]:.2%}, and was {before[i]:.2%}"
        doubts.append(f"the new curve is far from the fit's: {moved}; check its unit, or calibrate again")
    if old.projection is not None and new.projection is None:
        doubts.append("unlike the fit's, the new curve has no projection, so forwards lose their basis")
    return doubts


def curve_for(
    market: Market, curve: Files | jl.Curve | None, date: str | None
) -> tuple[CurveSource, Conventions]:
    """The market's own, unless a newer `curve` is given. Any doubts about that are the source's warnings."""
    conventions = market.conventions
    if curve is None:
        if date is not None:
            raise InputError("a new date needs that date's curve; give --curve too")
        return market.source, conventions
    if date is not None:
        conventions = Conventions.from_json(conventions.to_json() | {"date": str(date)}, "date")
    source = read_curve(curve, conventions, market.source)
    warnings = [*source.warnings, *_doubts(market.curve, source.curve)]
    if (fitted := market.conventions.today) and conventions.today and conventions.today < fitted:
        warnings.append(f"the date {conventions.today} is before the fit's, {fitted}")
    return dataclasses.replace(source, warnings=tuple(warnings)), conventions

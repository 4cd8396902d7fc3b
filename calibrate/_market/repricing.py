"""The curve and the date that a fitted market is priced on later."""

import jaxlibor as jl

from .._errors import InputError
from .bootstrap import CurveSource
from .conventions import Conventions
from .curves import read_curve
from .market import Market
from .tables import Source


def curve_for(
    market: Market, curve: Source | jl.Curve | None, date: str | None
) -> tuple[CurveSource, Conventions]:
    """The market's own, unless a newer `curve` is given. Any doubts about that are the source's warnings."""
    conventions = market.conventions
    if date is not None:
        if curve is None:
            raise InputError("a new date needs that date's curve; give --curve too")
        conventions = Conventions.from_json(conventions.to_json() | {"date": str(date)}, "date")
    return market.source if curve is None else read_curve(curve, conventions), conventions

"""`valuation`: the marks as a function of the market."""

from collections.abc import Iterable, Mapping
from typing import Any

import jaxlibor as jl

from .._fit.result import Calibration
from .._marks.desk import File, Trades, open_desk
from .._marks.surface import Quoted
from .._marks.valuation import Marks, Valuation
from .._risk.prices import checked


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
    desk = open_desk(fit, curve, date, fixings, conventions)
    held, quoted = desk.read(trades), None if desk.fit is None else Quoted(desk.fit, follow, set_aside)
    own = Marks(desk, held.trades, quoted, marks)
    warnings = [*desk.warnings, *held.warnings, *(quoted.warnings if quoted else ())]
    if (why := own.prepare(follow=True)) and quoted:
        warnings.append(f"the parameters are held, and only the corrections follow the market: {why}")
    checked(own.gathered(own(own.state)), held, own)
    return Valuation(own, warnings)

"""What every kind of schedule takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

import jaxlibor as jl

from .._text import Date

# The published rate of a past date; None if there is none.
Fixings = Callable[[Date], float | None]


class Swap(NamedTuple):
    """A swap, and the time at which an option to enter each of its fixed periods expires."""

    fixed: tuple[jl.Period, ...]
    floating: tuple[jl.Period, ...]
    notices: tuple[float, ...]

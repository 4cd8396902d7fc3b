"""The public functions and results, which join the layers below."""

from .._fit.result import Fit
from .._fit.run import fit
from .._fit.store import load
from .._risk.prices import price
from .._risk.result import Risk
from .._risk.run import risk

__all__ = ["Fit", "Risk", "fit", "load", "price", "risk"]

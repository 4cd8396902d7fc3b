"""The public functions and results, which join the layers below."""

from .._risk.prices import price
from .explanations import explain
from .fits import Fit, fit, load
from .problems import Problem, Solution, problem, solve
from .risks import Risk, risk
from .valuations import Valuation, valuation

__all__ = [
    "Fit",
    "Problem",
    "Risk",
    "Solution",
    "Valuation",
    "explain",
    "fit",
    "load",
    "price",
    "problem",
    "risk",
    "solve",
    "valuation",
]

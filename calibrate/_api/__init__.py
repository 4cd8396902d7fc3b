"""The public functions and results, which join the layers below."""

from .._valuation.prices import price
from .explanations import explain
from .fits import Fit, fit, load
from .problems import Problem, Solution, problem, solve
from .risks import Risk, risk

__all__ = [
    "Fit",
    "Problem",
    "Risk",
    "Solution",
    "explain",
    "fit",
    "load",
    "price",
    "problem",
    "risk",
    "solve",
]

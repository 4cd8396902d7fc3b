"""The public functions and results, which join the layers below."""

from .explanations import explain
from .exposures import Exposure, exposure
from .fits import Fit, fit, load
from .histories import Backtest, ValueAtRisk, backtest, var
from .prices import price
from .problems import Problem, Solution, gauss_newton, problem, solve
from .risks import Risk, risk
from .valuations import Valuation, valuation

__all__ = [
    "Backtest",
    "Exposure",
    "Fit",
    "Problem",
    "Risk",
    "Solution",
    "Valuation",
    "ValueAtRisk",
    "backtest",
    "explain",
    "exposure",
    "fit",
    "gauss_newton",
    "load",
    "price",
    "problem",
    "risk",
    "solve",
    "valuation",
    "var",
]

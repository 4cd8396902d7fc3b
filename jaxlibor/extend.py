"""What a new process, loadings or pricing method is written against, and what `calibrate` is built on."""

from ._checks import poison, require_float64
from ._instruments.book import total
from ._instruments.trades import Trade, regular_dates
from ._model.bonds import Bonds, Loadings
from ._model.curve import SAME_TIME
from ._model.loadings import HorizonLoadings, check_forwards
from ._numerics import linalg
from ._pricing.flat import TIME_VALUE_FLOOR, strips
from ._pricing.fourier.jacobian import time_value_derivative
from ._pricing.method import Method, Swaps, swaps
from ._processes.base import Law, Process, Projection
from ._processes.closed_form import ClosedFormProcess
from ._processes.flow import flow
from ._processes.sampling.chain import Chain, State

__all__ = [
    "SAME_TIME",
    "TIME_VALUE_FLOOR",
    "Bonds",
    "Chain",
    "ClosedFormProcess",
    "HorizonLoadings",
    "Law",
    "Loadings",
    "Method",
    "Process",
    "Projection",
    "State",
    "Swaps",
    "Trade",
    "check_forwards",
    "flow",
    "linalg",
    "poison",
    "regular_dates",
    "require_float64",
    "strips",
    "swaps",
    "time_value_derivative",
    "total",
]

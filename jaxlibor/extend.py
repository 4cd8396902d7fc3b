"""What a new process, loadings or pricing method is written against, and what `calibrate` is built on."""

from ._checks import poison, require_float64
from ._imported import IMPORTED_AT
from ._instruments.padding import padded_curve
from ._instruments.periods import regular_dates
from ._instruments.tables import log_linear, total
from ._instruments.trade import Trade
from ._model.bonds import Bonds, Loadings
from ._model.curve import SAME_TIME
from ._model.loadings import HorizonLoadings, check_forwards
from ._numerics import linalg
from ._numerics.derivatives import first_order, no_derivative
from ._pricing.bermudan.estimate import bounded_right
from ._pricing.bermudan.programs import simulate_right
from ._pricing.bermudan.right import Right
from ._pricing.fourier.jacobian import time_value_derivative
from ._pricing.jacobian import price_jacobian
from ._pricing.method import Method, Swaps, swaps
from ._pricing.strips import TIME_VALUE_FLOOR, Strips, host_strips, implied_deviation, strips
from ._pricing.volatility import bachelier_time_value
from ._processes.base import Law, Process, Projection
from ._processes.closed_form import ClosedFormProcess
from ._processes.flow import flow
from ._processes.sampling.chain import Chain, State

__all__ = [
    "IMPORTED_AT",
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
    "Right",
    "State",
    "Strips",
    "Swaps",
    "Trade",
    "bachelier_time_value",
    "bounded_right",
    "check_forwards",
    "first_order",
    "flow",
    "host_strips",
    "implied_deviation",
    "linalg",
    "log_linear",
    "no_derivative",
    "padded_curve",
    "poison",
    "price_jacobian",
    "regular_dates",
    "require_float64",
    "simulate_right",
    "strips",
    "swaps",
    "time_value_derivative",
    "total",
]

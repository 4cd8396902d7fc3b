"""What a new process, loadings or pricing method is written against, and what `calibrate` is built on."""

from ._checks import is_traced, namespace, poison, require_float64
from ._future.tables import needed_times, tabulate
from ._future.values import check_book, from_today, values_on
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
from ._numerics.elementary import stored
from ._numerics.interpolation import hats
from ._pricing.bermudan.estimate import bounded_right
from ._pricing.bermudan.programs import simulate_right
from ._pricing.bermudan.right import Right
from ._pricing.dense.method import LARGEST_BLOCK, default_transform, driftless
from ._pricing.fourier.jacobian import time_value_derivative
from ._pricing.jacobian import price_jacobian
from ._pricing.method import Method, Swaps, floored, swaps
from ._pricing.notes import simulate_note
from ._pricing.stages import (
    Options,
    linear_options,
    option_slopes,
    price_options,
    pure_options,
    with_partials,
)
from ._pricing.strips import TIME_VALUE_FLOOR, Strips, host_strips, implied_deviation, strips
from ._pricing.volatility import bachelier_time_value, bachelier_vega, intrinsic, solve_volatility
from ._processes.base import Law, Process, Projection
from ._processes.closed_form import ClosedFormProcess
from ._processes.flow import flow
from ._processes.sampling.chain import Chain, State

__all__ = [
    "IMPORTED_AT",
    "LARGEST_BLOCK",
    "SAME_TIME",
    "TIME_VALUE_FLOOR",
    "Bonds",
    "Chain",
    "ClosedFormProcess",
    "HorizonLoadings",
    "Law",
    "Loadings",
    "Method",
    "Options",
    "Process",
    "Projection",
    "Right",
    "State",
    "Strips",
    "Swaps",
    "Trade",
    "bachelier_time_value",
    "bachelier_vega",
    "bounded_right",
    "check_book",
    "check_forwards",
    "default_transform",
    "driftless",
    "first_order",
    "floored",
    "flow",
    "from_today",
    "hats",
    "host_strips",
    "implied_deviation",
    "intrinsic",
    "is_traced",
    "linalg",
    "linear_options",
    "log_linear",
    "namespace",
    "needed_times",
    "no_derivative",
    "option_slopes",
    "padded_curve",
    "poison",
    "price_jacobian",
    "price_options",
    "pure_options",
    "regular_dates",
    "require_float64",
    "simulate_note",
    "simulate_right",
    "solve_volatility",
    "stored",
    "strips",
    "swaps",
    "tabulate",
    "time_value_derivative",
    "total",
    "values_on",
    "with_partials",
]

"""The desk's side of jaxlibor: market files in, fits and risk reports out."""

from ._errors import InputError
from ._fit import fit
from ._market import Market, example_market, read_market, write_example
from ._pricing import price
from ._result import Fit
from ._risk.result import Risk
from ._risk.run import risk
from ._store import load

__all__ = [
    "Fit",
    "InputError",
    "Market",
    "Risk",
    "example_market",
    "fit",
    "load",
    "price",
    "read_market",
    "risk",
    "write_example",
]

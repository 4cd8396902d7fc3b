"""The desk's side of jaxlibor: market files in, fits and risk reports out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

_HOMES = {
    "Fit": "_result",
    "InputError": "_errors",
    "Risk": "_risk.result",
    "fit": "_fit",
    "load": "_store",
    "price": "_pricing",
    "risk": "_risk.run",
}


def __getattr__(name: str) -> Any:
    """Exports load on first use, so that the command line can choose how JAX and pandas are imported."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, '_market')}", __name__), name)


def __dir__() -> list[str]:
    return __all__

"""The desk's side of jaxlibor: market files in, fits and risk reports out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import InputError
    from ._fit.result import Fit
    from ._fit.run import fit
    from ._fit.store import load
    from ._market import Market, example_market, read_market, write_example
    from ._risk.prices import price
    from ._risk.result import Risk
    from ._risk.run import risk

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
    "Fit": "_api",
    "InputError": "_errors",
    "Risk": "_api",
    "fit": "_api",
    "load": "_api",
    "price": "_api",
    "risk": "_api",
}


def __getattr__(name: str) -> Any:
    """Exports load on first use, so that the command line can choose how JAX and pandas are imported."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, '_market')}", __name__), name)


def __dir__() -> list[str]:
    return __all__

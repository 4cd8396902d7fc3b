"""The desk's side of jaxlibor: market files in, fits and risk reports out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import (
        Fit,
        Problem,
        Risk,
        Solution,
        Valuation,
        explain,
        fit,
        load,
        price,
        problem,
        risk,
        solve,
        valuation,
    )
    from ._errors import InputError
    from ._market import Market
    from ._readers import example_market, read_market, write_example

__all__ = [
    "Fit",
    "InputError",
    "Market",
    "Problem",
    "Risk",
    "Solution",
    "Valuation",
    "example_market",
    "explain",
    "fit",
    "load",
    "price",
    "problem",
    "read_market",
    "risk",
    "solve",
    "valuation",
    "write_example",
]

_HOMES = {"InputError": "_errors", "Market": "_market"} | dict.fromkeys(
    ["example_market", "read_market", "write_example"], "_readers"
)


def __getattr__(name: str) -> Any:
    """Exports load on first use, so that the command line can choose how JAX and pandas are imported."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, '_api')}", __name__), name)


def __dir__() -> list[str]:
    return __all__

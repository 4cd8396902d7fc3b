"""The desk's side of jaxlibor: market files in, fits and risk reports out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import (
        Backtest,
        Exposure,
        Fit,
        Problem,
        Risk,
        Solution,
        Valuation,
        ValueAtRisk,
        backtest,
        explain,
        exposure,
        fit,
        gauss_newton,
        load,
        price,
        problem,
        risk,
        solve,
        valuation,
        var,
    )
    from ._errors import InputError
    from ._market import Market
    from ._readers import example_market, read_market, write_example

__all__ = [
    "Backtest",
    "Exposure",
    "Fit",
    "InputError",
    "Market",
    "Problem",
    "Risk",
    "Solution",
    "Valuation",
    "ValueAtRisk",
    "backtest",
    "example_market",
    "explain",
    "exposure",
    "fit",
    "gauss_newton",
    "load",
    "price",
    "problem",
    "read_market",
    "risk",
    "solve",
    "valuation",
    "var",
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

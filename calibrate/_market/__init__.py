"""A desk's files, read and checked once on the host: markets, curves and trades."""

from .._example import write_example
from .example import example_market
from .first import Conventions, CurveSource, Market, Portfolio, read_curve, read_market, read_trades

__all__ = [
    "Conventions",
    "CurveSource",
    "Market",
    "Portfolio",
    "example_market",
    "read_curve",
    "read_market",
    "read_trades",
    "write_example",
]

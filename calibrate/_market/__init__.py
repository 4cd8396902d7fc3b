"""A desk's files, read and checked once on the host: markets, curves and trades."""

from .._example import write_example
from .ageing import aged
from .bootstrap import CurveSource
from .conventions import Conventions
from .correlations import read_correlations
from .curves import read_curve
from .example import example_market
from .market import Market, MarketFiles, read_market
from .portfolio import Portfolio
from .trades import read_trades

__all__ = [
    "Conventions",
    "CurveSource",
    "Market",
    "MarketFiles",
    "Portfolio",
    "aged",
    "example_market",
    "read_correlations",
    "read_curve",
    "read_market",
    "read_trades",
    "write_example",
]

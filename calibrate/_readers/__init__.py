"""A desk's files, read and checked once on the host: markets, curves and trades."""

from .._example import write_example
from .correlations import read_correlations
from .curves.later import curve_for
from .curves.source import read_curve
from .folder import MarketFiles, example_market, read_market
from .trades.fixings import read_fixings
from .trades.rows import read_trades

__all__ = [
    "MarketFiles",
    "curve_for",
    "example_market",
    "read_correlations",
    "read_curve",
    "read_fixings",
    "read_market",
    "read_trades",
    "write_example",
]

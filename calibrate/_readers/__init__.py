"""A desk's files, read and checked once on the host: markets, curves and trades."""

from .._example import write_example
from .correlations import read_correlations
from .credit import read_credit
from .curves.later import curve_for
from .curves.source import read_curve
from .folder import MarketFiles, example_market, read_market
from .history import History
from .scenarios import read_scenarios
from .tables import File
from .trades.fixings import read_fixings
from .trades.rows import read_trades
from .trades.targets import read_targets

__all__ = [
    "File",
    "History",
    "MarketFiles",
    "curve_for",
    "example_market",
    "read_correlations",
    "read_credit",
    "read_curve",
    "read_fixings",
    "read_market",
    "read_scenarios",
    "read_targets",
    "read_trades",
    "write_example",
]

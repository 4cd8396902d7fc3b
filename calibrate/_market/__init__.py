"""What a market is: its conventions, calendars, curves, quotes and trades. It opens no file."""

from .ageing import aged
from .bootstrap import CurveSource
from .conventions import Conventions
from .market import Market
from .portfolio import Portfolio

__all__ = ["Conventions", "CurveSource", "Market", "Portfolio", "aged"]

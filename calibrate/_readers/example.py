"""The bundled example as a market."""

import dataclasses
import os
import tempfile

from .._example import write_example
from .folder import Market, read_market


def example_market() -> Market:
    """A synthetic market of caps and swaptions out to 20 years, made from SABR smiles."""
    with tempfile.TemporaryDirectory() as folder:
        market = read_market(write_example(folder))
    quotes = market.quotes.assign(place=market.quotes["place"].str.removeprefix(folder + os.sep))
    return dataclasses.replace(market, name="synthetic example", quotes=quotes)

"""The bundled example as a market."""

import dataclasses
import tempfile

from .._example import write_example
from .first import Market, read_market


def example_market() -> Market:
    """A synthetic market of caps and swaptions out to 20 years, made from SABR smiles."""
    with tempfile.TemporaryDirectory() as folder:
        return dataclasses.replace(read_market(write_example(folder)), name="synthetic example")

"""From a blotter, and the fixings that it needs, to a portfolio."""

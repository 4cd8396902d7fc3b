"""From a market to the parameters that fit it."""

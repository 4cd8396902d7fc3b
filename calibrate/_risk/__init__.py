"""Greeks, vega to each quote, hedges, scenarios and model uncertainty."""

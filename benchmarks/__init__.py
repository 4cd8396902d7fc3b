"""Speed, memory and fit, measured beside QuantLib in the same run."""

"""From tables of caps and swaptions to trades and normal volatilities."""

"""How large a market or a book may be. Each limit is checked before the work that it guards."""

QUOTES = 200_000
TRADES = 200_000
CURVE_FACTORS = 50_000
BOOTSTRAP_INPUTS = 200

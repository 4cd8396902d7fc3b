"""The Libor model: its curve, clock and loadings, and what it says about rates."""

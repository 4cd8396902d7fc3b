"""Marks as one differentiable function of the market: curve, optimum, prices, corrections."""

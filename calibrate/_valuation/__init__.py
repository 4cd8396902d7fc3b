"""Trades valued on a fit: by the model, and marked to the quotes."""

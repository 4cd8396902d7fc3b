"""The marks on real days: value at risk, and a backtest of the hedges."""

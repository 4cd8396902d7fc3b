# %% [markdown]
# # Value at risk, and a backtest of the hedges
#
# The history here is synthetic: rates and volatilities wander for 45 weekdays, and end at the example market.

# %%
import tempfile

import jax
import pandas as pd

import calibrate

jax.config.update("jax_enable_x64", True)
folder = tempfile.TemporaryDirectory()
history = calibrate.write_example(folder.name, days=45)
fit = calibrate.fit(calibrate.example_market(), model="smile")
book = pd.DataFrame(
    [
        ["straddle", "straddle", "5Y", "5Y", "ATM", 1e7, "options"],
        ["receiver", "receiver", "4Y", "7Y", "0.035", -2e7, "options"],
        ["cap", "cap", "", "5Y", "0.04", 3e7, "clients"],
        ["swap", "receiver_swap", "", "5Y", "ATM", 2e7, "clients"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "book"],
)

# %% [markdown]
# ## Value at risk
#
# Each past day's move is applied to today's market, and the book is marked again.

# %%
var = calibrate.var(fit, book, history, confidence=0.95)
var.plot()

# %%
var.var.round(2)

# %% [markdown]
# ## The backtest
#
# Over the last two weeks, each day is fitted from the one before, and each trade is hedged with swaps and
# straddles by that day's Greeks. Little of the daily profit is left.

# %%
result = calibrate.backtest(history, book, model="smile", first="2025-01-02")
result.by_trade.round(3)

# %%
result.plot()

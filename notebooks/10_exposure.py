# %% [markdown]
# # Exposure, CVA and a callable of your own
#
# The model is simulated exactly, and in each state it is again a model of its own kind. So a book can be
# valued on every path, at every date. The market here is the bundled synthetic one.

# %%
import jax
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

jax.config.update("jax_enable_x64", True)
fit = calibrate.fit(calibrate.example_market(), model="smile")

trades = pd.DataFrame(
    [
        ["swap", "payer_swap", "", "8Y", "3.4%", 1e7, "A bank"],
        ["same swap", "payer_swap", "", "8Y", "3.4%", 1e7, "A fund"],
        ["option sold", "payer", "3Y", "5Y", "3.4%", -1e7, "A fund"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "counterparty"],
)
credit = pd.DataFrame({"counterparty": ["A bank", "A fund"], "tenor": "5Y", "spread": "1%", "recovery": 0.4})
result = calibrate.exposure(fit, trades, dates=np.arange(1, 41) / 5, paths=4000, credit=credit)
result.plot()

# %% [markdown]
# The fund can cancel its swap after three years, which it does just where it would owe the most. So its CVA
# is far lower at the same spread. Delta and vega come from one pass back through the paths and the fit.

# %%
result.cva.pivot_table("value", "netting_set", "measure", "sum")[["cva", "delta", "vega", "credit"]].round(1)

# %% [markdown]
# ## Any coupon can be made callable
#
# An inverse floater pays 8% less the three-month rate, and never less than nothing. Its issuer may call it at
# par from the first year on, which costs the holder the best outcomes.


# %%
def inverse_floater(paths):
    return (0.08 - paths.forward(paths.times, paths.times + 0.25)).clip(0.0)


notes = [jl.CallableNote(1, 3, inverse_floater, exercises=calls, notional=100) for calls in ([], None)]
calibrate.price(fit, notes, marks=False)[["price", "stderr"]].set_axis(["no call", "callable"]).round(3)

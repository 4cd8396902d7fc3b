# %% [markdown]
# # Greeks and hedging
#
# One call gives each trade's delta to every curve input and its vega to every quote. The vega goes through
# the calibration, by differentiating the condition for the optimum, so nothing is refitted.

# %%
import dataclasses

import jax
import matplotlib.pyplot as plt
import pandas as pd

import calibrate

jax.config.update("jax_enable_x64", True)
market = calibrate.example_market()
fit = calibrate.fit(market)

columns = ["id", "instrument", "expiry", "tenor", "strike", "notional"]
trades = pd.DataFrame(
    [
        ["payer", "payer", "4Y", "6Y", "0.045", 50e6],
        ["receiver", "receiver", "2Y", "10Y", "0.035", -30e6],
        ["cap", "cap", "", "7Y", "0.045", 40e6],
        ["short wing", "payer", "3M", "2Y", "0.045", 200e6],
    ],
    columns=columns,
)
grid = [(expiry, tenor) for expiry in ("2Y", "5Y") for tenor in ("2Y", "5Y", "10Y")]
options = [[f"{e}x{t}", "payer", e, t, "ATM"] for e, t in grid]
swaps = [[f"{t} swap", "payer_swap", "", t, "ATM"] for t in ("2Y", "4Y", "5Y", "7Y", "10Y", "12Y")]
hedges = pd.DataFrame(options + swaps, columns=columns[:5])
risk = calibrate.risk(fit, trades, hedges=hedges, ranges=2)
risk

# %% [markdown]
# `low` and `high` span equally good fits. They are close together inside the quotes, and far apart, for its
# price, on the trade that the note flags.
#
# ## Delta and vega

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 3.6), layout="constrained")
deltas = pd.DataFrame({"delta": risk.delta.sum(), "parameters held": risk.delta_parameters_held.sum()})
by_year = deltas.groupby((-(-market.source.times // 1)).astype(int)).sum()
by_year.loc[:15].plot.bar(ax=left, title="Delta per bp", xlabel="years", rot=0)
vega = risk.vega_by_expiry.query("instrument == 'swaption'").pivot(
    index="expiry", columns="tenor", values="vega"
)
vega.plot.bar(ax=right, title="Swaption vega per bp, summed over strikes", rot=0)
plt.show()

# %% [markdown]
# A real bump and refit confirms it. Here the quotes of 5Y expiry move by a quarter of a bp either way.

# %%
move_bp = 0.25 * (market.quotes["expiry"] == 5)


def value_after(move_bp):
    quotes = market.quotes.assign(vol=market.quotes["vol"] + 1e-4 * move_bp)
    refitted = calibrate.fit(dataclasses.replace(market, quotes=quotes), start=fit)
    return calibrate.price(refitted, trades)["mark"].sum()


print(f"predicted {risk.vega.sum().to_numpy() @ move_bp:,.1f}")
print(f"refitted  {(value_after(move_bp) - value_after(-move_bp)) / 2:,.1f}")

# %% [markdown]
# ## The hedge
#
# These notionals minimise the standard deviation of the profit from moves in the quotes. What at-the-money
# swaptions cannot offset, such as skew, remains. The swaps then offset the delta ladder, and all of its net.

# %%
risk.hedges.round({"notional": 0, "vega": 0, "delta": 0})

# %%
risk.hedged.round(0)

# %% [markdown]
# ## Scenarios
#
# The change in the book's value, with the quotes held at their strikes.

# %%
risk.scenarios.round(0)

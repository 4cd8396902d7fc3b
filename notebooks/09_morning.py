# %% [markdown]
# # A morning's marks, and the day's profit and loss
#
# Yesterday is the bundled synthetic market. Overnight the curve has steepened and short expiries are bid.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

jax.config.update("jax_enable_x64", True)
before = calibrate.example_market()
times = np.asarray(before.curve.times)
after = calibrate.read_market(
    curve=jl.Curve(times, before.curve.discounts * np.exp(-1e-4 * (2 + 0.3 * times) * times)),
    quotes=before.rows.assign(quote=before.quotes["vol"] + 3e-4 / np.sqrt(before.quotes["expiry"])),
    conventions=before.conventions.to_json() | {"date": "2025-01-16"},
)
yesterday = calibrate.fit(before)
today = calibrate.fit(after, start=yesterday)
today

# %% [markdown]
# ## Marks
#
# The model misses each quote a little. A mark adds that back, so a quoted option is marked at its quote.

# %%
book = pd.DataFrame(
    [
        ["wing", "payer", "1Y", "1Y", "ATM+150bp", 500e6, "options"],
        ["straddle", "straddle", "5Y", "10Y", "ATM", -20e6, "options"],
        ["collar", "collar", "", "7Y", "3%;4.5%", 40e6, "clients"],
        ["hedge", "receiver_swap", "1Y", "5Y", "ATM", 25e6, "clients"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "book"],
)
calibrate.price(today, book)[["id", "price", "mark", "normal_vol_bp", "mark_vol_bp"]].round(2)

# %% [markdown]
# The marks' vega falls on the quotes that a trader would hedge with.

# %%
risk = calibrate.risk(today, book, curve_shifts_bp=[], vol_shifts_bp=[])
vega = risk.vega.sum()
vega[vega.abs().nlargest(5).index].round(0)

# %% [markdown]
# Every such measure comes from one function of the market, which is yours to differentiate or to move.

# %%
valuation = calibrate.valuation(today, book)
state = valuation.state
slopes = jax.grad(lambda state: valuation.marks(state).sum())(state)
change = valuation.marks(state._replace(rates_bp=state.rates_bp + 25)) - valuation.marks(state)
print(
    f"vega {slopes.vols_bp.sum():,.0f}, delta {slopes.rates_bp.sum():,.0f}, 25 bp gives {change.sum():,.0f}"
)

# %% [markdown]
# ## What moved the book

# %%
explained = calibrate.explain(yesterday, today, book).set_index("id")
explained.round(0)

# %%
causes = explained.loc[:, "theta":].drop(columns="new_trades")
axes = causes.plot.barh(stacked=True, figsize=(8, 3), title="Profit and loss by cause", ylabel="")
axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

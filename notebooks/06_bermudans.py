# %% [markdown]
# # A Bermudan, from calibration to its hedge
#
# Quoted caps and swaptions need no model. The reason to fit one is to price what is not quoted. The market
# here is the bundled synthetic one. Most of the running time is compilation.

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl

jax.config.update("jax_enable_x64", True)

fit = calibrate.fit(calibrate.example_market())
print(fit)

# %% [markdown]
# ## The price, and when it is exercised
#
# The right to pay 4% on 10 million until year 10, starting in any of the years 1 to 9. The price is that of
# an exercise rule fitted on other paths, so it errs low. The duality gap says by how much at most.

# %%
STRIKE, NOTIONAL = 0.04, 1e7
trade = jl.BermudanSwaption(1.0, 9.0, STRIKE, notional=NOTIONAL)
report = jl.exercise_report(fit.model, trade, upper_bound=True)
print(f"price {report.price:,.0f} ± {report.stderr:,.0f}")
print(f"duality gap {report.gap:,.0f} ± {report.gap_stderr:,.0f}")
print(f"never exercised: {1 - report.probabilities.sum():.0%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.bar(report.dates, report.europeans / 1e3, label="European of that date")
left.axhline(report.price / 1e3, color="black", label="Bermudan")
left.set(xlabel="exercise date, years", ylabel="price, thousands", xticks=report.dates)
left.legend(loc="upper right", bbox_to_anchor=(1, 0.93))
right.bar(report.dates, 100 * report.probabilities)
right.set(xlabel="exercise date, years", ylabel="probability of exercise, %", xticks=report.dates)
plt.show()

# %% [markdown]
# ## Its range over equally good fits
#
# A Bermudan depends on how rates move together, which vanillas pin down only in part. One risk run prices
# it on four other fits that are as close to the quotes. They all use the same random numbers.

# %%
trades = pd.DataFrame(
    {
        "id": ["bermudan"],
        "instrument": "bermudan_payer",
        "expiry": "1Y",
        "tenor": "9Y",
        "strike": STRIKE,
        "notional": NOTIONAL,
    }
)
coterminals = pd.DataFrame(
    {
        "id": f"{k}Y×{10 - k}Y",
        "instrument": "payer",
        "expiry": f"{k}Y",
        "tenor": f"{10 - k}Y",
        "strike": STRIKE,
    }
    for k in (1, 3, 5, 7)
)
risk = calibrate.risk(fit, trades, hedges=coterminals, ranges=4, curve_shifts_bp=(), vol_shifts_bp=())
print(*risk.warnings, sep="\n")
risk.ranges.round()

# %% [markdown]
# ## Its hedge
#
# Delta and vega come from differentiating the simulation, and vega then passes through the calibration to
# each quote. The hedge is the mix of European swaptions, ending with the Bermudan, that best offsets it.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
risk.delta.sum().plot.bar(ax=left, xlabel="curve input", ylabel="delta per bp")
vega = risk.vega_by_expiry.pivot_table("vega", "expiry", "instrument", "sum")
vega.rename(index="{:g}".format).plot.bar(ax=right, xlabel="expiry, years", ylabel="vega per bp")
plt.show()
risk.hedges.round({"notional": 0, "vega": 0, "delta": 0})

# %%
risk.hedged.round(1)

# %% [markdown]
# ## Your own payoff: a knock-out cap
#
# A five-year cap on the three-month rate that dies once a fixing passes a barrier. The payoff returns a row
# for each path, so several barriers share one simulation. With no barrier it is a plain cap, which checks it.

# %%
fixings, barriers = np.arange(1, 20) / 4, np.array([0.05, 0.06, 0.08, np.inf])


def knock_out_cap(paths):
    rate = paths.forward(fixings, fixings + 0.25)
    coupon = paths.discount * paths.bond(fixings + 0.25) * 0.25 * jnp.maximum(rate - STRIKE, 0.0)
    alive = jax.lax.cummax(rate, axis=1)[..., None] < barriers
    return NOTIONAL * jnp.sum(coupon[..., None] * alive, axis=1)


price, stderr = jl.price_payoff(fit.model, fixings, knock_out_cap)
plain = jl.price(fit.model, jl.Book([jl.Cap(0.0, 5.0, STRIKE, notional=NOTIONAL)]))[0]
print(f"the plain cap by Fourier: {plain:,.0f}")
pd.DataFrame({"price": price, "stderr": stderr}, pd.Index(100 * barriers, name="barrier, %")).round()

# %% [markdown]
# A barrier is a step, which a derivative along the paths would miss, so `jax.grad` of this price is NaN.
# Bump the model and reprice with the same key instead.

# %% [markdown]
# # Calibration: three models, three optimisers
#
# The market here is the bundled one, which is synthetic: its smiles come from SABR. For your own, use
# `calibrate.read_market("path/to/market")`.

# %%
import jax
import matplotlib.pyplot as plt
import optax
import pandas as pd

import calibrate

jax.config.update("jax_enable_x64", True)
market = calibrate.example_market()
market.rows.sample(5, random_state=0)

# %% [markdown]
# ## The models
#
# `paper` keeps rates positive and `shifted` keeps them above a fitted floor. In both, one number for each
# maturity is spent on matching the curve, and every rate loads on the state in nearly the same direction.
# `smile` frees the loadings, which may have either sign, and runs the process on a clock.

# %%
fits = {name: calibrate.fit(market, model=name) for name in ("paper", "shifted", "smile")}
pd.DataFrame({name: {"rmse_bp": fit.rmse_bp, "message": fit.message} for name, fit in fits.items()}).T

# %%
quotes = market.quotes.assign(offset_bp=1e4 * (market.quotes["strike"] - market.quotes["forward"]))
figure, panels = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
for axes, (expiry, tenor) in zip(panels, [(1, 5), (5, 5), (10, 10)], strict=True):
    smile = quotes.query("instrument == 'swaption' and expiry == @expiry and tenor == @tenor")
    axes.plot(smile["offset_bp"], 1e4 * smile["vol"], "ko", label="market")
    for name, fit in fits.items():
        axes.plot(smile["offset_bp"], fit.table["model_vol_bp"][smile.index], label=name)
    axes.set(title=f"{expiry}Y × {tenor}Y", xlabel="bp from ATM", ylabel="normal volatility, bp")
panels[0].legend()
plt.show()

# %% [markdown]
# A fit plots its own smiles.

# %%
fits["smile"].plot()

# %% [markdown]
# ## The optimisers
#
# The default is Gauss-Newton with secant updates. Plain Levenberg-Marquardt gets close as
# quickly but is slower to finish. Any optax optimiser can be passed in; a first-order one meets curvatures
# that differ a millionfold, and the fit says when it has not converged.

# %%
runs = {
    "Gauss-Newton": fits["smile"],
    "Levenberg-Marquardt": calibrate.fit(market, optimizer="lm", max_steps=300, model="smile"),
    "Adam": calibrate.fit(market, optimizer=optax.adam(1e-2), max_steps=300, model="smile"),
}
figure, panels = plt.subplots(1, 2, figsize=(12, 3.4), layout="constrained")
for name, fit in runs.items():
    print(f"{name}: {fit.rmse_bp:.3f} bp, {fit.message}")
    for axes, column in zip(panels, fit.history, strict=True):
        axes.semilogy(fit.history[column], label=name)
panels[0].set(title="Fit error, bp", xlabel="step")
panels[1].set(title="Distance left to the optimum, bp", xlabel="step")
panels[0].legend()
plt.show()

# %% [markdown]
# ## Holding quotes out
#
# A quote of weight zero stays in the table with the model's volatility, which tests the fit on what it has
# not seen.

# %%
unseen = (quotes["instrument"] == "swaption") & (quotes["expiry"] == 5)
without = calibrate.fit(market, weights=1.0 * ~unseen, model="smile")
print(f"5Y swaptions, left out of the fit: {(without.table['error_bp'][unseen] ** 2).mean() ** 0.5:.2f} bp")

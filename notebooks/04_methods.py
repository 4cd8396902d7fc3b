# %% [markdown]
# # Fourier, Edgeworth and simulation
#
# Three ways to price the same 5Y×10Y swaption. `Fourier` is the default. `Edgeworth` is the paper's method.
# `MonteCarlo` samples the state exactly, so its only error is the standard error that it reports.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxlibor as jl

jax.config.update("jax_enable_x64", True)

curve = jl.Curve([15.0], [1.025**-30])
strikes = np.linspace(0.04, 0.06, 9)
book = jl.Book(jl.Swaption(5.0, 10.0, k, payer=k > 0.05, fixed_period=0.5, float_period=0.5) for k in strikes)


def paper_model(volatility):
    Q = volatility * np.diag([0.034, 0.042])
    return jl.LiborModel(jl.Wishart(np.diag([-0.3125e-3, -0.5e-3]), Q, 3.0, np.diag([3.75, 3.45])), curve)


models = {"the paper's parameters": paper_model(1.0), "eight times their Q": paper_model(8.0)}
series, simulation = jl.Edgeworth(order=7), jl.MonteCarlo(key=jax.random.key(0), paths=400_000)

# %% [markdown]
# ## Side by side
#
# Prices are in basis points of notional. `unreliable` marks where the series is more than half a basis point
# of normal volatility from the Fourier price.

# %%
tables = {}
for name, model in models.items():
    exact, simulated = jl.price(model, book), jl.value(model, book, method=simulation)
    columns = {
        "normal volatility": 1e4 * jl.flat_vol(curve, book, exact),
        "Fourier": 1e4 * exact,
        "Edgeworth": 1e4 * jl.price(model, book, method=series),
        "unreliable": series.unreliable(model, book),
        "simulation": 1e4 * simulated.price,
        "standard error": 1e4 * simulated.stderr,
    }
    tables[name] = pd.DataFrame(jax.device_get(columns), index=pd.Index(100 * strikes, name="strike, %"))[
        list(columns)
    ]
pd.concat(tables).round(3)

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for axis, (name, t) in zip(axes, tables.items(), strict=True):
    axis.plot(t.index, t["Edgeworth"] - t["Fourier"], "o-", label="Edgeworth, order 7")
    gap, bar = t["simulation"] - t["Fourier"], 2 * t["standard error"]
    axis.errorbar(t.index, gap, bar, fmt=".", capsize=3, label="simulation ± 2 standard errors")
    axis.axhline(0, color="grey", linewidth=0.5)
    axis.set(title=name, xlabel="strike, %", ylabel="price less Fourier's, bp")
figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

# %% [markdown]
# ## Why the series fails
#
# It corrects a normal law by the standardised cumulants of the coupon bond. At the paper's volatility they
# shrink with the order. At a market's they do not, and more terms do not help.

# %%
at_the_money = jl.Book([jl.Swaption(5.0, 10.0, 0.05, payer=False, fixed_period=0.5, float_period=0.5)])
orders, standardised = np.arange(1, 8), {}
for name, model in models.items():
    cumulants = np.asarray(series.expansion(model, at_the_money).cumulants[0])
    standardised[name] = (cumulants / cumulants[1] ** (orders / 2))[2:]
pd.DataFrame(standardised, index=pd.Index(orders[2:], name="order")).round(4)

# %% [markdown]
# ## FFT
#
# For caplets, the paper's Carr-Madan transform gives a whole strip of strikes from one transform.

# %%
model = models["eight times their Q"]
strip = jl.Book(jl.Caplet(2.0, 2.5, k) for k in np.linspace(0.03, 0.09, 601))
fft, kernel = (jl.flat_vol(curve, strip, jl.price(model, strip, method=m)) for m in (jl.FFT(), jl.Fourier()))
print(f"Largest gap over {len(strip)} strikes: {1e4 * abs(fft - kernel).max():.1e} bp of normal volatility")

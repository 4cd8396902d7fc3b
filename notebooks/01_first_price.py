# %% [markdown]
# # A first price, and its Greeks
#
# A model is a process, a curve and a rule for the loadings. A book is a list of trades. `price` is a pure
# function of the two, so JAX can compile it, differentiate it and map it over many models.

# %%
import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxlibor as jl

jax.config.update("jax_enable_x64", True)
jax.devices()

# %% [markdown]
# ## The model
#
# The state is a 2×2 Wishart process. The loadings G have one positive and one negative eigenvalue, which
# gives rates two tails and so a smile. Whatever the parameters, the model matches the curve exactly.

# %%
pillars = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0])
zero_rates = np.array([0.043, 0.040, 0.038, 0.037, 0.0375, 0.038, 0.039])

process = jl.Wishart(
    M=[[-0.01, 0.005], [0.0, -0.02]],
    Q=[[0.12, 0.01], [0.0, 0.11]],
    kappa=1.5,
    sigma0=[[1.0, 0.1], [0.1, 1.0]],
)
loadings = jl.SmileLoadings(
    knots=[0.0, 10.0], G=[[[0.03, 0.0], [0.0, -0.027]], [[0.024, 0.006], [0.006, -0.018]]]
)


def build(process, zero_rates):
    return jl.LiborModel(process, jl.Curve(pillars, jnp.exp(-zero_rates * pillars)), loadings=loadings)


model = build(process, zero_rates)

# %% [markdown]
# ## Prices
#
# Times are in years and rates are decimals. The first call compiles, which takes a few seconds; any later
# call with a book of the same shape reuses that program.

# %%
trades = {
    "1Y caplet at 4%": jl.Caplet(start=1.0, end=1.25, strike=0.04, notional=1e7),
    "5Y floor at 3%": jl.Floor(start=0.0, end=5.0, strike=0.03, notional=1e6),
    "2Y×5Y payer at 4%": jl.Swaption(expiry=2.0, tenor=5.0, strike=0.04, notional=1e6),
    "5Y×10Y receiver at 3.5%": jl.Swaption(expiry=5.0, tenor=10.0, strike=0.035, payer=False, notional=1e6),
}
book = jl.Book(trades.values())
result = jl.value(model, book)
pd.DataFrame(
    {
        "price": result.price,
        "forward, %": 100 * result.forward,
        "normal volatility, bp": 1e4 * jl.flat_vol(model.curve, book, result.price),
    },
    index=list(trades),
).round(2)

# %% [markdown]
# ## Greeks
#
# One call gives the derivative of every trade with respect to every input. A derivative with respect to a
# parameter keeps the curve fitted, and one with respect to the curve holds the parameters.

# %%
jacobian = jax.jit(jax.jacfwd(lambda process, rates: jl.price(build(process, rates), book), argnums=(0, 1)))
by_parameter, by_rate = jacobian(process, zero_rates)

delta = pd.DataFrame(1e-4 * np.asarray(by_rate), index=list(trades), columns=[f"{t:g}Y" for t in pillars])
delta.round(1).rename_axis(columns="per 1 bp of zero rate")

# %% [markdown]
# The sensitivities have the same structure as the process. Here each parameter is scaled by 1%, and the
# result for Q is checked against a bump and reprice.

# %%
per_percent = jax.tree.map(lambda d, x: 0.01 * (d * x).reshape(len(book), -1).sum(1), by_parameter, process)
up, down = (jl.price(eqx.tree_at(lambda m: m.process.Q, model, process.Q * c), book) for c in (1.001, 0.999))
columns = {name: getattr(per_percent, name) for name in ("M", "Q", "kappa", "sigma0")}
pd.DataFrame({**columns, "Q, by bumping": (up - down) / 0.2}, index=list(trades)).round(2)

# %% [markdown]
# ## Smiles of many models at once
#
# `vmap` prices a batch of models in one program. Here the negative eigenvalue of G varies, which tilts the
# smile.

# %%
strikes = result.forward[2] + np.linspace(-0.02, 0.02, 21)
smile_book = jl.Book(jl.Swaption(2.0, 5.0, strike) for strike in strikes)


def smile(factor):
    tilted = eqx.tree_at(lambda m: m.loadings.G, model, loadings.G.at[:, 1, 1].multiply(factor))
    return jl.flat_vol(model.curve, smile_book, jl.price(tilted, smile_book))


factors = jnp.array([0.5, 1.0, 1.5])
_, axis = plt.subplots(figsize=(6, 3.5), layout="constrained")
for factor, vols in zip(factors, jax.jit(jax.vmap(smile))(factors), strict=True):
    axis.plot(100 * strikes, 1e4 * vols, label=f"$G_{{22}}$ × {factor:g}")
axis.set(title="2Y×5Y swaption", xlabel="strike, %", ylabel="normal volatility, bp")
axis.legend()
plt.show()

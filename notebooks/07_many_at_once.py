# %% [markdown]
# # Many at once: markets, parameter sets and paths
#
# These experiments are wide, which is what a GPU is for. The code is the same on any device; only the sizes
# change, so that it also finishes on a laptop. For CUDA, run `pip install ".[cuda]"` in a clone.

# %%
import equinox as eqx
import jax
import matplotlib.pyplot as plt
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import calibrate
import jaxlibor as jl

jax.config.update("jax_enable_x64", True)
devices = jax.devices()
per_device, markets = (1_000, 4) if devices[0].platform == "cpu" else (32_000, 1_000)
devices

# %% [markdown]
# ## A thousand markets
#
# `solve` is a JAX function, so it maps over sets of quotes. Each set here has noise of half a bp, as a bid
# and offer would. Batches of 50 bound the memory. A CPU is given only four markets.

# %%
market = calibrate.example_market()
fit = calibrate.fit(market, model="smile")
problem = calibrate.problem(market, anchor=fit)
noise = 0.5 * np.random.default_rng(0).normal(size=(markets, len(problem.quotes_bp)))
solutions = jax.lax.map(
    lambda vols: calibrate.solve(problem.with_quotes(vols)), problem.quotes_bp + noise, batch_size=50
)
print(f"{solutions.converged.sum()} of {markets} converged, in up to {solutions.steps.max()} steps")
print(f"errors from {solutions.rmse_bp.min():.2f} to {solutions.rmse_bp.max():.2f} bp")

# %% [markdown]
# ## Thousands of parameter sets
#
# A model is a pytree, so `vmap` maps over its parameters. Sharding the inputs spreads the batch across all
# devices. A set for which the model explodes comes back as NaN.

# %%
forward = float(jl.value(fit.model, jl.Book([jl.Swaption(5.0, 5.0, 0.04)])).forward[0])
book = jl.Book([jl.Swaption(5.0, 5.0, forward + offset) for offset in (-0.02, 0.0, 0.02)])


def smile_bp(kappa, size):
    process = fit.model.process
    changed = jl.Wishart(process.M, size * process.Q, kappa, process.sigma0)
    model = eqx.tree_at(lambda model: model.process, fit.model, changed)
    return 1e4 * jl.flat_vol(model.curve, book, jl.price(model, book))


random, count = np.random.default_rng(0), per_device * len(devices)
spread = NamedSharding(Mesh(np.array(devices), "sets"), PartitionSpec("sets"))
kappa, size = jax.device_put((random.uniform(1.05, 4, count), random.uniform(0.5, 1.1, count)), spread)
low, atm, high = jax.jit(jax.vmap(smile_bp))(kappa, size).T

figure, panels = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
titles = "5Y × 5Y at the money, bp", "Its ±200 bp butterfly, bp"
for axes, values, title in zip(panels, (atm, (low + high) / 2 - atm), titles, strict=True):
    figure.colorbar(axes.scatter(kappa, size, c=values, s=8))
    axes.set(title=title, xlabel="κ", ylabel="multiple of Q")
plt.show()

# %% [markdown]
# ## A million paths
#
# Paths run in chunks, shared among the devices, so memory does not grow with their number.

# %%
method = jl.MonteCarlo(key=jax.random.key(0), paths=1_000_000, devices=devices)
simulated = jl.value(fit.model, book, method=method)
print("price:", simulated.price)
print("standard errors from Fourier:", (simulated.price - jl.price(fit.model, book)) / simulated.stderr)

# %% [markdown]
# # Many at once: parameter sets, starts and paths
#
# These experiments are wide, which is what a GPU is for. The code is the same on any device; only the sizes
# change, so that it also finishes on a laptop. For CUDA, install `jaxlibor[cuda]`.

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
per_device, starts = (2_000, 3) if devices[0].platform == "cpu" else (32_000, 64)
devices

# %% [markdown]
# ## Many starts
#
# The starts descend side by side under `vmap`, and the best goes on to converge.

# %%
fit = calibrate.fit(calibrate.example_market(), starts=starts)
fit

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

# %% [markdown]
# # Your own optax loop
#
# `calibrate.problem` is the objective that `calibrate.fit` minimises, as a pytree. Its unknowns are one flat
# array, and every value of them gives valid M, Q, κ and Σ0, so any optimiser can work on it. Each label says
# how an unknown follows from its parameter.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import optax
import pandas as pd

import calibrate

jax.config.update("jax_enable_x64", True)
np.set_printoptions(precision=4, suppress=True)
market = calibrate.example_market()
problem = calibrate.problem(market, model="smile")
pd.Series(problem.x0, problem.labels).head(11).round(2)

# %% [markdown]
# ## One loop, two optimisers
#
# Adam meets curvatures that differ a millionfold, so it gets near and then crawls. `gauss_newton` is the
# default optimiser of `fit`, as an optax transformation.

# %%
value_and_grad = jax.value_and_grad(calibrate.Problem.loss, argnums=1)


def descend(optimizer, steps=200):
    x, losses = problem.x0, []
    state = optimizer.init(x)
    for _ in range(steps):
        loss, gradient = value_and_grad(problem, x)
        step, state = optimizer.update(gradient, state, x)
        x, losses = optax.apply_updates(x, step), [*losses, loss]
    return x, np.minimum.accumulate(losses)


x, losses = descend(calibrate.gauss_newton(problem))
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.semilogy(descend(optax.adam(1e-2))[1] - losses[-1], label="Adam")
axes.semilogy(losses - losses[-1], label="Gauss-Newton")
axes.set(title="The lowest loss so far, above the optimum", xlabel="step", ylim=(1e-6, None))
axes.legend()
plt.show()

# %% [markdown]
# These are the paper's parameters at the optimum.

# %%
fit, parameters = problem.to_fit(x), problem.parameters(x)
print(fit)
for name in ("M", "Q", "kappa", "sigma0"):
    print(f"{name} =\n{np.asarray(parameters[name])}")

# %% [markdown]
# ## A penalty
#
# Any JAX function of the model can join the loss. This one draws κ towards 2.


# %%
def near_two(model):
    return 50 * (model.process.kappa - 2.0) ** 2


penalised = calibrate.fit(market, start=fit, penalty=near_two)
print(f"κ = {penalised.model.process.kappa:.3f}, at an error of {penalised.rmse_bp:.3f} bp")

# %% [markdown]
# ## A spread target
#
# Caps and swaptions hardly fix how the 2Y and 10Y rates move together. The price of a spread option does. A
# single Wishart process moves them almost as one, so this takes the default `cube` model.

# %%
cube = calibrate.fit(market)
columns = ["id", "instrument", "expiry", "tenor", "strike", "notional", "cms_tenor"]
spread = pd.DataFrame([["cap", "cms_spread_cap", "2Y", "1Y", "0.3%", 1e7, "10Y-2Y"]], columns=columns)
aimed = calibrate.fit(market, start=cube, targets=spread.assign(price="32bp"))
print(f"the quotes' error goes from {cube.rmse_bp:.3f} to {aimed.rmse_bp:.3f} bp")
aimed.targets.round(2)

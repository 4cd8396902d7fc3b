# %% [markdown]
# # Your own optax loop
#
# `calibrate.problem` is the objective that `calibrate.fit` minimises, as a pytree. Its unknowns are one flat
# array, and every value of them gives valid M, Q, κ and Σ0, so any optimiser can work on it.

# %%
import jax
import matplotlib.pyplot as plt
import optax
import pandas as pd

import calibrate

jax.config.update("jax_enable_x64", True)
market = calibrate.example_market()
problem = calibrate.problem(market, model="smile")
pd.Series(problem.x0, problem.labels).head(11).round(2)

# %% [markdown]
# ## Adam
#
# Passing the problem as an argument lets other quotes and curves share the compiled program.

# %%
adam, value_and_grad = optax.adam(1e-2), jax.jit(jax.value_and_grad(calibrate.Problem.loss, argnums=1))
x, losses = problem.x0, []
state = adam.init(x)
for _ in range(300):
    loss, gradient = value_and_grad(problem, x)
    step, state = adam.update(gradient, state)
    x, losses = optax.apply_updates(x, step), [*losses, loss]
rough = problem.to_fit(x)
rough

# %% [markdown]
# ## Finishing
#
# A first-order method meets curvatures that differ a millionfold, so it gets near and then crawls. Vega needs
# the optimum, and the default solver can go on from where Adam stopped.

# %%
fit = calibrate.fit(market, start=rough)
best, _ = value_and_grad(problem, calibrate.problem(market, start=fit).x0)
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.semilogy([loss - best for loss in losses])
axes.set(title=f"Adam's loss above the optimum, where the error is {fit.rmse_bp:.2f} bp", xlabel="step")
plt.show()

# %% [markdown]
# `calibrate.solve(problem)` is that solver as a JAX function, to `vmap` over quotes or to differentiate in
# them. [Many at once](07_many_at_once.ipynb) uses it.

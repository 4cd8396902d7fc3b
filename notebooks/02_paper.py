# %% [markdown]
# # The paper's figures and tables
#
# This redraws the numerical section of Da Fonseca, Gnoatto and Grasselli, *A flexible matrix Libor model with
# smiles*: its nine figures (ten plots, as Figure 5 has two) and its two tables.
#
# The paper gives neither a curve nor the direction of the loadings. Here the simple forward is a flat 5%,
# there are twelve periods of four months, and the direction is the identity. Nor does it say what stays
# fixed when a parameter moves, so each experiment is run under two conventions:
#
# - **Curve refitted.** The loadings u are solved for again, so the forwards stay at 5%. This is what
#   `LiborModel` does, and the only one of the two that measures volatility.
# - **u held fixed.** The forwards then move with the parameter. Black's formula is still inverted at 5%, so a
#   change in the forward shows up as a change in volatility. Where the price falls below the old intrinsic
#   value there is no volatility, and the line stops.

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxlibor as jl

jax.config.update("jax_enable_x64", True)

PERIOD, FORWARD = 1 / 3, 0.05
EXPIRIES, STRIKES = PERIOD * np.arange(1, 12), np.linspace(0.0485, 0.052, 15)
SHORT, LONG, ATM = 0, 7, 6  # 4 months, 32 months, 5%
CAPLETS = jl.Book(jl.Caplet(t, t + PERIOD, k) for t in EXPIRIES for k in STRIKES)
BENCHMARK = {
    "M": np.diag([-0.3125e-3, -0.5e-3]),
    "Q": np.diag([0.034, 0.042]),
    "kappa": 3.0,
    "sigma0": np.diag([3.75, 3.45]),
}


def flat_curve(periods=12):
    times = np.linspace(0, periods * PERIOD, 25)
    return jl.Curve(times, (1 + FORWARD * PERIOD) ** (-times / PERIOD))


def log_martingale(process, horizon, xi):
    """log E exp(ξ tr Σ) at the horizon, which is log B(0,T) / B(0,H) for the loadings u = -ξI."""
    phi, psi = process.exponents(horizon, -xi[:, None, None] * jnp.eye(2))
    return -phi - jnp.sum(psi * process.sigma0, axis=(1, 2))


@jax.jit
def curve_with_u_fixed(base, bumped, curve):
    """The curve on which `bumped` has the loadings that `base` has on `curve`."""
    horizon, target = curve.times[-1], jnp.log(curve.discounts / curve.discounts[-1])

    def newton(_, xi):
        value, slope = jax.jvp(lambda xi: log_martingale(base, horizon, xi), (xi,), (jnp.ones_like(xi),))
        return xi - (value - target) / slope

    logs = log_martingale(bumped, horizon, jax.lax.fori_loop(0, 6, newton, jnp.zeros_like(target)))
    return jl.Curve(curve.times, jnp.exp(logs - logs[0]))


@jax.jit
def black_vols(process, curve):
    """In percent, by expiry and strike, always inverted at a forward of 5%."""
    result = jl.value(jl.LiborModel(process, curve), CAPLETS)
    prices = (result.price / result.annuity).reshape(len(EXPIRIES), -1)
    return 100 * jl.black_vol(prices, FORWARD, STRIKES, EXPIRIES[:, None])


def experiment(base, periods=12, **changes):
    """The surface before a change, and after it under each convention."""
    before, after, curve = jl.Wishart(**base), jl.Wishart(**base | changes), flat_curve(periods)
    return np.asarray(black_vols(before, curve)), {
        "curve refitted": np.asarray(black_vols(after, curve)),
        "u held fixed": np.asarray(black_vols(after, curve_with_u_fixed(before, after, curve))),
    }


def atm_changes(before, after):
    return {
        (name, label): 100 * (vols[row, ATM] / before[row, ATM] - 1)
        for name, vols in after.items()
        for row, label in [(SHORT, "4M"), (LONG, "32M")]
    }


def draw(title, before, after):
    """The two smiles above, and their relative changes below."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 5), sharex=True, layout="constrained")
    for (name, vols), (top, bottom) in zip(after.items(), axes.T, strict=True):
        for row, label, colour in [(SHORT, "4 months", "C0"), (LONG, "32 months", "C1")]:
            top.plot(100 * STRIKES, before[row], colour, linestyle="--", label=f"{label}, before")
            top.plot(100 * STRIKES, vols[row], colour, label=f"{label}, after")
            bottom.plot(100 * STRIKES, 100 * (vols[row] / before[row] - 1), colour)
        top.set(title=name, ylabel="Black volatility, %")
        bottom.set(xlabel="strike, %", ylabel="relative change, %")
        bottom.axhline(0, color="grey", linewidth=0.5)
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(title)
    plt.show()
    return atm_changes(before, after)


# %% [markdown]
# ## Figures 1 to 4: diagonal parameters
#
# The paper says that doubling κ lifts the surface, that a faster mean reversion lowers it, and that doubling
# Q₁₁ lifts it. Once the curve is refitted only the last is so. κ and M mostly move the mean of the state,
# which the loadings absorb.

# %%
measured = {}
measured["κ × 2"] = draw("Figure 1: κ from 3 to 6", *experiment(BENCHMARK, kappa=6.0))
measured["M₁₁ × 1.8"] = draw("Figure 2: $M_{11}$ × 1.8", *experiment(BENCHMARK, M=BENCHMARK["M"] * [1.8, 1]))
measured["Q₁₁ × 2"] = draw("Figure 3: $Q_{11}$ × 2", *experiment(BENCHMARK, Q=BENCHMARK["Q"] * [2, 1]))

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
for factor in (1, 1.5, 2):
    _, after = experiment(BENCHMARK, Q=BENCHMARK["Q"] * [factor, 1])
    for axis, (name, vols) in zip(axes, after.items(), strict=True):
        axis.plot(12 * EXPIRIES, vols[:, ATM], label=f"$Q_{{11}}$ = {0.034 * factor:.3f}")
        axis.set(title=name, xlabel="expiry, months")
axes[0].set_ylabel("Black volatility, %")
figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.suptitle("Figure 4: the at-the-money term structure")
plt.show()

# %% [markdown]
# ## Tables 1 and 2: off-diagonal entries
#
# Each entry is the relative change in the at-the-money volatility, in percent. Table 1 of the paper has an
# increase where M₁₂ or M₂₁ has the sign of Σ₀,₁₂, and a decrease otherwise.


# %%
def with_corner(matrix, upper, lower=None):
    return np.diag(np.diag(matrix)) + np.array([[0, upper], [upper if lower is None else lower, 0]])


def correlated(matrix, rho):
    return with_corner(matrix, rho * np.sqrt(matrix[0, 0] * matrix[1, 1]))


def table(changes):
    rows = {}
    for corner in (2.0, -2.0):
        base = BENCHMARK | {"sigma0": with_corner(BENCHMARK["sigma0"], corner)}
        for name, change in changes.items():
            rows[f"Σ₀,₁₂ = {corner:+g}", name] = atm_changes(*experiment(base, **change))
    return pd.DataFrame(rows).T.round(3)


M, Q = BENCHMARK["M"], BENCHMARK["Q"]
table(
    {f"M₁₂ = {m:+g}": {"M": with_corner(M, m, 0)} for m in (2e-4, -2e-4)}
    | {f"M₂₁ = {m:+g}": {"M": with_corner(M, 0, m)} for m in (2e-4, -2e-4)}
)

# %% [markdown]
# Table 2 says that flipping the signs of both ρ and Σ₀,₁₂ changes nothing, where Q₁₂ = Q₂₁ = ρ√(Q₁₁Q₂₂). That
# is exact under either convention: it is the reflection of one axis of the state.

# %%
table({f"ρ = {rho:+g}": {"Q": correlated(Q, rho)} for rho in (0.4, -0.4)})

# %% [markdown]
# ## Figures 5 and 6: twisting the term structure
#
# The state starts at its long-run matrix, with 2 put in its corners. For ρ = -0.6 the paper has the short
# volatility rise and the long one fall. That needs u held fixed, and a longer horizon: these two figures use
# 24 periods. The paper does not give the other values of ρ, nor ρ₂, which correlates M in the same way.

# %%
base = BENCHMARK | {"Q": np.diag([0.02, 0.042])}
base["sigma0"] = with_corner(jl.long_run_matrix(jl.Wishart(**base)), 2.0)
for label, rho in [("5a", -0.6), ("5b", 0.6)]:
    surfaces = experiment(base, 24, Q=correlated(base["Q"], rho))
    measured[f"ρ = {rho:+g}"] = draw(f"Figure {label}: ρ = {rho:+g}", *surfaces)

surfaces = experiment(base, 24, Q=correlated(base["Q"], 0.2), M=correlated(base["M"], -0.6))
measured["ρ = +0.2, ρ₂ = -0.6"] = draw(r"Figure 6: ρ = +0.2 and $\rho_2$ = -0.6", *surfaces)

# %% [markdown]
# ## Figures 7 to 9: surfaces
#
# The swaptions run to ten years, so their model has that horizon. Under pure jumps a rate has a floor just
# below its forward, and a strike under that floor has no time value: Figure 9 starts at the money.


# %%
def surface(title, x, y, vols, labels):
    axis = plt.figure(figsize=(6, 4.5), layout="constrained").add_subplot(projection="3d")
    axis.plot_surface(*np.meshgrid(x, y, indexing="ij"), np.reshape(vols, (len(x), len(y))), cmap="viridis")
    axis.set(title=title, xlabel=labels[0], ylabel=labels[1], zlabel="Black volatility, %")
    axis.set_box_aspect(None, zoom=0.85)
    axis.locator_params(nbins=5)
    axis.zaxis.labelpad = 10
    plt.show()


def priced_vols(model, book):
    return 100 * np.asarray(jl.flat_vol(model.curve, book, jl.price(model, book), shift=0.0))


wishart, caplet_axes = jl.Wishart(**BENCHMARK), ("expiry, years", "strike, %")
vols = np.asarray(black_vols(wishart, flat_curve()))
surface("Figure 7: caplets, Wishart process", EXPIRIES, 100 * STRIKES, vols, caplet_axes)

years = np.arange(1.0, 6.0)
swaptions = jl.Book(jl.Swaption(t, n, FORWARD, True, PERIOD, PERIOD) for t in years for n in years)
vols = priced_vols(jl.LiborModel(wishart, flat_curve(30)), swaptions)
surface("Figure 8: at-the-money swaptions", years, years, vols, ("expiry, years", "tenor, years"))

jumps = jl.JumpOU(
    M=np.diag([-0.055, -0.176]),
    sigma0=[[1.875, 0.6], [0.6, 1.275]],
    intensity=0.1,
    jumps=jl.WishartJumps(dof=3.1, scale=np.diag([0.27, 0.05])),
)
strikes = np.linspace(0.05, 0.09, 17)
caplets = jl.Book(jl.Caplet(t, t + PERIOD, k) for t in EXPIRIES for k in strikes)
vols = priced_vols(jl.LiborModel(jumps, flat_curve()), caplets)
surface("Figure 9: caplets, pure jumps", EXPIRIES, 100 * strikes, vols, caplet_axes)

# %% [markdown]
# ## The skew
#
# The paper proves that a rate and its volatility are positively correlated. That is true of the normal
# volatility. The lognormal one, which the figures plot, falls as the rate rises.

# %%
model = jl.LiborModel(wishart, flat_curve())
kinds = ("frozen", "normal", "lognormal")
pd.Series({kind: float(jl.rate_vol_correlation(model, 1.0, PERIOD, kind=kind)[0]) for kind in kinds}).round(3)

# %% [markdown]
# ## Which claims hold
#
# | Claim | Curve refitted | u held fixed |
# |---|---|---|
# | Doubling κ lifts the surface | No | Yes |
# | A larger \|M₁₁\| lowers it | No | Yes |
# | Doubling Q₁₁ lifts it | Yes | Yes |
# | A larger Q₁₁ steepens the term structure | No | Yes, downwards |
# | Table 1's signs | No | Yes |
# | Table 2's symmetry | Exactly | Exactly |
# | ρ = -0.6 lifts the short end and lowers the long | No | Yes, on a long horizon |
#
# The relative changes at the money, in percent:

# %%
pd.DataFrame(measured).T.round(2)

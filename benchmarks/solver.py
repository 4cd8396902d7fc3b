"""The default solver beside optimistix's, on the SOFR core from the same start, and Adam's plain loop."""

import functools
import time

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
import optimistix as optx

import calibrate

from .common import begin, market, seconds

STEPS = 300


def residuals(x: jax.Array, problem: calibrate.Problem) -> jax.Array:
    """Their sum of squares is the problem's loss, at a fixed scale of the errors and with no heavy tails."""
    objective, count = problem._objective, len(problem.quotes_bp)
    outputs, root = objective.outputs(x), jnp.linalg.cholesky(objective.precision).T
    errors = (outputs[:count] - problem.quotes_bp) / (1.8 * count**0.5)
    return jnp.concatenate([errors, outputs[len(objective.weight) :], root @ (x - objective.anchor)])


@eqx.filter_jit
def by_optimistix(problem: calibrate.Problem, solver: optx.AbstractIterativeSolver) -> tuple:
    options = {"args": problem, "max_steps": STEPS, "throw": False}
    if isinstance(solver, optx.AbstractLeastSquaresSolver):
        found = optx.least_squares(residuals, solver, problem.x0, **options)
    else:
        found = optx.minimise(lambda x, problem: problem.loss(x), solver, problem.x0, **options)
    return found.value, found.stats["num_steps"]


def by_default(problem: calibrate.Problem) -> tuple:
    solution = calibrate.solve(problem, max_steps=STEPS)
    return solution.x, solution.steps


def by_adam(problem: calibrate.Problem) -> tuple:
    adam, x = optax.adam(1e-2), problem.x0
    state = adam.init(x)
    for _ in range(STEPS):
        step, state = adam.update(jax.grad(problem.loss)(x), state)
        x += step
    return x, STEPS


def main() -> None:
    begin()
    problem, times = calibrate.problem(market(), model="smile"), []
    for name, solve in {
        "default": by_default,
        "optimistix LevenbergMarquardt": functools.partial(
            by_optimistix, solver=optx.LevenbergMarquardt(1e-8, 1e-6)
        ),
        "optimistix BFGS": functools.partial(by_optimistix, solver=optx.BFGS(1e-8, 1e-6)),
        "optax.adam(1e-2)": by_adam,
    }.items():
        start = time.perf_counter()
        x, steps = jax.block_until_ready(solve(problem))
        first = time.perf_counter() - start
        times.append(seconds(functools.partial(solve, problem)))
        fit = problem.to_fit(x)
        left = fit.history["remaining_bp"].item()
        print(
            f"{name}: {fit.rmse_bp:.3f} bp in {steps} steps, {left:.2g} bp to move; "
            f"{times[-1] / times[0]:.1f} times the default's time, and {first / times[0]:.0f} with compiling",
            flush=True,
        )


if __name__ == "__main__":
    main()

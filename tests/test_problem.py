"""Calibration as pure JAX: `problem` and `solve`."""

import dataclasses
import functools
import re
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from fits import bumped, example_fit, market, polished, repriced_bp

import calibrate
import jaxlibor as jl

cold = functools.cache(lambda: calibrate.problem(market(), model="smile"))
warm = functools.cache(lambda: calibrate.problem(market(), start=example_fit()))
value_and_grad = jax.value_and_grad(calibrate.Problem.loss, argnums=1)


def tilted(curve, by_bp):
    return jl.Curve(curve.times, curve.discounts * jax.numpy.exp(-1e-4 * by_bp * curve.times**2 / 10))


def test_the_loss_has_its_gradient_and_the_solver_sees_the_same_loss():
    x, direction = warm().x0 + 0.02, np.random.default_rng(0).normal(size=len(warm().x0))
    (loss, gradient), (up, _), (down, _) = (
        value_and_grad(warm(), x + k * direction) for k in (0, 1e-5, -1e-5)
    )
    assert float(gradient @ direction) == pytest.approx(float(up - down) / 2e-5, rel=1e-4)
    point = warm()._objective.linearize(x)
    assert float(point.loss) == pytest.approx(float(loss), rel=1e-10)
    np.testing.assert_allclose(point.gradient, gradient, rtol=1e-6, atol=1e-8)


@pytest.mark.slow
def test_the_readmes_examples_run_and_its_adam_loop_comes_near_the_fit():
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.S
    ):
        exec(example, names)
    fit, x = names["fit"], names["x"]
    assert all(np.isfinite(block.Q).all() for block in names["greeks"].process.blocks)
    assert fit.rmse_bp < 3 * example_fit().rmse_bp
    assert not fit.converged
    np.testing.assert_allclose(
        fit.table["model_vol_bp"], repriced_bp(names["problem"].model(x), market()), atol=1e-7
    )


def test_where_the_model_explodes_the_loss_is_infinite_and_its_gradient_leads_back():
    loadings = np.char.startswith(cold().labels, "scaled G")
    loss, gradient = value_and_grad(cold(), x := np.where(loadings, 30.0, cold().x0))
    assert loss == np.inf
    assert gradient @ (x - cold().x0) > 0


def test_unknowns_invert_the_model_and_the_optimum_is_a_converged_fit():
    np.testing.assert_allclose(cold().unknowns(cold().model(cold().x0)), cold().x0, atol=1e-10)
    assert warm().to_fit(warm().x0).converged
    np.testing.assert_allclose(warm().quotes_bp, 1e4 * market().quotes["vol"])


def test_the_unknowns_have_their_derivative_where_sigma0_is_a_multiple_of_the_identity():
    def unknowns(covariance):
        sigma0 = 0.25 * np.eye(2) + covariance * (1 - np.eye(2))
        return cold().unknowns(eqx.tree_at(lambda model: model.process.sigma0, example_fit().model, sigma0))

    slope = jax.jvp(unknowns, (0.0,), (1.0,))[1]
    assert float(slope[cold().labels.index("sqrt(sigma0)[12]")]) == pytest.approx(1.0)


def test_a_fit_made_from_other_quotes_and_another_curve_holds_them(tmp_path):
    curve = tilted(market().curve, 5.0)
    warm().with_quotes(warm().quotes_bp + 1).with_curve(curve).to_fit(warm().x0).save(tmp_path)
    fit = calibrate.load(tmp_path)
    np.testing.assert_allclose(fit.table["market_vol_bp"], warm().quotes_bp + 1)
    np.testing.assert_allclose(fit.table["quote"] * 1e4, warm().quotes_bp + 1)
    np.testing.assert_allclose(fit.market.source.curve.discounts, curve.discounts)
    np.testing.assert_allclose(fit.table["model_vol_bp"], repriced_bp(fit.model, market()), atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: problem.with_quotes([100.0]), "each of the 224 quotes"),
        (lambda problem: problem.with_quotes(0 * problem.quotes_bp), "quote 0 has a volatility of 0"),
        (lambda problem: problem.with_curve(jl.Curve([5.0], [0.8])), "ends at 5 years, before the horizon"),
        (lambda problem: problem.loss(problem.x0[1:]), "the shape of x0"),
        (lambda problem: jax.device_put(problem).to_fit(problem.x0), "needs the market"),
    ],
)
def test_misuse_is_refused(call, message):
    with pytest.raises(calibrate.InputError, match=message):
        call(cold())


@pytest.mark.slow
def test_the_loss_has_its_hessian():
    x, direction = warm().x0 + 0.02, np.random.default_rng(0).normal(size=len(warm().x0))
    curvature = jax.jit(jax.hessian(lambda t: warm().loss(x + t * direction)))(0.0)
    up, down = (value_and_grad(warm(), x + k * direction)[1] @ direction for k in (1e-5, -1e-5))
    assert float(curvature) == pytest.approx(float(up - down) / 2e-5, rel=1e-3)


@pytest.mark.slow
def test_a_batch_of_solves_on_the_device_matches_a_loop_of_fits():
    bumps = np.random.default_rng(0).normal(size=(3, len(warm().quotes_bp))) / 4 + [[-1], [0], [2]]
    solve = jax.jit(jax.vmap(lambda vols: calibrate.solve(warm().with_quotes(vols))))
    batch = solve(warm().quotes_bp + bumps)
    assert batch.converged.all()
    for bump, x, rmse_bp in zip(bumps, batch.x, batch.rmse_bp, strict=True):
        fit = calibrate.fit(bumped(market(), bump), start=example_fit())
        assert float(rmse_bp) == pytest.approx(fit.rmse_bp, abs=0.001)
        np.testing.assert_allclose(
            repriced_bp(warm().model(x), market()), fit.table["model_vol_bp"], atol=0.01
        )


@pytest.mark.slow
def test_derivatives_through_solve_match_refits():
    book, move = jl.Book([jl.Swaption(4.0, 6.0, 0.045)]), 1.0 * (market().quotes["expiry"] == 5).to_numpy()

    first = warm()

    def results(bumps):
        problem = first.with_quotes(first.quotes_bp + bumps[0] * move).with_curve(
            tilted(market().curve, bumps[1])
        )
        solution = calibrate.solve(problem)
        return jax.numpy.append(jl.price(first.model(solution.x), book), solution.rmse_bp)

    def refitted(bumps):
        moved = dataclasses.replace(bumped(market(), bumps[0] * move), curve=tilted(market().curve, bumps[1]))
        fit = polished(calibrate.fit(moved, start=example_fit()))
        return np.append(jl.price(dataclasses.replace(fit.model, curve=market().curve), book), fit.rmse_bp)

    differences = [(refitted(step) - refitted(-step)) / (2 * step.sum()) for step in np.diag([0.05, 1.0])]
    np.testing.assert_allclose(jax.jit(jax.jacrev(results))(np.zeros(2)).T, differences, rtol=0.02)


@pytest.mark.slow
def test_a_derivative_of_solve_that_is_not_known_is_nan():
    problem = calibrate.problem(market(), start=example_fit())

    def of_quotes(bump):
        return calibrate.solve(problem.with_quotes(problem.quotes_bp + bump)).rmse_bp

    def of_anchor(shift):
        objective = dataclasses.replace(problem._objective, anchor=problem._objective.anchor + shift)
        return calibrate.solve(dataclasses.replace(problem, _objective=objective)).rmse_bp

    (_, slope), (slope_again, curvature) = jax.jvp(jax.value_and_grad(of_quotes), (0.0,), (1.0,))
    assert np.isnan(curvature)
    assert float(slope_again) == pytest.approx(float(slope), rel=1e-3)
    assert np.isnan(jax.jvp(of_anchor, (0.0,), (1.0,))[1])

"""The solver as an optax transformation, L-BFGS, the parameters by name, and a penalty of the user's."""

import functools

import jax
import numpy as np
import optax
import pytest
from fits import bumped, cube_fit, example_fit, market
from test_problem import cold, value_and_grad

import calibrate
import jaxlibor as jl


def looped(problem, gradient, steps=200):
    optimizer, x = calibrate.gauss_newton(problem), problem.x0
    state = optimizer.init(x)
    for _ in range(steps):
        step, state = optimizer.update(gradient(x), state, x)
        x = optax.apply_updates(x, step)
    return x


def near_two(model):
    return 50 * (model.process.kappa - 2.0) ** 2


@functools.cache
def penalised(vol_bp=0.0):
    return calibrate.fit(
        bumped(market(), vol_bp), penalty=near_two, start=penalised() if vol_bp else example_fit()
    )


def test_a_plain_loop_of_gauss_newton_reaches_the_fit():
    fit = cold().to_fit(looped(cold(), lambda x: value_and_grad(cold(), x)[1]))
    assert fit.converged
    assert fit.rmse_bp == pytest.approx(example_fit().rmse_bp, abs=0.03)


def test_gauss_newton_follows_the_gradient_that_it_is_given():
    problem = calibrate.problem(market(), start=example_fit())
    tilt = 0.002 * (np.array(problem.labels) == "log(kappa - 1)")
    x = looped(problem, lambda x: value_and_grad(problem, x)[1] + tilt, 60)
    np.testing.assert_allclose(value_and_grad(problem, x)[1] @ tilt, -tilt @ tilt, rtol=0.05)


def test_fit_takes_gauss_newton_as_it_takes_any_optimiser():
    fit = calibrate.fit(market(), start=cold().model(cold().x0), optimizer=calibrate.gauss_newton(cold()))
    assert fit.rmse_bp == pytest.approx(example_fit().rmse_bp, abs=0.03)


@pytest.mark.slow
def test_lbfgs_comes_near_the_fit():
    fit = calibrate.fit(market(), model="smile", optimizer="lbfgs", max_steps=400)
    assert fit.rmse_bp < example_fit().rmse_bp + 0.1


def test_the_labels_say_how_the_unknowns_give_the_parameters():
    x, own = dict(zip(cold().labels, cold().x0, strict=True)), cold().parameters(cold().x0)
    assert x["log(kappa - 1)"] == pytest.approx(np.log(own["kappa"] - 1))
    assert x["log(Q[22] / 0.16)"] == pytest.approx(np.log(own["Q"][1, 1] / 0.16))
    assert x["Q[12] / 0.16"] == pytest.approx(own["Q"][0, 1] / 0.16)
    root = np.array(
        [[x["sqrt(sigma0)[11]"], x["sqrt(sigma0)[12]"]], [x["sqrt(sigma0)[12]"], x["sqrt(sigma0)[22]"]]]
    )
    np.testing.assert_allclose(root @ root, own["sigma0"])
    assert x["(antisymmetric(M) / 0.1)[12]"] == pytest.approx((own["M"] - own["M"].T)[0, 1] / 0.2)


def test_the_cube_models_parameters_come_block_by_block():
    problem = calibrate.problem(market(), start=cube_fit())
    own = problem.parameters(problem.x0)
    np.testing.assert_allclose(own["kappa"], [block.kappa for block in cube_fit().model.process.blocks])
    assert len(set(problem.labels)) == len(problem.x0)


@pytest.mark.slow
def test_a_penalty_is_minimised_with_the_loss_and_has_its_part_in_the_vega(tmp_path):
    assert penalised().converged
    assert abs(example_fit().model.process.kappa - 2) > 0.3
    assert penalised().model.process.kappa == pytest.approx(2.0, abs=0.02)
    trades, quiet = (
        [jl.Swaption(4.0, 7.0, 0.07)],
        {"curve_shifts_bp": [], "vol_shifts_bp": [], "marks": False},
    )
    up, down = (calibrate.price(penalised(by), trades, marks=False)["price"].item() for by in (0.2, -0.2))
    vega = calibrate.risk(penalised(), trades, **quiet).trades["vega"].item()
    assert vega == pytest.approx((up - down) / 0.4, rel=0.005)

    penalised().save(tmp_path)
    risk = calibrate.risk(calibrate.load(tmp_path), trades, **quiet)
    assert risk.vega is None
    assert "own penalty is not saved" in risk.warnings[0]


@pytest.mark.parametrize(
    ("penalty", "message"), [(3.0, "must be a function"), (lambda m: m.process.M, "one number")]
)
def test_a_bad_penalty_is_refused(penalty, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.fit(market(), model="smile", penalty=penalty)


def test_a_penalty_is_added_to_the_problems_loss():
    problem = calibrate.problem(market(), model="smile", penalty=near_two)
    added = problem._objective.linearize(problem.x0).loss - cold()._objective.linearize(problem.x0).loss
    assert added == pytest.approx(near_two(jax.device_get(problem.model(problem.x0))), rel=1e-9)

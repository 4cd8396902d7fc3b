"""The pieces of the solver, on functions whose answers are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

from calibrate._problem import dense
from calibrate._problem.misfit import StudentT, UserLoss
from calibrate._problem.objective import Point
from calibrate._problem.solver.gauss_newton import GaussNewton

RANDOM = np.random.default_rng(0)
ERRORS, WEIGHTS = np.append(RANDOM.normal(size=29), 40.0), RANDOM.uniform(0.5, 2, 30)


@pytest.mark.parametrize("size", [9, 301])
def test_the_whitener_is_the_inverse_cholesky_factor_and_nan_where_there_is_none(size):
    matrix = np.cov(np.random.default_rng(0).normal(size=(size, 3 * size)))
    np.testing.assert_allclose(dense.whitener(matrix), np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-12)
    assert np.isnan(dense.whitener(matrix - np.eye(size))).any()


def test_the_misfit_is_the_likelihood_at_its_best_scale_with_that_minimums_derivatives():
    def least(errors, nu=6):
        def at(log_variance):
            variance = np.exp(log_variance)
            spread = (nu + 1) * np.average(np.log1p(errors**2 / (nu * variance)), weights=WEIGHTS)
            return (spread + log_variance + 0.05**2 / variance) / 2

        return scipy.optimize.minimize_scalar(at, tol=1e-12).fun

    def misfit(errors):
        return StudentT()(jnp.append(errors, 0.0), np.append(WEIGHTS, 0.0))

    step = 1e-3 * RANDOM.normal(size=30)
    up, middle, down = (least(ERRORS + move) for move in (step, 0, -step))
    assert misfit(ERRORS) == pytest.approx(middle, abs=1e-12)
    assert jax.grad(misfit)(ERRORS) @ step == pytest.approx((up - down) / 2, rel=1e-5)
    assert step @ jax.hessian(misfit)(ERRORS) @ step == pytest.approx(up - 2 * middle + down, rel=1e-4)


def test_a_users_loss_is_weighted_alike_as_one_number_and_as_one_for_each_error():
    padded = np.append(ERRORS, 0.0), np.append(WEIGHTS, 0.0)
    for loss in (jnp.square, lambda errors: jnp.mean(errors**2)):
        assert UserLoss(loss, 30)(*padded) == pytest.approx(np.average(ERRORS**2, weights=WEIGHTS))


class Bowl:
    """Half the square of x, raised by `jump` near the optimum, where its slope is unchanged."""

    def __init__(self, jump):
        self.jump = jump

    def stiffness(self, outputs):
        return jnp.ones(1)

    def linearize(self, x):
        loss, one = x @ x / 2 + self.jump * (x[0] < 0.999e-3), jnp.eye(1)
        return Point(x, loss, loss, x, one, 0 * one, x, one, x)


@pytest.mark.parametrize(("jump", "end"), [(1e-5, 0.0), (1e-2, 1e-3)])
def test_a_descent_crosses_a_jump_in_the_quadrature_but_no_real_rise(jump, end):
    bowl, descent = Bowl(jump), GaussNewton(jnp.array(True))

    def step(_, state):
        x, state = descent.propose(state, bowl)
        return descent.judge(state, bowl.linearize(x))

    state = jax.lax.fori_loop(0, 30, step, descent.init(bowl.linearize(jnp.array([1e-3]))))
    assert state.checkpoint.x[0] == pytest.approx(end, abs=2e-6)


class Misfitted:
    """Residuals x, and 1 + x'Ax/2, which stays large: the Hessian at the optimum, zero, is I + A."""

    A = np.geomspace(0.1, 300, 80)

    def stiffness(self, outputs):
        return jnp.ones_like(outputs)

    def linearize(self, x):
        r, J = jnp.append(x, 1 + self.A @ x**2 / 2), jnp.vstack([jnp.eye(len(x)), self.A * x])
        return Point(x, r @ r / 2, r @ r, r @ J, J.T @ J, 0 * J[1:], r, J, r)


def test_a_descent_learns_curvature_in_more_directions_than_it_remembers_steps():
    problem, descent = Misfitted(), GaussNewton(jnp.array(True))

    def step(_, state):
        x, state = descent.propose(state, problem)
        return descent.judge(state, problem.linearize(x))

    state = jax.lax.fori_loop(0, 100, step, descent.init(problem.linearize(jnp.full(80, 0.01))))
    assert abs(state.checkpoint.x).max() < 1e-10
    assert np.linalg.eigvalsh(state.learnt).min() > -1e-9

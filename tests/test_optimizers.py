import numpy as np
import pytest

from calibrate._problem.objective import Point
from calibrate._problem.optimizers import LevenbergMarquardt, WhitenedLBFGS


def bowl(x, ledge):
    """Half the square of x, raised by `ledge` near the optimum, where its slope is unchanged."""
    loss, one = x @ x / 2 + ledge * (x[0] < 0.999e-3), np.eye(1)
    return Point(x, loss, x, one, 0 * one, one, x, x, x[:0], None, 0.0)


@pytest.mark.parametrize("method", [LevenbergMarquardt, WhitenedLBFGS])
@pytest.mark.parametrize(("ledge", "end"), [(1e-5, 0.0), (1e-2, 1e-3)])
def test_a_descent_crosses_a_step_in_the_quadrature_but_no_real_rise(method, ledge, end):
    descent = method(bowl(np.array([1e-3]), ledge))
    for _ in range(30):
        descent.tell(bowl(descent.propose(), ledge))
    assert descent.best.x[0] == pytest.approx(end, abs=2e-6)

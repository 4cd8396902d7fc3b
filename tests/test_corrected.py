"""The correction for a curved exercise boundary, against a simulation that knows no half-space."""

import jax
import numpy as np
import pytest
from reference import assert_below, book_of, golden, model_of, wishart_of

import jaxlibor as jl

M = -0.01 * np.eye(2)
BOOK = jl.Book(
    [
        jl.Swaption(10.0, 30.0, 0.035, payer=False, fixed_period=5.0, float_period=5.0),
        jl.Swaption(10.0, 30.0, 0.055, fixed_period=5.0, float_period=5.0, notional=-2.0),
        jl.CmsFloor(10.0, 11.0, 0.035, 1.0, cms_tenor=30.0, float_period=1.0),
        jl.Caplet(5.0, 6.0, 0.04),
    ]
)


def twisted(process):
    """Near and far rates move against each other, so the swap rate is far from a function of one factor."""
    G = 0.045 * np.array([np.diag([1.0, -1.0]), np.diag([-1.0, 1.0]) + 0.5 - 0.5 * np.eye(2)])
    curve = jl.Curve([0.0, 40.0], [1.0, np.exp(-0.04 * 40)])
    return jl.LiborModel(process, curve, loadings=jl.SmileLoadings([15.0, 30.0], G))


WISHART = jl.Wishart(M, 0.12 * np.eye(2), 1.5, np.eye(2))


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "process",
    [WISHART, jl.JumpOU(M, np.eye(2), 0.5, jl.WishartJumps(9.0, 0.08 * np.eye(2)))],
    ids=["on the contour", "on the line"],
)
def test_the_correction_closes_the_gap_to_simulation(process):
    model = twisted(process)
    corrected = jl.value(model, BOOK, method=jl.CorrectedFourier())
    simulated = jl.value(model, BOOK, method=jl.MonteCarlo(paths=2**19))
    plain, noise = (
        jl.price(model, BOOK, method=jl.Fourier(nodes=40)),
        np.hypot(corrected.stderr, simulated.stderr),
    )
    assert_below(abs(corrected.price - simulated.price), 4 * noise)
    assert_below(5 * noise[:3], abs(plain - simulated.price)[:3])
    np.testing.assert_allclose(corrected.price[3], plain[3], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", golden("wishart", "receiver_swaption", named="curved2"))
def test_corrected_prices_match_the_reference_with_a_curved_boundary(case):
    value = jl.value(model_of(case, wishart_of(case)), book_of(case), method=jl.CorrectedFourier())
    assert_below(abs(value.price - np.array(case["outputs"]["price"])), 1e-9 * value.annuity)


@pytest.mark.slow
def test_its_greeks_are_those_of_the_half_space():
    corrected, plain = (
        jax.grad(lambda process, method=method: jl.price(twisted(process), BOOK, method=method).sum())(
            WISHART
        )
        for method in (jl.CorrectedFourier(paths=256), jl.Fourier(nodes=40))
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), corrected, plain)

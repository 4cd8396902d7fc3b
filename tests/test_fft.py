import equinox as eqx
import jax
import numpy as np
import pytest
from reference import assert_below, book_of, golden, model_of, wishart_of

import jaxlibor as jl

TIMES = np.arange(13) / 3
CURVE = jl.Curve(TIMES, (1 + 0.05 / 3) ** -np.arange(13))
PAPER = jl.LiborModel(
    jl.Wishart(np.diag([-0.3125e-3, -0.5e-3]), np.diag([0.034, 0.042]), 3.0, np.diag([3.75, 3.45])), CURVE
)
# The benchmark's normal volatility is 14 bp.
STRIP = jl.Book(
    jl.Caplet(t, t + 1 / 3, 0.05 + z * 0.00143 * np.sqrt(t))
    for t in TIMES[1:12]
    for z in np.linspace(-2, 2, 41)
)
SMILE = jl.LiborModel(
    jl.Wishart([[-0.02, 0.03], [-0.01, -0.1]], [[0.15, 0.02], [0.0, 0.1]], 1.6, [[1.0, 0.2], [0.2, 0.7]]),
    jl.Curve([1.0, 10.0], [1.002, 0.85], [0.999, 0.82]),
    loadings=jl.SmileLoadings([0.0, 6.0], [np.diag([0.02, -0.025]), [[0.015, 0.004], [0.004, -0.02]]]),
    clock=jl.Clock([0.0, 4.0], [1.0, 0.7]),
)
MIXED = jl.Book(
    [
        jl.Cap(0.0, 3.0, 0.01, 0.5),
        jl.Floor(0.0, 2.0, -0.002, 0.5, backward_looking=True, notional=-3.0),
        jl.Caplet(-0.1, 0.4, 0.002, backward_looking=True, growth=1.0002),
        jl.Caplet(-0.1, 0.4, 0.002, fixing=0.01),
        jl.Caplet(0.0, 0.5, 0.0),
        jl.Caplet(9.0, 10.0, -1.5),
        jl.Floorlet(9.0, 10.0, 0.9),
    ]
)


def test_a_dense_strip_on_the_papers_benchmark_has_the_kernels_volatilities():
    fft, kernel = (
        jl.flat_vol(CURVE, STRIP, jl.price(PAPER, STRIP, method=method))
        for method in (jl.FFT(), jl.Fourier(nodes=96))
    )
    np.testing.assert_allclose(1e4 * fft, 1e4 * kernel, rtol=0, atol=1e-6)


def test_a_still_process_gives_intrinsic_value():
    still = eqx.tree_at(lambda m: m.process.Q, PAPER, 1e-8 * np.eye(2))
    np.testing.assert_allclose(
        jl.price(still, STRIP, method=jl.FFT()), jl.flat_price(CURVE, STRIP, 0), atol=1e-9
    )


@pytest.mark.slow
def test_two_curves_a_clock_and_live_periods():
    expected = jl.price(SMILE, MIXED, method=jl.Fourier(nodes=96))
    np.testing.assert_allclose(jl.price(SMILE, MIXED, method=jl.FFT()), expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_gradient_matches_differences():
    direction = jax.tree.map(lambda x: 0.1 * x, SMILE)
    direction = eqx.tree_at(
        lambda m: (m.horizon, m.curve.times, m.loadings.knots, m.clock.knots),
        direction,
        replace_fn=lambda x: 0 * x,
    )

    def total(step):
        return jl.price(
            jax.tree.map(lambda x, d: x + step * d, SMILE, direction), MIXED, method=jl.FFT()
        ).sum()

    np.testing.assert_allclose(jax.jit(jax.grad(total))(0.0), (total(1e-5) - total(-1e-5)) / 2e-5, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [c for c in golden("wishart", "caplet") if "/hv2/paper" in (c.id or "/hv2/paper")]
)
def test_reference_caplets(case):
    result = jl.value(model_of(case, wishart_of(case)), book_of(case), method=jl.FFT())
    assert_below(abs(result.price - np.array(case["outputs"]["price"])) / result.annuity, 1e-7)


@pytest.mark.slow
def test_a_swaption_is_refused():
    book = jl.Book([jl.Caplet(1.0, 1.5, 0.01), jl.Swaption(1.0, 2.0, 0.01)])
    with pytest.raises(ValueError, match="trade 1 is a swaption"):
        jl.price(SMILE, book, method=jl.FFT())


@pytest.mark.slow
def test_a_grid_that_is_too_coarse_is_refused():
    rough = eqx.tree_at(lambda m: m.process.sigma0, SMILE, np.zeros((2, 2)))
    with pytest.raises(ValueError, match="decays too slowly for an FFT of 64 points"):
        jl.price(rough, MIXED, method=jl.FFT(points=64))


def test_points_are_checked():
    with pytest.raises(ValueError, match="at least 64; got 8"):
        jl.FFT(points=8)

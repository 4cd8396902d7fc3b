import itertools
import math

import equinox as eqx
import jax
import mpmath as mp
import numpy as np
import pytest
from reference import assert_below, golden
from scipy.stats import norm

import jaxlibor as jl

M, Q, SIGMA0 = np.array([-0.3125e-3, -0.5e-3]), np.array([0.034, 0.042]), np.array([3.75, 3.45])
STRIKES = [0.03, 0.04, 0.0475, 0.05, 0.0525, 0.06, 0.07]
SEVEN = jl.Edgeworth(order=7)


def benchmark(horizon=15, volatility=1.0):
    periods = np.arange(2 * horizon + 1)
    process = jl.Wishart(np.diag(M), np.diag(volatility * Q), 3.0, np.diag(SIGMA0))
    return jl.LiborModel(process, jl.Curve(periods / 2, 1.025**-periods))


def receivers(strikes, tenor=10.0):
    return jl.Book(jl.Swaption(5.0, tenor, k, False, 0.5, 0.5) for k in strikes)


def smile(process, size=1.0, projection=(0.999, 0.75)):
    G = size * np.array(
        [np.diag([0.002, -0.003]), [[0.002, 0.001], [0.001, -0.001]], np.diag([0.001, 0.001])]
    )
    curve = jl.Curve([1.0, 16.0], [1.002, 0.78], projection)
    clock = jl.Clock([0.0, 4.0], [1.0, 0.7])
    return jl.LiborModel(process, curve, loadings=jl.SmileLoadings([0.0, 6.0, 12.0], G), clock=clock)


DRIFT, STATE = np.array([[-0.02, 0.03], [-0.01, -0.06]]), np.array([[8.0, 1.0], [1.0, 6.0]])
WISHART = jl.Wishart(DRIFT, [[0.03, 0.01], [0.0, 0.04]], 3.0, STATE)
MIXED = jl.Book(
    [
        jl.Swaption(2.0, 12.0, 0.018),
        jl.Swaption(2.0, 3.0, 0.019, False, notional=-2.0),
        jl.Swaption(0.25, 1.0, -0.002),
        jl.Swaption(0.0, 1.0, 0.0),
        jl.Caplet(3.0, 3.25, 0.019),
        jl.Floorlet(-0.1, 0.4, 0.02, fixing=0.01),
    ]
)


def to_cumulants(moments):
    found = []
    for q, moment in enumerate(moments, start=1):
        found.append(
            moment - sum(math.comb(q - 1, r - 1) * found[r - 1] * moments[q - r - 1] for r in range(1, q))
        )
    return found


def assert_same_cumulants(found, exact, tolerance):
    """In units of the deviation, which is how the series uses them."""
    deviation = mp.sqrt(exact[1])
    errors = [
        float(abs(float(a) - b) / deviation**q) for q, (a, b) in enumerate(zip(found, exact, strict=True), 1)
    ]
    assert_below(errors, tolerance)


def benchmark_cumulants(coupons, measures):
    """By quadrature: with diagonal parameters, the diagonal is two independent square-root processes."""
    horizon = 5 + mp.mpf(coupons) / 2

    def factors(t):
        decays = [mp.exp(2 * mp.mpf(m) * t) for m in M]
        return [(e, mp.mpf(q) ** 2 * (e - 1) / (2 * m)) for e, q, m in zip(decays, Q, M, strict=True)]

    def log_mean(xi):
        terms = zip(factors(horizon), SIGMA0, strict=True)
        return sum(-1.5 * mp.log(1 - 2 * xi * v) + xi * e * x / (1 - 2 * xi * v) for (e, v), x in terms)

    growth = [(coupons - j) * mp.log(1.025) for j in range(coupons + 1)]
    xi = [mp.findroot(lambda x, g=g: log_mean(x) - g, g / 8) for g in growth]
    densities, martingales = [], []
    for (e, v), (later_e, later_v), start in zip(factors(5), factors(horizon - 5), SIGMA0, strict=True):
        centre = mp.sqrt(e * start / v)
        # The root of a non-central chi-square with three degrees of freedom has this density.
        roots = [centre + mp.mpf(k) * 0.6 for k in range(-22, 23)]
        densities.append(np.array([r * mp.sinh(r * centre) * mp.exp(-r * r / 2) for r in roots]))
        damped = [1 - 2 * x * later_v for x in xi]
        martingales.append(
            np.array(
                [
                    [mp.exp(x * later_e * v * r * r / d) / d**1.5 for r in roots]
                    for x, d in zip(xi, damped, strict=True)
                ]
            )
        )
    bonds = martingales[0][:, :, None] * martingales[1][:, None]
    bond = (bonds[1:].sum(axis=0) * 0.025 + bonds[-1]) / bonds[0]
    powers = [bond**q for q in range(1, 8)]
    for k in measures:
        weights = bonds[k] * np.outer(*densities)
        yield to_cumulants([(weights * power).sum() / weights.sum() for power in powers])


@pytest.mark.parametrize("coupons", [20, pytest.param(60, marks=pytest.mark.slow)])
def test_cumulants_match_forty_digit_arithmetic(coupons):
    model, book, measures = benchmark(5 + coupons // 2), receivers([0.05], coupons / 2), [0, 7, coupons]
    expansion = SEVEN.expansion(model, book)
    with mp.workdps(40):
        for k, exact in zip(measures, benchmark_cumulants(coupons, measures), strict=True):
            assert_same_cumulants(expansion.cumulants[k], exact, 1e-7)
    np.testing.assert_allclose(expansion.maturities, 5 + np.arange(coupons + 1) / 2)


def test_the_probabilities_add_up_to_the_price():
    """The price takes the six measures of the compressed swap, and the expansion those of all its bonds."""
    expansion = SEVEN.expansion(benchmark(), receivers([0.05]))
    price = jl.price(benchmark(), receivers(STRIKES), method=SEVEN)[3]
    np.testing.assert_allclose(expansion.flows @ expansion.probabilities, price, rtol=0, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1.0, 6.0])
def test_cumulants_match_the_printed_sum_for_a_smile_and_a_negative_strike(size):
    model, maturities = smile(WISHART, size, None), np.arange(3.0, 10.0)
    found = SEVEN.expansion(model, jl.Book(jl.Swaption(3.0, 6.0, -0.01, False))).cumulants[-1]
    bonds = jax.jit(type(model).bonds)(model, maturities[:1], maturities)
    with mp.workdps(50):
        D = [mp.matrix(x.tolist()) for x in bonds.exposure(np.zeros(7, int), np.arange(7))]
        V, E = mp.matrix(bonds.law.V[0].tolist()), mp.matrix(bonds.law.E[0].tolist())
        theta = E * mp.matrix(STATE) * E.T

        def mean(u):
            a = mp.eye(2) + 2 * u * V
            shift = mp.matrix([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) * u * theta
            det = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
            return det**-1.5 * mp.exp(-(shift[0, 0] + shift[1, 1]) / det)

        discount = model.curve.discount(maturities).tolist()
        c = [(-0.01 + (j == 6)) * discount[j] / discount[0] * mean(D[0]) / mean(D[j]) for j in range(7)]
        moments = [
            sum(
                math.factorial(q)
                // math.prod(math.factorial(chosen.count(j)) for j in set(chosen))
                * math.prod(c[j] for j in chosen)
                * mean(sum((D[j] for j in chosen), D[6] - q * D[0]))
                for chosen in itertools.combinations_with_replacement(range(1, 7), q)
            )
            / mean(D[6])
            for q in range(1, 8)
        ]
        assert_same_cumulants(found, to_cumulants(moments), 1e-6)


@pytest.mark.parametrize(
    "case",
    [
        c
        for c in golden("wishart", "receiver_swaption")
        if c.id in (None, "receiver_swaption/bench/s15y/10-30")
    ],
)
def test_order_seven_is_within_a_thousandth_of_a_basis_point_of_the_reference(case):
    prices = jl.price(benchmark(), receivers(STRIKES), method=SEVEN)
    np.testing.assert_allclose(prices, case["outputs"]["price"], rtol=0, atol=1e-7)


@pytest.mark.slow
def test_the_series_is_good_at_the_papers_volatility_and_flagged_at_a_markets():
    book = receivers(STRIKES)
    assert not SEVEN.unreliable(benchmark(), book)[1:6].any()
    assert SEVEN.unreliable(benchmark(volatility=8.0), book)[1:6].any()


def test_order_seven_is_within_a_thousandth_of_a_basis_point_of_the_kernel():
    model, book = benchmark(), receivers(STRIKES)
    np.testing.assert_allclose(jl.price(model, book, method=SEVEN), jl.price(model, book), rtol=0, atol=1e-7)


def test_a_still_process_gives_intrinsic_value():
    model, book = benchmark(volatility=1e-7), receivers(STRIKES)
    np.testing.assert_allclose(
        jl.price(model, book, method=SEVEN), jl.flat_price(model.curve, book, 0), atol=1e-9
    )


@pytest.mark.slow
def test_order_three_is_the_series_cut_after_the_skew():
    expansion = SEVEN.expansion(benchmark(), receivers([0.05]))
    mean, variance, third = np.asarray(expansion.cumulants).T[:3]
    z = (1 - mean) / np.sqrt(variance)
    probabilities = norm.sf(z) + norm.pdf(z) * third / variance**1.5 / 6 * (z * z - 1)
    price = jl.price(benchmark(), receivers(STRIKES), method=jl.Edgeworth(order=3))[3]
    np.testing.assert_allclose(price, expansion.flows @ probabilities, rtol=0, atol=1e-11)


@pytest.mark.slow
def test_gradients_match_differences():
    model, book = benchmark(), receivers(STRIKES)

    def total(parts):
        return jl.price(
            eqx.tree_at(lambda m: (m.process, m.curve.discounts), model, parts), book, method=SEVEN
        ).sum()

    parts = model.process, model.curve.discounts
    leaves, tree = jax.tree.flatten(parts)
    bumps = [
        1e-5 * np.array([[1, 0.5], [0.2, -0.3]]),
        1e-5 * np.array([[1, 0.5], [0.2, 2]]),
        1e-2,
        1e-3 * STATE,
    ]
    bumps.append(-1e-6 * np.arange(31) * leaves[-1])
    for k, gradient in enumerate(jax.tree.leaves(jax.jit(jax.grad(total))(parts))):
        up, down = (
            total(tree.unflatten([x + h * (j == k) * bumps[j] for j, x in enumerate(leaves)]))
            for h in (1, -1)
        )
        np.testing.assert_allclose(np.sum(gradient * bumps[k]), (up - down) / 2, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        pytest.param(WISHART, id="wishart"),
        pytest.param(jl.JumpOU(DRIFT, STATE, 200.0, jl.WishartJumps(3.0, 0.002 * np.eye(2))), id="jumps"),
    ],
)
def test_a_mixed_book_on_two_curves_with_a_smile(process):
    model = smile(process)
    kernel = jl.value(model, MIXED, method=jl.Fourier(nodes=64))
    error = abs(jl.price(model, MIXED, method=SEVEN) - kernel.price) / kernel.annuity
    assert_below(error, 2e-8)


@pytest.mark.slow
def test_an_infinite_moment_is_reported():
    model = smile(jl.Wishart(DRIFT, 0.3 * np.eye(2), 3.0, STATE), -55.0)
    model = eqx.tree_at(lambda m: m.clock.speeds, model, np.array([1.0, 0.05]))
    with pytest.raises(ValueError, match=r"trade 0: moment \d of the coupon bond is infinite"):
        jl.price(model, MIXED, method=SEVEN)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="from 3 to 7, got 8"):
        jl.Edgeworth(order=8)
    with pytest.raises(ValueError, match="one European option, but the book holds 7"):
        SEVEN.expansion(benchmark(), receivers(STRIKES))

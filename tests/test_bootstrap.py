"""Curves reprice their inputs, match QuantLib's bootstrap, and have true derivatives."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from desk import PLAIN

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Conventions, CurveSource
from calibrate._readers import read_curve

TWO_CURVES = """instrument,tenor,rate,curve
deposit,3M,-0.003,discount
zero,1Y,-0.2%,discount
swap,2Y,-0.001,discount
swap,7Y,0.004,discount
swap,30Y,0.011,discount
deposit,6M,0.0005,projection
swap,3Y,0.002,projection
swap,10Y,90bp,projection
swap,30Y,0.013,projection
"""
SWAPS = {"1Y": 0.05, "18M": 0.047, "2Y": 0.045, "5Y": 0.04, "10Y": 0.039, "30Y": 0.036, "50Y": 0.031}


@pytest.fixture
def source(tmp_path):
    def read(text, **settings):
        (tmp_path / "curve.csv").write_text(text)
        base = {"date": PLAIN["date"]} if "preset" in settings else PLAIN
        return read_curve(tmp_path / "curve.csv", Conventions.from_json(base | settings))

    return read


def factors(curve, name, at):
    return np.exp(np.interp(at, np.r_[0, curve.times], np.log(np.r_[1, getattr(curve, name)])))


def par_rate(curve, name, years):
    dates = np.arange(0, years + 0.1, 0.25)
    index, discount = factors(curve, name, dates), factors(curve, "discounts", dates)
    return (index[:-1] / index[1:] - 1) @ discount[1:] / discount[4::4].sum()


def test_two_curves_reprice_every_input(source):
    inputs = source(TWO_CURVES)
    curve = inputs.curve
    implied = [
        (1 / factors(curve, "discounts", 0.25) - 1) * 4,
        -np.log(factors(curve, "discounts", 1.0)),
        *(par_rate(curve, "discounts", years) for years in (2, 7, 30)),
        (1 / factors(curve, "projection", 0.5) - 1) * 2,
        *(par_rate(curve, "projection", years) for years in (3, 10, 30)),
    ]
    np.testing.assert_allclose(implied, inputs.rates, rtol=0, atol=1e-14)
    assert inputs.rates[[1, 7]].tolist() == [-0.002, 0.009]
    assert inputs.labels[::4] == ["discount deposit 3M", "discount swap 30Y", "projection swap 30Y"]


@pytest.mark.parametrize(
    "rates", [(0.24, 0.22, 0.2, 0.199), (-0.01, -0.008, -0.005, -0.004), (0.0, 0.03, 0.05, 0.052)]
)
def test_high_negative_and_steep_curves_are_solved(source, rates):
    rows = "".join(f"swap,{years}Y,{rate}\n" for years, rate in zip((1, 5, 20, 30), rates, strict=True))
    curve = source("instrument,tenor,rate\n" + rows).curve
    np.testing.assert_allclose([par_rate(curve, "discounts", t) for t in (1, 5, 20, 30)], rates, atol=1e-14)


def test_sofr_and_euribor_curves_match_quantlibs_bootstrap(source):
    def solved(helpers):
        curve = ql.PiecewiseLogLinearDiscount(ql.Date(19, 3, 2024), helpers, ql.Actual365Fixed())
        return ql.YieldTermStructureHandle(curve)

    def rows(curve, spread=0.0):
        return "".join(f"swap,{tenor},{rate + spread!r},{curve}\n" for tenor, rate in SWAPS.items())

    def agrees(ours, name, theirs):
        times = np.linspace(0, 50, 201)
        np.testing.assert_allclose(
            factors(ours, name, times), [theirs.discount(t) for t in times], atol=1e-10
        )

    header = "instrument,tenor,rate,curve\n"
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date(19, 3, 2024)
        swaps = [ql.OISRateHelper(2, ql.Period(t), r, ql.Sofr(), paymentLag=2) for t, r in SWAPS.items()]
        sofr = source(header + "deposit,ON,0.053,\n" + rows(""), preset="SOFR").curve
        agrees(sofr, "discounts", solved([ql.DepositRateHelper(0.053, ql.Sofr()), *swaps]))

        estr = solved([ql.OISRateHelper(2, ql.Period(t), r, ql.Estr()) for t, r in SWAPS.items()])
        fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
        swaps = [
            ql.SwapRateHelper(
                r + 0.002, ql.Period(t), *fixed, ql.Euribor6M(), ql.QuoteHandle(), ql.Period("0D"), estr
            )
            for t, r in SWAPS.items()
        ]
        text = header + rows("discount") + "deposit,6M,0.052,projection\n" + rows("projection", 0.002)
        euro = source(text, preset="Euribor6M").curve
        agrees(euro, "discounts", estr)
        agrees(euro, "projection", solved([ql.DepositRateHelper(0.052, ql.Euribor6M()), *swaps]))


def test_derivatives_pass_through_the_bootstrap(source):
    inputs, at = source(TWO_CURVES), np.array([0.4, 2.5, 9.0, 27.0])

    def value(rates):
        curve = inputs.build(rates)
        return jnp.sum(curve.discount(at) * curve.project(at[::-1]))

    def on_host(rates):
        moved = CurveSource(
            tuple(item._replace(value=r) for item, r in zip(inputs.inputs, rates, strict=True))
        )
        return factors(moved.curve, "discounts", at) @ factors(moved.curve, "projection", at[::-1])

    rates, steps = inputs.rates, 1e-6 * np.eye(len(inputs.rates))
    both, hessian = jax.jit(jax.value_and_grad(value)), jax.jit(jax.hessian(value))(rates)
    assert float(both(rates)[0]) == pytest.approx(on_host(rates), abs=1e-13)
    slopes = [(on_host(rates + step) - on_host(rates - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(both(rates)[1], slopes, rtol=1e-6, atol=1e-8)
    bends = [(both(rates + step)[1] - both(rates - step)[1]) / 2e-6 for step in steps]
    np.testing.assert_allclose(hessian, bends, rtol=1e-6, atol=1e-6)
    impossible = both(np.where(inputs.times == 30, 0.9, rates))
    assert np.isnan(impossible[0])
    assert np.isnan(impossible[1]).any()


@pytest.mark.parametrize("shape", [{}, {"interpolation": "smooth", "extrapolation": "flat"}])
def test_a_shifted_curve_has_the_jacobian_of_differences(source, shape):
    inputs = dataclasses.replace(source(TWO_CURVES), **shape)

    def moved(move):
        curve = inputs.build(inputs.rates + move)
        assert np.array_equal(curve.times, inputs.curve.times)
        return np.r_[curve.discounts, curve.projection]

    slopes = [(moved(0.01 + step) - moved(0.01 - step)) / 2e-7 for step in 1e-7 * np.eye(len(inputs.rates))]
    np.testing.assert_allclose(
        inputs.bootstrap(inputs.rates + 0.01, True)[1], np.transpose(slopes), atol=1e-7
    )
    assert par_rate(inputs.build(inputs.rates + 0.01), "projection", 10) == pytest.approx(0.019, abs=1e-14)


def test_a_bare_curve_is_its_own_source():
    curve = jl.Curve([0.0, 0.5, 9.0], [1.0, 0.99, 0.7], [1.0, 0.98, 0.6])
    inputs = CurveSource.of(curve)
    assert inputs.labels == ["discount 6M", "discount 9Y", "projection 6M", "projection 9Y"]
    assert np.array_equal(inputs.curve.projection, [0.98, 0.6])
    np.testing.assert_allclose(
        inputs.bootstrap(inputs.rates, True)[1], np.diag([-0.495, -6.3, -0.49, -5.4]), atol=1e-14
    )


def test_discount_factors_are_kept_exactly_and_bumped_as_zero_rates(source):
    inputs = source("Projection,Time,DF\n1,0,1\n0.95,1.5,0.96\n0.98,0.25,0.99\n")
    assert np.array_equal(inputs.curve.discounts, [0.99, 0.96])
    assert inputs.labels == ["discount 3M", "discount 18M", "projection 3M", "projection 18M"]
    bumped = jax.jit(inputs.build)(inputs.rates + np.array([0, 0, 0, 1e-4]))
    np.testing.assert_allclose(bumped.projection, [0.98, 0.95 * np.exp(-1.5e-4)], rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "date,discount\n2024-03-19,1\n2025-03-19,{}\n",
        "Pillar;Discount Factor\n19/03/2025;{}\n",
        "n,time (days),df\n1,365,{}\n",
        "tenor,discount\n12M,{}\n",
        "maturity,zero rate (%)\n1,3\n",
        "instrument,tenor,rate\n,,bp\nzero,1Y,300\n",
        "date,time,discount\n2024-03-18,1,0.9\n2024-03-19,0,1\n2024-03-19,1,{}\n",
    ],
)
def test_spellings_of_one_curve(source, text):
    curve = source(text.format(repr(float(np.exp(-0.03))))).curve
    np.testing.assert_allclose([curve.times, curve.discounts], [[1], [np.exp(-0.03)]], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,discount\n1,0.97\n2,-0.9\n", "row 3: the discount factor must be positive, got '-0.9'"),
        ("time,discount\n1,0.97\n2,\n", "row 3: the discount factor is empty"),
        ("time,discount,projection\n1,0.97,0.96\n2,0.9,x\n", "row 3: the projection factor 'x'"),
        ("time,discount\n0,0.99\n1,0.97\n", "row 2: the discount factor must be 1"),
        ("time,discount\n1,97.0\n", "row 2: .* unit"),
        ("time,discount\n1,0.03\n2,0.031\n", "row 2: .* unit"),
        ("time,discount\n1,0.97\n1.25,0.99\n2,0.94\n", "row 3: no curve has a forward rate of -8.16%"),
        ("time,discount\n1,0.97\n1,0.96\n", 'row 3: .*row 2.*"duplicates"'),
        ("time,discount\n-1,1.03\n", "row 2: .* before"),
        ("time,discount\n365,0.97\n", "row 2: .* limit"),
        ("time,discount\n0,1\n", "no point after today"),
        ("time,level\n1,0.97\n", "row 1: the column 'rate' is missing.*columns.*level"),
        ("date,discount\n2024-03-20,1\n2025-03-20,0.97\n", "row 2: the curve starts on 2024-03-20"),
        ("tenor,rate\n1Y,0.03\n", 'row 2: .*"instrument"'),
        ("instrument,tenor,rate\nswap,1Y,3.1\n", 'row 2: .*"unit"'),
        ("instrument,tenor,rate\nbond,1Y,0.03\n", "row 2: the instrument 'bond'"),
        ("instrument,tenor,rate\ndeposit,1Y,0.03\nswap,1Y,0.03\n", "row 3: .*same time"),
        ("instrument,tenor,rate\nswap,20Y,0.01\nswap,21Y,0.2\nswap,30Y,0.01\n", "row 3: no curve has"),
        ("instrument,tenor,rate,curve\nswap,2Y,0.03,\nswap,5Y,0.03,projection\n", "row 3: .*discount curve"),
    ],
)
def test_a_bad_curve_is_refused_with_its_row(source, text, words):
    with pytest.raises(InputError, match=rf"curve\.csv.*{words}"):
        source(text)


def test_a_saved_curve_reloads_exactly_and_a_damaged_one_is_refused(source):
    inputs = source(TWO_CURVES, preset="Euribor6M")
    saved = json.loads(json.dumps(inputs.to_json()))
    assert CurveSource.from_json(saved) == inputs
    first = saved["inputs"][0]
    for damaged in (
        {},
        saved | {"inputs": []},
        saved | {"inputs": saved["inputs"][::-1]},
        saved | {"inputs": [first | {"fixed": []}]},
    ):
        with pytest.raises(InputError, match="damaged"):
            CurveSource.from_json(damaged)

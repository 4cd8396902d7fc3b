"""Swaps, combinations, digitals and notional schedules, against QuantLib and against their own legs."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from models import KNOTS, TIMES, ZEROS, G, curve, smile, wishart
from reference import assert_below

import jaxlibor as jl
from jaxlibor.extend import price_jacobian

TODAY, DAYS = ql.Date(17, 3, 2025), ql.Actual360()


def prices(*trades, model=None, method=None):
    return np.asarray(jl.price(model or smile(), jl.Book(trades), method=method))


def years(date):
    return (date - TODAY) / 365


def quantlib_curve(zeros):
    """The nearest whole days to the tests' pillars, and the factors there."""
    dates = [TODAY + round(365 * t) for t in TIMES]
    times = np.array([years(date) for date in dates])
    factors = np.exp(-zeros * times)
    peer = ql.DiscountCurve([TODAY, *dates], [1.0, *factors], ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(peer), times, factors


def period(coupon, **more):
    coupon = ql.as_coupon(coupon)
    dates = years(coupon.accrualStartDate()), years(coupon.accrualEndDate())
    return jl.Period(*dates, accrual=coupon.accrualPeriod(), payment=years(coupon.date()), **more)


@pytest.fixture
def quantlib_today():
    ql.Settings.instance().evaluationDate = TODAY
    yield
    ql.IndexManager.instance().clearHistories()


@pytest.mark.usefixtures("quantlib_today")
@pytest.mark.parametrize("start", ["2D", "18M", "-14M"])
def test_an_amortising_euribor_swap_on_two_curves_matches_quantlib(start):
    (discounting, times, discounts), (projecting, _, projection) = map(quantlib_curve, (ZEROS, ZEROS + 0.002))
    index, calendar = ql.Euribor6M(projecting), ql.TARGET()
    first = calendar.advance(TODAY, ql.Period(start))
    fixed, floating = (
        ql.MakeSchedule(
            first,
            first + ql.Period("5Y"),
            ql.Period(step),
            calendar=calendar,
            convention=ql.ModifiedFollowing,
        )
        for step in ("1Y", "6M")
    )
    notionals = [1.0, 0.9, 0.7, 0.4, 0.2]
    legs = [
        ql.FixedRateLeg(fixed, ql.Thirty360(ql.Thirty360.BondBasis), notionals, [0.031]),
        ql.IborLeg(np.repeat(notionals, 2).tolist(), floating, index),
    ]
    float_leg = []
    for coupon in legs[1]:
        fixing_date = ql.as_floating_rate_coupon(coupon).fixingDate()
        fixing = 0.027 if fixing_date < TODAY else None
        if fixing:
            index.addFixing(fixing_date, fixing)
        float_leg.append(period(coupon, fixing_time=years(fixing_date), fixing=fixing))
    peer = ql.Swap(*legs)
    peer.setPricingEngine(ql.DiscountingSwapEngine(discounting))

    swap = jl.Swap(
        years(first), 5.0, 0.031, fixed_leg=map(period, legs[0]), float_leg=float_leg, notionals=notionals
    )
    model = smile(on=jl.Curve(times, discounts, projection))
    np.testing.assert_allclose(prices(swap, model=model), peer.NPV(), rtol=0, atol=1e-13)


@pytest.mark.usefixtures("quantlib_today")
def test_a_seasoned_sofr_swap_with_a_payment_lag_matches_quantlib():
    handle, times, discounts = quantlib_curve(ZEROS)
    index, first = ql.Sofr(handle), ql.Date(5, 11, 2024)
    days, growth = index.fixingCalendar().businessDayList(first, TODAY), 1.0
    for number, (day, following) in enumerate(itertools.pairwise(days)):
        index.addFixing(day, rate := 0.04 + 1e-5 * number)
        growth *= 1 + rate * DAYS.yearFraction(day, following)
    peer = ql.MakeOIS(ql.Period("7Y"), index, 0.035, effectiveDate=first, paymentLag=2, receiveFixed=True)

    legs = {"fixed_leg": map(period, peer.fixedLeg()), "float_leg": map(period, peer.overnightLeg())}
    swap = jl.Swap(years(first), 7.0, 0.035, payer=False, backward_looking=True, growth=growth, **legs)
    model = smile(on=jl.Curve(times, discounts, discounts))
    np.testing.assert_allclose(prices(swap, model=model), peer.NPV(), rtol=0, atol=1e-13)


def test_a_swap_is_a_payer_less_a_receiver_and_is_worthless_at_its_forward():
    terms, notionals = (2.0, 4.0, 0.03), {"notionals": [1.0, 1.5, 0.5, 0.0]}
    trades = (
        jl.Swap(*terms, **notionals),
        jl.Swaption(*terms, **notionals),
        jl.Swaption(*terms, False, **notionals),
    )
    value = jl.value(smile(), jl.Book(trades))
    swap, payer, receiver = np.asarray(value.price)
    np.testing.assert_allclose(swap, payer - receiver, rtol=1e-12)
    at_par = dataclasses.replace(trades[0], strike=np.asarray(value.forward)[0])
    np.testing.assert_allclose(prices(at_par, trades[1])[0], 0.0, atol=1e-16)


@pytest.mark.parametrize(
    ("trade", "legs"),
    [
        (
            jl.Straddle(2.0, 5.0, 0.035, notional=3.0),
            [(3, jl.Swaption(2, 5, 0.035)), (3, jl.Swaption(2, 5, 0.035, False))],
        ),
        (
            jl.Strangle(2.0, 5.0, 0.03, upper_strike=0.045),
            [(1, jl.Swaption(2, 5, 0.045)), (1, jl.Swaption(2, 5, 0.03, False))],
        ),
        (jl.Collar(0.0, 3.0, 0.02, upper_strike=0.04), [(1, jl.Cap(0, 3, 0.04)), (-1, jl.Floor(0, 3, 0.02))]),
        (
            jl.Cap(0.0, 2.0, 0.03, 0.5, notionals=[3, 0, 1]),
            [(3, jl.Caplet(0.5, 1, 0.03)), (1, jl.Caplet(1.5, 2, 0.03))],
        ),
        (jl.Swaption(2.0, 5.0, 0.035, notionals=[2, 2, 2, 0, 0]), [(2, jl.Swaption(2, 3, 0.035))]),
    ],
)
def test_a_combination_is_its_legs(trade, legs):
    sizes, parts = zip(*legs, strict=True)
    whole, *each = prices(trade, *parts)
    np.testing.assert_allclose(whole, np.dot(sizes, each), rtol=1e-8)
    np.testing.assert_allclose(whole, prices(*trade.europeans()).sum(), rtol=1e-12)
    assert trade.hedges() == ()


def test_only_a_sum_of_long_options_has_a_flat_volatility():
    book = jl.Book(
        [jl.Straddle(2.0, 5.0, 0.035), jl.Collar(0.0, 3.0, 0.02, upper_strike=0.04), jl.Swap(0.0, 5.0, 0.03)]
    )
    np.testing.assert_allclose(
        jl.flat_vol(curve(), book, jl.flat_price(curve(), book, 0.01) + np.array([0, 1, 0])),
        [0.01, np.nan, np.nan],
    )
    with pytest.raises(ValueError, match="trade 1: a digital or CMS trade has no flat volatility"):
        jl.flat_price(curve(), jl.Book([jl.Cap(0, 2, 0.03), jl.DigitalCap(0, 2, 0.03)]), 0.01)


DIGITALS = [
    kind(0.0, 3.0, strike, 0.5) for kind in (jl.DigitalCap, jl.DigitalFloor) for strike in (0.015, 0.03, 0.05)
]


def test_a_digital_is_the_limit_of_a_call_spread():
    step, fine = 1e-6, jl.Fourier(nodes=64)
    spreads = [
        kind(0.0, 3.0, trade.strike + side * step, 0.5, notional=-sign * side / (2 * step))
        for trade, (kind, sign) in zip(DIGITALS, [(jl.Cap, 1)] * 3 + [(jl.Floor, -1)] * 3, strict=True)
        for side in (-1, 1)
    ]
    digitals, legs = np.split(prices(*DIGITALS, *spreads, method=fine), [len(DIGITALS)])
    np.testing.assert_allclose(digitals, legs.reshape(-1, 2).sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(prices(*DIGITALS[4].hedges()).sum(), digitals[4], rtol=0.01)


def test_a_digital_that_has_fixed_pays_its_accrual_or_nothing():
    schedule = [jl.Period(-0.1, 0.4, fixing=0.03)]
    trades = [
        kind(-0.1, 0.4, k, schedule=schedule)
        for kind in (jl.DigitalCap, jl.DigitalFloor)
        for k in (0.02, 0.04)
    ]
    paid = 0.5 * float(curve().discount(0.4))
    np.testing.assert_allclose(
        prices(*trades, DIGITALS[0], method=jl.Fourier(nodes=64))[:4], [paid, 0, 0, paid], atol=1e-15
    )


@pytest.mark.slow
def test_digitals_and_combinations_agree_with_simulation():
    book = jl.Book([*DIGITALS, jl.Collar(0.0, 3.0, 0.025, 0.5, upper_strike=0.03), jl.Swap(0.0, 5.0, 0.03)])
    simulated = jl.value(smile(), book, method=jl.MonteCarlo())
    error = simulated.price - jl.price(smile(), book, method=jl.Fourier(nodes=64))
    assert_below(abs(error), 4 * simulated.stderr + 1e-14)
    assert_below(simulated.stderr, 0.01)


def bumped(x):
    """Moves of the curve's level and slope, κ, Q and the loadings."""
    on = jl.Curve(TIMES, jnp.exp(-(ZEROS + x[0] / 10 + x[1] * TIMES / 100) * TIMES))
    process = wishart(kappa=1.4 + x[2], Q=wishart().Q * (1 + x[3]))
    return jl.LiborModel(
        process, on, 10.0, loadings=jl.SmileLoadings(KNOTS, G * (1 + x[4])), clock=smile().clock
    )


@pytest.mark.slow
def test_every_deterministic_greek_matches_differences():
    book = jl.Book(
        [
            jl.Swap(-0.1, 5.0, 0.03, fixing=0.02, notionals=[5, 4, 3, 2, 1]),
            jl.Strangle(2.0, 5.0, 0.03, upper_strike=0.045, notionals=[5, 4, 3, 2, 1]),
            jl.Collar(0.0, 3.0, 0.02, upper_strike=0.04, notional=-2.0),
            *DIGITALS,
            jl.CallableBond(3.0, 5.0, 0.04, spread=0.005, exercises=[3.0]),
            jl.CmsSwap(0.0, 2.0, 0.03, 1.0, cms_tenor=7.0),
            jl.CmsFloor(1.0, 3.0, 0.035, 1.0, cms_tenor=5.0),
            jl.CmsCap(1.0, 3.0, 0.002, 1.0, cms_tenor=7.0, less_tenor=2.0),
        ]
    )
    both, step = jax.jit(lambda x, book: price_jacobian(bumped, x, book, jl.Fourier(nodes=32))), 1e-4
    _, stderr, jacobian = both(np.zeros(5), book)
    differences = np.array([both(bump, book)[0] - both(-bump, book)[0] for bump in step * np.eye(5)]).T / (
        2 * step
    )
    np.testing.assert_allclose(jacobian, differences, rtol=2e-5, atol=2e-8)
    assert not stderr.any()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jl.Swap(0, 3, 0.03, notionals=[3, 2]), "Swap: there are 2 notionals for 3 fixed periods"),
        (lambda: jl.Cap(0, 1, 0.03, notionals=[1, 1, 1, 1]), "4 notionals for 3 periods"),
        (lambda: jl.Swaption(1, 2, 0.03, notionals=[1, -1]), "zero or more"),
        (lambda: jl.Collar(0, 3, 0.04, upper_strike=0.03), "upper strike, 0.03, is below"),
        (lambda: jl.Book([jl.Swap(-0.1, 3, 0.03)]), r"trade 0 \(Swap\): .* fixing is missing"),
        (lambda: jl.Book([jl.Swap(-5, 3, 0.03)]), "made its last payment"),
        (lambda: jl.Book([jl.CmsCap(-0.1, 2.9, 0.03)]), "fixing is missing"),
        (lambda: prices(DIGITALS[0], jl.CmsCap(0, 3, 0.03)), "trade 1 runs to 12.75 years, past the model's"),
        (lambda: prices(jl.Cap(0, 2, 0.03), DIGITALS[0], method=jl.FFT()), "trade 1 is a digital, which FFT"),
    ],
)
def test_bad_terms_are_refused_with_their_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()

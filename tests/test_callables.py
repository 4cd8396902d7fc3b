"""Cancellable swaps, range accruals and callable notes."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from fits import example_fit, market
from test_bermudan import gaussian_model, hull_white_price

import calibrate
import jaxlibor as jl
from calibrate._market import aged
from calibrate._readers import read_trades

TRADES = pd.read_csv(
    io.StringIO("""id,instrument,expiry,tenor,strike,notional,lower,upper,cms_tenor,gearing
cancellable,cancellable_payer_swap,2Y,3Y,3.5%,1m,,,,
swap,payer_swap,,5Y,3.5%,1m,,,,
bermudan,bermudan_receiver,2Y,3Y,3.5%,1m,,,,
range,range_accrual,,1Y,5%,1m,2%,4%,,
callable range,callable_range_accrual,6M,18M,5%,1m,2%,4.5%,,
cms note,callable_cms_note,1Y,2Y,-0.3%,1m,1%,5%,5Y,1.1
"""),
    dtype=str,
).fillna("")


@functools.cache
def held():
    return read_trades(TRADES, market().conventions, market().curve)


@functools.cache
def valuation():
    return calibrate.valuation(example_fit(), TRADES)


def test_a_cancellable_swap_in_the_gaussian_limit_is_the_swap_and_hull_whites_bermudan():
    trade = jl.CancellableSwap(0.0, 10.0, 0.032, float_period=1.0)
    bonds = np.exp(-0.03 * np.arange(1, 11))
    expected = 1 - bonds[-1] - 0.032 * bonds.sum() + hull_white_price(0.05, 0.01, 0.03, 0.032, payer=False)
    assert jl.price(gaussian_model(0.05, 0.01, 0.03), jl.Book([trade]))[0] == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("exercises", [None, [3.0]], ids=["every year", "once"])
def test_a_coupon_of_ones_own_that_is_fixed_makes_a_callable_bond(exercises):
    note = jl.CallableNote(2.0, 8.0, flat, period=1.0, exercises=exercises)
    bonds = [jl.CallableBond(2.0, 8.0, 0.04, exercises=dates) for dates in (exercises, [])]
    model = gaussian_model(0.05, 0.01, 0.03, 1e-4)
    found, (callable_, straight) = jl.value(model, jl.Book([note])), jl.price(model, jl.Book(bonds))
    assert found.stderr[0] < 0.01 * (straight - callable_)
    assert found.price[0] == pytest.approx(float(callable_), abs=4 * float(found.stderr[0]))


def flat(paths):
    return 0.04 + 0 * paths.discount


def test_a_range_accrual_with_no_call_is_its_daily_digitals():
    days = [
        jl.Period(t, t + 0.25, accrual=0.25 / 91, index_accrual=0.25, payment=(k // 91 + 1) / 4)
        for k, t in enumerate(np.arange(364) / 364)
    ]
    digitals = jl.Book([jl.DigitalCap(0.0, 1.25, strike, schedule=days) for strike in (0.02, 0.04)])
    (above, beyond), model = jl.price(example_fit().model, digitals), example_fit().model
    note = calibrate.price(example_fit(), TRADES[3:4], marks=False)["price"].item()
    assert note == pytest.approx(1e6 * float(0.05 * (above - beyond) + model.curve.discount(1.0)), rel=1e-9)


@pytest.mark.slow
def test_the_marks_are_the_parts_and_the_calls_have_a_cost():
    table = calibrate.price(example_fit(), TRADES).set_index("id")
    for column in ("price", "mark"):
        assert table[column]["cancellable"] == pytest.approx(
            table[column][["swap", "bermudan"]].sum(), rel=1e-6
        )
    np.testing.assert_allclose(valuation().marks(valuation().state), table["mark"], rtol=1e-9)
    np.testing.assert_allclose(table["mark"][3:], table["price"][3:], rtol=1e-3)
    # The issuer's right is worth something, and never more than the coupons after the first call.
    uncalled = [note.pieces() for note in held().trades[4:]]
    for name, pieces in zip(table.index[4:], uncalled, strict=True):
        plain = 1e6 * calibrate.price(example_fit(), pieces, marks=False)["price"].sum()
        assert 0.95 * plain < table["price"][name] < plain - 10 * table["stderr"][name]


@pytest.mark.slow
def test_the_greeks_match_differences():
    risk = calibrate.risk(example_fit(), TRADES, curve_shifts_bp=[], vol_shifts_bp=[])
    state, marks = valuation().state, valuation().marks
    for name, field, step in (("delta", "rates_bp", 10.0), ("vega", "vols_bp", 4.0)):
        up, down = (marks(state._replace(**{field: getattr(state, field) + by})) for by in (step, -step))
        np.testing.assert_allclose(risk.trades[name], (up - down) / (2 * step), rtol=0.03, atol=0.5)


@pytest.mark.slow
def test_a_notes_discounted_value_before_any_payment_averages_to_its_price():
    notes = TRADES[3:].assign(counterparty=TRADES["id"][3:])
    found = calibrate.exposure(example_fit(), notes, dates=[0.2]).profiles["discounted_epe"]
    np.testing.assert_allclose(found, calibrate.price(example_fit(), TRADES)["price"][3:], rtol=5e-4)


def test_notes_age_by_their_fixings_and_pay_their_coupons():
    later = calibrate.read_market(
        quotes=market().rows,
        curve=market().curve,
        conventions=market().conventions.to_json() | {"date": "2025-04-25"},
    )
    older, cash = aged(held(), market(), later)
    forward = float(jl.value(example_fit().model, jl.Book([jl.Swap(0.0, 5.0, 0.0)])).forward[0])
    np.testing.assert_allclose(cash[3:], 0.25e6 * np.array([0.05, 0.05, 1.1 * forward - 0.003]), rtol=1e-9)
    assert older.trades[0].exercise_dates()[0] == pytest.approx(2 - 100 / 365)
    assert older.trades[4].periods()[0].fixing == 1.0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"lower": "5%"}, "lower, 0.05, must be under upper"),
        ({"lower": "", "upper": ""}, "needs a lower bound, an upper bound, or both"),
        ({"strike": "ATM"}, "must be a number, not ATM"),
        ({"instrument": "cap"}, "cannot have a floor or a cap on its coupon"),
        ({"gearing": "2"}, "the gearing '2' is not supported"),
        ({"exercises": "7M"}, "no period starts at the call date"),
        ({"expiry": ""}, "needs an expiry"),
    ],
)
def test_a_bad_note_is_refused_with_its_row(row, message):
    with pytest.raises(calibrate.InputError, match=f"'callable range'.*{message}"):
        read_trades(TRADES[4:5].assign(**row), market().conventions, market().curve)

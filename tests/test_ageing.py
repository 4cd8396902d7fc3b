"""A trade moved to a later date is the same row read on that date, and no cash is lost on the way."""

import numpy as np
import pandas as pd
import pytest

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Portfolio, aged
from calibrate._readers import read_fixings, read_market, read_trades
from jaxlibor.extend import host_strips

QUOTES = pd.DataFrame([{"instrument": "cap", "tenor": "5Y", "strike": "ATM", "normal vol": 0.01}])
DAYS = pd.bdate_range("2023-01-02", "2024-07-01")
FIXINGS = pd.DataFrame({"date": DAYS, "rate": 0.03 + 0.004 * np.sin(np.arange(len(DAYS)) / 9)})
ROWS = [
    ("cap", "", "2023-06-20", "2Y", "2.5%", "1"),
    ("collar", "", "2024-03-21", "2Y", "3%;3.2%", "1"),
    ("digital_floor", "", "2023-09-20", "3Y", "4%", "-1"),
    ("payer_swap", "", "2023-03-22", "3Y", "2%", "3;2;1"),
    ("receiver_swap", "", "2024-03-21", "3Y", "2%", "1"),
    ("straddle", "2025-03-19", "", "5Y", "3%", "1"),
    ("bermudan_payer", "2024-03-20", "", "3Y", "3%", "3;2;1"),
    ("callable_bond", "2024-03-22", "2023-03-22", "3Y", "4%", "4;3;2;1"),
]
BOOK = pd.DataFrame(ROWS, columns=["instrument", "expiry", "start", "tenor", "strike", "notional"])


def market(date, **conventions):
    return read_market(
        quotes=QUOTES, curve=jl.Curve([40.0], [np.exp(-1.2)]), conventions={"date": date, **conventions}
    )


def price(trades, curve, vol):
    strips = host_strips(curve, jl.Book(trades))
    return (strips.intrinsic() + strips.time_value(np.full(len(trades), vol))) * [t.notional for t in trades]


@pytest.mark.parametrize("later", ["2024-03-20", "2024-03-26", "2024-06-25"])
@pytest.mark.parametrize("preset", ["SOFR", "Euribor3M"])
def test_an_aged_trade_is_its_row_on_the_later_date(preset, later):
    before, after = market("2024-03-19", preset=preset), market(later, preset=preset)
    fixings = FIXINGS[FIXINGS.date < later]
    first, expected = (read_trades(BOOK, m.conventions, m.curve, fixings=fixings) for m in (before, after))
    moved, _ = aged(first, before, after, read_fixings(fixings, after.conventions, []))
    np.testing.assert_allclose(
        price(moved.trades, after.curve, 0.01), price(expected.trades, after.curve, 0.01), atol=1e-13
    )
    for ours, theirs in zip(moved.trades[-2:], expected.trades[-2:], strict=True):
        assert ours.exercise_dates() == pytest.approx(theirs.exercise_dates())


@pytest.mark.parametrize("backward", [False, True])
def test_on_an_unchanged_curve_value_and_cash_grow_at_the_rate(backward):
    """With no volatility and flat rates, what fixes, pays or expires in between does so at its forward."""
    conventions = {"period": "3M", "swap_fixed_period": "1Y", "backward_looking": backward}
    before, after = market("2024-01-01", **conventions), market("2024-04-02", **conventions)
    looking = {"backward_looking": backward}
    trades = [
        jl.Caplet(0.0, 0.25, 0.01, notional=3, **looking),
        jl.Floor(0.0, 2.0, 0.05, notional=-2, **looking),
        jl.Swap(0.0, 1.0, 0.05, True, 0.25, notionals=[1, 0.8, 0.5, 0.2], **looking),
        jl.Swaption(0.25, 5, 0.02),
        jl.Strangle(0.25, 5, 0.04, upper_strike=0.05),
        jl.CallableBond(0.5, 0.5, 0.04, fixed_period=0.25, notionals=[1, 0.8, 0.5, 0.2], exercises=[]),
    ]
    moved, cash = aged(Portfolio(list("abcdef"), trades, [""] * 6, [""] * 6), before, after)
    assert [trade is None for trade in moved.trades] == [True, False, False, True, True, False]
    value = np.array([price([trade], after.curve, 0.0)[0] if trade else 0.0 for trade in moved.trades])
    # Coupons were paid at three months, and the options are settled on the second date.
    paid_at = np.array([0.25, 0.25, 0.25, 92 / 365, 92 / 365, 0.25])
    today = value * np.exp(-0.03 * 92 / 365) + cash * np.exp(-0.03 * paid_at)
    np.testing.assert_allclose(today, price(trades, before.curve, 0.0), atol=1e-13)


def test_a_cms_rate_that_is_set_in_between_is_the_first_days_forward():
    conventions = {"period": "3M", "swap_fixed_period": "1Y", "backward_looking": False}
    before, after = market("2024-01-01", **conventions), market("2024-04-02", **conventions)
    moved, cash = aged(Portfolio(["a"], [jl.CmsSwap(0, 1, 0.01)], [""], [""]), before, after)
    assert cash[0] == pytest.approx((np.expm1(0.03) - 0.01) / 4)
    assert [period.fixing for period in moved.trades[0].periods()] == [
        pytest.approx(np.expm1(0.03)),
        None,
        None,
    ]
    with pytest.raises(InputError, match="in order; got 2024-04-02 and 2024-01-01"):
        aged(moved, after, before)

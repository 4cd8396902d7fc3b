"""With real conventions, forwards, annuities and Bachelier prices are those of QuantLib's own instruments."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from desk import quotes, read

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._readers import read_trades
from jaxlibor.extend import host_strips

VOL, TOLERANCE = 0.0095, 1e-12
YEARS = np.array([0, 0.5, 1, 2, 5, 10, 20, 45])
# An ordinary day, one whose spot date ends a month, one just before Easter, and a leap day.
DATES = ["2024-03-19", "2024-04-26", "2024-03-27", "2024-02-29"]
OVERNIGHT = {"SOFR": (ql.Sofr, 2, 2), "ESTR": (ql.Estr, 2, 1), "SONIA": (ql.Sonia, 0, 0)}
IBOR = {"Euribor6M": ql.Euribor6M, "Euribor3M": ql.Euribor3M}


class Desk:
    """One market, as files for the reader and as QuantLib objects."""

    def __init__(self, folder, preset, date, **settings):
        self.today, self.preset = ql.DateParser.parseISO(date), preset
        ql.Settings.instance().evaluationDate = self.today
        ql.IndexManager.instance().clearHistories()
        dates = [self.today + round(365 * t) for t in YEARS]
        discounts = np.exp(-YEARS * (0.03 + 0.015 * np.exp(-YEARS / 3)))
        projection = discounts * np.exp(-0.003 * YEARS * (preset in IBOR))
        self.discount, forecast = (
            ql.YieldTermStructureHandle(ql.DiscountCurve(dates, list(factors), ql.Actual365Fixed()))
            for factors in (discounts, projection)
        )
        kind, self.spot_lag, self.payment_lag = OVERNIGHT.get(preset) or (IBOR[preset], 2, 0)
        self.index = kind(forecast)
        self.calendar = self.index.fixingCalendar()
        self.spot = self.calendar.advance(self.today, self.spot_lag, ql.Days)
        curve = pd.DataFrame(
            {"date": [d.ISO() for d in dates], "discount": discounts, "projection": projection}
        )
        unset = dict.fromkeys(("period", "swap_fixed_period", "backward_looking"))
        self.files = curve.iloc[:, : 2 + (preset in IBOR)].to_csv(index=False)
        self.read = lambda *rows: read(
            folder, quotes(*rows), self.files, preset=preset, date=date, **unset, **settings
        )

    def swap(self, start, tenor, strike):
        terms = {"effectiveDate": start, "discountingTermStructure": self.discount}
        if self.preset in IBOR:
            return ql.MakeVanillaSwap(ql.Period(tenor), self.index, strike, ql.Period(0, ql.Days), **terms)
        return ql.MakeOIS(ql.Period(tenor), self.index, strike, paymentLag=self.payment_lag, **terms)

    def swaption(self, expiry, tenor, strike):
        date = self.calendar.advance(self.today, ql.Period(expiry), ql.ModifiedFollowing)
        swap = self.swap(self.calendar.advance(date, self.spot_lag, ql.Days), tenor, strike)
        option = ql.Swaption(swap, ql.EuropeanExercise(date))
        option.setPricingEngine(
            ql.BachelierSwaptionEngine(self.discount, ql.QuoteHandle(ql.SimpleQuote(VOL)))
        )
        return swap.fairRate(), abs(swap.fixedLegBPS()) * 1e4, option.NPV()

    def leg(self, start, tenor, **options):
        overnight, roll = self.preset in OVERNIGHT, ql.ModifiedFollowing
        month_end = overnight and self.calendar.isEndOfMonth(start)
        end = self.calendar.advance(start, ql.Period(tenor), ql.Unadjusted, month_end)
        period = ql.Period("3M") if overnight else self.index.tenor()
        schedule = ql.Schedule(
            start, end, period, self.calendar, roll, roll, ql.DateGeneration.Backward, month_end
        )
        if overnight:
            return ql.OvernightLeg([1.0], schedule, self.index, paymentLag=self.payment_lag, **options)
        return ql.IborLeg([1.0], schedule, self.index)

    def cap(self, leg, strike):
        annuity = ql.CashFlows.bps(leg, self.discount, False) * 1e4
        cap = ql.Cap(leg, [strike])
        cap.setPricingEngine(ql.BachelierCapFloorEngine(self.discount, ql.QuoteHandle(ql.SimpleQuote(VOL))))
        return ql.CashFlows.npv(leg, self.discount, False) / annuity, annuity, cap.NPV()

    def decaying_cap(self, leg, strike):
        """The price of a compounded leg's cap, when volatility decays through each period."""
        vol = ql.ConstantOptionletVolatility(
            self.today, self.calendar, ql.Following, VOL, ql.Actual365Fixed(), ql.Normal
        )
        price = 0.0
        for coupon in map(ql.as_overnight_indexed_coupon, leg):
            if coupon.date() > self.today:
                rate, capped = coupon.rate(), ql.CappedFlooredOvernightIndexedCoupon(coupon, strike)
                capped.setPricer(
                    ql.BlackCompoundingOvernightIndexedCouponPricer(
                        ql.OptionletVolatilityStructureHandle(vol)
                    )
                )
                price += (
                    (rate - capped.rate()) * coupon.accrualPeriod() * self.discount.discount(coupon.date())
                )
        return price

    def publish(self, first):
        """Past fixings, given to QuantLib and returned as a table."""
        days = self.calendar.businessDayList(first, self.today - 1)
        rates = 0.04 + 0.004 * np.sin(np.arange(len(days)) / 9)
        self.index.addFixings(list(days), list(rates))
        return pd.DataFrame({"date": [day.ISO() for day in days], "rate": rates})


@pytest.fixture(autouse=True)
def _restore_quantlib():
    with ql.SavedSettings():
        yield
    ql.IndexManager.instance().clearHistories()


def ours(trades, curve):
    strips = host_strips(curve, jl.Book(trades))
    price = strips.intrinsic() + strips.time_value(np.full(len(trades), VOL))
    return np.column_stack([strips.forward(), strips.annuity, price])


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("preset", [*OVERNIGHT, *IBOR])
def test_swaptions_match_quantlib(tmp_path, preset, date):
    desk, terms = Desk(tmp_path, preset, date), [("1M", "1Y"), ("6M", "2Y"), ("1Y", "10Y"), ("10Y", "30Y")]
    market = desk.read(*(f"swaption,{expiry},{tenor},0.035,normal,{VOL}," for expiry, tenor in terms))
    expected = np.array([desk.swaption(*term, 0.035) for term in terms])
    np.testing.assert_allclose(ours(market.trades, market.curve), expected, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(market.quotes[["forward", "annuity"]], expected[:, :2], rtol=0, atol=TOLERANCE)
    assert market.quotes.end.tolist()[2:] == [11, 40]


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("preset", [*OVERNIGHT, *IBOR])
def test_caps_match_quantlib(tmp_path, preset, date):
    """QuantLib's cap engine runs a compounded rate's volatility to its last fixing."""
    desk, tenors = Desk(tmp_path, preset, date, vol_time="end"), ["1Y", "5Y", "30Y"]
    market = desk.read(*(f"cap,,{tenor},0.04,normal,{VOL}," for tenor in tenors))
    expected = [desk.cap(desk.leg(desk.spot, tenor)[preset in IBOR :], 0.04) for tenor in tenors]
    np.testing.assert_allclose(ours(market.trades, market.curve), expected, rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("date", DATES)
def test_sofr_caps_with_decaying_volatility_match_quantlib(tmp_path, date):
    desk, tenors = Desk(tmp_path, "SOFR", date), ["1Y", "10Y"]
    market = desk.read(*(f"cap,,{tenor},0.04,normal,{VOL}," for tenor in tenors))
    expected = [desk.decaying_cap(desk.leg(desk.spot, tenor), 0.04) for tenor in tenors]
    np.testing.assert_allclose(ours(market.trades, market.curve)[:, 2], expected, rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("preset", ["SOFR", "Euribor6M"])
def test_the_models_own_flat_prices_match_quantlib(tmp_path, preset):
    desk = Desk(tmp_path, preset, DATES[0], vol_time="end")
    market = desk.read(f"cap,,7Y,0.04,normal,{VOL},", f"swaption,5Y,5Y,0.03,normal,{VOL},")
    expected = desk.cap(desk.leg(desk.spot, "7Y")[preset in IBOR :], 0.04), desk.swaption("5Y", "5Y", 0.03)
    prices = jl.flat_price(market.curve, jl.Book(market.trades), VOL)
    np.testing.assert_allclose(prices, np.array(expected)[:, 2], rtol=0, atol=TOLERANCE)


def test_act_360_lowers_a_forward_by_five_days_in_365(tmp_path):
    text, curve = quotes("caplet,1Y,3M,ATM,normal,0.01,"), f"time,discount\n10,{np.exp(-0.4)}"
    plain, real = (
        read(tmp_path, text, curve, preset=preset).quotes.forward[0] for preset in (None, "Euribor3M")
    )
    assert plain - real == pytest.approx(plain * 5 / 365, rel=0.02)


# The last three starts give a period that ended yesterday, one that ends today, and one that ends tomorrow.
@pytest.mark.parametrize("start", ["2023-05-02", "2024-03-01", "2023-09-18", "2023-09-19", "2023-09-20"])
@pytest.mark.parametrize("preset", ["SOFR", "Euribor6M"])
def test_live_caps_take_their_past_fixings(tmp_path, preset, start):
    desk, first = Desk(tmp_path, preset, DATES[0]), ql.DateParser.parseISO(start)
    market, fixings, leg = (
        desk.read("cap,,2Y,ATM,normal,0.01,"),
        desk.publish(first - 10),
        desk.leg(first, "3Y"),
    )
    row = pd.DataFrame([{"instrument": "cap", "start": start, "tenor": "3Y", "strike": 0.039, "notional": 1}])
    trades = read_trades(row, market.conventions, market.curve, fixings=fixings).trades
    forward, annuity, price = desk.cap(leg, 0.039)
    if preset == "SOFR":
        price = desk.decaying_cap(leg, 0.039)
    np.testing.assert_allclose(
        ours(trades, market.curve)[0], [forward, annuity, price], rtol=0, atol=TOLERANCE
    )
    with pytest.raises(InputError, match=r"row 1: .* is missing"):
        read_trades(row, market.conventions, market.curve)
    with pytest.raises(InputError, match=r"row 1: it needs the fixing of 202"):
        read_trades(row, market.conventions, market.curve, fixings=fixings[:2])


@pytest.mark.parametrize("preset", ["SOFR", "Euribor6M"])
def test_dated_trades_are_the_trades_that_their_tenors_name(tmp_path, preset):
    desk = Desk(tmp_path, preset, DATES[0])
    market = desk.read("cap,,2Y,ATM,normal,0.01,")
    # 21 March 2026 and 23 March 2030 are Saturdays, so the recorded end dates are the Mondays after.
    rows = [
        ("payer", "2Y", "", "4Y", ""),
        ("payer", "2026-03-19", "", "4Y", ""),
        ("payer", "19 Mar 2026", "", "", "2030-03-25"),
        ("payer", "", "2026-03-23", "4Y", "2030-03-25"),
        ("floor", "1Y", "", "1Y", ""),
        ("floor", "", "2025-03-21", "", "2026-03-23"),
    ]
    frame = pd.DataFrame(rows, columns=["instrument", "expiry", "start date", "tenor", "maturity"])
    trades = read_trades(frame.assign(strike="3%", notional=1), market.conventions, market.curve).trades
    assert len(set(trades[:4])) == len(set(trades[4:])) == 1


def test_a_bermudan_is_exercised_a_spot_lag_before_each_fixed_period(tmp_path):
    desk = Desk(tmp_path, "Euribor6M", DATES[0])
    market = desk.read("cap,,2Y,ATM,normal,0.01,")
    rows = [("1Y", "5Y", ""), ("1Y", "5Y", "2Y; 4Y"), ("2022-06-15", "5Y", "")]
    frame = pd.DataFrame(rows, columns=["expiry", "tenor", "exercises"])
    frame = frame.assign(instrument="bermudan_payer", strike=0.03, notional=1)
    every, some, seasoned = read_trades(frame, market.conventions, market.curve).trades
    swap = desk.swap(ql.Date(21, 3, 2025), "5Y", 0.03)
    starts = swap.fixedSchedule().dates()[:-1]
    notices = [(desk.calendar.advance(start, -2, ql.Days) - desk.today) / 365 for start in starts]
    assert every.exercise_dates() == tuple(notices)
    assert some.exercise_dates() == (notices[1], notices[3])
    assert len(seasoned.exercise_dates()) == len(seasoned.fixed_periods()) == 3


def test_a_calendar_and_day_counts_spell_out_a_preset(tmp_path):
    text = quotes("cap,,5Y,ATM,normal,0.01,", "swaption,1Y,5Y,ATM,normal,0.01,")
    spelled = {"calendar": "target", "day_count": "Actual/360", "fixed_day_count": "30/360"}
    assert read(tmp_path, text, **spelled).trades == read(tmp_path, text, preset="Euribor3M").trades
    joint = read(tmp_path, text, **spelled | {"calendar": "TARGET + Japan"})
    assert joint.trades != read(tmp_path, text, **spelled).trades


def test_quantlibs_own_date_is_left_alone(tmp_path):
    ql.Settings.instance().evaluationDate = before = ql.Date(1, 2, 2001)
    read(tmp_path, quotes("cap,,5Y,ATM,normal,0.01,"), preset="Euribor3M")
    assert ql.Settings.instance().evaluationDate == before


def value(trades, curve):
    return host_strips(curve, jl.Book(trades)).intrinsic() * [trade.notional for trade in trades]


@pytest.mark.parametrize("start", ["2024-03-21", "2025-06-30", "2021-05-04", "2023-03-20", "2023-09-19"])
@pytest.mark.parametrize("preset", ["SOFR", "SONIA", "Euribor6M"])
def test_spot_forward_and_seasoned_swaps_match_quantlib(tmp_path, preset, start):
    desk, first = Desk(tmp_path, preset, DATES[0]), ql.DateParser.parseISO(start)
    market, fixings = desk.read("cap,,3Y,ATM,normal,0.01,"), desk.publish(desk.today - 400)
    rows = {"instrument": ["payer_swap", "receiver_swap"], "start": start, "tenor": "7Y", "strike": 0.035}
    trades = read_trades(
        pd.DataFrame(rows).assign(notional=1), market.conventions, market.curve, fixings=fixings
    ).trades
    expected = desk.swap(first, "7Y", 0.035).NPV()
    np.testing.assert_allclose(value(trades, market.curve), [expected, -expected], rtol=0, atol=TOLERANCE)


def test_an_amortising_swap_and_a_bond_in_issue_match_quantlib(tmp_path):
    desk = Desk(tmp_path, "Euribor6M", DATES[0])
    market, fixings = desk.read("cap,,3Y,ATM,normal,0.01,"), desk.publish(desk.today - 400)
    rows = {
        "instrument": ["payer_swap", "callable_bond"],
        "expiry": ["", "2023-06-15"],
        "exercises": ["", "2023-06-15"],
    }
    rows |= {"start": "2022-06-15", "end": "2026-06-15", "strike": 0.035, "notional": "4;3;2;1"}
    trades = read_trades(pd.DataFrame(rows), market.conventions, market.curve, fixings=fixings).trades
    plain, thirty = desk.swap(ql.Date(15, 6, 2022), "4Y", 0.035), ql.Thirty360(ql.Thirty360.BondBasis)
    floating = ql.IborLeg([4, 4, 3, 3, 2, 2, 1, 1], plain.floatingSchedule(), desk.index)
    fixed = ql.FixedRateLeg(plain.fixedSchedule(), thirty, [4, 3, 2, 1], [0.035])
    legs = floating, fixed, ql.Bond(0, desk.calendar, ql.Date(15, 6, 2022), fixed).cashflows()
    floats, coupons, bond = (ql.CashFlows.npv(leg, desk.discount, False) for leg in legs)
    np.testing.assert_allclose(value(trades, market.curve), [floats - coupons, bond], rtol=0, atol=TOLERANCE)


def test_a_cms_rate_is_that_of_quantlibs_swap_index(tmp_path):
    desk = Desk(tmp_path, "Euribor6M", DATES[0])
    market = desk.read("cap,,3Y,ATM,normal,0.01,")
    row = pd.DataFrame(
        [
            {
                "instrument": "cms_swaplet",
                "expiry": "2Y",
                "tenor": "6M",
                "cms_tenor": "10Y",
                "strike": 0,
                "notional": 1,
            }
        ]
    )
    (trade,) = read_trades(row, market.conventions, market.curve).trades
    index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), desk.index.forwardingTermStructure(), desk.discount)
    fixing_date = desk.today + round(365 * trade.periods()[0].set_at)
    assert fixing_date == ql.Date(19, 3, 2026)
    assert ours(trade.indices[0], market.curve)[0, 0] == pytest.approx(
        index.fixing(fixing_date), abs=TOLERANCE
    )


def day(market, time):
    return ql.Date.from_date(market.conventions.today) + round(365 * time)


@pytest.mark.parametrize("date", ["2024-08-31", "2024-03-29", "2024-12-25"])
def test_spot_is_two_business_days_from_a_holiday(tmp_path, date):
    market = read(tmp_path, quotes("cap,,3Y,ATM,normal,0.01,"), preset="Euribor3M", date=date)
    assert day(market, market.trades[0].start) == ql.TARGET().advance(day(market, 0), 2, ql.Days)


@pytest.mark.parametrize(("name", "days"), [("30U/360", 357), ("30/360 US", 357), ("30/360", 359)])
def test_the_us_rule_ends_february_on_its_thirtieth(tmp_path, name, days):
    market = read(tmp_path, quotes("cap,,3Y,ATM,normal,0.01,"), preset="Euribor3M")
    row = {"instrument": "payer_swap", "start": "2025-02-28", "tenor": "1Y", "strike": 0, "notional": 1}
    (swap,) = read_trades(pd.DataFrame([row | {"day_count": name}]), market.conventions, market.curve).trades
    assert 360 * swap.fixed_periods()[0].year_fraction == pytest.approx(days)


# London is shut on the first date's second day, and New York on the second's spot and the third's next day.
@pytest.mark.parametrize("date", ["2019-05-03", "2019-07-02", "2019-08-30"])
def test_dollar_libor_fixes_on_london_days_and_settles_on_those_of_both_cities(tmp_path, date):
    terms = {
        "calendar": "US+UK",
        "fixing_calendar": "UK",
        "day_count": "Act/360",
        "fixed_day_count": "30/360",
    }
    market = read(tmp_path, quotes("cap,,5Y,ATM,normal,0.01,"), date=date, currency="USD", **terms)
    index, (cap,) = ql.USDLibor(ql.Period("3M")), market.trades
    assert day(market, cap.start) == index.valueDate(day(market, 0))
    for period in cap.periods():
        assert day(market, period.set_at) == index.fixingDate(day(market, period.start))


def test_an_overnight_rate_needs_no_fixing_on_a_day_that_only_settles(tmp_path):
    """Good Friday, 29 March 2024, had no SOFR, and the banks were open."""
    desk = Desk(tmp_path, "SOFR", "2024-04-10", calendar="US", fixing_calendar="SOFR")
    market, fixings = desk.read("cap,,2Y,ATM,normal,0.01,"), desk.publish(ql.Date(1, 3, 2024))
    row = pd.DataFrame(
        [{"instrument": "cap", "start": "2024-03-20", "tenor": "1Y", "strike": 0, "notional": 1}]
    )
    (cap,) = read_trades(row, market.conventions, market.curve, fixings=fixings).trades
    so_far = ql.OvernightIndexedCoupon(desk.today, 1.0, ql.Date(20, 3, 2024), desk.today, desk.index)
    assert cap.periods()[0].growth == pytest.approx(1 + so_far.amount(), abs=TOLERANCE)

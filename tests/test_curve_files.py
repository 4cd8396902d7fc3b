"""Curves in the forms in which they arrive, and those of a later day."""

import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from desk import PLAIN, quotes, read, workbook, write
from test_bootstrap import factors

from calibrate._errors import InputError
from calibrate._market import Conventions, CurveSource
from calibrate._readers import curve_for, read_curve, read_market

QUOTES = quotes("swaption,1Y,2Y,ATM,normal,0.008,")
SWAPS = "instrument,tenor,rate\nswap,6M,2.1%\nswap,18M,2.2%\nswap,5Y,2.7%\n"


@pytest.fixture
def source(tmp_path):
    def curve(text, market=None, **own):
        (tmp_path / "curve.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        market = market or {}
        base = {"date": PLAIN["date"]} if "preset" in market else PLAIN
        return read_curve({"file": tmp_path / "curve.csv", **own}, Conventions.from_json(base | market))

    return curve


@pytest.mark.parametrize(
    "text",
    [
        "Term,Unit,Mid\n6,MO,2.1\n18,MO,2.2\n5,YR,2.7\n",
        "Term,Market Rate\n6 MO,2.1\n18 MO,2.2\n5 YR,2.7\n",
        "Term,Ticker,Bid,Ask\n6M,A,2.09,2.11\n18M,B,2.15,2.25\n5Y,C,2.7,2.7\n",
        "Swaps\nTenor,Rate\n6M,2.1\n\nLonger swaps\nTerm,Quote\n18M,2.2\n5Y,2.7\n",
    ],
)
def test_forms_of_one_swap_curve(source, text):
    found = source(text, instrument="swap", unit="%")
    assert (found.inputs, found.warnings) == (source(SWAPS).inputs, ())


def test_a_vendors_strip_with_the_last_dates_of_its_fras_and_futures(source):
    header = "Term,Unit,Bid,Ask,Rate Type,Daycount,Freq\n"
    rows = "20240919,ACTDATE,96.4,96.4,Contiguous Futures,ACT/360,0\n"
    rows += "20241223,ACTDATE,3.4,3.6,Serial FRAs,ACT/360,0\n"
    plain = "instrument,tenor,rate\nfuture,M24,96.4\nfra,6x9,3.5%\nswap,2Y,3%\n"
    market = {"preset": "Euribor3M"}
    assert (
        source(header + rows + "2,YR,3,3,Swap Rates,30U/360,1\n", market, unit="%").inputs
        == source(plain, market).inputs
    )


def test_one_side_of_a_two_way_curve(source):
    text = "tenor,bid,ask\n1Y,3%,3.2%\n2Y,3.1%,\n"
    assert source(text, instrument="zero", side="bid").rates.tolist() == [0.03, 0.031]
    with pytest.raises(InputError, match=r'row 3: there is no mid.*"side"'):
        source(text, instrument="zero")


def test_desk_labels_and_a_tenor_beside_its_date(source):
    labels = source("Tenor,DF\nO/N,0.9999\nT/N,0.9998\nS/N,0.9997\nSW,0.9993\n", {"preset": "ESTR"})
    assert (365 * labels.times).round(9).tolist() == [1, 2, 3, 7]
    text = "Tenor,End Date,DF\n1Y,2025-03-21,0.97\n{},2027-03-22,0.91\n"
    assert (365 * source(text.format("3Y")).times).round(9).tolist() == [367, 1098]
    with pytest.raises(InputError, match="row 3: its times disagree"):
        source(text.format("4Y"))


def test_zero_rates_beside_factors_are_checked_in_any_usual_convention(source):
    text = "tenor,zero rate,df\n6M,3,{}\n10Y,3,0.744094\n"
    assert not source(text.format(1.03**-0.5)).warnings
    assert "row 2: the column 'zero rate' contradicts" in source(text.format(1.03**-0.75)).warnings[0]


def test_discount_and_projection_in_two_files_or_sheets(tmp_path):
    ois, irs = (
        [["Term", "Quote"], ["1y", 0.03], ["5y", 0.028]],
        [["Term", "Quote"], ["1y", 0.033], ["5y", 0.03]],
    )
    rows = [
        f"swap,{term},{rate},{name}"
        for name, curve in [("ois", ois), ("forward", irs)]
        for term, rate in curve[1:]
    ]
    merged = read(tmp_path, QUOTES, "\n".join(["instrument,tenor,rate,curve", *rows])).source
    files = {
        "a.xlsx": workbook(A=ois),
        "b.xlsx": workbook(B=irs),
        "both.xlsx": workbook(ESTR=ois, Euribor=irs),
    }
    apart = [
        {"file": "a.xlsx", "instrument": "swap"},
        {"file": "b.xlsx", "instrument": "swap", "curve": "projection"},
    ]
    for entries in (apart, {"file": "both.xlsx", "instrument": "swap"}):
        write(tmp_path, QUOTES, files=files | {"market.json": json.dumps(PLAIN | {"curve": entries})})
        assert read_market(tmp_path).source.inputs == merged.inputs


def solved(today, helpers, kind=ql.PiecewiseLogLinearDiscount):
    curve = kind(today, helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return curve


def assert_same(inputs, theirs, last=None):
    times = np.linspace(0, last or inputs.times[-1], 101)
    expected = [theirs.discount(t) for t in times]
    np.testing.assert_allclose(factors(inputs.curve, "discounts", times), expected, rtol=0, atol=1e-10)


# The second date's spot ends a month, and so its deposit runs to 30 May.
@pytest.mark.parametrize("date", ["2024-09-10", "2025-02-26", "2024-10-28"])
def test_deposits_and_fras_match_quantlibs_bootstrap(source, date):
    fras = {1: 0.032, 3: 0.029, 6: 0.027, 9: 0.026}
    rows = "".join(f"fra,{months}x{months + 3},{rate}\n" for months, rate in fras.items())
    inputs = source(f"instrument,tenor,rate\ndeposit,3M,0.033\n{rows}", {"preset": "Euribor3M", "date": date})
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.DateParser.parseISO(date)
        helpers = [ql.FraRateHelper(rate, months, ql.Euribor3M()) for months, rate in fras.items()]
        assert_same(inputs, solved(today, [ql.DepositRateHelper(0.033, ql.Euribor3M()), *helpers]))
    if date == "2025-02-26":
        assert today + round(365 * inputs.times[0]) == ql.Date(30, 5, 2025)


@pytest.mark.parametrize("preset", ["Euribor3M", "SOFR"])
def test_futures_match_quantlibs_bootstrap_and_have_a_delta_each(source, preset):
    code = "SFRU24" if preset == "SOFR" else "ERU24"
    contracts = {"M4": (96.3, 0.1), code: (96.6, 0.4), "Dec 24": (96.85, 0.9), "2025-03-19": (97.0, 1.5)}
    rows = "".join(f"future,{name},{price},{bp}\n" for name, (price, bp) in contracts.items())
    text = f"instrument,contract,price,convexity (bp)\ndeposit,1M,3.8%,\n{rows}"
    inputs = source(text, {"preset": preset}, extrapolation="flat")
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.Date(19, 3, 2024)
        calendar = ql.Sofr().fixingCalendar() if preset == "SOFR" else ql.TARGET()
        terms = ql.Period("1M"), 2, calendar, ql.ModifiedFollowing, True, ql.Actual360()
        helpers, start = [ql.DepositRateHelper(0.038, *terms)], ql.Date(1, 4, 2024)
        for price, bp in contracts.values():
            start = ql.IMM.nextDate(start)
            if preset == "SOFR":
                price, adjustment = (ql.QuoteHandle(ql.SimpleQuote(x)) for x in (price, bp / 1e4))
                helpers.append(
                    ql.SofrFutureRateHelper(price, start.month(), start.year(), ql.Quarterly, adjustment)
                )
            else:
                helpers.append(ql.FuturesRateHelper(price, start, ql.Euribor3M(), bp / 1e4))
        assert_same(inputs, solved(today, helpers), last=30)
    cheaper = source(text.replace("96.6,", "96.5999,"), {"preset": preset}, extrapolation="flat")
    change = np.asarray(cheaper.curve.discounts) - np.asarray(inputs.curve.discounts)
    np.testing.assert_allclose(
        inputs.bootstrap(inputs.rates, True)[1][:, 2] * 1e-6, change, rtol=1e-4, atol=1e-13
    )


def bias(price, start, end, vol):
    today = ql.Date(19, 3, 2024)
    return ql.HullWhite.convexityBias(price, (start - today) / 365, (end - today) / 365, vol, 1e-7)


@pytest.mark.parametrize("vol", [None, 0.004, 0.01])
def test_the_convexity_of_a_future_is_quantlibs(source, vol):
    found = source("instrument,tenor,rate\nfuture,H29,97\n", {"preset": "SOFR"}, futures_vol=vol)
    expected = bias(97, ql.Date(21, 3, 2029), ql.Date(20, 6, 2029), vol or 0.01)
    assert found.rates[0] == pytest.approx(0.03 - expected, abs=1e-8)
    assert len(found.warnings) == (vol is None)


@pytest.mark.parametrize("quote", ["normal,0.006,", "black,0.2,"])
def test_by_default_futures_are_adjusted_at_the_markets_own_volatility_and_so_is_a_later_curve(
    tmp_path, quote
):
    curve = "instrument,tenor,rate\nswap,3Y,3%\nfuture,H29,97\n"
    market = read(tmp_path, quotes(f"swaption,2Y,1Y,ATM,{quote}"), curve, preset="Euribor3M")
    expected = bias(97, ql.Date(21, 3, 2029), ql.Date(21, 6, 2029), market.quotes.vol[0])
    assert 0.03 - market.source.rates[1] == pytest.approx(expected, rel=0.02)
    assert not market.warnings
    assert curve_for(market, tmp_path / "curve.csv", None)[0] == market.source


def test_a_smooth_curve_is_quantlibs_natural_spline_and_still_meets_its_inputs(source):
    dates = [ql.Date(19, 3, 2024) + 365 * years for years in (0, 1, 2, 5, 10, 30)]
    discounts = [1.0, 0.96, 0.93, 0.86, 0.72, 0.4]
    text = pd.DataFrame({"date": [date.ISO() for date in dates], "df": discounts}).to_csv(index=False)
    curve, theirs = (
        source(text, interpolation="smooth").curve,
        ql.NaturalLogCubicDiscountCurve(dates, discounts, ql.Actual365Fixed()),
    )
    np.testing.assert_allclose(curve.discounts, [theirs.discount(float(t)) for t in curve.times], atol=1e-12)
    assert 100 < len(curve.times) < 300


def market_in_percent(folder):
    settings = PLAIN | {"curve": {"unit": "%", "instrument": "zero", "extrapolation": "flat"}}
    return read(folder, QUOTES, "tenor,rate\n1Y,0.02\n10Y,0.04\n", {"market.json": json.dumps(settings)})


def test_a_later_curve_inherits_the_fits_settings(tmp_path):
    market = market_in_percent(tmp_path)
    saved = CurveSource.from_json(json.loads(json.dumps(market.source.to_json())))
    assert read_curve(tmp_path / "curve.csv", market.conventions, saved) == market.source
    factor = pd.DataFrame({"time": [1], "discount": [0.9998]})
    assert curve_for(market, factor, None)[0].factors[0] == 0.9998


def test_a_later_curve_is_told_of_a_setting_that_works_without_market_json(tmp_path):
    market = read(tmp_path, QUOTES, files={"new.csv": "tenor,zero\n1Y,3\n40Y,3\n"})
    with pytest.raises(InputError, match=r'"unit".*JSON file.*"file": "new.csv"'):
        curve_for(market, tmp_path / "new.csv", None)
    (tmp_path / "new.json").write_text('{"file": "new.csv", "unit": "%"}')
    assert curve_for(market, tmp_path / "new.json", None)[0].rates.tolist() == [0.03, 0.03]


def test_an_earlier_date_and_a_distant_curve_get_a_warning(tmp_path):
    market = read(tmp_path, QUOTES)
    assert not curve_for(market, tmp_path / "curve.csv", "2024-03-20")[0].warnings
    assert "before the fit's" in curve_for(market, tmp_path / "curve.csv", "2024-03-18")[0].warnings[0]
    low = pd.DataFrame({"tenor": ["40Y"], "zero": [0.0003]})
    assert "is 0.03%, and was 3.00%" in curve_for(market, low, None)[0].warnings[0]


VENDOR = "Term,Unit,Ticker,Bid,Ask,Spread,Bid Spr Val,Ask Spr Val,"
VENDOR += "Final Bid Rate,Final Ask Rate,Rate Type,Daycount,Freq\n"


@pytest.mark.parametrize("spread", [0, 0.25])
def test_a_vendors_export_gives_its_final_rates(source, spread):
    rows = [("3,MO", 3.5, "Cash Rates,ACT/360,0"), ("20240918,ACTDATE", 3.25, "Contiguous Futures,ACT/360,0")]
    rows += [("2,YR", 3, "Swap Rates,30U/360,1")]
    text = "".join(
        f"{term},TICK1,{r},{r + 0.5},,{spread},{spread},{r + spread},{r + spread + 0.5},{kind}\n"
        for term, r, kind in rows
    )
    found = source(VENDOR + text, {"preset": "Euribor3M"}, unit="%")
    np.testing.assert_allclose(100 * found.rates, np.array([3.75, 3.5, 3.25]) + spread, rtol=1e-13)
    assert not found.warnings


def test_a_spread_that_no_final_rate_includes_is_refused(source):
    text = "Term,Mid,Spread\n2Y,3%,0\n5Y,3%,{}\n"
    assert source(text.format(""), instrument="swap").rates.tolist() == [0.03, 0.03]
    with pytest.raises(InputError, match="row 3: it has a spread"):
        source(text.format(10), instrument="swap")


@pytest.mark.parametrize(
    ("preset", "name", "end"),
    [("SOFR", "SR3M4", (18, 9)), ("Euribor3M", "ERM4", (19, 9)), ("Euribor3M", "3x6", (23, 9))],
)
def test_a_factor_beside_the_name_of_a_future_or_a_fra_is_at_its_end(source, preset, name, end):
    found = source(
        f"Term,Market Rate,Shift (bp),Shifted Rate,Discount\n{name},4,0,4,0.98\n", {"preset": preset}
    )
    assert (ql.Date(19, 3, 2024) + round(365 * found.times[0]), found.warnings) == (ql.Date(*end, 2024), ())


AUD = {"currency": "AUD", "calendar": "Australia", "day_count": "Act/365F", "fixed_day_count": "Act/365F"}


@pytest.mark.parametrize(
    ("text", "market", "words"),
    [
        ("instrument,tenor,rate\nfuture,SOAN24,95\n", {"preset": "SONIA"}, "one-month"),
        ("instrument,tenor,rate,ticker\nfuture,Jul 24,95,SERN4\n", {"preset": "SOFR"}, "one-month"),
        ("instrument,start,tenor,rate\nfuture,2024-07-01,FFN4,95\n", {"preset": "SOFR"}, "one-month"),
        ("instrument,tenor,rate,description\nfuture,Jul 24,95,1M future\n", {"preset": "SOFR"}, "one-month"),
        ("1 month SOFR futures\ninstrument,tenor,rate\nfuture,Jul 24,95\n", {"preset": "SOFR"}, "one-month"),
        ("instrument,tenor,rate\nfuture,IRU4,95\n", AUD, "IMM date"),
        ("instrument,tenor,rate\nfuture,Sep 24,95\n", AUD, "IMM date"),
        ("instrument,tenor,rate\nfuture,XYZU4,95\n", {"preset": "SOFR"}, "IMM date"),
        ("instrument,tenor,rate\nfuture,EDU4,95\n", {"preset": "SOFR"}, "on libor"),
    ],
)
def test_a_future_whose_period_or_index_is_not_the_usual_one_is_refused(source, text, market, words):
    with pytest.raises(InputError, match=words):
        source(text, market)


def test_any_future_can_be_given_by_its_dates(source):
    start, end = ql.ASX.nextDate(ql.Date(1, 9, 2024)), ql.ASX.nextDate(ql.Date(1, 12, 2024))
    (item,) = source(
        f"instrument,tenor,start,end,rate\nfuture,IRU4,{start.ISO()},{end.ISO()},95\n", AUD
    ).inputs
    assert [ql.Date(19, 3, 2024) + round(365 * time) for time in item.floating[0][:2]] == [start, end]


@pytest.mark.parametrize(
    "text",
    [
        "instrument,tenor,rate\nEURIBOR,3M,3%\nFRA,3M-6M,3.1%\nswap,2Y,3.2%\n",
        "instrument,tenor,rate\ndeposit,Euribor 3M,3%\nEuribor FRA,3x6,3.1%\nEuribor swap,2Y,3.2%\n",
        "instrument,tenor,rate,curve\ndeposit,3M,3%,EURIBOR\nfra,3x6,3.1%,EURIBOR\nswap,2Y,3.2%,EURIBOR\n",
    ],
)
def test_rows_that_are_named_for_the_markets_index_make_its_one_curve(source, text):
    plain, market = (
        "instrument,tenor,rate\ndeposit,3M,3%\nfra,3x6,3.1%\nswap,2Y,3.2%\n",
        {"preset": "Euribor3M"},
    )
    assert [item[1:] for item in source(text, market).inputs] == [
        item[1:] for item in source(plain, market).inputs
    ]


@pytest.mark.parametrize(
    ("title", "corner", "own"),
    [("Maturities in months\n", "Date", {}), ("", "Term (M)", {}), ("", "Date", {"tenor_unit": "months"})],
)
def test_the_bare_tenors_of_a_history_may_be_months(source, title, corner, own):
    text = f"{title}{corner},3,18,240\n2024-03-18,3,3,3\n2024-03-19,3,3.1,3.2\n"
    assert source(text, instrument="zero", unit="%", **own).times.tolist() == [0.25, 1.5, 20]

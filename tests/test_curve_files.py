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
    contracts = {"M4": (96.3, 0.1), "SFRU24": (96.6, 0.4), "Dec 24": (96.85, 0.9), "2025-03-19": (97.0, 1.5)}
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
    np.testing.assert_allclose(inputs.shifted(0.0)[1][:, 2] * 1e-6, change, rtol=1e-4, atol=1e-13)


def test_the_convexity_of_futures_is_stated(source):
    text, market = "instrument,tenor,rate\nfuture,H29,97\n", {"preset": "SOFR"}
    assert "no convexity adjustment" in source(text, market).warnings[0]
    adjusted = source(text, market, futures_vol="100bp")
    assert (adjusted.rates[0], adjusted.warnings) == (pytest.approx(0.03 - 1e-4 * 5 * 5.25 / 2, abs=5e-6), ())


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

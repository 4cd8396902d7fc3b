"""Wherever a file names an index or a currency, it is the market's, or the row is not used."""

import pandas as pd
import pytest
from desk import HEADER, listing, quotes, read, refusal

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import read_curve, read_fixings, read_market, read_trades

SOFR, ESTR, EURIBOR = (
    Conventions.from_json({"date": "2024-03-19", "preset": name}) for name in ("SOFR", "ESTR", "Euribor6M")
)
OWN = [
    *(
        (SOFR, name)
        for name in ("SOFR", "USD-SOFR-COMPOUND", "USD-SOFR-OIS Compound", "SOFRRATE Index", "USDSOFR")
    ),
    *(
        (ESTR, name)
        for name in ("€STR", "EUR-ESTER", "EUR-EuroSTR-COMPOUND", "ESTRON Index", "EUR_ESTR", "EURESTR")
    ),
    *(
        (EURIBOR, name)
        for name in ("Euribor", "6 month Euribor", "EUR-EURIBOR-6M", "EUR006M Index", "EUR 6M")
    ),
]
FOREIGN = [
    *((SOFR, name) for name in ("Prime", "SIFMA", "Fed Funds", "Acme", "USD-LIBOR-3M", "ESTR", "EUR OIS")),
    *(
        (SOFR, name)
        for name in ("CME Term SOFR", "USD-SOFR-3M", "SOFR CMS 5Y", "SOFR 30D Average", "SOFR 10Y")
    ),
    *((ESTR, name) for name in ("EONIA", "Euribor 6M")),
    *((EURIBOR, name) for name in ("EUR-LIBOR-6M", "SOFR", "USD 6M", "EUR CMS 10Y")),
]


def trade(conventions, **more):
    row = {"instrument": "cap", "tenor": "5Y", "strike": "3%", "notional": 1} | more
    return read_trades(pd.DataFrame([row]), conventions, jl.Curve([9], [0.8])).trades


def curve(conventions, **more):
    return read_curve(
        pd.DataFrame({"instrument": "swap", "tenor": ["2Y", "5Y"], "rate": "3%"} | more), conventions
    )


def fixings(conventions, **more):
    return read_fixings(pd.DataFrame([{"date": "2024-03-18", "rate": "3%"} | more]), conventions, [])


def quote(conventions, **more):
    row = pd.DataFrame([{"instrument": "cap", "tenor": "5Y", "strike": "ATM", "normal vol": "90bp"} | more])
    return read_market(quotes=row, curve=jl.Curve([9], [0.8]), conventions=conventions.to_json()).trades


@pytest.mark.parametrize(("conventions", "name"), OWN)
@pytest.mark.parametrize("reader", [trade, curve, fixings, quote])
def test_any_name_of_the_markets_index_changes_nothing(reader, conventions, name):
    assert reader(conventions, index=name) == reader(conventions)


@pytest.mark.parametrize(("conventions", "name"), FOREIGN)
@pytest.mark.parametrize("reader", [trade, curve, fixings, quote])
def test_a_file_on_any_other_index_is_refused(reader, conventions, name):
    with pytest.raises(InputError, match=f"row 1: it is on '{name}'"):
        reader(conventions, index=name)


@pytest.mark.parametrize("reader", [trade, curve, fixings, quote])
def test_a_preset_implies_its_currency(reader):
    assert reader(SOFR, currency="USD") == reader(SOFR)
    with pytest.raises(InputError, match="in 'EUR', and the market is in USD"):
        reader(SOFR, currency="EUR")


@pytest.mark.parametrize("name", ["Euribor 3M", "ESTR"])
@pytest.mark.parametrize("reader", [curve, fixings, quote])
def test_neither_another_period_nor_the_discount_rate_stands_in_for_an_ibor_index(reader, name):
    with pytest.raises(InputError, match=name):
        reader(EURIBOR, index=name)


@pytest.mark.parametrize("column", ["curve", "index"])
def test_a_file_of_many_curves_gives_the_markets_and_names_the_others(column):
    rates = {
        "ESTR": "2.5%",
        "Euribor 3M": "2.6%",
        "EUR-EURIBOR-6M": "2.7%",
        "SOFR": "4%",
        "USD-LIBOR-3M": "4.3%",
    }
    frame = {"tenor": "5Y", "rate": list(rates.values()), column: list(rates)}
    for conventions, expected in ((EURIBOR, [0.025, 0.027]), (ESTR, [0.025]), (SOFR, [0.04])):
        found = curve(conventions, **frame)
        assert (found.rates.tolist(), len(found.warnings)) == (expected, len(rates) - len(expected))
    assert "skipped curve points, row 1: it is on" in found.warnings[0]


def test_two_overnight_indices_do_not_make_one_discount_curve():
    with pytest.raises(InputError, match="one overnight index, and this has eonia, estr"):
        curve(EURIBOR, tenor=["2Y", "5Y", "5Y"], curve=["EONIA", "ESTR", "Euribor"])


def test_fixings_under_the_names_of_their_indices_or_beside_a_publishers_statistics():
    def rates(conventions, row):
        return list(read_fixings(pd.DataFrame([{"Date": "2024-03-18"} | row]), conventions, []).values())

    assert rates(EURIBOR, {"Euribor 3M": "3%", "Euribor 6M (%)": 3.5, "ESTR": "2%"}) == [0.035]
    statistics = {
        "1st Percentile (%)": 5,
        "Volume ($Billions)": 9,
        "Target Rate From (%)": 5,
        "SOFR Index": 1.1,
    }
    assert rates(SOFR, {"Rate Type": "SOFR", "Rate (%)": 5.3} | statistics) == [0.053]
    with pytest.raises(InputError, match="'Euribor 3M' is on"):
        rates(EURIBOR, {"Euribor 3M": "3%"})


def test_the_tables_and_rows_of_other_markets_are_skipped_and_named(tmp_path):
    market = read(tmp_path, "USD\nExpiry,2Y\n1Y,99\n\nEUR\nExpiry,2Y\n1Y,80\n", type="normal", unit="bp")
    assert (listing(market), "the title 'USD'" in market.warnings[0]) == ({"swaption 1Y 2Y ATM": 0.008}, True)
    text = quotes("cap,,5Y,ATM,normal,0.01,,Prime", "cap,,7Y,ATM,normal,0.01,,Euribor")
    market = read(tmp_path, text.replace(HEADER, HEADER + ",index"))
    assert (list(listing(market)), "row 2: it is on 'Prime'" in market.warnings[0]) == (["cap 7Y ATM"], True)


@pytest.mark.parametrize(
    ("key", "preset"),
    [
        ("CAPFLOOR/RATE_NVOL/EUR/5Y/3M/0/0/0.03", "ESTR"),
        ("CAPFLOOR/RATE_NVOL/EUR/5Y/6M/0/0/0.03", "Euribor3M"),
        ("CAPFLOOR/RATE_NVOL/EUR/5Y/1D/0/0/0.03", "Euribor3M"),
        ("SWAPTION/RATE_NVOL/EUR/EUR-ESTER-3M/5Y/5Y/ATM", "ESTR"),
        ("SWAPTION/RATE_NVOL/EUR/ACME/5Y/5Y/ATM", "ESTR"),
    ],
)
def test_an_ore_key_on_another_index_is_refused(tmp_path, key, preset):
    assert "row 1: it is on" in refusal(
        tmp_path, f"20240319 {key} 0.008", preset=preset, backward_looking=None
    )

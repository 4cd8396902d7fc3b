"""Exposure and CVA, against QuantLib's Hull-White and against bumps."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from fits import bumped, example_fit, market
from test_bermudan import gaussian_model, quantlib_setting
from test_whole_book import shifted

import calibrate
import jaxlibor as jl
from calibrate._api.problems import _with_market_data
from calibrate._cli.app import run
from calibrate._exposure.netting import MOST_TIMES, in_parts, netting_sets, path_times
from calibrate._readers import read_trades
from calibrate._readers.credit import read_credit
from calibrate._readers.scenarios import read_scenarios

TRADES = pd.DataFrame(
    [
        ["a", "payer_swap", "", "8Y", "3.4%", 1e7, "Bank <A>"],
        ["b", "receiver", "2Y", "5Y", "3.6%", 1e7, "Bank <A>"],
        ["c", "payer_swap", "", "5Y", "3.4%", 1e7, "Fund"],
        ["d", "receiver_swap", "", "5Y", "3.4%", 1e7, "Fund"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "counterparty"],
)
CREDIT = pd.DataFrame(
    [
        [name, tenor, spread, "40%"]
        for name in ("Bank <A>", "Fund")
        for tenor, spread in (("1Y", "60bp"), ("5Y", "1%"))
    ],
    columns=["counterparty", "tenor", "spread", "recovery"],
)
# As many as the CVA takes, so that the two share their programs.
DATES = np.arange(1, 41) / 5


def measures(fit, greeks=False, credit=CREDIT):
    table = calibrate.exposure(fit, TRADES[:2], dates=DATES, paths=4000, credit=credit, greeks=greeks).cva
    return table.query("netting_set == 'Bank <A>'").groupby("measure")["value"].sum()


@functools.cache
def hull_white_exposure(t):
    """Of a payer swap at 3% to the year 10, over the short rate when its coupon was set, and at t."""
    curve = quantlib_setting(0.03)[0]
    model, process, last = (
        ql.HullWhite(curve, 0.05, 0.01),
        ql.HullWhiteForwardProcess(curve, 0.05, 0.01),
        int(t),
    )
    process.setForwardMeasureTime(t)
    draws = np.linspace(-5, 5, 201)
    chances = np.exp(-(draws**2) / 2) * 0.05 / np.sqrt(2 * np.pi)

    def evolved(start, rates, length):
        level, slope = (process.expectation(start, rate, length) for rate in (0.0, 1.0))
        return level + (slope - level) * rates[..., None] + process.stdDeviation(start, 0.0, length) * draws

    def bond(now, maturity, rates):
        level, lower = (model.discountBond(now, maturity, rate) for rate in (0.0, 1.0))
        return level * (lower / level) ** rates

    then = evolved(0.0, np.array(process.x0()), last)
    bonds = [bond(t, year, evolved(last, then, t - last)) for year in range(last + 1, 11)]
    swap = bonds[0] / bond(last, last + 1, then)[:, None] - bonds[-1] - 0.03 * sum(bonds)
    return curve.discount(t) * chances @ swap.clip(0) @ chances


@pytest.mark.slow
def test_in_the_gaussian_limit_a_swaps_exposure_and_cva_are_hull_whites():
    credit = pd.DataFrame([["X", "5Y", "120bp", 0.4]], columns=CREDIT.columns)
    swap, dates = [jl.Swap(0.0, 10.0, 0.03, float_period=1.0)], [1.5, 4.25, 7.9]
    model = gaussian_model(0.05, 0.01, 0.03)
    result = calibrate.exposure(model, swap, dates=dates, paths=120_000, credit=credit, greeks=False)
    np.testing.assert_allclose(
        result.profiles["discounted_epe"], list(map(hull_white_exposure, dates)), rtol=0.01
    )
    ends = np.linspace(0, 10, 41)
    expected = 0.6 * -np.diff(np.exp(-0.02 * ends)) @ list(map(hull_white_exposure, ends[1:] - 0.125))
    assert result.cva["value"][0] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_cvas_delta_vega_and_credit_match_bumps_and_refits():
    found, quotes = measures(example_fit(), greeks=True), 1e4 * market().quotes["vol"].to_numpy()
    markets = {
        "delta": lambda by: _with_market_data(market(), quotes, shifted(by)),
        "vega": lambda by: bumped(market(), by),
    }
    for name, moved in markets.items():
        up, down = (measures(calibrate.fit(moved(by), start=example_fit()))["cva"] for by in (2.0, -2.0))
        assert found[name] == pytest.approx((up - down) / 4, rel=0.03)
    wider = measures(example_fit(), credit=CREDIT.assign(spread=["61bp", "101bp"] * 2))
    assert found["credit"] == pytest.approx(wider["cva"] - found["cva"], rel=0.002)


@pytest.mark.slow
def test_the_command_nets_by_counterparty_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_fit().save("fit")
    TRADES.to_csv("trades.csv", index=False)
    CREDIT.to_csv("credit.csv", index=False)
    words = "exposure fit trades.csv --out out --credit credit.csv --no-greeks --paths 4000 --dates"
    assert run([*words.split(), ",".join(map(str, DATES))]) == 0
    table = pd.read_csv("out/exposure.csv").set_index(["netting_set", "time"])
    assert list(table) == ["discounted_epe", "discounted_ene", "pfe_95", "pfe_99", "stderr"]
    np.testing.assert_allclose(table.loc["Fund"], 0, atol=1e-6)
    bank = table.loc["Bank <A>"].loc[:7.0]
    assert ((bank["discounted_epe"] < bank["pfe_95"]) & (bank["pfe_95"] < bank["pfe_99"])).all()
    assert set(pd.read_csv("out/cva.csv")["measure"]) == {"cva", "credit"}
    page = Path("out/report.html").read_text()
    assert "Bank &lt;A&gt;" in page
    assert "no collateral and no wrong-way risk" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 10**9}, "paths must be a whole number from 500"),
        ({"paths": 240_000}, "would not fit in memory"),
        ({"dates": "1Y,90Y"}, "to the model's horizon, 20 years"),
        ({"dates": "soon"}, "dates: .*'soon'"),
        ({"credit": CREDIT[:2]}, "no counterparty 'Fund'"),
        ({"credit": CREDIT.assign(recovery="40")}, "the recovery '40' is not under 1"),
        ({"credit": CREDIT.assign(spread=["6%", "1%"] * 2)}, "negative chance of default"),
        ({"trades": TRADES.assign(tenor="25Y")[:1]}, r"\(trade 'a'\): it runs past the model's horizon"),
    ],
)
def test_a_bad_request_is_refused_at_once(options, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.exposure(example_fit(), **{"trades": TRADES, "dates": np.linspace(0.1, 7, 70)} | options)


def test_a_name_is_the_same_whatever_its_case_and_spacing():
    names = ["Bank A", "bank\xa0a", "BANK  A"]
    swaps = pd.DataFrame(
        {"instrument": "payer_swap", "tenor": "5Y", "strike": "3%", "notional": 1e6}, range(3)
    )
    held = read_trades(swaps.assign(counterparty=names), market().conventions, market().curve)
    assert netting_sets(held, []) == {"Bank A": [0, 1, 2]}
    rows = pd.DataFrame({"tenor": ["1Y", "2Y", "3Y"]})
    credit = read_credit(rows.assign(counterparty=names, spread="1%", recovery=0.4))
    moves = read_scenarios(rows.assign(scenario=names, kind="curve", shift="5bp"))
    assert set(credit["counterparty"]) == set(moves["scenario"]) == {"Bank A"}


def test_a_grid_stands_for_too_many_fixings_but_keeps_the_expiries():
    swaps = [jl.Swap(day / 365, 15.0, 0.03) for day in range(1, 80, 4)]
    option = dataclasses.replace(jl.Swaption(1.0, 5.0, 0.03), expiry=3.123)
    times = path_times(list(in_parts([*swaps, option])), np.arange(1, 41) * 0.375)
    assert len(times) == MOST_TIMES
    assert {3.123, 0.375, 15.0} < set(times)

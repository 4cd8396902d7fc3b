"""Marks: the model's prices, corrected so that they match the quotes."""

import dataclasses
import functools

import numpy as np
import pytest
from fits import bumped, example_fit, market

import calibrate
import jaxlibor as jl
from calibrate._valuation.interpolation import Interpolation, Points

NO_SCENARIOS = {"curve_shifts_bp": [], "vol_shifts_bp": []}


def quoted(label):
    return market().trades[list(market().quotes["label"]).index(label)]


@functools.cache
def trades():
    between = (
        jl.Swaption(4.0, 7.0, 0.043),
        jl.Floor(0.0, 6.0, 0.033),
        jl.Collar(0, 4, 0.03, upper_strike=0.04),
    )
    return [quoted("swaption 5Y 5Y ATM+25bp"), quoted("cap 5Y 0.035"), *between]


@functools.cache
def risk():
    return calibrate.risk(example_fit(), trades(), marks=True, curve_shifts_bp=[10], vol_shifts_bp=[2])


def marks(fit, listed, **options):
    return calibrate.price(fit, listed, **options)["mark"].to_numpy()


def tilted(by_bp):
    curve = market().curve
    return jl.Curve(curve.times, curve.discounts * np.exp(-1e-4 * by_bp * np.asarray(curve.times)))


def test_interpolation_is_exact_continuous_local_and_fades():
    smiles = [(e, t, m) for e in (1, 5) for t in (2, 10) for m in (-0.01, 0.0, 0.005, 0.02)]
    points = Points(*np.array([*smiles, (2, 2, 0), (2, 5, 0.004), (2, 10, 0), (5, 5, 0)]).T)
    interpolation = Interpolation(points, (1, 5))
    np.testing.assert_allclose(
        interpolation.weights(points).toarray()[:, interpolation.index], np.eye(20), atol=1e-14
    )

    path = np.linspace([0.5, 1.0, -0.02], [6.0, 12.0, 0.03], 4001)
    weights = interpolation.weights(Points(*path.T)).toarray()
    assert np.abs(np.diff(weights, axis=0)).max() < 0.005
    inside = (path[:, 0] > 1) & (path[:, 0] < 5) & (np.abs(path[:, 2] - 0.005) < 0.015)
    np.testing.assert_allclose(weights[inside].sum(axis=1), 1.0)
    assert (
        np.abs(interpolation.weights(Points(*np.array([(40, 5, 0), (2, 80, 0), (2, 5, 0.1)]).T))).max() < 1e-3
    )


def test_every_quotes_mark_is_its_market_price():
    table, vol = calibrate.price(example_fit(), market().trades), market().quotes["vol"].to_numpy()
    np.testing.assert_allclose(table["mark_vol_bp"], 1e4 * vol, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        table["mark"], jl.flat_price(market().curve, jl.Book(market().trades), vol), rtol=1e-7
    )
    assert (table["normal_vol_bp"] - table["mark_vol_bp"]).abs().max() > 1


def test_marks_keep_parity_and_a_bermudan_with_one_date_has_its_europeans():
    terms = 4.0, 7.0, 0.043
    listed = (
        jl.Swaption(*terms),
        jl.Swaption(*terms, False),
        jl.Swap(*terms),
        jl.BermudanSwaption(*terms, exercises=[4]),
    )
    payer, receiver, swap, bermudan = marks(example_fit(), listed)
    assert payer - receiver == pytest.approx(swap, abs=1e-14)
    assert bermudan == pytest.approx(payer, rel=1e-12)


def test_a_quoted_trade_has_bacheliers_vega_on_its_own_quote_and_bacheliers_delta():
    for row, label in enumerate(["swaption 5Y 5Y ATM+25bp", "cap 5Y 0.035"]):
        book, vol = jl.Book([quoted(label)]), market().quotes.set_index("label")["vol"][label]
        up, down = (jl.flat_price(market().curve, book, vol + move)[0] for move in (1e-6, -1e-6))
        assert risk().vega.iloc[row][label] == pytest.approx(50 * float(up - down), rel=1e-3)
        assert risk().vega.iloc[row][label] > 0.99 * risk().vega.iloc[row].abs().sum()
        up, down = (jl.flat_price(tilted(move), book, vol)[0] for move in (0.1, -0.1))
        assert risk().trades["delta_quotes_held"].iloc[row] == pytest.approx(5 * float(up - down), rel=1e-3)


def test_between_quotes_the_money_is_interpolated_and_vega_stays_on_the_quotes_around():
    quotes = market().quotes.query("instrument == 'swaption' and expiry in (3, 5) and tenor in (5, 10)")
    trade = jl.Swaption(4.0, 7.0, risk().trades["forward"].iloc[2])
    marked = calibrate.risk(example_fit(), [trade], marks=True, **NO_SCENARIOS)
    at_the_money, shares = quotes[quotes["label"].str.endswith("ATM")], [0.3, 0.2, 0.3, 0.2]
    assert marked.trades["normal_vol_bp"].item() == pytest.approx(
        1e4 * at_the_money["vol"] @ shares, abs=1e-6
    )
    vega = marked.vega.iloc[0]
    np.testing.assert_allclose(vega[at_the_money["label"]] / vega.abs().sum(), shares, atol=0.001)


def test_delta_gamma_and_scenarios_are_those_of_the_marks():
    down, middle, up, far = (
        marks(example_fit(), trades(), curve=tilted(move)) for move in (-0.5, 0, 0.5, 10)
    )
    np.testing.assert_allclose(risk().trades["price"], middle, rtol=1e-12)
    np.testing.assert_allclose(risk().trades["delta"], up - down, rtol=1e-4)
    np.testing.assert_allclose(risk().trades["gamma"], 4 * (up - 2 * middle + down), rtol=2e-3)
    assert risk().scenarios.loc[10, 0] == pytest.approx((far - middle).sum())
    refitted = calibrate.fit(bumped(market(), 2.0), start=example_fit())
    assert risk().scenarios.loc[0, 2] == pytest.approx((marks(refitted, trades()) - middle).sum(), rel=1e-4)


def test_vega_predicts_a_refit():
    move = 0.1 * (market().quotes["expiry"] == 5).to_numpy()
    up, down = (
        marks(calibrate.fit(bumped(market(), by), start=example_fit()), trades()) for by in (move, -move)
    )
    np.testing.assert_allclose(risk().vega @ move, (up - down) / 2, rtol=0.02)


def test_an_outlier_and_its_arbitrage_are_noted():
    spike = 25.0 * (market().quotes["label"] == "swaption 5Y 5Y ATM")
    fit = calibrate.fit(bumped(market(), spike), start=example_fit())
    listed = [quoted("swaption 5Y 5Y ATM"), quoted("swaption 2Y 2Y ATM")]
    near, far = calibrate.price(fit, listed)["note"]
    assert "butterfly arbitrage" in near
    assert "follows the quote swaption 5Y 5Y ATM, which the fit treats as an outlier" in near
    assert far == ""
    doubts = calibrate.risk(fit, listed, marks=True, **NO_SCENARIOS).doubtful_quotes
    assert set(doubts.query("quote == 'swaption 5Y 5Y ATM'")["doubt"]) == {"negative butterfly", "outlier"}
    assert risk().doubtful_quotes.empty


@pytest.mark.slow
def test_a_digitals_mark_is_the_call_spread_of_the_caps_marks():
    cap = jl.Cap(0.0, 5.0, 0.04)
    spread = [dataclasses.replace(cap, strike=0.04 + move) for move in (-1e-4, 1e-4)]
    table = calibrate.price(example_fit(), [jl.DigitalCap(0.0, 5.0, 0.04), *spread])
    digital, low, high = table["mark"] - table["price"]
    assert digital == pytest.approx((low - high) / 2e-4, rel=0.02)

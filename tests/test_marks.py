"""Marks: the model's prices, corrected so that they match the quotes."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
import QuantLib as ql
import scipy.optimize
from fits import bumped, example_fit, market, polished

import calibrate
import jaxlibor as jl
from calibrate._marks.adjusters import ratios
from calibrate._marks.corrections.grid import Grid, Points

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
    return calibrate.risk(example_fit(), trades(), curve_shifts_bp=[10], vol_shifts_bp=[2])


def marks(fit, listed, **options):
    return calibrate.price(fit, listed, **options)["mark"].to_numpy()


def tilted(by_bp):
    curve = market().curve
    return jl.Curve(curve.times, curve.discounts * np.exp(-1e-4 * by_bp * np.asarray(curve.times)))


def test_interpolation_is_exact_continuous_local_and_fades():
    smiles = [(e, t, m) for e in (1, 5) for t in (2, 10) for m in (-0.01, 0.0, 0.005, 0.02)]
    points = Points(*np.array([*smiles, (2, 2, 0), (2, 5, 0.004), (2, 10, 0), (5, 5, 0)]).T)
    grid, knot, _ = Grid.of(points, (1.0, 5.0), 20)
    path = np.linspace([0.5, 1.0, -0.02], [6.0, 12.0, 0.03], 4001)
    at = Points(*np.vstack([np.transpose(points), [(40, 5, 0), (2, 80, 0), (2, 5, 0.1)], path]).T)
    own, far, weights = np.split(jax.jit(jax.jacfwd(Grid.__call__, 1))(grid, np.zeros(20), at), [20, 23])

    np.testing.assert_allclose(own[:, knot], np.eye(20), atol=1e-14)
    assert np.abs(np.diff(weights, axis=0)).max() < 0.005
    inside = (path[:, 0] > 1) & (path[:, 0] < 5) & (np.abs(path[:, 2] - 0.005) < 0.015)
    np.testing.assert_allclose(weights[inside].sum(axis=1), 1.0)
    assert np.abs(far).max() < 1e-3


def test_hedge_ratios_are_the_least_squares_with_none_below_zero():
    random = np.random.default_rng(0)
    hedges, target = random.normal(size=(12, 8)), random.normal(size=8)
    hedges /= np.linalg.norm(hedges, axis=1, keepdims=True)
    expected = scipy.optimize.nnls(np.vstack([hedges.T, 0.05 * np.eye(12)]), np.append(target, np.zeros(12)))[
        0
    ]
    np.testing.assert_allclose(ratios(target, hedges), expected, atol=1e-10)


def test_every_quotes_mark_is_its_market_price():
    table, vol = calibrate.price(example_fit(), market().trades), market().quotes["vol"].to_numpy()
    np.testing.assert_allclose(table["mark_vol_bp"], 1e4 * vol, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        table["mark"], jl.flat_price(market().curve, jl.Book(market().trades), vol), rtol=1e-7
    )
    assert (table["normal_vol_bp"] - table["mark_vol_bp"]).abs().max() > 1


def test_more_trades_than_a_part_has_room_for_are_marked_as_each_is_alone():
    caplets = [jl.Caplet(2.0, 2.25, strike) for strike in np.linspace(0.02, 0.05, 600)]
    marks = calibrate.price(example_fit(), caplets)["mark"]
    np.testing.assert_allclose(marks[::40], calibrate.price(example_fit(), caplets[::40])["mark"], rtol=1e-6)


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
        assert risk().trades["delta"].iloc[row] == pytest.approx(5 * float(up - down), rel=1e-3)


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
    now, *moved = (
        polished(calibrate.fit(bumped(market(), k * move), start=example_fit())) for k in (0, 1, -1)
    )
    up, down = (marks(fit, trades()) for fit in moved)
    vega = calibrate.risk(now, trades(), curve_shifts_bp=[], vol_shifts_bp=[]).vega
    np.testing.assert_allclose(vega @ move, (up - down) / 2, rtol=0.02)


def test_a_quoted_swaptions_greeks_are_quantlibs_bachelier_ones():
    trade, vol = quoted(label := "swaption 5Y 5Y ATM+25bp"), market().quotes.set_index("label")["vol"][label]

    def price(curve_bp=0.0, vol_bp=0.0):
        discount = np.asarray(tilted(curve_bp).discount(np.arange(5.0, 11.0)))
        forward, deviation = (discount[0] - discount[-1]) / discount[1:].sum(), (vol + 1e-4 * vol_bp) * 5**0.5
        return ql.bachelierBlackFormula(ql.Option.Call, trade.strike, forward, deviation, discount[1:].sum())

    expected = (
        (price(1) - price(-1)) / 2,
        price(1) - 2 * price() + price(-1),
        (price(0, 1) - price(0, -1)) / 2,
    )
    np.testing.assert_allclose(
        risk().trades[["delta", "gamma", "vega"]].iloc[0].astype(float), expected, rtol=1e-3
    )


@pytest.mark.slow
def test_the_marks_work_under_vmap_and_jit_and_refuse_a_wrong_state():
    valuation = calibrate.valuation(example_fit(), trades())
    state = valuation.state
    assert valuation.labels.vols_bp == list(market().quotes["label"])
    moved = state._replace(rates_bp=state.rates_bp + 7, vols_bp=state.vols_bp - 1, days=3.0)
    batch = jax.jit(jax.vmap(valuation.marks))(jax.tree.map(lambda *x: np.stack(x), state, moved))
    np.testing.assert_allclose(batch, [risk().trades["price"], valuation.marks(moved)], rtol=1e-8)
    assert np.isnan(valuation.marks(state._replace(vols_bp=state.vols_bp - 200))).all()
    with pytest.raises(calibrate.InputError, match=r"vols_bp must have the shape \(224,\)"):
        valuation.marks(state._replace(vols_bp=state.vols_bp[1:]))


@functools.cache
def spiked(label, by_bp):
    return calibrate.fit(bumped(market(), by_bp * (market().quotes["label"] == label)), start=example_fit())


def test_an_outlier_and_its_arbitrage_are_noted():
    fit, label = spiked("swaption 5Y 5Y ATM", 25.0), "swaption 5Y 5Y ATM"
    listed = [quoted(label), quoted("swaption 2Y 2Y ATM")]
    assert list(calibrate.price(fit, listed)["note"]) == ["the mark is near a quote that is set aside", ""]
    followed = calibrate.price(fit, listed, follow=[label])
    assert list(followed["note"]) == ["the marks admit a butterfly arbitrage here", ""]
    assert followed["mark_vol_bp"][0] == pytest.approx(
        fit.market.quotes.set_index("label")["vol"][label] * 1e4
    )
    for follow, doubt in (([], "set aside"), ([label], "negative butterfly")):
        doubts = calibrate.risk(fit, listed, follow=follow, **NO_SCENARIOS).doubtful_quotes
        assert list(doubts.query("quote == @label")["doubt"]) == [doubt]
    assert risk().doubtful_quotes.empty


@pytest.mark.parametrize(("label", "by_bp"), [("swaption 5Y 5Y ATM", 850.0), ("cap 5Y 0.035", 10.0)])
def test_a_slip_is_named_stays_fitted_and_leaves_nearby_marks_alone(label, by_bp):
    nearby = [jl.Swaption(4.5, 5.0, 0.039), jl.Caplet(4.25, 4.5, 0.035), jl.DigitalCap(4.0, 5.0, 0.033)]
    table = calibrate.price(fit := spiked(label, by_bp), nearby)
    assert [warning for warning in table.attrs["warnings"] if f"the quote {label} (" in warning]
    assert (fit.table["status"] == "fitted").all()
    np.testing.assert_allclose(table["mark"], marks(example_fit(), nearby), rtol=0.02)


def test_marks_stay_within_their_bounds_even_if_the_user_insists_on_a_slip():
    digitals = [
        kind(3.0, 5.0, strike) for kind in (jl.DigitalCap, jl.DigitalFloor) for strike in (0.032, 0.04)
    ]
    found = marks(spiked("cap 5Y 0.035", 60.0), digitals, follow=["cap 5Y 0.035"])
    annuity = 0.25 * float(market().curve.discount(np.arange(13, 21) / 4).sum())
    assert abs(found - marks(example_fit(), digitals)).max() > 0.1 * annuity
    assert ((found >= 0) & (found <= annuity + 1e-12)).all()


def test_the_user_can_set_a_quote_aside_by_its_label():
    table = calibrate.price(example_fit(), trades(), set_aside="swaption 5Y 5Y ATM+25bp")
    assert 1e-6 < abs(table["mark"][0] / risk().trades["price"].iloc[0] - 1) < 0.01
    with pytest.raises(calibrate.InputError, match="no fitted quote is 'cap 99Y'"):
        calibrate.price(example_fit(), trades(), set_aside="cap 99Y")


@pytest.mark.slow
def test_a_digitals_mark_is_the_call_spread_of_the_caps_marks():
    cap = jl.Cap(0.0, 5.0, 0.04)
    spread = [dataclasses.replace(cap, strike=0.04 + move) for move in (-1e-4, 1e-4)]
    table = calibrate.price(example_fit(), [jl.DigitalCap(0.0, 5.0, 0.04), *spread])
    digital, low, high = table["mark"] - table["price"]
    assert digital == pytest.approx((low - high) / 2e-4, rel=0.02)

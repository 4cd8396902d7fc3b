"""The three public markets, with the same defaults for all."""

import dataclasses
import functools

import numpy as np
import pytest
from fits import bumped
from reference import SHARED, needs_shared

import calibrate
import jaxlibor as jl

pytestmark = [needs_shared, pytest.mark.slow]


@functools.cache
def core(name="usd_2024_sofr"):
    return calibrate.fit(calibrate.read_market(SHARED / "markets" / name, quotes="core.csv"), model="smile")


@pytest.mark.parametrize(
    ("name", "limit"), [("usd_2024_sofr", 2.0), ("eur_2012_black", 2.8), ("eur_2016_normal", 2.8)]
)
def test_core_sets_fit(name, limit):
    assert core(name).converged
    assert not core(name).warnings
    assert core(name).rmse_bp <= limit
    assert set(core(name).table["status"]) <= {"fitted", "no_vega"}


def test_scattered_starts_agree_on_a_correlation_that_is_not_quoted():
    problem = calibrate.problem(core().market, model="smile")
    scatter = 0.05 * np.random.default_rng(0).normal(size=(3, len(problem.x0)))
    fits = [core(), *(calibrate.fit(core().market, start=problem.model(problem.x0 + dx)) for dx in scatter)]
    assert np.ptp([jl.forward_correlation(fit.model, [1.0, 9.0])[0, 1] for fit in fits]) < 0.1


def test_an_expiry_left_out_is_priced_closely():
    quotes = core().market.quotes
    out = (quotes["expiry"] == 5) & (quotes["instrument"] == "swaption")
    market = dataclasses.replace(core().market, quotes=quotes.assign(weight=1.0 * ~out))
    assert np.sqrt(np.mean(calibrate.fit(market, model="smile").table["error_bp"][out] ** 2)) < 3.0


def test_quote_vega_predicts_a_refit_and_sums_to_the_bachelier_vega():
    fit, quotes = core(), core().market.quotes
    trades = [fit.market.trades[quotes.index[quotes["label"] == "swaption 5Y 5Y ATM"][0]]]
    risk = calibrate.risk(fit, trades, marks=False, curve_shifts_bp=[], vol_shifts_bp=[])
    vega, book = risk.vega.iloc[0].to_numpy(), jl.Book(trades)
    assert vega.sum() == pytest.approx(
        float(jl.value(fit.model, book).annuity[0]) * (5 / 2 / np.pi) ** 0.5 * 1e-4, rel=0.05
    )
    for expiry in (2, 5, 10):
        move = 0.25 * (quotes["expiry"] == expiry)
        up, down = (
            jl.price(calibrate.fit(bumped(fit.market, by), start=fit).model, book)[0] for by in (move, -move)
        )
        assert vega @ move == pytest.approx(float(up - down) / 2, rel=0.02)


def test_the_whole_sofr_cube_converges_and_fits_its_liquid_swaptions():
    fit = calibrate.fit(calibrate.read_market(SHARED / "markets/usd_2024_sofr"), model="smile")
    liquid = fit.market.quotes.eval(
        "instrument == 'swaption' and expiry >= 1 and abs(strike - forward) < 0.02001"
    )
    assert fit.converged
    assert np.sqrt(np.mean(fit.table["error_bp"][liquid] ** 2)) <= 3.5


def test_a_fit_converges_where_a_short_rate_has_almost_no_volatility_today():
    folder = SHARED / "markets/eur_2012_black"
    market = calibrate.read_market(folder, quotes=[folder / "core.csv"])
    unseen = (market.quotes["instrument"] == "swaption") & (market.quotes["expiry"] < 5)
    assert calibrate.fit(market, weights=1.0 * ~unseen, model="smile").converged


def test_caps_far_from_the_model_are_all_marked_at_their_quotes():
    """The model misses this market's short caps badly, so Newton's method needs its damping."""
    fit = calibrate.fit(calibrate.read_market(SHARED / "markets/eur_2012_black"), model="smile")
    caps = fit.market.quotes.reset_index().query("status == 'fitted' and instrument == 'cap'")
    table = calibrate.price(fit, [fit.market.trades[row] for row in caps.index])
    kept = [f"the quote {label} (" not in " ".join(table.attrs["warnings"]) for label in caps["label"]]
    assert np.mean(kept) > 0.95
    np.testing.assert_allclose(table["mark_vol_bp"][kept], 1e4 * caps["vol"][kept], rtol=0, atol=1e-3)

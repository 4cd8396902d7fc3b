"""A fit to a spread cap and a Bermudan, as well as to the quotes."""

import functools

import numpy as np
import pandas as pd
import pytest
from fits import cube_fit, market

import calibrate
import jaxlibor as jl
from calibrate._fit.aims import _units

BOOK = pd.DataFrame(
    [
        ["spread", "cms_spread_cap", "2Y", "1Y", "0.3%", 1e6, "10Y-2Y"],
        ["bermudan", "bermudan_payer", "1Y", "6Y", "3.8%", 1e6, ""],
        ["floor", "cms_spread_floor", "2Y", "1Y", "0.3%", 1e6, "10Y-2Y"],
        ["longer", "bermudan_payer", "1Y", "7Y", "3.8%", 1e6, ""],
        ["quoted", "payer", "5Y", "5Y", "ATM", 1e6, ""],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "cms_tenor"],
)


@functools.cache
def marks(*scales):
    return calibrate.price(aimed(*scales) if scales else cube_fit(), BOOK).set_index("id")


def targets(*scales):
    return BOOK[:2].assign(price=marks()["mark"].to_numpy()[:2] * scales)


@functools.cache
def aimed(*scales):
    return calibrate.fit(market(), targets=targets(*scales), start=cube_fit())


@pytest.mark.slow
def test_the_model_and_the_marks_meet_the_targets_and_the_quotes_stay_fitted():
    fit, prices = aimed(1.2, 0.985), marks(1.2, 0.985)
    assert fit.converged
    assert not fit.warnings
    assert fit.rmse_bp < cube_fit().rmse_bp + 0.15
    np.testing.assert_allclose(prices["price"][:2], targets(1.2, 0.985)["price"], rtol=0.01)
    np.testing.assert_allclose(prices["mark"][:2], targets(1.2, 0.985)["price"], rtol=1e-6)
    np.testing.assert_allclose(fit.targets["model_price_bp"], prices["price"][:2] / 100, rtol=1e-6)
    change = prices["mark"] - marks()["mark"]
    assert change["floor"] == pytest.approx(change["spread"], rel=0.01)
    assert change["longer"] < 0
    assert change["quoted"] == pytest.approx(0, abs=1e-6)


@pytest.fixture(scope="module")
def risk(tmp_path_factory):
    aimed(1.2, 0.985).save(folder := tmp_path_factory.mktemp("fit"))
    assert "cms_spread_cap" in (folder / "report.html").read_text()
    return calibrate.risk(calibrate.load(folder), BOOK, curve_shifts_bp=[], vol_shifts_bp=[])


@pytest.mark.slow
def test_a_saved_fit_keeps_its_targets_and_they_have_a_vega(risk):
    np.testing.assert_allclose(risk.target[:2], 100 * np.eye(2), atol=1e-6)
    assert set(risk.greeks.query("measure == 'target'")["bucket"]) == {"spread", "bermudan"}
    # A target's price moves with the market, so it keeps its delta.
    plain = calibrate.risk(cube_fit(), BOOK, curve_shifts_bp=[], vol_shifts_bp=[])
    assert risk.trades["delta"]["bermudan"] == pytest.approx(plain.trades["delta"]["bermudan"], rel=0.1)


@pytest.mark.slow
def test_another_bermudans_vega_to_a_target_is_a_refits_within_the_simulations_noise(risk):
    fit = aimed(1.2, 0.985)
    refits = (calibrate.fit(market(), targets=targets(1.2, 0.985 + h), start=fit) for h in (0.002, -0.002))
    up, down = (calibrate.price(refit, BOOK).set_index("id") for refit in refits)
    change = up["mark"] - down["mark"]
    expected = pytest.approx(change["longer"], abs=up["stderr"]["longer"] / 4)
    assert risk.target.loc["longer"] @ change[:2] / 100 == expected


ROUGH = pytest.mark.xfail(strict=True, reason="15% off: over so large a move the fit is far from linear")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["spread", "bermudan", "floor", "quoted", pytest.param("longer", marks=ROUGH)]
)
def test_the_vega_to_the_targets_is_that_of_a_refit(risk, name):
    up, down = (marks(1.2 + 4 * h, 0.985 + h)["mark"] for h in (0.005, -0.005))
    expected = pytest.approx((up - down)[name], rel=0.03, abs=1e-6)
    assert risk.target.loc[name] @ (up - down)[:2] / 100 == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ((1.0, 0.6), r"row 2 \(target 'bermudan'\).* the best of its Europeans"),
        ((1.0, 9.0), "target 'bermudan'.* their sum"),
        ((8.0, 1.0), r"row 1 \(target 'spread'\).* correlations of 1 and -1"),
        ((-1.0, 1.0), "target 'spread'.* outside its arbitrage bounds"),
    ],
)
def test_a_price_outside_its_bounds_is_refused_with_its_row(scales, message):
    with pytest.raises(calibrate.InputError, match=message):
        aimed(*scales)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"price": "much"}, "the price 'much' is not a number"),
        ({"price": ""}, "the price is empty"),
        ({"weight": "-1"}, "the weight '-1' is negative"),
        ({"instrument": "payer_swap"}, "the curve alone gives its price"),
        ({"tenor": "25Y"}, "past the model's horizon of 20"),
    ],
)
def test_a_bad_target_is_refused_before_any_fit(row, message):
    table = pd.DataFrame(
        [{"instrument": "payer", "expiry": "1Y", "tenor": "2Y", "strike": "ATM", "price": "70bp"} | row]
    )
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.fit(market(), model="smile", targets=table)


def test_a_range_accruals_miss_counts_about_as_much_as_a_caps():
    trades = [jl.RangeAccrual(0.0, 4.0, 0.05, lower=0.02, upper=0.05), jl.Cap(0.0, 4.0, 0.04)]
    note, cap = _units(trades, market().curve)
    assert 0.3 < note / cap < 3

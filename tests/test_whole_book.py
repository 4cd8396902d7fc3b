"""One file with every instrument, through `price` and `risk`, against repricing and refitting."""

import functools
import io

import jax
import numpy as np
import pandas as pd
import pytest
from fits import cube_fit, market

import calibrate
import jaxlibor as jl
from calibrate._api.problems import _with_market_data

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("column", ["price", "mark"])

BOOK = pd.read_csv(
    io.StringIO("""instrument,expiry,tenor,strike,notional,cms_tenor,spread
caplet,2Y,3M,4%,10m,,
floorlet,2Y,3M,3%,10m,,
cap,1Y,1Y,4%,40m;30m;20m;10m,,
floor,,4Y,3%,10m,,
collar,,5Y,2%;4.5%,-10m,,
digital_cap,1Y,2Y,5%,1m,,
digital_floor,1Y,2Y,2%,1m,,
payer,4Y,3Y,4%,30m;20m;10m,,
receiver,2Y,5Y,3.5%,10m,,
straddle,3Y,5Y,3%,10m,,
strangle,3Y,5Y,2.5%;4%,10m,,
bermudan_payer,1Y,4Y,3.8%,40m;30m;20m;10m,,
bermudan_receiver,2Y,5Y,3.5%,10m,,
payer_swap,,7Y,3.6%,10m,,
receiver_swap,1Y,3Y,3.1%,30m;20m;10m,,
cms_swaplet,3Y,3M,3%,10m,10Y,
cms_cap,1Y,1Y,4.5%,10m,10Y,
cms_floor,1Y,1Y,3.5%,10m,5Y,
cms_spread_cap,1Y,1Y,0.25%,10m,10Y-2Y,
cms_spread_floor,1Y,1Y,0.25%,10m,10Y-2Y,
callable_bond,2Y,5Y,4.5%,10m,,0.5%
"""),
    dtype=str,
).assign(id=lambda table: table["instrument"])


@functools.cache
def risk(column):
    options = {"marks": column == "mark", "curve_shifts_bp": [], "vol_shifts_bp": []}
    return calibrate.risk(cube_fit(), BOOK, **options)


@functools.cache
def valuation():
    return calibrate.valuation(cube_fit(), BOOK)


def values(column, fit, **options):
    return calibrate.price(fit, BOOK, marks=column == "mark", **options).set_index("id")[column]


def shifted(by_bp):
    times, discounts = market().curve.times, market().curve.discounts
    return jl.Curve(times, discounts * np.exp(-1e-4 * by_bp * times))


@functools.cache
def refitted(curve_bp=0.0, vol_bp=0.0):
    """To the same strikes."""
    moved = _with_market_data(market(), 1e4 * market().quotes["vol"].to_numpy() + vol_bp, shifted(curve_bp))
    return calibrate.fit(moved, start=cube_fit())


@both
def test_every_instrument_has_every_greek_and_one_value(column):
    measures = ["delta", "delta_parameters_held", "gamma", "vega", "correlation", "theta"]
    assert np.isfinite(risk(column).trades[measures]).all(axis=None)
    np.testing.assert_allclose(risk(column).trades["price"], values(column, cube_fit()), rtol=1e-9)


@both
def test_delta_is_that_of_a_repricing(column):
    up, down = (values(column, cube_fit(), curve=shifted(move)) for move in (10, -10))
    delta = "delta" if column == "mark" else "delta_parameters_held"
    np.testing.assert_allclose(risk(column).trades[delta], (up - down) / 20, rtol=0.01)


@both
def test_vega_is_that_of_a_refit(column):
    up, down = (values(column, refitted(vol_bp=by)) for by in (1, -1))
    np.testing.assert_allclose(risk(column).trades["vega"], (up - down) / 2, rtol=0.02, atol=1e-6)


def test_the_gradient_of_the_marks_is_the_reports_and_matches_differences():
    state, marks = valuation().state, valuation().marks
    slopes, report = jax.jacrev(marks)(state), risk("mark")
    for found, expected in ((slopes.rates_bp, report.delta), (slopes.vols_bp, report.vega)):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-4)
    np.testing.assert_allclose(slopes.correlations / 100, report.correlation, rtol=1e-6, atol=1e-4)
    np.testing.assert_allclose(slopes.days, report.trades["theta"], rtol=1e-6, atol=1e-4)
    # The steps are wide enough to cross the Bermudans' sampling noise.
    for name, step in (("rates_bp", 8.0), ("vols_bp", 2.0), ("correlations", 0.01)):
        rows = ~(is_simulated() & (name == "correlations"))
        expected, move = differences(name, step)
        np.testing.assert_allclose((getattr(slopes, name) @ move)[rows], expected[rows], rtol=0.01, atol=1.0)


@pytest.mark.xfail(strict=True, reason="what a correlation does to a Bermudan is under its standard error")
def test_a_simulated_trades_correlation_risk_matches_differences():
    (expected, move), rows = differences("correlations", 0.01), is_simulated()
    predicted = risk("mark").correlation.to_numpy() @ move / 0.01
    np.testing.assert_allclose(predicted[rows], expected[rows], rtol=0.01, atol=1.0)


def is_simulated():
    return risk("mark").trades["stderr"].to_numpy() > 0


def differences(name, step):
    state, now = valuation().state, getattr(valuation().state, name)
    move = step * (1 + 0.2 * np.cos(np.arange(len(now)) / len(now)))
    up, down = (valuation().marks(state._replace(**{name: now + by})) for by in (move, -move))
    return np.asarray(up - down) / 2, move


@functools.cache
def moved(curve_bp, vol_bp):
    """The change in each mark, and that of a full refit."""
    state, marks = valuation().state, valuation().marks
    later = state._replace(rates_bp=state.rates_bp + curve_bp, vols_bp=state.vols_bp + vol_bp)
    table = pd.DataFrame({"marks": marks(later), "refit": values("mark", refitted(curve_bp, vol_bp))})
    return table.sub(np.asarray(marks(state)), axis=0)


@pytest.mark.parametrize("name", BOOK["id"])
@pytest.mark.parametrize(("curve_bp", "vol_bp"), [(0.0, 3.0), (25.0, 0.0), (-25.0, 0.0)])
def test_a_large_move_is_that_of_a_full_refit(curve_bp, vol_bp, name):
    found, expected = moved(curve_bp, vol_bp).loc[name]
    assert found == pytest.approx(expected, rel=0.02, abs=1e-6)


def test_a_spread_floor_has_its_vega_on_its_own_two_rates_and_correlation_risk():
    quotes, report = market().quotes, risk("mark")
    own = (quotes["instrument"] == "swaption") & quotes["tenor"].isin([2, 10]) & (quotes["expiry"] <= 2)
    vega = report.vega.loc["cms_spread_floor"].abs()
    assert vega[own.to_numpy()].sum() > 0.9 * vega.sum()
    assert report.correlation.loc["cms_spread_floor"].idxmin() == "2Y and 10Y in 1Y"
    assert 30 < report.trades.loc["cms_spread_floor", "normal_vol_bp"] < 70


def test_spread_marks_keep_parity_and_the_forward_has_the_convexity():
    terms = {"start": 5.0, "end": 6.0, "strike": 0.002, "period": 0.5}
    spreads = [kind(**terms, less_tenor=2.0) for kind in (jl.CmsCap, jl.CmsFloor, jl.CmsSwap)]
    singles = [jl.CmsSwap(**terms), jl.CmsSwap(**terms | {"strike": 0.0}, cms_tenor=2.0)]
    table = calibrate.price(cube_fit(), spreads + singles)
    cap, floor, swap, long, short = table["mark"]
    assert cap - floor == pytest.approx(swap, abs=1e-15)
    assert long - short == pytest.approx(swap, abs=1e-15)
    annuity = float(0.5 * market().curve.discount(np.array([5.5, 6.0])).sum())
    assert table["forward"][2] == pytest.approx(0.002 + table["price"][2] / annuity, abs=1e-4)

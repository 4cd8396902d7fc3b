import dataclasses
import functools

import equinox as eqx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from fits import bumped, example_fit, market, polished

import calibrate
import jaxlibor as jl
from calibrate._readers import read_trades
from calibrate._risk.hedging import hedge

COLUMNS = ["id", "instrument", "expiry", "tenor", "strike", "notional"]
TRADES = pd.DataFrame(
    [
        ["=1+1", "payer", "5Y", "5Y", "ATM", 1e6],
        ["<b>short", "receiver", "2Y", "10Y", "ATM-50bp", -2e6],
        ["cap", "cap", "", "3Y", "0.04", 3e6],
        ["wing", "payer", "1M", "2Y", "ATM+50bp", 1e6],
    ],
    columns=COLUMNS,
)
HEDGES = pd.DataFrame(
    [
        ["receiver", "receiver", "5Y", "5Y", "ATM"],
        ["payer", "payer", "5Y", "5Y", "ATM"],
        ["other", "payer", "2Y", "10Y", "ATM"],
    ],
    columns=COLUMNS[:5],
)


@functools.cache
def risk():
    return calibrate.risk(
        example_fit(), TRADES, marks=False, hedges=HEDGES, ranges=2, curve_shifts_bp=[25], vol_shifts_bp=[1]
    )


@functools.cache
def bare():
    return calibrate.risk(example_fit().model, TRADES, curve_shifts_bp=[25], vol_shifts_bp=[1])


@functools.cache
def trades():
    return read_trades(TRADES, market().conventions, market().curve).trades


def prices(model):
    return np.asarray(jl.price(model, jl.Book(trades())))


def shifted_curve(by_bp):
    curve = market().curve
    times = np.asarray(curve.times)
    moves = np.zeros(len(times))
    moves[times > 0] = by_bp * 1e-4
    return jl.Curve(times, np.asarray(curve.discounts) * np.exp(-moves * times))


def on_curve(by_bp):
    return prices(dataclasses.replace(example_fit().model, curve=shifted_curve(by_bp)))


def test_delta_and_gamma_match_differences():
    steps = 0.01 * np.eye(risk().delta.shape[1])
    expected = np.transpose([(on_curve(step) - on_curve(-step)) / 0.02 for step in steps])
    np.testing.assert_allclose(risk().delta_parameters_held, expected, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        bare().trades["gamma"], (on_curve(0.5) - 2 * on_curve(0) + on_curve(-0.5)) * 4, rtol=1e-3
    )
    np.testing.assert_allclose(risk().trades["price"], on_curve(0), rtol=1e-10)


@pytest.mark.parametrize(
    ("bucket", "where", "entries"),
    [
        ("kappa", lambda m: m.process.kappa, [()]),
        ("M[12]", lambda m: m.process.M, [(0, 1)]),
        ("Q[21]", lambda m: m.process.Q, [(1, 0)]),
        ("sigma0[11]", lambda m: m.process.sigma0, [(0, 0)]),
        ("sigma0[12]", lambda m: m.process.sigma0, [(0, 1), (1, 0)]),
        ("G[12] 2Y", lambda m: m.loadings.G, [(2, 0, 1), (2, 1, 0)]),
        ("clock 0Y", lambda m: m.clock.speeds, [(0,)]),
    ],
)
def test_parameter_sensitivities_match_differences(bucket, where, entries):
    model = example_fit().model
    step = np.zeros(where(model).shape)
    for entry in entries:
        step[entry] = 1e-6
    up, down = (prices(eqx.tree_at(where, model, where(model) + move)) for move in (step, -step))
    np.testing.assert_allclose(risk().parameters[bucket], (up - down) / 2e-6, rtol=1e-4, atol=0.1)


def test_theta_is_the_same_model_on_trades_and_forwards_that_are_a_day_nearer():
    model, day = example_fit().model, 1 / 365
    times = np.asarray(model.curve.times)[np.asarray(model.curve.times) > 0]
    rolled = jl.Curve(times - day, model.curve.discount(times) / model.curve.discount(day))
    aged = [
        jl.Cap(0.25 - day, t.end - day, t.strike, notional=t.notional)
        if isinstance(t, jl.Cap)
        else dataclasses.replace(t, expiry=t.expiry - day)
        for t in trades()
    ]
    tomorrow = jl.price(dataclasses.replace(model, curve=rolled), jl.Book(aged))
    np.testing.assert_allclose(risk().trades["theta"], tomorrow - prices(model), rtol=1e-6)


@pytest.mark.parametrize("expiry", [1, 5])
def test_quote_vega_predicts_a_refit(expiry):
    move = 0.05 * (market().quotes["expiry"] == expiry).to_numpy()
    now, *moved = (
        polished(calibrate.fit(bumped(market(), k * move), start=example_fit())) for k in (0, 1, -1)
    )
    up, down = (prices(fit.model) for fit in moved)
    vega = calibrate.risk(now, TRADES, marks=False, curve_shifts_bp=[], vol_shifts_bp=[]).vega
    np.testing.assert_allclose(vega @ move, (up - down) / 2, rtol=0.02, atol=0.02)


def test_delta_with_quotes_held_predicts_a_refit():
    move = 0.2 * np.cos(market().source.times / 4)
    up, down = (
        prices(
            calibrate.fit(dataclasses.replace(market(), curve=shifted_curve(by)), start=example_fit()).model
        )
        for by in (move, -move)
    )
    held = risk().delta_parameters_held @ move
    np.testing.assert_allclose(risk().delta @ move - held, (up - down) / 2 - held, rtol=0.02, atol=0.02)


def test_scenarios_reprice_in_full():
    table = risk().scenarios
    assert table.loc[0, 0] == 0
    assert bare().scenarios.loc[25, 0] == pytest.approx((on_curve(25) - on_curve(0)).sum())
    refitted = calibrate.fit(dataclasses.replace(market(), curve=shifted_curve(25)), start=example_fit())
    assert table.loc[25, 0] == pytest.approx((prices(refitted.model) - on_curve(0)).sum(), rel=0.01)
    assert table.loc[0, 1] == pytest.approx(risk().trades["vega"].sum(), rel=0.05)


@pytest.mark.slow
def test_a_swaption_is_hedged_by_itself_alone():
    alone = calibrate.risk(
        example_fit(),
        TRADES.assign(notional=[1e6, 0, 0, 0]),
        hedges=HEDGES,
        curve_shifts_bp=[],
        vol_shifts_bp=[],
    )
    np.testing.assert_allclose(alone.hedges["notional"], [0, -1e6, 0], atol=1e-3)
    np.testing.assert_allclose(alone.hedged["after"], 0, atol=1e-6)
    assert risk().hedged.loc["vega_risk", "after"] < risk().hedged.loc["vega_risk", "before"] / 2


def test_swaps_among_the_hedges_offset_the_delta_ladder_that_the_options_leave():
    offered = [jl.Swaption(5, 5, 0.04), *(jl.Swap(0, tenor, 0.035) for tenor in (2, 5, 6, 7, 8, 9, 10))]
    book = [jl.Swaption(5, 5, 0.05, notional=1e6), jl.Swap(2, 3, 0.035, notional=2e6)]
    result = calibrate.risk(
        example_fit(), book, marks=False, hedges=offered, curve_shifts_bp=[], vol_shifts_bp=[]
    )
    held = [
        dataclasses.replace(t, notional=n) for t, n in zip(offered, result.hedges["notional"], strict=True)
    ]
    after = calibrate.risk(example_fit(), book + held, marks=False, curve_shifts_bp=[], vol_shifts_bp=[])
    assert after.delta.sum().abs().sum() == pytest.approx(result.hedged.loc["gross_delta", "after"])
    assert after.delta.sum().abs().sum() < 0.05 * result.delta.sum().abs().sum()
    assert abs(after.trades["delta"].sum()) < 1e-9 * result.delta.sum().abs().sum()
    assert abs(after.trades["vega"].sum()) < 0.1 * result.trades["vega"].sum()


def test_a_pillar_that_has_no_swap_is_hedged_by_its_neighbours():
    offered = [jl.Swap(0, tenor, 0.035) for tenor in (1, 2, 5, 10, 15, 20)]
    book = [jl.Swap(0, 12, 0.035, notional=1e6)]
    result = calibrate.risk(example_fit(), book, hedges=offered, curve_shifts_bp=[], vol_shifts_bp=[])
    shares = -result.hedges["delta"] / result.trades["delta"].item()
    np.testing.assert_allclose(shares, [0, 0, 0, 0.55, 0.45, 0], atol=0.06)


def test_a_bare_model_has_the_same_prices_and_delta_but_no_vega():
    np.testing.assert_allclose(bare().delta, risk().delta_parameters_held, rtol=1e-9, atol=1e-9)
    assert bare().vega is None
    table = calibrate.price(example_fit().model, TRADES, curve=shifted_curve(25))
    np.testing.assert_allclose(table["forward"], risk().trades["forward"] + 25e-4, atol=2e-4)
    assert table["mark"].isna().all()


def test_a_hedge_is_sparse_even_among_more_instruments_than_risks():
    instruments = np.random.default_rng(0).normal(size=(30, 5))
    np.testing.assert_allclose(hedge(3 * instruments[7], instruments, 0.0, np.zeros(30)), -3 * np.eye(30)[7])


def test_what_is_not_quoted_is_noted_and_less_certain():
    table = risk().trades
    assert list(table["note"]) == ["", "", "", "outside the quoted expiries"]
    width = (table["high"] - table["low"]) / table["price"].abs()
    assert width["wing"] > 3 * width["=1+1"] > 0


def test_the_files_hold_every_measure_and_text_stays_text(tmp_path):
    risk().save(tmp_path, xlsx=True)
    sheet = openpyxl.load_workbook(tmp_path / "risk.xlsx")["trades"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert sheet["C2"].value == pytest.approx(risk().trades["price"].iloc[0])
    greeks = pd.read_csv(tmp_path / "greeks.csv")
    assert set(greeks["measure"]) == {
        "price",
        "delta",
        "delta_parameters_held",
        "gamma",
        "vega",
        "theta",
        "parameter",
    }
    np.testing.assert_allclose(greeks["value"], risk().greeks["value"], rtol=1e-12, atol=1e-15)
    assert greeks["id"][0] == "'=1+1"
    assert "swaption 5Y 5Y ATM" in set(greeks["bucket"])
    assert "<b>short" not in (page := (tmp_path / "report.html").read_text())
    assert "&lt;b&gt;short" in page
    assert risk().vega_by_expiry["vega"].sum() == pytest.approx(risk().trades["vega"].sum())


def test_an_unconverged_fit_gives_no_vega_and_says_why(tmp_path):
    rough = calibrate.risk(calibrate.fit(market(), max_steps=5, model="smile"), TRADES, hedges=HEDGES)
    assert rough.vega is None
    assert rough.hedges is None
    assert rough.warnings[0].startswith("no vega")
    quoted = calibrate.risk(example_fit(), TRADES[:1], curve_shifts_bp=[], vol_shifts_bp=[])
    np.testing.assert_allclose(rough.delta[:1], quoted.delta, atol=1e-6)
    risk().save(tmp_path)
    rough.save(tmp_path)
    assert "vega" not in set(pd.read_csv(tmp_path / "greeks.csv")["measure"])
    assert not (tmp_path / "risk_hedges.csv").exists()


@pytest.mark.slow
def test_cross_gamma_sums_to_the_parallel_gamma_on_a_bootstrapped_curve():
    swaps = pd.DataFrame(
        {"instrument": "swap", "tenor": ["1Y", "3Y", "7Y", "20Y"], "rate": [0.033, 0.035, 0.037, 0.039]}
    )
    result = calibrate.risk(
        example_fit(), TRADES, curve=swaps, cross_gamma=True, curve_shifts_bp=[], vol_shifts_bp=[]
    )
    assert result.cross_gamma.sum().sum() == pytest.approx(result.trades["gamma"].sum(), rel=1e-3)
    fixed = TRADES.assign(
        strike=calibrate.price(example_fit(), TRADES, curve=swaps)["forward"] + [0, -0.005, 0, 0.005]
    )
    fixed.loc[2, "strike"] = 0.04

    def total(move):
        return calibrate.price(example_fit(), fixed, curve=swaps.assign(rate=swaps["rate"] + 1e-4 * move))[
            "mark"
        ].sum()

    a, b = np.eye(4)[2:] / 2
    assert result.delta.sum().iloc[2] == pytest.approx(total(a) - total(-a), rel=1e-3)
    mixed = total(a + b) - total(a - b) - total(b - a) + total(-a - b)
    assert result.cross_gamma.iloc[2, 3] == pytest.approx(mixed, rel=1e-3)


@pytest.mark.slow
def test_a_bermudan_with_one_date_has_the_risk_of_its_european():
    pair = [jl.BermudanSwaption(3.0, 4.0, 0.04, exercises=[3.0]), jl.Swaption(3.0, 4.0, 0.04)]
    table = calibrate.risk(example_fit(), pair, curve_shifts_bp=[], vol_shifts_bp=[]).trades
    bermudan, european = table[["price", "delta", "gamma", "vega", "theta"]].to_numpy()
    np.testing.assert_allclose(bermudan, european, rtol=0.01)


@pytest.mark.slow
def test_a_gamma_with_no_room_below_the_curve_is_accurate_and_says_that_it_is_one_sided():
    def result(first_rate):
        curve = jl.Curve([1.0, 10.0], np.exp([-first_rate, -first_rate - 0.27]))
        model = jl.LiborModel(example_fit().model.process, curve, 10.0, loadings=jl.PaperLoadings())
        return calibrate.risk(model, [jl.Swaption(2.0, 5.0, 0.03)], curve_shifts_bp=[], vol_shifts_bp=[])

    tight, roomy = result(0.2e-4), result(0.3e-4)
    assert any("gamma is a one-sided difference" in warning for warning in tight.warnings)
    assert not any("one-sided" in warning for warning in roomy.warnings)
    assert tight.trades["gamma"].item() == pytest.approx(roomy.trades["gamma"].item(), rel=1e-3)

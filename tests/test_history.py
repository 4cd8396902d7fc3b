"""Value at risk, named scenarios and the backtest, on a synthetic history."""

import dataclasses
import gc
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from fits import bumped, example_fit, market
from scipy.interpolate import CubicSpline

import calibrate
import jaxlibor as jl
from calibrate._api.problems import _with_market_data
from calibrate._cli.app import run
from calibrate._history import backtest

TRADES = pd.DataFrame(
    [
        ["straddle", "straddle", "5Y", "5Y", "ATM", 1e7, "options"],
        ["between", "receiver", "4Y", "7Y", "0.035", -2e7, "options"],
        ["cap", "cap", "", "5Y", "0.04", 3e7, "<i>caps"],
        ["swap", "payer_swap", "", "5Y", "ATM", 1e7, "<i>caps"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "book"],
)
SCENARIO = ["scenario", "kind", "expiry", "tenor", "shift"]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return calibrate.write_example(tmp_path_factory.mktemp("history"), days=21)


@pytest.fixture(scope="module")
def var(history):
    return calibrate.var(example_fit(), TRADES, history, confidence=[0.95, 0.875])


def edited(history, folder, name, change):
    shutil.copytree(history, folder, dirs_exist_ok=True)
    change(pd.read_csv(folder / name, dtype={"strike": str})).to_csv(folder / name, index=False)
    return folder


def test_the_figures_are_the_quantile_and_the_mean_of_the_tail(var):
    losses = np.sort(-var.scenarios["pnl"])[::-1]
    assert list(var.var["book"]) == ["portfolio"] * 2 + ["options"] * 2 + ["<i>caps"] * 2
    np.testing.assert_allclose(var.var["var"][:2], losses[[0, 2]])
    np.testing.assert_allclose(var.var["expected_shortfall"][:2], [losses[0], losses[:3] @ [0.4, 0.4, 0.2]])
    np.testing.assert_allclose(var.contributions[["var", "expected_shortfall"]].sum(), losses[0])
    assert var.slips.empty


def test_a_quoted_straddles_profits_are_bacheliers_from_the_files(var, history):
    curves = pd.read_csv(history / "curve.csv").pivot(index="date", columns="time", values="discount")
    quotes = pd.read_csv(history / "quotes.csv").query("expiry == '5Y' and tenor == '5Y'")
    smiles = np.array([rows["quote"] for _, rows in quotes.groupby("date")])
    offsets, bonds = np.array([-150, -75, -25, 0, 25, 75, 150]) / 1e4, curves.loc[:, 5:10].to_numpy()

    def straddle(bonds, vols, strike=None):
        annuity = bonds[1:].sum()
        forward = (bonds[0] - bonds[-1]) / annuity
        deviation = float(CubicSpline(offsets, vols)((strike or forward) - forward)) * np.sqrt(5)
        sides = (ql.bachelierBlackFormula(side, strike or forward, forward, deviation) for side in (1, -1))
        return 1e7 * annuity * sum(sides), forward

    today, strike = straddle(bonds[-1], smiles[-1])
    moves = zip(bonds[1:] / bonds[:-1], np.diff(smiles, axis=0), strict=True)
    expected = np.array(
        [straddle(bonds[-1] * ratio, smiles[-1] + move, strike)[0] - today for ratio, move in moves]
    )
    np.testing.assert_allclose(
        var.by_trade["straddle"], expected, rtol=0.01, atol=0.005 * abs(expected).mean()
    )


def test_a_days_profit_is_that_of_a_refit_to_the_moved_market(var, history):
    """The move from the last day but one, applied to that day, gives the last day's market again."""
    before = calibrate.fit(calibrate.read_market(history, date="2025-01-14"), start=example_fit())
    trades = calibrate._readers.read_trades(TRADES, before.market.conventions, before.market.curve).trades
    found = calibrate.var(before, trades, history, confidence=0.5, first="2025-01-13").by_trade.iloc[-1]
    expected = np.subtract(*(calibrate.price(fit, trades)["mark"] for fit in (example_fit(), before)))
    assert abs(found.to_numpy() - expected).sum() < 0.02 * abs(expected).sum()


def test_a_slip_and_its_reversal_are_set_aside_and_named(var, history, tmp_path):
    def slipped(table):
        is_own = table.eval("date == '2025-01-08' and expiry == '5Y' and tenor == '5Y' and strike == 'ATM'")
        return table.assign(quote=table["quote"] * np.where(is_own, 1.3, 1.0))

    found = calibrate.var(
        example_fit(), TRADES, edited(history, tmp_path, "quotes.csv", slipped), confidence=0.95
    )
    assert list(map(str, found.slips["date"])) == ["2025-01-08", "2025-01-09"]
    assert "swaption 5Y 5Y ATM (+" in found.warnings[0]
    np.testing.assert_allclose(found.by_trade, var.by_trade, atol=0.1 * var.by_trade.std().min())


@pytest.mark.parametrize(
    ("name", "missing"),
    [("curve.csv", "time in (3, 9)"), ("quotes.csv", "expiry == '3Y' or strike == 'ATM-150bp'")],
)
def test_a_day_may_lack_pillars_or_quotes(var, history, tmp_path, name, missing):
    folder = edited(
        history, tmp_path, name, lambda table: table.query(f"not (date == '2025-01-08' and ({missing}))")
    )
    found = calibrate.var(example_fit(), TRADES, folder, confidence=0.95).scenarios["pnl"]
    np.testing.assert_allclose(found, var.scenarios["pnl"], atol=0.1 * found.std())


def test_a_short_history_or_one_of_another_currency_is_refused(history, tmp_path):
    with pytest.raises(calibrate.InputError, match=r"20 daily moves are too few .* 0\.99, which needs 100"):
        calibrate.var(example_fit(), TRADES, history)
    shutil.copytree(history, tmp_path, dirs_exist_ok=True)
    settings = json.loads((tmp_path / "market.json").read_text())
    (tmp_path / "market.json").write_text(json.dumps(settings | {"currency": "EUR"}))
    with pytest.raises(calibrate.InputError, match="different currencies: XXX and EUR"):
        calibrate.var(example_fit(), TRADES, tmp_path, confidence=0.9)


def test_the_var_command_writes_its_tables_and_keeps_text_as_text(history, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_fit().save("fit")
    TRADES.to_csv("trades.csv", index=False)
    assert (
        run(["var", "fit", "trades.csv", "--history", str(history), "--out", "out", "--confidence", "90%"])
        == 0
    )
    assert list(pd.read_csv("out/var.csv")) == ["book", "confidence", "var", "expected_shortfall"]
    assert list(pd.read_csv("out/var_scenarios.csv")) == ["date", "pnl"]
    assert "&lt;i&gt;caps" in Path("out/report.html").read_text()


def test_a_named_scenario_is_linear_between_its_rows():
    rows = [["mine", "curve", "", "2Y", "-10bp"], ["mine", "curve", "", "10Y", "30bp"]]
    rows += [
        ["mine", "vol", "1Y", "", "4bp"],
        ["mine", "vol", "5Y", "", "0"],
        ["up", "curve", "", "", "25bp"],
    ]
    options = {
        "scenarios": pd.DataFrame(rows, columns=SCENARIO),
        "curve_shifts_bp": [25],
        "vol_shifts_bp": [1],
    }
    risk, curve = calibrate.risk(example_fit(), TRADES, **options), market().curve
    found = risk.named_scenarios["pnl"]
    assert list(found.index[:4]) == ["mine", "up", "steepener", "flattener"]
    assert found["up"] == pytest.approx(risk.scenarios.loc[25.0, 0.0])
    curve = jl.Curve(
        curve.times, curve.discounts * np.exp(-curve.times * np.interp(curve.times, [2, 10], [-1e-3, 3e-3]))
    )
    vols = (
        1e4 * bumped(market(), np.interp(market().quotes["expiry"], [1, 5], [4, 0])).quotes["vol"].to_numpy()
    )
    trades = calibrate._readers.read_trades(TRADES, market().conventions, market().curve).trades
    refit = calibrate.fit(_with_market_data(market(), vols, curve), start=example_fit())
    assert found["mine"] == pytest.approx(
        calibrate.price(refit, trades)["mark"].sum() - risk.trades["price"].sum(), rel=0.02
    )


def test_named_scenarios_need_no_tenors_and_none_of_the_usual_ones():
    rows = pd.DataFrame(
        [["up", "curve", "25bp"], ["up", "vol", "1bp"]], columns=["scenario", "kind", "shift"]
    )
    alone = calibrate.risk(example_fit(), TRADES, scenarios=rows, curve_shifts_bp=[], vol_shifts_bp=[])
    usual = calibrate.risk(example_fit(), TRADES, curve_shifts_bp=[25], vol_shifts_bp=[1])
    assert alone.named_scenarios["pnl"].to_dict() == pytest.approx({"up": usual.scenarios.loc[25.0, 1.0]})


def test_marking_leaves_no_book_or_model_alive():
    def alive():
        gc.collect()
        return sum(type(item) in (jl.Book, jl.LiborModel) for item in gc.get_objects())

    valuation = calibrate.valuation(example_fit(), TRADES)
    counts = [valuation.marks(valuation.state).size and alive() for _ in range(2)]
    assert counts[1] == counts[0] > 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["a", "skew", "", "", "1bp"]], "kind"),
        ([["a", "curve", "", "5Y", "1"]], "give it a unit"),
        ([["a", "curve", "1Y", "5Y", "1bp"]], "give a tenor, and no expiry"),
        ([["a", "vol", "1Y", "", "1bp"], ["a", "vol", "1Y", "5Y", "2bp"]], "moves this point of 'a' too"),
        ([["a", "correlation", "", "5Y", "0.1"]], "a pair such as 10Y-2Y"),
        ([["a", "correlation", "", "", "5"]], "write 5% or 0.05"),
    ],
)
def test_a_bad_scenario_is_refused(rows, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.risk(example_fit(), TRADES, scenarios=pd.DataFrame(rows, columns=SCENARIO))


@pytest.mark.slow
def test_a_backtest_hedges_explains_exercises_and_goes_on_after_a_stop(history, tmp_path, monkeypatch):
    monkeypatch.setattr(backtest, "WINDOW", 3)
    due = [
        ["due", "payer", "2025-01-09", "2Y", "0.01", 1e6, ""],
        ["deep", "bermudan_payer", "2025-01-10", "4Y", "0", 1e6, ""],
    ]
    trades, seen = pd.concat([TRADES, pd.DataFrame(due, columns=TRADES.columns)]), []
    options = {"model": "smile", "first": "2025-01-07", "out": tmp_path}

    def stop(text):
        if "day 4 of" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate.backtest(history, trades, progress=stop, **options)
    monkeypatch.setattr(backtest, "_fitted", lambda *x, inner=backtest._fitted: seen.append(x) or inner(*x))
    result = calibrate.backtest(history, trades, **options)
    assert len(seen) == 4
    assert result.days["converged"].all()
    assert result.unexplained_share < 0.02
    assert (result.by_trade["daily_hedged_pnl"][:4] < 0.1 * result.by_trade["daily_pnl"][:4]).all()
    assert list(result.days["var"].notna()) == [False] * 4 + [True] * 3

    table = pd.read_csv(tmp_path / "backtest.csv")
    marks, pnl = (table.pivot(index="date", columns="id", values=name) for name in ("mark", "pnl"))
    np.testing.assert_allclose(marks["straddle"].diff()[1:], pnl["straddle"][1:])
    assert list(marks["deep"] > 0) == [True] * 4 + [False] * 3
    assert (pnl[["due", "deep"]].abs() < 0.1 * marks[["due", "deep"]].max()).all(axis=None)
    first = calibrate.read_market(history, date="2025-01-07")
    straddle = calibrate._readers.read_trades(TRADES, first.conventions, first.curve).trades[0]
    last = calibrate.price(example_fit(), [dataclasses.replace(straddle, expiry=5 - 8 / 365)])["mark"].item()
    assert marks["straddle"].iloc[-1] == pytest.approx(last, rel=1e-3)

    # What it knew on a day does not depend on the days after, and other trades start it afresh.
    shorter = calibrate.backtest(history, trades[:1], last="2025-01-09", **options)
    assert len(seen) == 7
    np.testing.assert_allclose(
        shorter.trades["hedged_pnl"], table.query("id == 'straddle'")["hedged_pnl"][:3], atol=1e-3
    )

"""The change in the marks between two days, by cause."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import bumped, example_fit, market

import calibrate
import jaxlibor as jl
from calibrate._cli.app import run
from calibrate._fit import store
from calibrate._marks.desk import open_desk
from calibrate._marks.state import grown
from calibrate._report.explain import report
from calibrate._risk.explain import explain
from calibrate._risk.moves import quote_moves

DAY = 1 / 365
CAUSES = ["theta", "delta", "gamma", "vega", "cross", "new_trades", "unexplained"]
TRADES = pd.DataFrame(
    [
        ["quoted", "payer", "5Y", "5Y", "ATM", 1e6, "rates"],
        ["between", "receiver", "4Y", "7Y", "0.035", -2e6, "rates"],
        ["cap", "cap", "", "5Y", "0.04", 3e6, "<i>caps"],
        ["swap", "payer_swap", "1Y", "5Y", "ATM", 1e6, "rates"],
    ],
    columns=["id", "instrument", "expiry", "tenor", "strike", "notional", "book"],
)


@functools.cache
def tomorrow(curve_bp=0.0, vol_bp=0.0, spiked=None):
    """Today's quotes, in distance from the money for swaptions, and today's forwards; both then moved."""
    times = np.asarray(market().curve.times)
    rolled = market().curve.discount(times) / market().curve.discount(DAY)
    curve = jl.Curve(times - DAY, rolled * np.exp(-1e-4 * curve_bp * (times - DAY)))
    move = vol_bp + 25.0 * (market().quotes["label"] == spiked)
    quotes = market().rows.assign(quote=bumped(market(), move).quotes["vol"])
    conventions = market().conventions.to_json() | {"date": "2025-01-16"}
    return calibrate.fit(
        calibrate.read_market(quotes=quotes, curve=curve, conventions=conventions), start=example_fit()
    )


def test_theta_is_the_whole_change_when_quotes_and_forwards_stay():
    table = calibrate.explain(example_fit(), tomorrow(), TRADES).set_index("id")
    risk = calibrate.risk(example_fit(), TRADES, marks=True, curve_shifts_bp=[], vol_shifts_bp=[])
    np.testing.assert_allclose(table["theta"], risk.trades["theta"], atol=1e-8)
    np.testing.assert_allclose(table["theta"], table["pnl"], rtol=0.02, atol=1e-6)
    assert (table["unexplained"].abs() < 0.02 * table["pnl"].abs() + 1e-6).all()


def test_a_move_in_curve_and_quotes_is_explained_by_the_greeks():
    table = calibrate.explain(example_fit(), tomorrow(8.0, 2.0), TRADES).set_index("id")
    assert list(table) == ["before", "after", "cash_flow", "pnl", *CAUSES]
    np.testing.assert_allclose(
        table[CAUSES].sum(axis=1), table["after"] - table["before"] + table["cash_flow"]
    )
    assert (table["unexplained"].abs() < 0.01 * table["pnl"].abs()).all()

    strike = calibrate.price(example_fit(), TRADES)["forward"][0]
    aged = calibrate.price(tomorrow(8.0, 2.0), [jl.Swaption(5 - DAY, 5, strike, notional=1e6)])
    assert table.loc["quoted", "after"] == pytest.approx(aged["mark"].item(), rel=1e-9)
    greeks = calibrate.risk(example_fit(), TRADES, marks=True, curve_shifts_bp=[], vol_shifts_bp=[]).trades
    np.testing.assert_allclose(table["delta"], 8 * greeks["delta"], rtol=0.01)
    np.testing.assert_allclose(table["gamma"][:3], 32 * greeks["gamma"][:3], rtol=0.1)
    assert table.loc["cap", "vega"] == pytest.approx(2 * greeks.loc["cap", "vega"], rel=0.05)


def test_a_quote_that_turns_wild_moves_its_own_mark_but_not_the_model():
    wild, label = tomorrow(0.0, 2.0, "swaption 5Y 5Y ATM"), "swaption 5Y 5Y ATM"
    table = calibrate.explain(example_fit(), wild, TRADES, follow=label).set_index("id")
    calm = calibrate.explain(example_fit(), tomorrow(0.0, 2.0), TRADES).set_index("id")
    assert table.loc["quoted", "vega"] > 5 * calm.loc["quoted", "vega"]
    assert (table["unexplained"].abs() < 0.003 * table["pnl"].abs() + 1e-6).all()


def test_a_quote_that_slips_overnight_is_named_and_is_no_profit():
    table = calibrate.explain(example_fit(), tomorrow(0.0, 2.0, "swaption 5Y 5Y ATM"), TRADES)
    calm = calibrate.explain(example_fit(), tomorrow(0.0, 2.0), TRADES)
    assert any("swaption 5Y 5Y ATM " in warning for warning in table.attrs["warnings"])
    np.testing.assert_allclose(table["after"], calm["after"], rtol=0.005)


def test_a_slip_is_no_move_of_the_marks_but_the_fit_sees_it():
    later, label = tomorrow(0.0, 2.0, "swaption 5Y 5Y ATM"), "swaption 5Y 5Y ATM"
    marks = calibrate.valuation(example_fit(), TRADES)._marks
    moves, seen = quote_moves(marks, open_desk(later).with_quotes(), DAY)
    row = marks.labels.vols_bp.index(label)
    assert (moves[row], seen[row]) == pytest.approx((2.0, 27.0), abs=0.3)
    np.testing.assert_array_equal(np.delete(moves, row), np.delete(seen, row))


def test_new_resized_and_closed_trades_are_apart_from_the_markets_moves():
    later = TRADES.drop(index=3).assign(notional=[3e6, -2e6, 3e6])
    later.loc[4] = ["new", "payer", "2Y", "2Y", "ATM", 1e6, "rates"]
    same = calibrate.explain(example_fit(), tomorrow(8.0, 2.0), TRADES).set_index("id")
    table = calibrate.explain(example_fit(), tomorrow(8.0, 2.0), TRADES, trades_after=later).set_index("id")
    fresh = calibrate.price(tomorrow(8.0, 2.0), later)["mark"].iloc[-1]
    expected = [2 * same.loc["quoted", "after"], 0, 0, -same.loc["swap", "after"], fresh]
    np.testing.assert_allclose(table["new_trades"], expected)
    np.testing.assert_allclose(table["unexplained"], [*same["unexplained"], 0], atol=1e-8)


def test_fits_in_the_wrong_order_or_currency_are_refused():
    with pytest.raises(calibrate.InputError, match="wrong order: the first is of 2025-01-16"):
        calibrate.explain(tomorrow(), example_fit(), TRADES)
    euros = dataclasses.replace(
        market(), conventions=dataclasses.replace(market().conventions, currency="EUR")
    )
    with pytest.raises(calibrate.InputError, match="different currencies: XXX and EUR"):
        calibrate.explain(example_fit(), dataclasses.replace(example_fit(), market=euros), TRADES)


def test_the_command_writes_each_book_and_keeps_text_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_fit().save("before")
    tomorrow(8.0, 2.0).save("after")
    TRADES.to_csv("trades.csv", index=False)
    assert run(["explain", "before", "after", "trades.csv", "--out", "out"]) == 0
    table, books = pd.read_csv("out/explain.csv"), pd.read_csv("out/explain_subtotals.csv", index_col="value")
    assert books.loc["rates", "pnl"] == pytest.approx(table["pnl"].drop(2).sum())
    assert pd.read_csv("out/explain_inputs.csv")["pnl"].sum() == pytest.approx(table["delta"].sum())
    assert pd.read_csv("out/explain_quotes.csv")["pnl"].sum() == pytest.approx(table["vega"].sum())
    assert "&lt;i&gt;caps" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_quote_with_no_second_volatility_is_named_and_has_no_move():
    shorter = calibrate.read_market(
        quotes=market().rows.query("not (expiry == '10Y' and tenor == '10Y')"),
        curve=market().curve,
        conventions=market().conventions.to_json(),
    )
    after = calibrate.fit(shorter, start=example_fit(), horizon=19.0, max_steps=0)
    result = explain(example_fit(), after, TRADES, None, None, ((), ()), lambda stage: None)
    unknown = result.quotes["quote"][result.quotes["move_bp"].isna()]
    assert len(unknown) == 7
    assert unknown.str.startswith("swaption 10Y 10Y").all()
    assert any("no volatility for 7 of the first's quotes" in warning for warning in result.warnings)
    assert np.isfinite(result.trades[CAUSES]).all(axis=None)
    assert "swaption" in report(result)


@pytest.mark.parametrize(
    "command",
    [
        ["price", "doubtful", "trades.csv"],
        ["risk", "doubtful", "trades.csv", "--out=out", "--vol-shifts=", "--curve-shifts="],
        ["explain", "doubtful", "plain", "trades.csv", "--out=out"],
        ["explain", "plain", "doubtful", "trades.csv", "--out=out"],
        ["calibrate", "--anchor=doubtful", "--max-steps=0", "--out=out"],
        ["batch", "nowhere", "--start=doubtful", "--out=out"],
    ],
    ids=lambda command: command[0],
)
def test_every_command_repeats_the_warnings_of_its_fit(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    misread = dataclasses.replace(market(), warnings=("curve.csv, row 3: a doubtful rate",))
    saved = store.text(
        dataclasses.replace(example_fit(), market=misread, converged=False, message="not there")
    )
    Path("doubtful").write_text(saved, encoding="utf-8")
    Path("plain").write_text(store.text(example_fit()), encoding="utf-8")
    TRADES.to_csv("trades.csv", index=False)
    run(command)
    warnings = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning: ")]
    assert sum("a doubtful rate" in line for line in warnings) == 1
    assert any("not there" in line for line in warnings)


@pytest.mark.parametrize("off_bp", [2.0, 4.0])
def test_a_quote_that_the_fit_discounts_regains_its_pull_as_it_comes_back(off_bp):
    move = off_bp * (market().quotes["label"] == "swaption 5Y 5Y ATM")
    off = calibrate.fit(bumped(market(), move), start=example_fit())
    marks, rows = calibrate.valuation(off, TRADES)._marks, off._fitted.index
    back = marks.state.vols_bp - grown(move[rows].to_numpy(), len(marks.state.vols_bp))
    predicted = marks.followed(marks.model, marks.state._replace(vols_bp=back))[1][: len(rows)]
    before, after = (fit._fitted["model_vol_bp"].to_numpy() for fit in (off, example_fit()))
    assert np.linalg.norm(predicted - after) < 0.1 * np.linalg.norm(before - after)

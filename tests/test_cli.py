import io
import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import example_fit

import calibrate
import jaxlibor as jl
from calibrate._cli.app import run

HEADER = "id,instrument,expiry,tenor,strike,notional\n"


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calibrate.write_example("market")
    example_fit().save("fit")
    Path("trades.csv").write_text(HEADER + "a,payer,5Y,5Y,ATM,1000000\nb,receiver,5Y,5Y,ATM,-1000000\n")


def test_calibrate_then_price_gives_back_the_fitted_volatility(desk, capsys):
    assert run(["calibrate", "market", "--model", "smile", "--out", "new"]) == 0
    assert "RMSE" in capsys.readouterr().out
    assert run(["price", "new", "trades.csv"]) == 0
    prices, table = pd.read_csv(io.StringIO(capsys.readouterr().out)), pd.read_csv("new/fit.csv")
    assert list(prices) == [
        "id",
        "price",
        "forward",
        "normal_vol_bp",
        "stderr",
        "note",
        "mark",
        "mark_vol_bp",
    ]
    quoted = table.query("expiry == '5Y' and tenor == '5Y' and strike == 'ATM'")["model_vol_bp"].item()
    assert list(prices["normal_vol_bp"]) == pytest.approx([quoted] * 2, abs=1e-6)
    assert prices["price"].sum() == pytest.approx(0, abs=1e-6)


def test_a_later_curve_is_read_with_the_settings_saved_in_the_fit(desk, capsys):
    curve, settings = pd.read_csv("market/curve.csv")[1:], Path("market/market.json")
    zeros = pd.DataFrame({"time": curve["time"], "zero": -100 * np.log(curve["discount"]) / curve["time"]})
    zeros.to_csv("market/curve.csv", index=False)
    zeros.assign(zero=zeros["zero"] + 0.25).to_csv("later.csv", index=False)
    entry = {"file": "curve.csv", "unit": "%"}
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"curve": entry}))
    assert run(["calibrate", "market", "--start", "fit", "--out", "new"]) == 0
    shutil.rmtree("market")
    capsys.readouterr()

    assert run(["price", "new", "trades.csv", "--curve", "later.csv"]) == 0
    later = jl.Curve(curve["time"], curve["discount"] * np.exp(-0.0025 * curve["time"]))
    expected = calibrate.price(calibrate.load("new"), "trades.csv", curve=later)["price"]
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out))["price"], expected, rtol=1e-8
    )


def test_an_unconverged_fit_is_written_and_says_so_first(desk, capsys):
    assert run(["calibrate", "market", "--model", "smile", "--max-steps", "3", "--out", "rough"]) == 0
    assert "warning: not converged" in capsys.readouterr().err
    assert not calibrate.load("rough").converged


@pytest.mark.parametrize(
    ("arguments", "trades", "message"),
    [
        (["calibrate", "nowhere"], "", "nowhere: no such folder"),
        (["calibrate", "market", "--min-expiry", "soon"], "", "--min-expiry"),
        (["calibrate", "market", "--out", "trades.csv/fit"], "", "is a file"),
        (["calibrate", "market", "--start", "market"], "", "model.json"),
        (["price", "fit", "trades.csv"], "late,payer,20Y,5Y,0.03,1", "--horizon 25Y"),
        (["price", "fit", "trades.csv"], "odd,payer,5Y,5Y,high,1", "row 2"),
        (["price", "fit", "trades.csv", "--method", "guess"], "", "--method"),
        (["risk", "fit", "trades.csv", "--out", "fit"], "", "it holds a fit"),
        (["risk", "fit", "trades.csv", "--out", "risk"], "late,cap,,30Y,0.03,1", "'late'"),
    ],
)
def test_bad_input_gets_one_message_and_damages_nothing(arguments, trades, message, desk, capsys):
    Path("trades.csv").write_text(HEADER + trades)
    before = Path("fit/model.json").read_bytes()
    assert run(arguments) == 2
    output = capsys.readouterr()
    assert message in output.err.splitlines()[-1]
    assert not output.out
    assert Path("fit/model.json").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("method", ["corrected", "edgeworth", "montecarlo"])
def test_the_other_methods_agree(method, desk, capsys):
    assert run(["price", "fit", "trades.csv", "--method", method]) == 0
    output = capsys.readouterr()
    row, exact = (
        pd.read_csv(io.StringIO(output.out)).iloc[0],
        calibrate.price(example_fit(), "trades.csv").iloc[0],
    )
    if method == "montecarlo":
        assert abs(row["price"] - exact["price"]) < 4 * row["stderr"]
    elif method == "corrected":
        assert row["normal_vol_bp"] == pytest.approx(exact["normal_vol_bp"], abs=0.01)
        assert row["stderr"] < 1e-4 * row["price"]
    else:
        assert ("unreliable" in output.err) == (not abs(row["normal_vol_bp"] - exact["normal_vol_bp"]) <= 0.5)


@pytest.mark.slow
def test_risk_writes_its_report(desk):
    assert run(["risk", "fit", "trades.csv", "--out", "risk", "--vol-shifts", ""]) == 0
    totals = pd.read_csv("risk/greeks.csv").groupby("measure")["value"].sum()
    # A payer less a receiver is a swap.
    assert totals["vega"] == pytest.approx(0, abs=1e-6)
    assert totals["delta"] > 300


@pytest.mark.slow
def test_a_built_wheel_runs_outside_the_checkout(tmp_path):
    checkout = Path(__file__).resolve().parents[1]
    subprocess.run([sys.executable, "-m", "build", "--wheel", "-n", "-o", tmp_path, checkout], check=True)
    packed = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    files = (file for package in ("jaxlibor", "calibrate") for file in (checkout / package).rglob("*"))
    needed = {str(file.relative_to(checkout)) for file in files if file.is_file() and file.suffix != ".pyc"}
    assert needed <= set(packed)
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    install = ["-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, *install], check=True)
    # The dependencies come from this environment; a plain path does not bring its editable install.
    environment = os.environ | {"PYTHONPATH": str(Path(pd.__file__).parents[1])}
    subprocess.run([tmp_path / "env/bin/jaxlibor", "calibrate"], cwd=tmp_path, env=environment, check=True)
    assert calibrate.load(tmp_path / "fit").converged


def test_skip_bad_prices_the_good_rows_and_keeps_labels_and_expired_trades(desk, capsys):
    rows = "a,payer,5Y,5Y,ATM,1000,x\nodd,payer,5Y,5Y,high,1,x\nlate,payer,20Y,5Y,0.03,1,y\n"
    Path("book.csv").write_text(f"{HEADER.strip()},book\n{rows}old,payer,2024-06-03,5Y,0.03,1000,x\n")
    assert run(["price", "fit", "book.csv", "--skip-bad"]) == 1
    output = capsys.readouterr()
    prices = pd.read_csv(io.StringIO(output.out), index_col="id")
    assert list(prices.index) == ["a", "old"]
    assert list(prices)[-3:] == ["book", "mark", "mark_vol_bp"]
    assert list(prices.loc["old", ["price", "mark"]]) == [0, 0]
    assert "expired" in prices.loc["old", "note"]
    assert f"{prices.loc['a', 'mark']:.2f}" in output.err
    assert [line.split("'")[1] for line in output.err.splitlines() if "left out" in line] == ["odd", "late"]

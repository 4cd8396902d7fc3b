import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import bumped, example_fit, market, repriced_bp

import calibrate
import jaxlibor as jl
from calibrate._fit.descend import descent_for, solve
from calibrate._fit.store import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_a_saved_fit_reloads_exactly(tmp_path):
    example_fit().save(tmp_path / "first")
    loaded = calibrate.load(tmp_path / "first")
    np.testing.assert_array_equal(
        repriced_bp(loaded.model, market()), repriced_bp(example_fit().model, market())
    )
    assert loaded.market.trades == market().trades
    loaded.save(tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    table = pd.read_csv(tmp_path / "first/fit.csv")
    np.testing.assert_allclose(table["error_bp"], loaded.table["error_bp"], rtol=1e-12)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_fit_of_each_released_format_opens_whole(version):
    fit = calibrate.load(FIXTURES / f"format_{version}")
    np.testing.assert_allclose(repriced_bp(fit.model, fit.market), fit.table["model_vol_bp"], atol=1e-3)
    # It is still the optimum of its own objective, which vega depends on.
    objective = fit._setup.objective(fit.market)
    again = objective.linearize(solve(objective, descent_for(), 100).x).outputs[: len(fit.table)]
    np.testing.assert_allclose(again, fit.table["model_vol_bp"], atol=1e-3)
    if fit.targets is None:
        assert calibrate.fit(fit.market, start=fit).rmse_bp == pytest.approx(fit.rmse_bp, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_fit_of_each_released_format_has_the_vega_of_a_refit(version):
    fit, trades = calibrate.load(FIXTURES / f"format_{version}"), [jl.Swaption(2.0, 3.0, 0.04)]
    vega = (
        calibrate.risk(fit, trades, marks=False, curve_shifts_bp=[], vol_shifts_bp=[]).trades["vega"].item()
    )
    up, down = (
        calibrate.price(calibrate.fit(bumped(fit.market, bp), start=fit), trades, marks=False)["price"].item()
        for bp in (0.1, -0.1)
    )
    assert vega == pytest.approx((up - down) / 0.2, rel=0.02)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: json.dumps(data)[:500], "damaged"),
        (lambda data: "[]", "format_version is None"),
        (lambda data: data.update(format_version=99), "newer than .* upgrade"),
        (lambda data: data.pop("curves") and None, "'curves' is missing"),
        (lambda data: data["parameters"]["process"].update(kappa=0.2), r"kappa .* 0\.2"),
        (lambda data: data["parameters"]["process"].update(type="os.system"), "unknown type"),
        (lambda data: data["objective"].update(anchor=[1.0]), "must each be of size"),
    ],
)
def test_a_damaged_fit_gets_a_clear_message(damage, message, tmp_path):
    data = json.loads((FIXTURES / "format_1/model.json").read_text())
    (tmp_path / "model.json").write_text(damage(data) or json.dumps(data))
    with pytest.raises(calibrate.InputError, match=rf"model\.json: .*{message}"):
        calibrate.load(tmp_path)


def test_saving_leaves_other_files_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    calibrate.load(FIXTURES / "format_1").save(tmp_path)
    assert {file.name for file in tmp_path.glob("[!.]*")} == {
        "notes.txt",
        "model.json",
        "fit.csv",
        "report.html",
    }


def test_killing_calibrate_while_it_saves_leaves_the_previous_fit_whole(tmp_path):
    example_fit().save(out := tmp_path / "fit")
    before = contents(out)
    script = f"""
import itertools, os, signal
from calibrate._cli.app import run
count = itertools.count(1)
os.fsync = lambda _: next(count) == 3 and os.kill(os.getpid(), signal.SIGKILL)
run(["calibrate", "--model", "smile", "--max-steps", "2", "--out", {str(out)!r}])
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert contents(out) == before
    example_fit().save(out)
    assert not list(tmp_path.rglob("*.partial"))

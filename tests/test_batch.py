"""A batch gives the fits that `fit` gives, whatever happens to a market or a worker."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from desk import flat_curve, quotes, write
from distributed import Client, LocalCluster

import calibrate
from calibrate._batch import cluster, report, run_batch
from calibrate._batch.worker import _parameters

OPTIONS = {"dim": 1}
MATURITIES = (2, 3, 4, 5)


def market(folder, level=0.009, **settings):
    rows = [f"cap,,{years}Y,ATM,normal,{level - 1e-4 * years:.5f}," for years in MATURITIES]
    return write(folder, quotes(*rows), **settings)


def history(folder, levels):
    lines = [
        f"2024-03-{day}," + ",".join(f"{bp - years}" for years in MATURITIES) for day, bp in levels.items()
    ]
    text = "\n".join(["date," + ",".join(f"{years}Y" for years in MATURITIES), *lines])
    return write(folder, text, date=None, type="normal", unit="bp")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A scheduler and two worker processes on loopback. No nanny restarts a worker."""
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=0, protocol="tcp", **local) as scheduler, Client(scheduler) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--no-nanny", "--nthreads=1", "--host=127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        quiet = {"cwd": tmp_path_factory.mktemp("workers"), "stderr": subprocess.DEVNULL}
        workers = {
            name: subprocess.Popen([*command, "--name", name], **quiet) for name in ("doomed", "spared")
        }
        try:
            client.wait_for_workers(2, timeout=120)
            yield SimpleNamespace(address=scheduler.scheduler_address, client=client, workers=workers)
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture
def batch(dask, tmp_path):
    def run(markets, **settings):
        """The summary, and what happened to each market, in order."""
        seen = {}
        settings = {
            "options": OPTIONS,
            "progress": lambda done, total, name, state: seen.update({name: state}),
        } | settings
        summary = run_batch(markets, tmp_path / "out", scheduler=dask.address, **settings)
        return summary, {name: state for name, state in seen.items() if name}

    return run


@pytest.mark.slow
def test_killing_a_worker_loses_no_fit(dask, batch, tmp_path):
    info = dask.client.scheduler_info()["workers"]
    address = next(address for address, worker in info.items() if worker["name"] == "doomed")
    interrupted = []

    def kill_when_busy():
        deadline = time.monotonic() + 120
        while not interrupted and time.monotonic() < deadline:
            interrupted.extend(dask.client.processing()[address])
            time.sleep(0.05)
        dask.workers["doomed"].kill()

    markets = [market(tmp_path / name, 0.008 + 0.001 * i) for i, name in enumerate("abcd")]
    killer = threading.Thread(target=kill_when_busy)
    killer.start()
    summary, _ = batch(markets)
    killer.join()
    assert interrupted
    assert len(dask.client.nthreads()) == 1
    assert summary.status.tolist() == ["converged"] * 4
    fits = [calibrate.load(tmp_path / "out" / name) for name in "abcd"]
    assert summary.rmse_bp.tolist() == [fit.rmse_bp for fit in fits]
    # The worker did not start in float64, and must still give what this process gives.
    here = calibrate.fit(calibrate.read_market(markets[0]), **OPTIONS)
    assert np.array_equal(fits[0].model.curve.discounts, here.model.curve.discounts)
    np.testing.assert_allclose(fits[0].table.model_vol_bp, here.table.model_vol_bp, rtol=0, atol=1e-6)


def test_a_rerun_refits_only_what_changed(batch, tmp_path):
    markets = [market(tmp_path / name) for name in ("same", "requoted", "recurved", "damaged")]
    first, _ = batch(markets)
    written = (tmp_path / "out/same/model.json").stat().st_mtime_ns
    market(tmp_path / "requoted", 0.01)
    market(tmp_path / "recurved", curve=flat_curve(0.031))
    (tmp_path / "out/damaged/fit.csv").write_text("")
    with (tmp_path / "out/batch.jsonl").open("a") as record:
        record.write('\n["cut short')
    second, states = batch(markets)
    assert [name for name, state in states.items() if state == "unchanged"] == ["same"]
    assert (tmp_path / "out/same/model.json").stat().st_mtime_ns == written
    assert second.iloc[[0, 3]].equals(first.iloc[[0, 3]])
    assert set(batch(markets)[1].values()) == {"unchanged"}
    assert batch(markets[:1], options=OPTIONS | {"max_steps": 1})[1] == {"same": "not_converged"}


def test_a_market_that_the_model_refuses_is_named_and_its_old_fit_is_kept(batch, tmp_path):
    batch([market(tmp_path / "eur")])
    before = (tmp_path / "out/eur/model.json").read_bytes()
    summary, _ = batch([market(tmp_path / "eur", curve=flat_curve(-0.005))], options={"model": "paper"})
    assert summary.status[0] == "failed"
    assert "negative forward" in summary.message[0]
    assert (tmp_path / "out/eur/model.json").read_bytes() == before


def test_a_chain_runs_by_date_from_the_last_good_fit(batch, tmp_path):
    levels = {20: 92, 18: 90, 19: 9000}
    summary, states = batch([history(tmp_path / "caps", levels)], chain=True)
    assert list(states.items()) == [
        ("caps_2024-03-18", "converged"),
        ("caps_2024-03-19", "failed"),
        ("caps_2024-03-20", "converged"),
    ]
    assert "quotes.csv, row 4" in summary.message[1]
    first, last = (calibrate.load(tmp_path / "out" / name) for name in summary.market[::2])
    today = calibrate.read_market(tmp_path / "caps", date="2024-03-20")
    chained, alone = calibrate.fit(today, start=first, anchor=first), calibrate.fit(today, **OPTIONS)
    np.testing.assert_allclose(last.model.loadings.G, chained.model.loadings.G, rtol=1e-7)
    assert not np.allclose(last.model.loadings.G, alone.model.loadings.G, rtol=1e-5)

    parameters = pd.read_csv(tmp_path / "out/parameters.csv")
    assert parameters.date.tolist() == ["2024-03-18", "2024-03-19", "2024-03-20"]
    assert parameters.kappa[2] == pytest.approx(float(last.model.process.kappa), rel=1e-14)
    assert "image/svg+xml" in (tmp_path / "out/report.html").read_text()

    # A new date costs one fit, but a corrected one redoes all that follow it.
    states = batch([history(tmp_path / "caps", levels | {21: 93})], chain=True)[1]
    assert list(states.values()) == ["unchanged", "failed", "unchanged", "converged"]
    states = batch([history(tmp_path / "caps", levels | {19: 91, 21: 93})], chain=True)[1]
    assert list(states.values()) == ["unchanged", "converged", "converged", "converged"]


def test_each_currency_is_a_chain_of_its_own(batch, tmp_path):
    days = {"eur2": ("EUR", 19), "usd1": ("USD", 18), "eur1": ("EUR", 18)}
    markets = [
        market(tmp_path / name, currency=ccy, date=f"2024-03-{day}") for name, (ccy, day) in days.items()
    ]
    batch(markets, chain=True)
    saved = {
        name: json.loads((tmp_path / "out" / name / "model.json").read_text())["objective"] for name in days
    }
    assert saved["usd1"] == saved["eur1"] != saved["eur2"]


def test_names_from_users_stay_text(tmp_path):
    run_batch([tmp_path / "=cmd<script>"], tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "cmd&lt;script&gt;" in page
    assert "cmd<script>" not in page
    assert pd.read_csv(tmp_path / "out/summary.csv").market[0] == "'=cmd<script>"


def test_clashing_names_and_bad_options_are_refused_before_any_work(tmp_path):
    first, second = market(tmp_path / "a/eur"), market(tmp_path / "b/EUR")
    with pytest.raises(calibrate.InputError, match="rename it"):
        run_batch([first, second], tmp_path / "out")
    with pytest.raises(calibrate.InputError, match="would replace a market"):
        run_batch([first], tmp_path / "a")
    with pytest.raises(calibrate.InputError, match="'colour' is not an option"):
        run_batch([first], tmp_path / "out", options={"colour": "red"})
    with pytest.raises(calibrate.InputError, match="model must be one of"):
        run_batch([first], tmp_path / "out", options={"model": "sabr"})
    assert not (tmp_path / "out").exists()


def test_a_scheduler_that_has_gone_is_named(tmp_path, monkeypatch):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as gone:
        address = gone.scheduler_address
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with pytest.raises(calibrate.InputError, match="no Dask scheduler answers"):
        run_batch([market(tmp_path / "eur")], tmp_path / "out", scheduler=address)


def test_a_scheduler_with_no_workers_or_with_another_version_is_named(dask, tmp_path, monkeypatch):
    markets = [market(tmp_path / "eur")]
    monkeypatch.setattr(cluster, "_WAIT_SECONDS", 0.2)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as idle,
        pytest.raises(calibrate.InputError, match="it has no workers"),
    ):
        run_batch(markets, tmp_path / "out", scheduler=idle.scheduler_address)
    monkeypatch.setattr(cluster, "_VERSION", "0.0.1")
    with pytest.raises(calibrate.InputError, match=r"has jaxlibor .* this is version 0\.0\.1"):
        run_batch(markets, tmp_path / "out", scheduler=dask.address)


def test_three_dates_with_one_broken_give_two_fits_and_exit_status_one(tmp_path):
    markets = [market(tmp_path / f"day{day}", date=f"2024-03-{day}") for day in (18, 19, 20)]
    (markets[1] / "curve.csv").write_text("time,discount\n5,-0.9\n")
    command = [sys.executable, "-c", "from calibrate._cli import main; main()", "batch", *markets]
    result = subprocess.run(
        [*command, "--out", tmp_path / "out", "--dim", "1"], capture_output=True, text=True
    )
    assert result.returncode == 1, result.stderr
    assert "Traceback" not in result.stderr
    assert "curve.csv, row 2" in result.stderr
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert result.stdout == (tmp_path / "out/summary.csv").read_text()
    assert list(summary) == ["market", "status", "rmse_bp", "message"]
    assert summary.status.tolist() == ["converged", "failed", "converged"]
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/model.json")) == ["day18", "day20"]


def test_the_report_of_cube_fits_has_panels_for_each_block():
    fit = calibrate.load(Path(__file__).parent / "fixtures/format_2")
    summary = pd.DataFrame({"market": ["a", "b"], "status": "converged", "rmse_bp": fit.rmse_bp})
    labels = pd.DataFrame({"series": ["a", "b"], "date": "2025-01-15"})
    (figure,) = report.figures(summary, labels, pd.DataFrame([_parameters(fit)] * 2)).values()
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert panels["block 3 κ"].lines[0].get_ydata()[0] == fit.model.process.blocks[2].kappa
    assert len(panels["block 1 Q12, by knot"].lines) == len(fit.model.process.blocks[0].knots)

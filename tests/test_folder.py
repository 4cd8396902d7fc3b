"""No command loses a file that it did not write, or passes off a cut one as whole."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from fits import example_fit

import calibrate
import jaxlibor as jl
from calibrate._cli.app import run

RISK = ["risk", "fit", "trades.csv", "--out", "out"]


@functools.cache
def risk():
    return calibrate.risk(example_fit(), [jl.Swaption(5, 5, 0.04)], curve_shifts_bp=[], vol_shifts_bp=[])


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    return Path("out")


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_risk_leaves_the_users_files_that_it_does_not_need_the_names_of(out):
    mine = {"risk.xlsx": b"my workbook", "risk_hedges.csv": b"my hedges"}
    for name, data in mine.items():
        (out / name).write_bytes(data)
    for _ in range(2):
        risk().save(out)
        assert contents(out).items() >= mine.items()


def test_an_earlier_runs_table_is_deleted_unless_it_has_been_edited(out):
    risk().save(out, xlsx=True)
    risk().save(out)
    assert not (out / "risk.xlsx").exists()
    risk().save(out, xlsx=True)
    (out / "risk.xlsx").write_text("with my notes")
    risk().save(out)
    assert (out / "risk.xlsx").read_text() == "with my notes"


def test_files_from_before_the_manifest_are_set_aside_when_their_names_are_needed(out, capsys):
    for name in ("greeks.csv", "risk.xlsx", "notes.txt"):
        (out / name).write_text(f"old {name}")
    risk().save(out)
    (aside,) = out.glob("replaced-????-??-??-*")
    assert contents(aside) == {"greeks.csv": b"old greeks.csv"}
    assert f"moved greeks.csv to {aside}" in capsys.readouterr().err

    risk().save(out, xlsx=True)
    (later,) = set(out.glob("replaced-*")) - {aside}
    assert contents(later) == {"risk.xlsx": b"old risk.xlsx"}
    risk().save(out, xlsx=True)
    assert len(list(out.glob("replaced-*"))) == 2
    assert (out / "notes.txt").read_text() == "old notes.txt"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["calibrate", "nowhere", "--out", "out"], "model.json"),
        (RISK, "greeks.csv"),
        ([*RISK, "--xlsx"], "risk.xlsx"),
        ([*RISK, "--hedges", "hedges.csv"], "risk_hedges.csv"),
        (["explain", "before", "after", "trades.csv", "--out", "out"], "explain_quotes.csv"),
        (["batch", "nowhere", "--out", "out"], "summary.csv"),
    ],
)
def test_a_file_in_the_way_is_refused_before_the_inputs_are_even_read(command, name, out, capsys):
    risk().save(out)
    (out / name).write_text("mine")
    before = contents(out)
    assert run(command) == 2
    assert f"did not write its {name}" in capsys.readouterr().err
    assert contents(out) == before


def test_a_fit_is_not_saved_over_an_edited_one_or_through_a_link(out):
    example_fit().save(out)
    with (out / "fit.csv").open("a") as table:
        table.write("my row\n")
    (out / "model.json").rename("kept.json")
    (out / "model.json").symlink_to(Path("kept.json").resolve())
    with pytest.raises(calibrate.InputError, match=r"did not write its fit\.csv or model\.json"):
        example_fit().save(out)


def test_a_damaged_manifest_is_named(out):
    example_fit().save(out)
    (out / ".jaxlibor-manifest").write_text("[1]")
    with pytest.raises(calibrate.InputError, match="manifest: it cannot be read"):
        example_fit().save(out)


def test_a_save_that_stops_between_two_files_can_be_repeated(out, monkeypatch):
    calibrate.load(Path(__file__).parent / "fixtures/format_1").save(out)
    replace = os.replace

    def stopping(source, target):
        if Path(target).name == "model.json":
            raise KeyboardInterrupt
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(os, "replace", stopping)
        example_fit().save(out)
    assert not list(out.glob("*.partial"))
    example_fit().save(out)
    assert calibrate.load(out).rmse_bp == example_fit().rmse_bp


def test_the_example_sets_a_users_market_aside(out):
    calibrate.write_example(out)
    (out / "quotes.csv").write_text("mine")
    calibrate.write_example(out)
    (aside,) = out.glob("replaced-*")
    assert contents(aside) == {"quotes.csv": b"mine"}
    assert len(calibrate.read_market(out).quotes) == 224


def command(arguments, before="", **options):
    script = f"import os, resource, signal\n{before}\nfrom calibrate._cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], stderr=subprocess.PIPE, text=True, **options
    )


def test_a_terminated_command_leaves_nothing_half_written(tmp_path):
    stop = "os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)"
    assert command(["batch", "nowhere", "--out", "out"], stop).returncode
    assert [path.name for path in tmp_path.rglob("*")] == ["out"]


def test_prices_that_are_cut_short_by_a_full_disk_are_an_error():
    example_fit().save("fit")
    rows = "".join(f"{number},payer,5Y,5Y,0.04,1\n" for number in range(3))
    Path("trades.csv").write_text("id,instrument,expiry,tenor,strike,notional\n" + rows)
    # Prices are added to a file that has room for 100 bytes more, which leaves the cache room to work.
    size = 10**8
    with open("prices.csv", "ab") as prices:
        prices.truncate(size - 100)
        result = command(
            ["price", "fit", "trades.csv", "--no-marks"],
            f"resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))",
            stdout=prices,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
        )
    assert os.path.getsize("prices.csv") == size
    assert result.returncode == 1
    assert result.stderr.endswith("File too large\n")

"""`check` shows how files are read, and the command harms nothing that is not its own."""

import subprocess
import sys

import pytest
from desk import write

from calibrate._cli.app import run
from calibrate._errors import InputError
from calibrate._output import check_folder, write_folder

OLD_REPORT = "<title>Calibration to x</title>\n<style>\n  body { font: 15px/1.45 system-ui, sans-serif;"


def test_check_shows_the_layout_units_rows_and_all_that_is_ignored(tmp_path, capsys):
    matrix = "From the broker\nNormal vols (bp)\nExpiry,2Y,Colour\n1Y,96.5,red\n"
    trades = "id,instrument,expiry,tenor,strike,Notional (mm),B/S,book\na,payer,1Y,2Y,3%,2.5,S,X\n"
    write(tmp_path, matrix, files={"book.csv": trades})
    assert run(["check", str(tmp_path), "--trades", str(tmp_path / "book.csv")]) == 0
    output = capsys.readouterr()
    shown = ["a swaption matrix", "bare quotes: bp", "1 swaptions fitted", "swaption 1Y 2Y ATM", "96.5"]
    shown += ["column 'Colour', 'From the broker'", "'B/S' is side", "'book'", "-2,500,000"]
    assert [text for text in shown if text not in output.out] == []
    assert "ignored the column 'Colour'" in output.err


def test_check_gives_an_error_for_each_bad_row(tmp_path, capsys):
    write(tmp_path, "Normal vols (bp)\nExpiry,2Y\n1Y,x\n2Y,y\n")
    assert run(["check", str(tmp_path)]) == 2
    assert [line[:7] for line in capsys.readouterr().err.splitlines()] == ["error: "] * 2


@pytest.mark.parametrize("name", ["report.html", "fit.csv", "model.json"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(InputError, match=f"did not write its {name}"):
        check_folder(tmp_path)
    with pytest.raises(InputError, match=f"did not write its {name}"):
        write_folder(tmp_path, {name: "new"})
    assert (tmp_path / name).read_text() == '{"mine": 1}'


@pytest.mark.parametrize("report", [OLD_REPORT, '<head><meta name="generator" content="jaxlibor">'])
def test_our_own_files_are_replaced(tmp_path, report):
    header = (
        "instrument,expiry,tenor,strike,quote_type,quote,shift,status,market_vol_bp,model_vol_bp,error_bp\n"
    )
    files = {"report.html": report, "fit.csv": header, "model.json": '{\n  "format_version": 1,'}
    write_folder(tmp_path, files)
    write_folder(check_folder(tmp_path), dict.fromkeys(files, b"new"))
    assert (tmp_path / "report.html").read_text() == "new"


def test_ctrl_c_while_libraries_load_stops_the_command():
    """Even if it arrives where a library catches everything."""
    script = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "class Greedy:\n"
        "    def find_spec(self, name, *_):\n"
        "        try:\n"
        "            name == 'typer' and signal.raise_signal(signal.SIGINT)\n"
        "        except BaseException:\n"
        "            pass\n"
        "sys.meta_path.insert(0, Greedy())\n"
        "from calibrate._cli import main; main()"
    )
    result = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (130, "", "")

"""`check` shows how files are read, and a command can be stopped."""

import signal
import subprocess
import sys

from desk import write

from calibrate._cli.app import run


def test_check_shows_the_layout_units_rows_and_all_that_is_ignored(tmp_path, capsys):
    matrix = "From the broker\nNormal vols (bp)\nExpiry,2Y,Volume\n1Y,96.5,12\n"
    trades = "id,instrument,expiry,tenor,strike,Notional (mm),B/S,book\na,payer,1Y,2Y,3%,2.5,S,X\n"
    write(tmp_path, matrix, files={"book.csv": trades})
    assert run(["check", str(tmp_path), "--trades", str(tmp_path / "book.csv")]) == 0
    output = capsys.readouterr()
    shown = ["a swaption matrix", "bare quotes: bp", "1 swaptions fitted", "swaption 1Y 2Y ATM", "96.5"]
    shown += ["column 'Volume', 'From the broker'", "'B/S' is side", "'book'", "-2,500,000"]
    assert [text for text in shown if text not in output.out] == []
    assert not output.err


def test_check_gives_an_error_for_each_bad_row(tmp_path, capsys):
    write(tmp_path, "Normal vols (bp)\nExpiry,2Y\n1Y,x\n2Y,y\n")
    assert run(["check", str(tmp_path)]) == 2
    assert [line[:7] for line in capsys.readouterr().err.splitlines()] == ["error: "] * 2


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
    assert (result.returncode, result.stdout, result.stderr) == (-signal.SIGINT, "", "")

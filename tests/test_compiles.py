"""New dates, counts and statuses compile nothing. JAX reports every compilation, and each is counted."""

import collections
import contextlib
import json
import os
import re
import subprocess
import sys
from unittest import mock

import jax
import pandas as pd
import pytest

import calibrate
from calibrate._runtime import compiled
from calibrate._runtime.programs import Program
from jaxlibor._pricing.bermudan import programs

COLUMNS = ["id", "instrument", "expiry", "tenor", "strike", "notional"]
BOOK = [
    ["a", "payer", "5Y", "5Y", "ATM", 1e6],
    ["b", "cap", "", "4Y", "0.04", 1e6],
    ["c", "bermudan_payer", "1Y", "3Y", "0.035", 1e6],
    ["d", "receiver", "18M", "7Y", "ATM-50bp", 1e6],
    ["e", "bermudan_receiver", "2Y", "4Y", "0.035", 1e6],
]
# The command, saying each time that the kernel is traced into any program, and each time that XLA compiles.
COUNTING = """
import sys, jax
from calibrate._cli import main
from jaxlibor._pricing.dense import kernel

def traced(*args, inner=kernel._time_values):
    print("KERNEL", file=sys.stderr)
    return inner(*args)

def compiled(event, *_, **__):
    if event.endswith("backend_compile_duration"):
        print("COMPILED", file=sys.stderr)

kernel._time_values = traced
jax.monitoring.register_event_duration_secs_listener(compiled)
main()
"""


@contextlib.contextmanager
def compilations():
    """Each program that this process lacks, whether or not another test has left it on disk."""
    seen, find = collections.Counter(), Program._found

    def found(program, *key):
        seen.update([f"{program._function.__module__} {program._function.__name__}"])
        return find(program, *key)

    def count(event, duration, fun_name="", **_):
        seen.update([fun_name] * (event.endswith("backend_compile_duration") and "jaxlibor_" not in fun_name))

    jax.monitoring.register_event_duration_secs_listener(count)
    with mock.patch.object(Program, "_found", found):
        yield seen
    jax.monitoring.unregister_event_duration_listener(count)


def on_real_dates(folder, date, missing):
    """The example as a SOFR market, which lacks a pillar and some quotes on some days."""
    calibrate.write_example(folder)
    (folder / "market.json").write_text(json.dumps({"date": str(date.date()), "preset": "SOFR"}))
    curve, quotes = pd.read_csv(folder / "curve.csv"), pd.read_csv(folder / "quotes.csv")
    curve.drop([9] * bool(missing)).to_csv(folder / "curve.csv", index=False)
    quotes.drop(range(100, 100 + missing)).to_csv(folder / "quotes.csv", index=False)
    return calibrate.read_market(folder)


@pytest.mark.slow
def test_twenty_business_days_compile_each_program_at_most_twice_and_the_second_day_nothing(tmp_path):
    # The programs that other tests leave in memory would go uncounted.
    compiled.cache_clear()
    programs._kept.cache_clear()
    fit, totals = None, collections.Counter()
    for day, date in enumerate(pd.bdate_range("2025-03-03", periods=20)):
        trades = pd.DataFrame(BOOK[:3] if day == 0 else BOOK[::-1], columns=COLUMNS)
        with compilations() as seen:
            fit = calibrate.fit(
                on_real_dates(tmp_path, date, day % 3), model="smile", start=fit, max_steps=1000 * (day < 2)
            )
            calibrate.price(fit, trades if day < 2 else trades[~trades["instrument"].str.contains("berm")])
            if day < 2:
                assert calibrate.risk(fit, trades, curve_shifts_bp=[], vol_shifts_bp=[1]).vega is not None
        assert bool(seen) == (day == 0) or day > 1
        totals.update(seen.keys())
    assert max(totals.values()) <= 2


@pytest.mark.slow
def test_a_whole_morning_compiles_the_kernel_once_and_says_so_and_the_next_compiles_nothing(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    pd.DataFrame([*BOOK, ["f", "payer_swap", "1Y", "9Y", "ATM", 1e6]], columns=COLUMNS).to_csv(
        tmp_path / "trades.csv", index=False
    )

    def morning(date, missing):
        on_real_dates(tmp_path / date, pd.Timestamp(date), missing)
        commands = (
            ["calibrate", date, "--out", f"fit{date}"],
            ["price", f"fit{date}", "trades.csv"],
            ["risk", f"fit{date}", "trades.csv", "--out", f"risk{date}"],
        )
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        runs = [subprocess.run([sys.executable, "-c", COUNTING, *words], **options) for words in commands]
        assert [run.returncode for run in runs] == [0, 0, 0], [run.stderr for run in runs]
        return [run.stderr for run in runs]

    first, second = morning("2025-03-03", 0), morning("2025-03-04", 1)
    assert [said.count("KERNEL") for said in first] == [1, 0, 0]
    assert all(re.search(r"compiling, which happens once.*: \d+ of \d+", said) for said in first)
    assert not any(word in said for said in second for word in ("KERNEL", "COMPILED", "compiling"))

"""The cache folder, with a program small enough to compile in many fresh processes."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from calibrate import _cache
from calibrate._program import Program

SCRIPT = """
import sys, jax, numpy as np
from pathlib import Path
from calibrate._problem import dense
from calibrate._program import Program
from calibrate._runtime import configure
configure()
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
exec(sys.argv[1])
result = Program(dense.solve)(np.eye(1), np.ones(1))
print(float(np.asarray(result)[0]), events.count("/jax/compilation_cache/cache_misses"))
"""
EDIT = "p = Path(dense.__file__); p.write_text(p.read_text().replace('return (W @', 'return 2 * (W @'))"


@pytest.fixture
def run(tmp_path):
    for package in ("jaxlibor", "calibrate"):
        shutil.copytree(Path(__file__).parents[1] / package, tmp_path / package)

    def run(code="", **settings):
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"), **settings}
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT, code],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert not done.stderr
        return tuple(map(float, done.stdout.split()))

    return run


def test_truncated_entries_are_written_anew(run, tmp_path):
    assert run() == (1, 1)
    entries = [*tmp_path.glob("cache/*-cache"), *tmp_path.glob("cache/traced-*")]
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert run() == (1, 1)
    assert run() == (1, 0)
    assert all(entry.stat().st_size > 100 for entry in entries)


def test_a_file_edited_after_the_import_does_not_leave_old_code_under_its_name(run):
    assert run(EDIT)[0] == 1
    assert run()[0] == 2


def test_the_oldest_entries_make_room_and_other_files_stay(run, tmp_path):
    (cache := tmp_path / "cache").mkdir()
    for age, name in enumerate(["jit_new-0-cache", "traced-old", "jit_older-0-cache", "notes.txt"]):
        (cache / name).write_bytes(bytes(60_000))
        os.utime(cache / name, (1e9 - age, 1e9 - age))
    assert run(JAX_COMPILATION_CACHE_MAX_SIZE="100000") == (1, 1)
    assert {file.name for file in cache.iterdir() if file.stat().st_mtime <= 1e9} == {
        "jit_new-0-cache",
        "notes.txt",
    }


@pytest.mark.parametrize("failures", [1, 2])
def test_a_lowering_that_fails_once_is_tried_again_and_a_lasting_error_is_raised(failures, monkeypatch):
    monkeypatch.setattr(_cache, "trace_file", lambda signature: None)
    left = [TypeError("no context")] * failures

    def double(x):
        if left:
            raise left.pop()
        return (2 * x,)

    with pytest.raises(TypeError, match="no context") if failures > 1 else contextlib.nullcontext():
        assert Program(double)(np.ones(1)) == (2.0,)

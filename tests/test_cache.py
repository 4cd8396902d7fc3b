"""The cache folder, with a program small enough to compile in many fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from calibrate._runtime import compiled

SCRIPT = """
import sys, jax, numpy as np
from pathlib import Path
from calibrate._problem import dense
from calibrate._runtime import compiled, configure
configure()
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
exec(sys.argv[1])
result = compiled(dense.solve)(np.eye(1), np.ones(1))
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
    entries = [*tmp_path.glob("cache/program-*"), *tmp_path.glob("cache/traced-*")]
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
    new, digest = f"jit_new-{'0' * 64}-cache", "1" * 64
    for age, name in enumerate([new, f"traced-{digest}", f"jit_older-{digest}-cache", "my-cache"]):
        (cache / name).write_bytes(bytes(60_000))
        os.utime(cache / name, (1e9 - age, 1e9 - age))
    assert run(JAX_COMPILATION_CACHE_MAX_SIZE="100000") == (1, 1)
    assert {file.name for file in cache.iterdir() if file.stat().st_mtime <= 1e9} == {
        new,
        "my-cache",
    }


def test_an_edit_that_changes_no_program_compiles_nothing(run, tmp_path):
    assert run() == (1, 1)
    with (tmp_path / "calibrate/_problem/dense.py").open("a") as file:
        file.write("# A comment.\n")
    assert [run(), run()] == [(1, 0), (1, 0)]


def test_an_error_in_a_function_is_raised_at_once_and_is_not_remembered():
    left = [TypeError("not yet")]

    def double(x):
        if left:
            raise left.pop()
        return (2 * x,)

    with pytest.raises(TypeError, match="not yet"):
        compiled(double)(np.ones(1))
    assert compiled(double)(np.ones(1)) == (2.0,)


def test_two_functions_of_one_name_do_not_share_a_program():
    def times(factor):
        return compiled(lambda x: factor * x)(np.ones(1))

    assert [times(2), times(3)] == [2, 3]

import gc
import os
import tempfile
from pathlib import Path

# The workers fill the cores, and the threads of NumPy's BLAS would spin as they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling is most of the tests' time. This and the flags below cut it to a fifth.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax
import pytest

from calibrate._runtime import compiled

# An unknown flag aborts.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
        " --xla_cpu_parallel_codegen_split_count=1",
    )
# Workers and subprocesses share compiled programs, and the user's own cache is left alone.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), "jaxlibor-test-cache"))
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
jax.config.update("jax_enable_x64", True)
# Tracing makes millions of objects that stay alive.
gc.set_threshold(200_000, 20, 20)


LONGEST = ["notebooks", "whole_book", "calibration", "montecarlo", "risk", "callables", "compiles", "problem"]
LONGEST += ["exposure", "marks", "corrected", "targets", "shared_markets", "history", "bermudan", "explain"]


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left with one at the end."""
    rank = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


@pytest.fixture(autouse=True)
def _optimised_if_marked(request):
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    """Every compiled kernel maps its own memory, and Linux aborts a process at 65,530 maps."""
    if (maps := Path("/proc/self/maps")).exists() and maps.read_text().count("\n") > 25_000:
        jax.clear_caches()
        compiled.cache_clear()
        gc.collect()

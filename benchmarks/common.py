"""The markets, the peer and the clocks that benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import calibrate

SHARED = Path(__file__).resolve().parents[2] / "shared"
MARKETS = ("usd_2024_sofr", "eur_2012_black", "eur_2016_normal")
GIGABYTE = 2**30 if sys.platform == "darwin" else 2**20


def begin() -> None:
    if not SHARED.is_dir():
        print("skipped: the markets and the QuantLib baseline, ../shared, are absent")
        sys.exit(0)
    jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update(
            "jax_compilation_cache_dir", str(Path(tempfile.gettempdir(), "jaxlibor-bench-cache"))
        )


def market(name: str = MARKETS[0], core: bool = True) -> calibrate.Market:
    return calibrate.read_market(SHARED / "markets" / name, quotes="core.csv" if core else None)


def peers(name: str = MARKETS[0], repeats: int = 1) -> dict[str, Any]:
    """QuantLib's Hull-White, G2++ and SABR on the core set: the run with the median G2++ fit time."""
    command = [sys.executable, SHARED / "baseline/quantlib_peers.py", SHARED / "markets" / name]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run["g2"]["fit_seconds"])[repeats // 2]


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    """The median time of a call."""

    def once() -> float:
        start = time.perf_counter()
        jax.block_until_ready(call())
        return time.perf_counter() - start

    return float(np.median([once() for _ in range(repeats)]))


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def child(arguments: Sequence[Any], cache: str | Path) -> Run:
    """Run Python with these arguments and this compilation cache, and measure the whole process."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return Run(time.perf_counter() - start, usage.ru_maxrss / GIGABYTE, output)

"""Run every benchmark, or those named, each in a fresh process: python -m benchmarks [NAME]..."""

import subprocess
import sys

NAMES = [
    "speed",
    "morning",
    "kernel",
    "marks",
    "slips",
    "solver",
    "fits",
    "cube",
    "scaling",
    "risk",
    "targets",
    "exposure",
    "history",
    "backtest",
    "bermudan",
    "books",
    "cms",
    "edgeworth",
    "jumps",
    "montecarlo",
    "halfspace",
]

failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)

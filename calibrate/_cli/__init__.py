"""The `jaxlibor` command."""

import gc
import os
import sys


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else, always without a traceback."""
    # Importing and tracing make millions of objects that stay alive, so seldom search them for cycles.
    gc.set_threshold(200_000, 20, 20)
    from .app import run

    status = run(sys.argv[1:])
    if sys.argv[1:2] == ["calibrate"]:
        # Its files are synced and closed. Taking JAX apart again would add a tenth to a warm run.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)

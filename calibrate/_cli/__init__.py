"""The `jaxlibor` command."""

import gc
import sys


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else, always without a traceback."""
    # Importing and tracing make millions of objects that stay alive. Searching them for cycles, as they are
    # made and again on exit, would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 20)
    from .app import run

    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)

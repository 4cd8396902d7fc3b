"""The `jaxlibor` command."""

import sys


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else, always without a traceback."""
    from .app import run

    sys.exit(run(sys.argv[1:]))

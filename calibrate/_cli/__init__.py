"""The `jaxlibor` command."""

import contextlib
import gc
import os
import signal
import sys
from typing import Any, NoReturn

_INTERRUPTED = 130


def _die_of_interrupt() -> NoReturn:
    """By the signal itself, as a shell expects. An ordinary exit would wait for the compiler's threads."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)
    sys.exit(_INTERRUPTED)


def _stop_if_interrupted(unraisable: Any) -> None:
    """Python drops a Ctrl-C that arrives in a callback, and JAX has one on each garbage collection."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        _die_of_interrupt()
    sys.__unraisablehook__(unraisable)


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else, always without a traceback."""
    # The work is in threads already. Those of NumPy's BLAS would spin while they wait for a core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make millions of objects that stay alive, so seldom search them for cycles.
    gc.set_threshold(200_000, 20, 20)
    sys.unraisablehook = _stop_if_interrupted
    # Libraries may catch an interrupt while they load, and until then there is nothing to clean up.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from .app import run

    signal.signal(signal.SIGINT, usual)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # An unbuffered stream drops the rest of a short write, as on a full disk. This one raises.
    sys.stdout = open(  # noqa: SIM115
        sys.stdout.fileno(), "w", 1, sys.stdout.encoding, sys.stdout.errors, closefd=False
    )
    status = run(sys.argv[1:])
    with contextlib.suppress(OSError):  # Each line was flushed, and any failure reported, as it was written.
        sys.stdout.close()
    if status == _INTERRUPTED and sys.argv[1:2] != ["batch"]:
        _die_of_interrupt()
    gc.freeze()
    sys.exit(status)

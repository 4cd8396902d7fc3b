"""The Dask client: of a local cluster that lasts as long as the batch, or of the user's own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from .._errors import InputError

_CONNECT_SECONDS, _WAIT_SECONDS = 15, 20
_VERSION = version("jaxlibor")
_WORKER_BYTES = 2 * 2**30


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError('a batch needs Dask: pip install "dask[distributed]"') from None


def _check_workers(client: Any, scheduler: str) -> None:
    """A fit would wait for ever with no worker, and could differ or fail on another version."""
    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError:
        raise InputError(
            f"--scheduler {scheduler}: it has no workers; start one with `dask worker {scheduler}`"
        ) from None
    for worker, theirs in client.run(version, "jaxlibor", on_error="return").items():
        if theirs != _VERSION:
            has = f"jaxlibor {theirs}" if isinstance(theirs, str) else "no jaxlibor"
            raise InputError(
                f"--scheduler {scheduler}: the worker {worker} has {has}, and this is version {_VERSION}; "
                "install the same version there"
            )


@contextmanager
def connect(scheduler: str | None, workers: int | None, most: int) -> Iterator[Any]:
    """`most` is how many fits could run at once."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers: {error}") from None
        with client:
            _check_workers(client, scheduler)
            yield client
        return
    # A fit keeps about two cores busy. JAX has threads of its own, so it must never be forked.
    workers = workers or max(min(CPU_COUNT // 2, MEMORY_LIMIT // _WORKER_BYTES), 1)
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        LocalCluster(
            n_workers=min(workers, most),
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            memory_limit=0,
            # Workers share any GPU, so none may reserve most of its memory.
            env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client

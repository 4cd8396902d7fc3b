"""Data goes to standard output; progress and warnings go to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

_SECONDS_BETWEEN_LINES = 5


def _printable(text: str) -> str:
    """Text from a user's file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(_printable(text))


def tell(text: str) -> None:
    print(_printable(text), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


def show(table: pd.DataFrame, spec: str = ".2f") -> None:
    say("\n" + table.to_string(index=False, float_format=lambda value: format(value, spec), na_rep=""))


@contextmanager
def working(what: str) -> Iterator[Callable[[str], None]]:
    """A progress bar on a terminal, and elsewhere a line now and then. Yields what updates its text."""
    if not sys.stderr.isatty():
        tell(f"{what}...")
        last = time.monotonic()

        def update(text: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                tell(f"{what}: {text}")

        yield update
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn(_printable(what).replace("{", "{{").replace("}", "}}"), markup=False), BarColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda text: bar.update(task, description=text)

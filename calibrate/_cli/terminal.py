"""Data goes to standard output; progress and warnings go to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

from .._runtime import watching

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


def _compiling(done: int, begun: int) -> str:
    return (
        f"compiling, which happens once for each kind of model and trade: {done} of {begun} programs so far"
    )


@contextmanager
def _lines(what: str) -> Iterator[Callable[[str], None]]:
    tell(f"{what}...")
    last, has_compiled = time.monotonic(), False

    def update(text: str) -> None:
        nonlocal last, has_compiled
        is_first = text.startswith("compiling") and not has_compiled
        if is_first or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last, has_compiled = time.monotonic(), has_compiled or is_first
            tell(f"{what}: {text}")

    yield update


@contextmanager
def _bar(what: str) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    title = TextColumn(_printable(what).replace("{", "{{").replace("}", "}}"), markup=False)
    columns = title, BarColumn(bar_width=12), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda text: bar.update(task, description=text)


@contextmanager
def working(what: str) -> Iterator[Callable[[str], None]]:
    """A progress bar on a terminal, and elsewhere a line now and then. Yields what updates its text."""
    with (
        (_bar if sys.stderr.isatty() else _lines)(what) as update,
        watching(lambda *n: update(_compiling(*n))),
    ):
        yield update

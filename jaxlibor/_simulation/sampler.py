"""The methods of `Process` and `Chain`, as functions."""

from typing import Any

from .._processes.base import Process
from .._processes.sampling.chain import Chain

walk = Chain.walk


def chain(process: Process, *steps: Any) -> Chain:
    return process.chain(*steps)


def explain(process: Process, longest: Any) -> None:
    process.explain_paths(longest)

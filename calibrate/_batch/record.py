"""What a batch has finished, so that a rerun can skip it."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from .._folder import FIT_FILES
from .._market import Market
from .plan import RECORD
from .worker import Outcome


def _digest(content: Any) -> str:
    def whole(value: Any) -> str:
        return value.to_csv() if isinstance(value, pd.DataFrame) else repr(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=whole).encode()).hexdigest()


def fingerprint(market: Market, options: Mapping[str, Any], earlier: Mapping[str, str]) -> str:
    """Of all that a fit depends on: content, not files, so a history can gain dates and keep its fits."""
    content = market.rows.to_dict("list"), market.quotes["status"].tolist(), market.source.to_json()
    return _digest([version("jaxlibor"), content, market.conventions.to_json(), dict(options), dict(earlier)])


class Record:
    """A line is appended after each fit is saved, so an interruption loses only the fits under way."""

    def __init__(self, out: Path):
        self._out = out
        self._entries: dict[str, tuple[str, str, Outcome]] = {}
        with suppress(FileNotFoundError):
            for line in (out / RECORD).read_bytes().splitlines():
                # A damaged line only costs a refit.
                with suppress(ValueError, TypeError):
                    name, inputs, files, outcome = json.loads(line)
                    self._entries[name] = inputs, files, Outcome(*outcome)

    def finished(self, name: str, inputs: str) -> tuple[Outcome, dict[str, str]] | None:
        """The fit of these very inputs, if its files are still as they were written."""
        if (entry := self._entries.get(name)) is None or entry[0] != inputs:
            return None
        try:
            files = {file: (self._out / name / file).read_bytes().decode() for file in FIT_FILES}
        except (OSError, UnicodeDecodeError):
            return None
        return (entry[2], files) if _digest(files) == entry[1] else None

    def add(self, name: str, inputs: str, outcome: Outcome, files: dict[str, str]) -> None:
        with (self._out / RECORD).open("a", encoding="utf-8") as file:
            # The line break comes first, to end any line that a crash cut short.
            file.write("\n" + json.dumps([name, inputs, _digest(files), outcome]))

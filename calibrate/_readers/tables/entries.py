"""A file with its own settings, as market.json lists it or as the user gives it apart."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..._errors import InputError
from ..._text import at, key, quoted
from ..._text.values import text
from .settings import Settings, parse_settings
from .sheets import Source
from .text import read_json

# A path, a data frame, or either with its settings: `{"file": "caps.csv", "unit": "bp"}`.
File = Source | Mapping[str, Any]
Files = File | Sequence[File]
_FILE = ("file", "path")


class Entry(NamedTuple):
    source: Source
    own: Mapping[str, Any]

    def settings(self, defaults: Mapping[str, Any], market: Path | None = None) -> Settings:
        """`market` is the market.json that lists the file, or could."""
        if isinstance(self.source, pd.DataFrame):
            file, where = "frame", "in a mapping that you give in place of the frame"
        elif market is None:
            file = json.dumps(os.path.basename(self.source), ensure_ascii=False)
            where = "in a JSON file that you put beside this one and give in its place"
        else:
            name = Path(os.path.relpath(self.source, market.parent)).as_posix()
            file, where = json.dumps(name, ensure_ascii=False), "in this file's entry in market.json"
        with at(str(market or f"the settings of {file}")):
            own = parse_settings(self.own)
            return Settings(file, where, frozenset(own), **parse_settings(defaults) | own)


def names_a_file(entry: Any) -> bool:
    return isinstance(entry, Mapping) and any(key(str(name)) in _FILE for name in entry)


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _entry(entry: Any, folder: Path) -> Entry:
    if isinstance(entry, pd.DataFrame | str | os.PathLike):
        return Entry(entry if isinstance(entry, pd.DataFrame) else folder / entry, {})
    if not names_a_file(entry):
        raise ValueError(f'a file is a name, or such as {{"file": "caps.csv"}}; got {quoted(entry)}')
    file = next(value for name, value in entry.items() if key(name) in _FILE)
    file = file if isinstance(file, os.PathLike | pd.DataFrame) else text(file, "file")
    return _entry(file, folder)._replace(own={k: v for k, v in entry.items() if key(k) not in _FILE})


def listed_entries(given: Any, folder: Path) -> list[Entry]:
    return [_entry(entry, folder) for entry in _as_list(given)]


def _expanded(entry: Entry) -> list[Entry]:
    """A JSON file that holds entries stands for them."""
    if not isinstance(path := entry.source, Path) or path.suffix.lower() != ".json":
        return [entry]
    inner = _as_list(read_json(path))
    with at(str(path)):
        return listed_entries(inner, path.parent) if inner and all(map(names_a_file, inner)) else [entry]


def given_entries(given: Files, name: str) -> list[Entry]:
    """Files given apart from a market."""
    with at(name):
        if not (entries := listed_entries(given, Path())):
            raise ValueError("no file is given")
    return [each for entry in entries for each in _expanded(entry)]


def one_file(given: File, name: str, day_first: bool | None = None) -> tuple[Source, Settings]:
    entry, *others = given_entries(given, name)
    if others:
        raise InputError(f"{name} must be in one file, and {len(others) + 1} are given")
    return entry.source, entry.settings({"day_first": day_first})

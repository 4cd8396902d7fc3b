"""A file with its own settings, as market.json lists it or as the user gives it apart."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._errors import InputError
from .._market.conventions import Conventions
from .._text.cells import at, key, quoted
from .._text.values import text
from .settings import Settings, read_json
from .tables.sheets import Source

# A path, a data frame, or either with its settings: `{"file": "caps.csv", "unit": "bp"}`.
File = Source | Mapping[str, Any]
Files = File | Sequence[File]

IN_MARKET_JSON = "for this file in market.json"
_FILE = ("file", "path")


class Entry(NamedTuple):
    source: Source
    own: Mapping[str, Any]

    def apart(self, defaults: Mapping[str, Any]) -> Settings:
        """The settings of a file that no market.json lists."""
        home = 'in a mapping that you give in place of the frame: {"file": frame, ...}'
        if name := "" if isinstance(self.source, pd.DataFrame) else os.path.basename(self.source):
            home = f'in a JSON file that you give in place of this one: {{"file": "{name}", ...}}'
        with at(f"the settings of {name or 'the frame'}"):
            return Settings.of(self.own, defaults, home)


def names_a_file(entry: Any) -> bool:
    return not isinstance(entry, Mapping) or any(key(str(name)) in _FILE for name in entry)


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _entry(entry: Any, folder: Path) -> Entry:
    if isinstance(entry, pd.DataFrame):
        return Entry(entry, {})
    if isinstance(entry, str | os.PathLike):
        return Entry(folder / entry, {})
    if not isinstance(entry, Mapping):
        raise ValueError(
            f'a file is a name, or an object such as {{"file": "caps.csv"}}; got {quoted(entry)}'
        )
    if not names_a_file(entry):
        raise ValueError(f'the entry {quoted(entry)} has no "file"')
    file = next(value for name, value in entry.items() if key(name) in _FILE)
    source = _entry(
        file if isinstance(file, os.PathLike | pd.DataFrame) else text(file, "file"), folder
    ).source
    return Entry(source, {name: value for name, value in entry.items() if key(name) not in _FILE})


def listed_entries(given: Any, folder: Path) -> list[Entry]:
    return [_entry(entry, folder) for entry in _as_list(given)]


def given_entries(given: Files, name: str) -> list[Entry]:
    """Files given apart from a market. A JSON file that holds entries stands for them."""
    with at(name):
        entries = listed_entries(given, Path())
    if not entries:
        raise InputError(f"{name}: no file is given")
    found = []
    for entry in entries:
        path = entry.source
        inner = _as_list(read_json(path)) if isinstance(path, Path) and path.suffix.lower() == ".json" else []
        if (
            isinstance(path, Path)
            and inner
            and all(isinstance(e, Mapping) and names_a_file(e) for e in inner)
        ):
            with at(str(path)):
                found += listed_entries(inner, path.parent)
        else:
            found.append(entry)
    return found


def one_file(given: File, name: str, conventions: Conventions | None) -> tuple[Source, Settings]:
    entry, *others = given_entries(given, name)
    if others:
        raise InputError(f"{name} must be in one file, and {len(others) + 1} are given")
    return entry.source, entry.apart({"day_first": conventions.day_first if conventions else None})

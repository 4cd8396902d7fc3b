"""market.json as text, and the settings in it that say how to read one file."""

import difflib
import json
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError
from .cells import UNITS, choice, key, quoted
from .text import decode, read_bytes

QUOTE_TYPES = {
    **dict.fromkeys(("normal", "bachelier", "normalvol", "nvol", "bpvol", "n"), "normal"),
    **dict.fromkeys(("black", "black76", "lognormal", "blackvol", "lognormalvol", "lnvol", "ln"), "black"),
    **dict.fromkeys(("shiftedblack", "shiftedlognormal", "sln", "slnvol", "displaced"), "shifted_black"),
    **dict.fromkeys(("premium", "spotpremium", "price"), "premium"),
    **dict.fromkeys(("forwardpremium", "fwdpremium"), "forward_premium"),
}
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
# A string, to be kept; or a comment or a trailing comma, to be blanked.
_NOT_JSON = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|^```.*|,(?=\s*[}\]])', re.MULTILINE)


def boolean(value: object, name: str) -> bool:
    return value if isinstance(value, bool) else choice(value, _BOOLEANS, f'setting "{name}"')


def text(value: object, name: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f'the setting "{name}" must be text or a number, got {quoted(value)}')
    return str(value).strip()


def one_of(options: Mapping[str, str] | Collection[str]) -> Callable[[object, str], str]:
    table = options if isinstance(options, Mapping) else {key(option): option for option in options}
    return lambda value, name: choice(value, table, f'setting "{name}"')


def _columns(value: object, name: str) -> dict[str, str | None]:
    if not isinstance(value, dict) or not all(isinstance(v, str | None) for v in value.values()):
        raise ValueError(f'"{name}" must map each header to a column name or to null, got {quoted(value)}')
    return {str(header): column for header, column in value.items()}


_PARSERS: dict[str, Callable[[object, str], Any]] = {
    **dict.fromkeys(("sheet", "instrument", "strike", "shift", "period", "weight", "tag"), text),
    "type": one_of(QUOTE_TYPES),
    "unit": one_of(UNITS),
    "strike_unit": one_of(UNITS),
    "strikes": one_of(("absolute", "offset")),
    "smile": one_of(("absolute", "spread")),
    "rows": one_of(("expiry", "tenor")),
    "duplicates": one_of(("first", "last")),
    "day_first": boolean,
    "columns": _columns,
}


@dataclass(frozen=True)
class Settings:
    """What the user says about a file where the file itself does not. docs/files.md describes each."""

    sheet: str | None = None
    instrument: str | None = None
    strike: str | None = None
    type: str | None = None
    unit: str | None = None
    strike_unit: str | None = None
    shift: str | None = None
    period: str | None = None
    weight: str | None = None
    tag: str | None = None
    strikes: str | None = None
    smile: str | None = None
    rows: str | None = None
    duplicates: str | None = None
    day_first: bool | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Settings":
        known, unknown = split_keys(data, _PARSERS)
        if unknown:
            raise ValueError(
                f"{quoted(unknown[0])} is not a setting of a file; those are {', '.join(_PARSERS)}"
            )
        return cls(**{name: _PARSERS[name](value, name) for name, value in known.items()})


def split_keys(data: Mapping[str, Any], names: Collection[str]) -> tuple[dict[str, Any], list[str]]:
    """The values given under `names`, in any spelling, and the other keys. A near miss is an error."""
    spelling = {key(name): name for name in names}
    if "type" in names:
        spelling |= {"quotetype": "type", "units": "unit"}
    known, unknown = {}, []
    for given, value in data.items():
        if name := spelling.get(key(given)):
            if name in known:
                raise ValueError(f'"{name}" is given twice')
            if value is not None and value != "":
                known[name] = value
        elif close := difflib.get_close_matches(key(given), spelling, 1, 0.82):
            raise ValueError(f'{quoted(given)} is not a setting; did you mean "{spelling[close[0]]}"?')
        else:
            unknown.append(given)
    return known, unknown


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, value in pairs:
        if data.setdefault(name, value) is not value and data[name] != value:
            raise ValueError(f"{quoted(name)} is given twice, as {quoted(data[name])} and {quoted(value)}")
    return data


def read_json(path: Path) -> dict[str, Any]:
    source = decode(read_bytes(path), str(path)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        data = json.loads(_NOT_JSON.sub(lambda m: m[1] or "", source), object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f'{path}: it must hold one JSON object, such as {{"period": "3M", ...}}')
    return data

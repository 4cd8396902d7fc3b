"""The values of settings, as JSON holds them."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import Any

from .spelling import choice, key, quoted

_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}


def boolean(value: object, name: str) -> bool:
    return value if isinstance(value, bool) else choice(value, _BOOLEANS, f'setting "{name}"')


def text(value: object, name: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f'the setting "{name}" must be text or a number, got {quoted(value)}')
    return str(value).strip()


def one_of(options: Mapping[str, str] | Collection[str]) -> Callable[[object, str], str]:
    table = options if isinstance(options, Mapping) else {key(option): option for option in options}
    return lambda value, name: choice(value, table, f'setting "{name}"')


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

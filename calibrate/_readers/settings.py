"""market.json as text, and the settings in it that say how to read one file."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from .._errors import InputError
from .._market.interpolation import EXTRAPOLATIONS, INTERPOLATIONS
from .._text.cells import MULTIPLES, UNITS, quoted
from .._text.values import boolean, one_of, split_keys, text
from .tables.sheets import Options
from .tables.table import Table
from .tables.text import decode, read_bytes

QUOTE_TYPES = {
    **dict.fromkeys(("normal", "bachelier", "normalvol", "nvol", "bpvol", "n"), "normal"),
    **dict.fromkeys(("black", "black76", "lognormal", "blackvol", "lognormalvol", "lnvol", "ln"), "black"),
    **dict.fromkeys(("shiftedblack", "shiftedlognormal", "sln", "slnvol", "displaced"), "shifted_black"),
    **dict.fromkeys(("premium", "spotpremium", "price"), "premium"),
    **dict.fromkeys(("forwardpremium", "fwdpremium"), "forward_premium"),
}
COMPOUNDINGS = {
    **dict.fromkeys(("continuous", "continuously", "cont", "cc", "exponential"), "continuous"),
    **dict.fromkeys(("semiannual", "semiannually", "semi"), "semiannual"),
    **dict.fromkeys(("annual", "annually", "yearly"), "annual"),
    **{name: name for name in ("simple", "quarterly", "monthly")},
}
STRIKE_KINDS = {
    **dict.fromkeys(("absolute", "abs", "fixed", "outright"), "absolute"),
    **dict.fromkeys(("offset", "offsets", "relative", "rel", "spread", "atmoffset", "atmrelative"), "offset"),
}
# A string, to be kept; or a comment or a trailing comma, to be blanked.
_NOT_JSON = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|^```.*|,(?=\s*[}\]])', re.MULTILINE)


def _columns(value: object, name: str) -> dict[str, str | None]:
    if not isinstance(value, dict) or not all(isinstance(v, str | None) for v in value.values()):
        raise ValueError(f'"{name}" must map each header to a column name or to null, got {quoted(value)}')
    return {str(header): column for header, column in value.items()}


def _days(value: object, name: str) -> int:
    if (days := text(value, name)) not in map(str, range(240, 367)):
        raise ValueError(f'the setting "{name}" must be a count of days, such as 252, got {quoted(value)}')
    return int(days)


_PARSERS: dict[str, Callable[[object, str], Any]] = {
    **dict.fromkeys(
        ("sheet", "instrument", "strike", "shift", "period", "weight", "tag", "futures_vol"), text
    ),
    "type": one_of(QUOTE_TYPES),
    "unit": one_of(UNITS),
    "strike_unit": one_of(UNITS),
    "notional_unit": one_of(("1", *MULTIPLES)),
    "strikes": one_of(STRIKE_KINDS),
    "smile": one_of(("absolute", "spread")),
    "rows": one_of(("expiry", "tenor")),
    "side": one_of(("mid", "bid", "ask")),
    "days_per_year": _days,
    "duplicates": one_of(("first", "last")),
    "curve": one_of(("discount", "projection")),
    "compounding": one_of(COMPOUNDINGS),
    "interpolation": one_of(INTERPOLATIONS),
    "extrapolation": one_of(EXTRAPOLATIONS),
    "day_first": boolean,
    "titles": one_of(("read", "ignore")),
    "columns": _columns,
}
FILE_KEYS = tuple(_PARSERS)


@dataclass(frozen=True)
class Settings(Options):
    """What the user says about a file where the file itself does not. docs/files.md describes each."""

    instrument: str | None = None
    strike: str | None = None
    type: str | None = None
    unit: str | None = None
    strike_unit: str | None = None
    notional_unit: str | None = None
    shift: str | None = None
    period: str | None = None
    weight: str | None = None
    tag: str | None = None
    strikes: str | None = None
    smile: str | None = None
    rows: str | None = None
    side: str | None = None
    days_per_year: int | None = None
    duplicates: str | None = None
    curve: str | None = None
    compounding: str | None = None
    futures_vol: str | None = None
    interpolation: str | None = None
    extrapolation: str | None = None

    @classmethod
    def of(cls, own: Mapping[str, Any], defaults: Mapping[str, Any], home: str) -> "Settings":
        given = parse_settings(own)
        return cls(**parse_settings(defaults) | given, home=home, own=frozenset(given))

    def to_json(self) -> dict[str, Any]:
        return {name: value for name in FILE_KEYS if (value := getattr(self, name)) not in (None, {})}


def parse_settings(data: Mapping[str, Any]) -> dict[str, Any]:
    known, unknown = split_keys(data, _PARSERS)
    if unknown:
        raise ValueError(f"{quoted(unknown[0])} is not a setting of a file; those are {', '.join(_PARSERS)}")
    return {name: _PARSERS[name](value, name) for name, value in known.items()}


def settings_of(table: Table) -> Settings:
    return cast(Settings, table.options)


def require_honoured(table: Table, what: str, honoured: str) -> None:
    """Refuse a setting of the file's own that is not among those `honoured` by `what` it is."""
    always = {"day_first", "titles", "columns"} | (set() if table.sheet.separator else {"sheet"})
    if idle := sorted(table.options.own - always - set(honoured.split())):
        raise InputError(
            f'{table.name}: it is read as {what}, which cannot honour the setting "{idle[0]}" '
            f"({quoted(getattr(table.options, idle[0]))}); remove that, or check the file's header"
        )


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, value in pairs:
        if data.setdefault(name, value) is not value and data[name] != value:
            raise ValueError(f"{quoted(name)} is given twice, as {quoted(data[name])} and {quoted(value)}")
    return data


def read_json(path: Path) -> Any:
    source = decode(read_bytes(path), str(path)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return json.loads(_NOT_JSON.sub(lambda m: m[1] or "", source), object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None

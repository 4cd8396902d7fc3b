"""The settings that say how to read one file."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..._market.interpolation import EXTRAPOLATIONS, INTERPOLATIONS
from ..._text import MULTIPLES, UNITS, quoted, spellings
from ..._text.tenors import TIME_UNITS
from ..._text.values import boolean, one_of, split_keys, text

QUOTE_TYPES = spellings(
    normal="bachelier normalvol normalvolatility nvol bpvol n",
    black="black76 lognormal blackvol blackvolatility lognormalvol lnvol ln",
    shifted_black="shiftedblackvol shiftedlognormal sln slnvol displaced",
    premium="spotpremium price",
    forward_premium="fwdpremium",
)
COMPOUNDINGS = spellings(
    continuous="continuously cont cc exponential", semiannual="semiannually semi", annual="annually yearly"
) | spellings(simple="", quarterly="", monthly="")
STRIKE_KINDS = spellings(absolute="abs fixed outright")
STRIKE_KINDS |= spellings(offset="offsets relative rel spread atmoffset atmrelative")


def _columns(value: object, name: str) -> dict[str, str | None]:
    if not isinstance(value, dict) or not all(isinstance(v, str | None) for v in value.values()):
        raise ValueError(f'"{name}" must map each header to a column name or to null, got {quoted(value)}')
    return {str(header): column for header, column in value.items()}


def _days(value: object, name: str) -> int:
    if (days := text(value, name)) not in map(str, range(240, 367)):
        raise ValueError(f'the setting "{name}" must be a count of days, such as 252, got {quoted(value)}')
    return int(days)


def _setting(parse: Callable[[object, str], Any] = text) -> Any:
    return field(default=None, metadata={"parse": parse})


@dataclass(frozen=True)
class Settings:
    """What the user says about a file where the file itself does not. docs/files.md describes each.

    Attributes:
        file, where: The file as its entry names it, in JSON, and where the user can give that entry.
        own: The settings given for this very file, which it must honour. The others are defaults.
    """

    file: str = ""
    where: str = ""
    own: frozenset[str] = frozenset()
    columns: Mapping[str, str | None] = field(default_factory=dict, metadata={"parse": _columns})
    sheet: str | None = _setting()
    hidden: str | None = _setting(one_of(("read", "skip")))
    titles: str | None = _setting(one_of(("read", "ignore")))
    day_first: bool | None = _setting(boolean)
    instrument: str | None = _setting()
    strike: str | None = _setting()
    shift: str | None = _setting()
    period: str | None = _setting()
    weight: str | None = _setting()
    tag: str | None = _setting()
    type: str | None = _setting(one_of(QUOTE_TYPES))
    unit: str | None = _setting(one_of(UNITS))
    strike_unit: str | None = _setting(one_of(UNITS))
    expiry_unit: str | None = _setting(one_of(TIME_UNITS))
    tenor_unit: str | None = _setting(one_of(TIME_UNITS))
    notional_unit: str | None = _setting(one_of(("1", *MULTIPLES)))
    strikes: str | None = _setting(one_of(STRIKE_KINDS))
    smile: str | None = _setting(one_of(("absolute", "spread")))
    rows: str | None = _setting(one_of(("expiry", "tenor")))
    side: str | None = _setting(one_of(("mid", "bid", "ask")))
    days_per_year: int | None = _setting(_days)
    duplicates: str | None = _setting(one_of(("first", "last")))
    curve: str | None = _setting(one_of(("discount", "projection")))
    compounding: str | None = _setting(one_of(COMPOUNDINGS))
    futures_vol: str | None = _setting()
    interpolation: str | None = _setting(one_of(INTERPOLATIONS))
    extrapolation: str | None = _setting(one_of(EXTRAPOLATIONS))

    @property
    def home(self) -> str:
        return self.where and f'{self.where}: {{"file": {self.file}, ...}}'

    def advice(self, setting: str, *values: str) -> str:
        choices = " to " * bool(values) + " or ".join(f'"{value}"' for value in values)
        return f'set "{setting}"{choices} {self.home}'

    def entry(self, columns: Mapping[str, str | None]) -> str:
        """The file's whole entry with more `columns`, ready to paste, and where."""
        own = {name: getattr(self, name) for name in sorted(self.own)}
        own["columns"] = {**self.columns, **columns}
        return f'{self.where}: {{"file": {self.file}, {json.dumps(own, ensure_ascii=False)[1:]}'

    def to_json(self) -> dict[str, Any]:
        return {name: value for name in FILE_KEYS if (value := getattr(self, name)) not in (None, {})}


FILE_KEYS = {item.name: item.metadata["parse"] for item in fields(Settings) if item.metadata}


def parse_settings(data: Mapping[str, Any]) -> dict[str, Any]:
    known, unknown = split_keys(data, FILE_KEYS)
    if unknown:
        raise ValueError(f"{quoted(unknown[0])} is not a setting of a file; those are {', '.join(FILE_KEYS)}")
    return {name: FILE_KEYS[name](value, name) for name, value in known.items()}

"""Tenors and dates as people write them."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from .numbers import Style
from .spelling import clean, quoted, spellings

Date = datetime.date
MOST_YEARS = 150

_PART = re.compile(r"(\d{1,9}(?:[.,]\d{1,20})?) ?([a-z]+)\.? ?", re.ASCII)
_BARE = re.compile(r"(?:\d{1,9}(?:[.,]\d{0,20})?|[.,]\d{1,20})(?:e[+-]?\d\d?)?", re.ASCII)
TIME_UNITS = spellings(years="y yr yrs year", months="m mo mos mth mths month")
TIME_UNITS |= spellings(weeks="w wk wks week", days="d dy day")
_SIZES = {"years": (12, 0), "months": (1, 0), "weeks": (0, 7), "days": (0, 1)}
_NAMED = spellings(**{"1d": "on overnight", "0d": "spot", "1w": "sw", "1m": "monthly", "3m": "quarterly"})
_NAMED |= spellings(**{"6m": "semiannual semiannually", "1y": "annual annually"})
# How often a coupon is paid: by its initial, or as so many times a year.
_FREQUENCIES = {"q": "3m", "4": "3m", "s": "6m", "sa": "6m", "semi": "6m", "2": "6m", "a": "1y", "12": "1m"}
_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_YEAR_FIRST = r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20|21)\d\d)(\d\d)(\d\d)(?:\.0)?"
_SERIAL = re.compile(r"[3-9]\d{4}(\.0+)?")
_EXCEL_EPOCH, _FROM_1900_TO_1904 = Date(1899, 12, 30), datetime.timedelta(1462)


class Tenor(NamedTuple):
    months: float
    days: float = 0.0

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365

    def __str__(self) -> str:
        sign, months, days = "-" * (self.years < 0), abs(self.months), abs(self.days)
        if months % 1:
            return f"{self.years:.12g}Y"
        first = f"{months:g}M" if months % 12 else f"{months / 12:g}Y"
        second = f"{days:.12g}D" if days % 7 else f"{days / 7:g}W"
        return sign + (first if not days else second if not months else first + second)


When = Tenor | Date


@lru_cache(4096)
def as_tenor(text: str, unit: str | None = None) -> Tenor | None:
    """`1Y`, `1 yr`, `18M`, `1Y6M`, `2W`, `P3M`, or a bare number of `unit` (by default years); else None."""
    plain = clean(text)
    sign = -1 if plain.startswith("-") else 1
    plain = _NAMED.get(re.sub(r"(?<=[a-z])[ /-]", "", plain)) or re.sub(r"^-?(p(?=\d+[ymwd]))?", "", plain)
    parts = _PART.findall(plain)
    if _BARE.fullmatch(plain):
        parts = [(plain, unit or "y")]
    elif not parts or _PART.sub("", plain) or not all(name in TIME_UNITS for _, name in parts):
        return None
    sizes = [_SIZES[TIME_UNITS[name]] for _, name in parts]
    # `5Y10Y` and `6M5Y` are swaptions, not sums.
    if sizes != sorted(set(sizes), reverse=True):
        return None
    counts = [sign * float(count.replace(",", ".")) for count, _ in parts]
    months, days = (sum(count * size[i] for count, size in zip(counts, sizes, strict=True)) for i in (0, 1))
    return Tenor(float(round(months)) if abs(months - round(months)) < 1e-9 else months, days)


def is_bare(text: str) -> bool:
    return _BARE.fullmatch(clean(text)) is not None


def as_pair(text: str) -> tuple[Tenor, Tenor] | None:
    """A swaption's expiry and tenor, from `5Yx10Y` or `5Y10Y`."""
    match = re.fullmatch(r"(\d+ ?[dwmy][a-wyz]*) ?[x/_*-]? ?(\d+ ?y[a-z]*)", clean(text), re.ASCII)
    expiry, tenor = (as_tenor(match[1]), as_tenor(match[2])) if match else (None, None)
    return (expiry, tenor) if expiry and tenor else None


def _fields(text: str) -> tuple[int, int, int, bool] | None:
    """Year, month, day, and whether the last two might be the other way round."""
    plain = _TIME_OF_DAY.sub("", clean(text))
    if match := re.fullmatch(_YEAR_FIRST, plain):
        year, month, day = (int(field) for field in match.groups() if field)
        return year, month, day, False
    if match := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", plain):
        return int(match[4]), int(match[3]), int(match[1]), match[2] != "."
    plain = re.sub(r"^([a-z]+)\.?[ -](\d\d?)(?:st|nd|rd|th)?,?[ -]", r"\2 \1 ", plain)
    if match := re.fullmatch(r"(\d\d?)(?:st|nd|rd|th)?[ /-]?([a-z]{3,9})[.,]?[ /-]?(\d{4}|\d\d)", plain):
        months = [i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(match[2])]
        return (int(match[3]), months[0], int(match[1]), False) if months else None
    if _SERIAL.fullmatch(plain):
        serial = _EXCEL_EPOCH + datetime.timedelta(float(plain))
        return serial.year, serial.month, serial.day, False
    return None


def is_date(text: str) -> bool:
    return _fields(text) is not None


def date(text: str, style: Style, name: str = "date") -> Date:
    if (fields := _fields(text)) is None:
        raise ValueError(f"the {name} {quoted(text)} is not a date such as 2024-03-19")
    year, month, day, either = fields
    if either and day != month:
        day_first = style.day_first
        if day_first is None and max(day, month) <= 12:
            raise ValueError(
                f"the {name} {quoted(text)} could have the day or the month first; write it as YYYY-MM-DD"
                + f', or set "day_first" to true or false {style.home}' * bool(style.home)
            )
        if day_first is False or (day_first is None and month > 12):
            month, day = day, month
    year += 0 if year >= 100 else 2000 if year < 90 else 1900
    if not 1950 <= year < 2199:
        raise ValueError(f"the {name} {quoted(text)} is not between 1950 and 2198")
    try:
        return Date(year, month, day) + _FROM_1900_TO_1904 * bool(style.from_1904 and _SERIAL.fullmatch(text))
    except ValueError as error:
        raise ValueError(f"the {name} {quoted(text)} is not a date: {error}") from None


def tenor(text: str, name: str, unit: str | None = None) -> Tenor:
    if (value := as_tenor(text, unit)) is None:
        problem = f"{quoted(text)} is not a length of time" if text.strip() else "is empty; it needs a length"
        raise ValueError(f"the {name} {problem} such as 6M or 5Y")
    if abs(value.years) > MOST_YEARS:
        raise ValueError(f"the {name} {quoted(text)} is {value.years:g} years; the limit is {MOST_YEARS}")
    return value


def period(text: str, name: str, unit: str | None = None) -> Tenor:
    """The length of a coupon."""
    value = tenor(text if unit else _FREQUENCIES.get(clean(text), text), name, unit)
    if not 1 / 13.1 <= value.years <= 1:
        raise ValueError(f"the {name} {quoted(text)} must be from 4W to 1Y (a bare number counts years)")
    return value


def when(text: str, style: Style, name: str, unit: str | None = None) -> When:
    """A tenor or a date."""
    value = as_tenor(text, unit)
    if (value is None or abs(value.years) > MOST_YEARS) and is_date(text):
        return date(text, style, name)
    return tenor(text, name, unit)


def label(value: When | None, original: str = "") -> str:
    """The standard spelling. `12M` and `1Y` are both standard, so each stays as it was written."""
    if re.fullmatch(r"\d+[DWMY]", original, re.ASCII):
        return original
    return "" if value is None else str(value)

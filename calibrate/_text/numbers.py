"""Numbers as people write them. A parser raises `ValueError`, and `at` adds the place."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .spelling import clean, quoted, spellings

_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?[$€£¥]? ?(?P<inner>[+-]?)(?P<digits>[.,]?\d(?:[\d.,' ]{0,60}\d)?[.,]?)"
    r"(?:e(?P<exponent>[+-]?\d{1,3}))? ?(?P<unit>%|[a-z]{1,9})? ?(?P<trailing>-?)",
    re.ASCII,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MILLIONS = re.compile(r"[-+(]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})+(?:[.,]\d+)?\)?")
_DECIMAL = re.compile(r"[+-]?(\d*([.,])\d+) ?(?:%|bps?)?", re.ASCII)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/-](\d\d?)[/-]\d\d(?:\d\d)?(?: .*)?", re.ASCII)
_POWERS = {"decimal": 0, "%": -2, "bp": -4}

UNITS = spellings(bp="bps basispoints", decimal="decimals", **{"%": "pct percent percentage"})
# Powers of ten.
MULTIPLES = {
    **dict.fromkeys(("k", "thousand", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million", "millions"), 6),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 9),
}
CURRENCIES = """usd eur gbp jpy chf cad aud nzd sek nok dkk pln czk huf cny cnh hkd sgd krw inr zar mxn brl
    ils thb twd myr idr clp xxx""".split()
# A bare rate this large is more likely a percentage than a decimal.
LARGEST_BARE_RATE = 0.25


@dataclass
class Style:
    """How a file writes numbers and dates, as shown by those of its cells that can be read only one way.

    `home` says where the user can give the file a setting, if anywhere.
    """

    rows: Sequence[Sequence[str]] = ()
    separator: str = ""
    told_day_first: bool | None = None
    from_1904: bool = False
    home: str = ""

    def _matches(self, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
        cells = {cell for row in self.rows for cell in row}
        return filter(None, (pattern.fullmatch(clean(cell)) for cell in cells))

    @cached_property
    def decimal_mark(self) -> str | None:
        marks = {match[2] for match in self._matches(_DECIMAL) if not _EITHER_WAY.fullmatch(match[1])}
        # Two separators in one number, as in 1.000.000, show that the other sign is the decimal mark.
        marks |= {".,"[match[1] == "."] for match in self._matches(_MILLIONS)}
        if not marks and self.separator == ",":
            return "."
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def day_first(self) -> bool | None:
        if self.told_day_first is not None:
            return self.told_day_first
        pairs = [(int(match[1]), int(match[2])) for match in self._matches(_DAY_AND_MONTH)]
        orders = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
        return orders.pop() if len(orders) == 1 else None


class Number(NamedTuple):
    """Decimal digits and a power of ten, so that `85bp` and `0.0085` become the very same float."""

    digits: str
    power: int
    unit: str | None

    def value(self, unit: str | None = None) -> float:
        """As a decimal. `unit` applies if the number came without one."""
        return float(f"{self.digits}e{self.power + _POWERS[self.unit or unit or 'decimal']}") + 0.0


def _digits(text: str, style: Style, large: bool) -> str | None:
    """With a decimal point and no thousands separators."""
    if _EITHER_WAY.fullmatch(text):
        if style.decimal_mark is None and large:
            raise ValueError(
                f"{text!r} has either a decimal mark or a thousands separator; write it as "
                f"{text[:-4]}{text[-3:]} or as {text}0"
            )
        mark = style.decimal_mark or text[-4]
    elif _GROUPED.fullmatch(text):
        mark = "none"
    else:
        mark = "," if text.rfind(",") > text.rfind(".") else "."
    whole, _, fraction = text.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    return f"{whole or 0}.{fraction or 0}" if (whole + fraction).isdigit() else None


def number(text: str, style: Style, name: str, *, large: bool = False) -> Number:
    """A number with its unit, if any. A `large` one, such as a notional, may be in thousands or millions."""
    plain = clean(text)
    if plain.startswith("(") and plain.endswith(")"):
        plain = "-" + plain[1:-1].strip()
    if match := _NUMBER.fullmatch(plain):
        sign, unit = match["sign"] + match["inner"] + match["trailing"], match["unit"]
        multiple = MULTIPLES.get(unit, 0) if large else 0
        digits = _digits(match["digits"], style, large)
        if digits and len(sign) < 2 and (unit is None or unit in UNITS or multiple):
            result = Number(sign + digits, int(match["exponent"] or 0) + multiple, UNITS.get(unit))
            if math.isfinite(result.value()):
                return result
    raise ValueError(f"the {name} {quoted(text)} is not a number" if plain else f"the {name} is empty")


def as_number(text: str) -> Number | None:
    try:
        return number(text, Style(), "")
    except ValueError:
        return None


def rate(text: str, style: Style, name: str, unit: str | None = None, setting: str = "") -> float:
    """A fraction such as an interest rate, as a decimal. `setting` is the one that gives its unit."""
    parsed = number(text, style, name)
    value = parsed.value(unit)
    if not (parsed.unit or unit) and abs(value) >= LARGEST_BARE_RATE:
        advice = f', or set "{setting}" to "%" or "bp" {style.home}' if setting and style.home else ""
        raise ValueError(
            f"the {name} {quoted(text)} would be {100 * value:g}%, as bare numbers are decimals; "
            f"give it a unit, as in {value:g}% or {value:g}bp{advice}"
        )
    if abs(value) > 2:
        raise ValueError(f"the {name} {quoted(text)} would be {100 * value:g}%; check its unit")
    return value


def spell(value: float, original: str = "") -> str:
    """The user's own text if it is this number as a bare decimal; otherwise text that is."""
    is_plain = re.fullmatch(r"-?\d+(\.\d+)?([eE][+-]?\d+)?", original, re.ASCII)
    return original if is_plain and float(original) == value else repr(value).removesuffix(".0")

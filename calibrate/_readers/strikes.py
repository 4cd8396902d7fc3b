"""Strikes, which are rates or offsets from the money."""

import re
from collections.abc import Collection
from typing import NamedTuple

from .._errors import InputError
from .._text.cells import LARGEST_BARE_RATE, Number, Style, clean, listed, number, quoted, rate, spell
from .settings import settings_of
from .tables.schema import name_and_unit
from .tables.table import Table
from .titles import Titles

# Whole numbers as large as this can only be basis points.
_LEAST_BP = 25


class Strike(NamedTuple):
    value: float
    relative: bool

    def resolve(self, forward: float) -> float:
        return self.value + forward if self.relative else self.value

    def spell(self, original: str = "") -> str:
        if self.relative:
            return f"ATM{1e4 * self.value:+.12g}bp" if self.value else "ATM"
        return (
            spell(self.value, original)
            if abs(self.value) < LARGEST_BARE_RATE
            else f"{100 * self.value:.12g}%"
        )


def strike(text: str, style: Style, unit: str | None = None, kind: str | None = None) -> Strike:
    """`0.025`, `2.5%`, `ATM` or `ATM+50bp`. `kind` says whether a plain number is absolute or an offset."""
    if match := re.fullmatch(r"(?:atmf?|at[ -]the[ -]money)\.? ?([+-].+)?", clean(text)):
        return Strike(rate(match[1], style, "strike offset", unit, "strike_unit") if match[1] else 0.0, True)
    value = rate(text, style, "strike", unit, "strike_unit")
    if kind is None and clean(text).startswith("+"):
        raise ValueError(
            f"the strike {quoted(text)} could be a rate or an offset from the money; write an offset as "
            f'ATM+50bp, or set "strikes" to "absolute" or "offset" {style.home}'
        )
    return Strike(value, kind == "offset")


def as_number(text: str) -> Number | None:
    try:
        return number(text, Style(), "")
    except ValueError:
        return None


def is_atm(text: str) -> bool:
    return name_and_unit(text)[0] in ("atm", "atmf", "atmvol")


def size(text: str) -> Number | None:
    """The number in `2.5%` or in `ATM-50`."""
    return as_number(re.sub(r"^atmf?", "", clean(text)))


def headings_as_strikes(table: Table, texts: Collection[str], is_smile: bool, place: str) -> dict[str, str]:
    """Each heading as a list would have that strike. Offsets show themselves by their signs."""
    settings, titles = settings_of(table), Titles(table)
    sizes = [value for text in texts if (value := size(text))]
    plain = {text: value for text in texts if (value := as_number(text))}
    values = [value.value() for value in sizes]
    in_bp = all(value.unit == "bp" for value in sizes) or (
        all(value % 1 == 0 for value in values) and max(map(abs, values)) >= _LEAST_BP
    )
    signed, kind = any(clean(text).startswith("+") for text in plain), settings.strikes
    if plain and kind is None:
        if is_smile and (signed or (in_bp and min(values) < 0) or not any(values)):
            kind = "offset"
        elif is_smile or in_bp or signed or titles.all("offsets"):
            advice = settings.advice("strikes", "absolute", "offset")
            raise InputError(
                f"{place}: {listed(list(plain), 4)} could be strikes or offsets from ATM; {advice}"
            )
    if sizes and in_bp and settings.strike_unit is None:
        table.units.setdefault("strike", "bp")
    strikes = {text: "ATM" if is_atm(text) else text for text in texts}
    if kind == "offset":
        strikes |= {
            text: f"ATM{n._replace(unit=None).value():+.10g}{n.unit or ''}" for text, n in plain.items()
        }
    return strikes

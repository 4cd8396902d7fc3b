"""Strikes, which are rates or offsets from the money."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._errors import InputError
from .._text import Number, Style, as_number, choice, clean, key, listed, quoted, rate, spell
from .._text.numbers import LARGEST_BARE_RATE
from .tables import STRIKE_KINDS, Record, Table
from .tables.columns import name_and_unit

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
        is_bare = abs(self.value) < LARGEST_BARE_RATE
        return spell(self.value, original) if is_bare else f"{100 * self.value:.12g}%"


def strike(text: str, style: Style, unit: str | None = None, kind: str | None = None) -> Strike:
    """`0.025`, `2.5%`, `ATM` or `ATM+50bp`. `kind` says whether a plain number is absolute or an offset."""
    if match := re.fullmatch(r"(?:atmf?|at[ -]the[ -]money)\.? ?([+-].+)?", clean(text)):
        return Strike(rate(match[1], style, "strike offset", unit, "strike_unit") if match[1] else 0.0, True)
    value = rate(text, style, "strike", unit, "strike_unit")
    if kind is None and clean(text).startswith("+"):
        advice = f'write an offset as ATM+50bp, or set "strikes" to "absolute" or "offset" {style.home}'
        raise ValueError(f"the strike {quoted(text)} could be a rate or an offset from the money; {advice}")
    return Strike(value, kind == "offset")


def strike_in(table: Table, record: Record, text: str) -> Strike:
    """A strike of the record, as the kind that its row or the settings say. No title may say otherwise."""
    kind, said = table.settings.strikes, key(record.get("strikes"))
    if said not in ("", "atm"):
        kind = choice(said, STRIKE_KINDS, "kind of strike")
    elif not (kind or said or record.get("offset")) and table.titles.all("offsets") and as_number(text):
        advice = table.settings.advice("strikes", "absolute", "offset")
        raise table.titles.refusal("offsets", f"speaks of offsets, and the strikes read as rates; {advice}")
    return strike(text.strip(), table.style, table.unit("strike"), "absolute" if said == "atm" else kind)


def is_atm(text: str) -> bool:
    return name_and_unit(text)[0] in ("atm", "atmf", "atmvol")


def size(text: str) -> Number | None:
    """The number in `2.5%` or in `ATM-50`."""
    return as_number(re.sub(r"^atmf?", "", clean(text)))


def headings_as_strikes(table: Table, texts: Collection[str], is_smile: bool, place: str) -> dict[str, str]:
    """Each heading as a list would have that strike. Offsets show themselves by their signs."""
    settings, titles = table.settings, table.titles
    sizes = [value for text in texts if (value := size(text))]
    plain = {text: value for text in texts if (value := as_number(text))}
    values = [value.value() for value in sizes]
    are_whole = all(value % 1 == 0 for value in values) and max(map(abs, values), default=0) >= _LEAST_BP
    in_bp = are_whole or all(value.unit == "bp" for value in sizes)
    signed, kind = any(clean(text).startswith("+") for text in plain), settings.strikes
    if plain and kind is None:
        if is_smile and (signed or (in_bp and min(values) < 0) or not any(values)):
            kind = "offset"
        elif is_smile or in_bp or signed or titles.all("offsets"):
            advice = settings.advice("strikes", "absolute", "offset")
            raise InputError(f"{place}: {listed(list(plain), 4)} could be strikes or offsets; {advice}")
    if sizes and in_bp and settings.strike_unit is None:
        table.units.setdefault("strike", "bp")
    strikes = {text: "ATM" if is_atm(text) else text for text in texts}
    for text, number in plain.items() if kind == "offset" else ():
        strikes[text] = f"ATM{number._replace(unit=None).value():+.10g}{number.unit or ''}"
    return strikes


def respell_strikes(tables: Sequence[Table], is_smile: bool) -> None:
    """Where whole rows or tables have one strike each, spell those as a list would."""
    texts = list(dict.fromkeys(filter(None, (r.get("strike") for table in tables for r in table.records))))
    for table in tables if not all(map(is_atm, texts)) else ():
        strikes = headings_as_strikes(table, texts, is_smile, table.name)
        for record in table.records:
            record.cells["strike"] = strikes.get(record.get("strike"), "")

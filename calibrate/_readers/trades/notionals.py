"""The size and the sign of a trade, which may differ for each of its periods."""

import re

from ..._errors import InputError
from ..._text import MULTIPLES, Style, clean, number, quoted
from ..tables import Record, Table
from ..tables.workbook import SCALES

_POWERS: dict[str | None, int] = {None: 0, "1": 0} | dict(MULTIPLES.items())
_THREE_DECIMALS = re.compile(r"\W*([1-9]\d{0,2})[.,](\d{3})\W*")


class Notionals:
    """The reader of one table's notionals."""

    def __init__(self, table: Table):
        self._table, self._titles, settings = table, table.titles, table.settings
        stated, given = table.units.get("notional"), settings.notional_unit
        said = None if stated else self._titles.one("notional unit")
        if given and (stated or said) and _POWERS[stated or said] != _POWERS[given]:
            raise InputError(f'{table.name}: "notional_unit" contradicts the file: {stated or said}')
        self._power, self._is_titled = _POWERS[stated or given or said], bool(said)
        # How the column itself writes amounts is better evidence than how the file writes rates.
        own = Style([record.get("notional").split(";") for record in table.records], home=settings.home)
        self._is_evident = own.decimal_mark is not None
        self._style = own if self._is_evident else table.style
        table.read_as["bare notionals"] = f"times {10**self._power:,}"

    def _amount(self, text: str) -> float:
        parsed = number(text, self._style, "notional", large=True)
        if parsed.unit:
            raise ValueError(f"the notional {quoted(text)} must be an amount of money")
        has_multiple = re.search(r"[a-z]\W*$", clean(text))
        if (scale := text.rpartition(" ")[2]) in SCALES and self._power not in (0, _POWERS[scale]):
            raise ValueError(f"the notional is shown as {text}, in a column of {10**self._power:,}s")
        value = parsed._replace(power=parsed.power + (0 if has_multiple else self._power)).value()
        if (match := _THREE_DECIMALS.fullmatch(clean(text))) and abs(value) < 1000 and not self._is_evident:
            is_round = match[2] == "000"
            if match.groups() != ("1", "000") and (is_round or self._table.sheet.separator != ","):
                ways = f"write it as {match[1]}{match[2]}, or as {text}0"
                raise ValueError(f"the notional {quoted(text)} may have a thousands separator; {ways}")
        if self._is_titled and not has_multiple and self._power > 3 and abs(value) >= 1e12:
            raise self._titles.refusal("notional unit", f"would make {quoted(text)} {value:,.0f}")
        if abs(value) > 1e18:
            raise ValueError(f"the notional {quoted(text)} is above the limit, 1e18")
        return value

    def of(self, record: Record, side: str | None, default: float | None) -> tuple[float, tuple | None]:
        """The largest notional with its sign, and if there are several, each as a share of that."""
        text = record.get("notional")
        amounts = [default] if default is not None and not text else list(map(self._amount, text.split(";")))
        if min(amounts) < 0 < max(amounts):
            raise ValueError(f"the notionals {quoted(text)} must all have one sign")
        size = max(amounts, key=abs)
        shares = tuple(abs(each / size) if size else 1.0 for each in amounts) if len(amounts) > 1 else None
        if size < 0 and side == "long":
            raise ValueError("the notional is negative, but the side is long")
        return -abs(size) if side == "short" else size, shares

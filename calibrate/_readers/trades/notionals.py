"""The size and the sign of a trade, which may differ for each of its periods."""

import re

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._text.cells import MULTIPLES, Style, choice, clean, key, number, quoted
from ..indices import other_currency
from ..settings import settings_of
from ..tables.table import Record, Table
from ..titles import Titles
from .terms import SIDES

_SIGNS = {
    **dict.fromkeys(("long", "buy", "bought", "b", "l"), "long"),
    **dict.fromkeys(("short", "sell", "sold", "s"), "short"),
}
_POWERS: dict[str | None, int] = {None: 0, "1": 0} | dict(MULTIPLES.items())
_THREE_DECIMALS = re.compile(r"\W*([1-9]\d{0,2})[.,](\d{3})\W*")


class Notionals:
    """The reader of one table's notionals."""

    def __init__(self, table: Table, conventions: Conventions):
        self._table, self._titles, settings = table, Titles(table), settings_of(table)
        header, stated = table.headers.get("notional", ""), table.units.get("notional")
        if currency := other_currency(header, conventions):
            raise InputError(
                f"{table.name}: its notionals are in {currency}, and the market is in {conventions.currency}"
            )
        if stated not in _POWERS:
            raise InputError(f"{table.name}: the column {quoted(header)} must hold amounts of money")
        said = None if stated else self._titles.one("notional unit")
        if (
            settings.notional_unit
            and (stated or said)
            and _POWERS[stated or said] != _POWERS[settings.notional_unit]
        ):
            raise InputError(
                f'{table.name}: "notional_unit" contradicts the file, which says {stated or said}'
            )
        self._power, self._is_titled = _POWERS[stated or settings.notional_unit or said], bool(said)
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
        value = parsed._replace(power=parsed.power + (0 if has_multiple else self._power)).value()
        if (match := _THREE_DECIMALS.fullmatch(clean(text))) and abs(value) < 1000 and not self._is_evident:
            is_round = match[2] == "000"
            if match.groups() != ("1", "000") and (is_round or self._table.sheet.separator != ","):
                raise ValueError(
                    f"the notional {quoted(text)} may have a thousands separator; write it as "
                    f"{match[1]}{match[2]}, or as {text}0"
                )
        if self._is_titled and not has_multiple and self._power > 3 and abs(value) >= 1e12:
            raise self._titles.refusal(
                "notional unit", f"would make the notional {quoted(text)} {value:,.0f}"
            )
        if abs(value) > 1e18:
            raise ValueError(f"the notional {quoted(text)} is above the limit, 1e18")
        return value

    def of(self, record: Record, default: float | None) -> tuple[float, tuple[float, ...] | None]:
        """The largest notional with its sign, and if there are several, each as a share of that."""
        text = record.get("notional")
        amounts = [default] if default is not None and not text else list(map(self._amount, text.split(";")))
        if min(amounts) < 0 < max(amounts):
            raise ValueError(f"the notionals {quoted(text)} must all have one sign")
        size = max(amounts, key=abs)
        shares = (
            tuple(abs(amount / size) if size else 1.0 for amount in amounts) if len(amounts) > 1 else None
        )
        if not record.get("side") or key(record.get("side")) in SIDES:
            return size, shares
        side = choice(record.get("side"), _SIGNS, "side")
        if size < 0 and side == "long":
            raise ValueError("the notional is negative, but the side is long")
        return abs(size) if side == "long" else -abs(size), shares

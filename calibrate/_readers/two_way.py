"""A price that may be given as a bid and an ask."""

from collections.abc import Callable

from .._text import clean
from .tables import Record, Table
from .wide import GAP


def is_given(text: str) -> bool:
    """`nan` is left to be refused: it is what a failed calculation leaves."""
    return bool(text) and (clean(text) == "nan" or not GAP.fullmatch(clean(text)))


def two_way(table: Table, record: Record, column: str, value: Callable[[str], float]) -> float | None:
    """The number in `column`, or the side that the settings choose, or the mid; None if there is none."""
    side, has_both = table.settings.side, is_given(record.get("bid")) and is_given(record.get("ask"))
    if side in table.headers:
        return value(side) if side and is_given(record.get(side)) else None
    if column in record.cells:
        if not is_given(record.get(column)):
            return None
        if has_both and not min(sides := (value("bid"), value("ask"))) <= value(column) <= max(sides):
            table.doubt(record.place, "the quote is not between the bid and the ask beside it")
        return value(column)
    if lone := [name for name in ("bid", "ask") if is_given(record.get(name)) and not has_both]:
        raise ValueError(f"there is no mid, only the {lone[0]}; {table.settings.advice('side', *lone)}")
    return round((value("bid") + value("ask")) / 2, 14) if has_both else None

"""One quote, once its cells are understood."""

from typing import NamedTuple

from ..._market.instruments import Terms
from ..._text.cells import Number
from ..settings import Settings, settings_of
from ..strikes import Strike
from ..tables.table import Table


class Quote(NamedTuple):
    """One input row. `row` is its text as a plain quotes.csv would have it; `value` is None if blank.

    `forward` is the one that the file states, if any, which is only checked.
    """

    place: str
    terms: Terms
    strike: Strike
    type: str
    value: float | None
    shift: float
    weight: float
    row: dict[str, str]
    table: Table
    forward: Number | None = None

    @property
    def settings(self) -> Settings:
        return settings_of(self.table)

    @property
    def formula(self) -> str:
        return self.type.split("_")[-1]

    @property
    def label(self) -> str:
        return " ".join(
            filter(None, (self.row[name] for name in ("instrument", "expiry", "tenor", "strike")))
        )

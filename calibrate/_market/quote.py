"""One quote, once its cells are understood."""

from typing import NamedTuple

from .cells import Strike
from .instruments import Terms
from .settings import Settings
from .tables import Table


class Quote(NamedTuple):
    """One input row. `row` is its text as a plain quotes.csv would have it; `value` is None if blank."""

    place: str
    terms: Terms
    strike: Strike
    type: str
    value: float | None
    shift: float
    weight: float
    row: dict[str, str]
    table: Table

    @property
    def settings(self) -> Settings:
        return self.table.sheet.settings

    @property
    def formula(self) -> str:
        return self.type.split("_")[-1]

    @property
    def label(self) -> str:
        return " ".join(
            filter(None, (self.row[name] for name in ("instrument", "expiry", "tenor", "strike")))
        )

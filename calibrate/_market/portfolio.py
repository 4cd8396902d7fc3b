"""A book of trades, with what its file says of each."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Portfolio:
    """Trades with their notionals and numeric strikes, and for each its id, its place and its kind.

    Attributes:
        trades: None for a trade that has expired, whose note says so.
        labels: The text of each label column, such as `book`, for each trade.
        skipped: The place and the cause of each row that was left out as bad.
    """

    ids: list[str]
    trades: list[Any]
    places: list[str]
    instruments: list[str]
    warnings: tuple[str, ...] = ()
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.notes:
            object.__setattr__(self, "notes", [""] * len(self.ids))

    def without(self, rows: Iterable[int], causes: Iterable[str] = ()) -> "Portfolio":
        """Less the trades at these positions, with `causes` added to `skipped`."""
        dropped = set(map(int, rows))

        def kept(items: list[Any]) -> list[Any]:
            return [item for i, item in enumerate(items) if i not in dropped]

        names = ("ids", "trades", "places", "instruments", "notes")
        lists: dict[str, Any] = {name: kept(getattr(self, name)) for name in names}
        labels = {name: kept(texts) for name, texts in self.labels.items()}
        return replace(self, **lists, labels=labels, skipped=(*self.skipped, *causes))

"""A market whose files have a column of dates, day by day."""

import os
from collections.abc import Iterator

from .._errors import InputError
from .._market import Market
from .._text import Style, at, tenors
from .folder import MarketFiles

# A history is refused once more than this share of its days, and more than one, cannot be read.
_MOST_BAD = 0.1


class History:
    """The days from `first` to `last`. One that cannot be read is left out, and named in `warnings`."""

    def __init__(self, path: str | os.PathLike[str], first: object = None, last: object = None):
        self.name, self._files = os.fspath(path), MarketFiles(path)
        self.conventions = self._files.conventions
        with at("the options"):
            style = Style(told_day_first=self.conventions.day_first)
            low, high = (None if x is None else tenors.date(str(x), style) for x in (first, last))
        self.dates = [date for date in self._files.dates if (low or date) <= date <= (high or date)]
        self.warnings: list[str] = []
        if len(self.dates) < 2:
            raise InputError(
                f"{self.name}: a history needs quotes on two dates or more, in a column `date`; "
                f"it has {len(self.dates)}" + " between those dates" * bool(low or high)
            )
        for table in (table for table in self._files.curve_tables if not table.by_date):
            raise InputError(f"{table.name}: it has no column `date`, so the curve would never move")

    def __iter__(self) -> Iterator[Market]:
        causes = []
        for date in self.dates:
            try:
                yield self._files.market(date)
            except InputError as error:
                causes.append(f"{date} is left out of the history: {str(error).splitlines()[0]}")
                if len(causes) > max(_MOST_BAD * len(self.dates), 1):
                    raise InputError(
                        "\n".join([f"{self.name}: too many days cannot be read", *causes])
                    ) from None
                self.warnings += causes[-1:]

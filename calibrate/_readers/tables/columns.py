"""How a reader declares a column: its names, its type and its unit."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ..._text import CURRENCIES, MULTIPLES, UNITS, Style, choice, clean, key, number, rate, tenors

_AMOUNTS = {**{name: name for name in MULTIPLES if name != "b"}, "000": "k", "000s": "k"}
_SUFFIX = r"(.+?)(?:[ _(\[,'$€£¥]+(?:in[ _])?(basis points|[a-z%]+|000s?)|(%)|[ _(\[]*[$€£¥])[)\]]?"


class Column(NamedTuple):
    """A reader declares each of its columns as one of the types below, `called` by its other names.

    Attributes:
        parse: Takes a cell, the file's style, the column's name, and the unit of bare numbers.
        units: Those that its header may give.
        names: The headers that stand for it besides its own, the likeliest first, as `key` spells them.
        setting, topics: Where else its unit may be stated. Of the titles' topics, the first spoken of counts.
        doubtful: A topic that may or may not be about this column.
    """

    parse: Callable[[str, Style, str, str | None], Any]
    units: Mapping[str, str] = {}
    names: tuple[str, ...] = ()
    setting: str = ""
    topics: tuple[str, ...] = ()
    doubtful: str = ""

    def called(self, names: str) -> "Column":
        return self._replace(names=(*self.names, *names.split()))

    def stated_by(self, setting: str, *topics: str, doubtful: str = "") -> "Column":
        return self._replace(setting=setting, topics=topics, doubtful=doubtful)


def one_of(options: Mapping[str, Any]) -> Column:
    return Column(lambda text, style, name, unit: choice(text, options, name))


TEXT = Column(lambda text, style, name, unit: text)
DATE = Column(lambda text, style, name, unit: tenors.date(text, style, name))
WHEN = Column(tenors.when, tenors.TIME_UNITS)
LENGTH = Column(lambda text, style, name, unit: tenors.tenor(text, name, unit), tenors.TIME_UNITS)
PERIOD = Column(lambda text, style, name, unit: tenors.period(text, name, unit), tenors.TIME_UNITS)
DAYS = Column(lambda text, style, name, unit: tenors.tenor(text, name, "days").days, {"days": "days"})
RATE = Column(rate, UNITS)
NUMBER = Column(lambda text, style, name, unit: number(text, style, name).value(unit), UNITS)
AMOUNT = Column(TEXT.parse, _AMOUNTS)
RATE_TOPICS = ("rate unit", "quote unit", "unit")

# Those that several kinds of file have.
_BEGINS = WHEN.stated_by("expiry_unit", "expiry unit", "time unit", doubtful="tenor unit")
_LASTS = WHEN.stated_by("tenor_unit", "tenor unit", "time unit")
EXPIRY = _BEGINS.called("expiration optionexpiry exp expirydate expirationdate")
START = _BEGINS.called("startdate effectivedate")
TENOR = _LASTS.called("swaptenor underlyingtenor length")
END = _LASTS.called("enddate maturitydate")
MATURITY = WHEN.stated_by("tenor_unit", "tenor unit", "time unit", "expiry unit")
FLOAT_PERIOD = PERIOD.called("floatperiod floatingperiod indextenor floatfrequency floatfreq resetfrequency")
FIXED_PERIOD = PERIOD.called("swapfixedperiod fixedfrequency fixedfreq")
INDEX = TEXT.called("indexname floatingindex floatindex rateindex referencerate benchmark underlying")
CURRENCY = TEXT.called("ccy")
DAY_COUNT = TEXT.called("dcc basis daycounter daycountfraction daycountconvention")
AS_OF = DATE.called("asof asofdate valuationdate")


@lru_cache(4096)
def name_and_unit(header: str) -> tuple[str, str | None]:
    """`Vol (bp)` and `vol_bp` are both the column `vol` in basis points. A currency is no part of a name."""
    name, unit = clean(header)[:200], None
    while match := re.fullmatch(_SUFFIX, name):
        suffix = key(match[2] or match[3] or "")
        if unit is None and any(suffix in units for units in (UNITS, _AMOUNTS, tenors.TIME_UNITS)):
            unit = suffix
        elif suffix and suffix not in CURRENCIES:
            break
        name = match[1]
    return key(name), unit

"""Whether the index, currency or day count that a file names is the market's."""

import re

from .._errors import InputError
from .._market.conventions import DAY_COUNTS, Conventions
from .._text import tenors
from .._text.cells import CURRENCIES, choice, clean, key, listed, quoted
from .tables.table import Record, Table

_OVERNIGHT = r"sofr|estr|ester|€str|eonia|sonia|tonar?|saron|corra|aonia|fed ?funds?"
_IBOR = r"(?:euri|li|ti|sti|ni|ci|wi|pri)bor|bbsw|cdor"
FAMILY = re.compile(rf"(?<![a-df-z])(?:{_OVERNIGHT}|{_IBOR})(?![a-z])")
_MONTHS = r"(?:1|3|6|12) ?m(?![a-z])"


def is_overnight(family: str) -> bool:
    return re.fullmatch(_OVERNIGHT, family) is not None


def family(name: str) -> str | None:
    """`EUR-ESTER` and `€STR` are both `estr`."""
    match = re.search(f"{_OVERNIGHT}|{_IBOR}", clean(name))
    return match and {"ester": "estr", "€str": "estr", "tonar": "tona"}.get(match[0], key(match[0]))


def index_period(name: str) -> tenors.Tenor | None:
    """The period in `6M Euribor` or `EUR-EURIBOR-6M`."""
    match = re.search(
        rf"(?:{_IBOR})[ _-]?({_MONTHS})|\b({_MONTHS})[ _-]?(?:[a-z]{{3}} )?(?:{_IBOR})", clean(name)
    )
    return tenors.as_tenor(match[1] or match[2]) if match else None


def market_family(conventions: Conventions) -> str | None:
    return family(conventions.index) or family(conventions.preset or "")


def is_foreign(name: str, conventions: Conventions) -> bool:
    """Whether it names an index, and the market is known to be on another."""
    theirs, ours = family(name), market_family(conventions)
    return bool(theirs and ours and theirs != ours)


def describe_index(conventions: Conventions) -> str:
    kind = "an overnight rate" if conventions.backward_looking else "an Ibor rate"
    return conventions.index or conventions.preset or kind


def check_day_count(text: str, conventions: Conventions) -> None:
    """A day count beside a quote or a trade must be one that the market gives it."""
    if not key(text):
        return
    given = choice(text, DAY_COUNTS, "day count")
    if conventions.calendar is None and given == "Act/360":
        raise ValueError(
            f'the day count {quoted(text)} needs real dates: a "preset" or "calendar" in market.json'
        )
    if conventions.calendar and given not in (conventions.day_count, conventions.fixed_day_count):
        raise ValueError(
            f"the day count {quoted(text)} is not the market's, which is {conventions.day_count} against "
            f"{conventions.fixed_day_count}"
        )


def other_currency(text: str, conventions: Conventions) -> str | None:
    """The currency that a header or a title names, if none that it names is the market's."""
    named = [word for word in re.findall(r"[a-z]+", clean(text)) if word in CURRENCIES]
    is_real = key(conventions.currency) not in ("", "xxx")
    return named[0].upper() if named and is_real and key(conventions.currency) not in named else None


def of_the_market(table: Table, conventions: Conventions, warnings: list[str]) -> list[Record]:
    """The records of the market's date and currency, or all if they carry neither."""
    records, date, currency = table.records, conventions.today, conventions.currency
    if table.by_date and (date is not None or len(table.by_date) > 1):
        if date not in table.by_date:
            first, last = min(table.by_date), max(table.by_date)
            held = (
                f"it is dated {first}"
                if first == last
                else f"it has {len(table.by_date)} dates, {first} to {last}"
            )
            problem = f"there is nothing for {date}: {held}" if date else held
            where = "in market.json" if "market.json" in table.options.home else "with --date"
            raise InputError(f'{table.name}: {problem}; choose the "date" {where}')
        records = table.by_date[date]
    codes = sorted({key(record.get("currency")).upper() for record in records} - {""})
    if not codes or codes == [key(currency).upper()] or (len(codes) == 1 and not currency):
        return records
    if key(currency).upper() not in codes:
        raise InputError(
            f'{table.name}: its rows are in {listed(codes)}; the market\'s "currency" must be one'
        )
    kept = [record for record in records if key(record.get("currency")) in ("", key(currency))]
    warnings.append(f"{table.name}: skipped {len(records) - len(kept)} rows that are not in {currency}")
    return kept

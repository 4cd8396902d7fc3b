"""The rows of a file that are the market's: of its date, in its currency and on its index."""

from collections.abc import Collection, Sequence
from functools import lru_cache

from .._errors import InputError
from .._market import Conventions
from .._market.conventions import DAY_COUNTS
from .._market.indices import Relation, as_index, index_of, mentions, relation
from .._text import CURRENCIES, Findings, choice, key, listed, quoted, words
from .tables import Record, Table

Accepted = tuple[Relation, ...]
_SIGNS = {"€": "eur", "euro": "eur", "$": "usd", "£": "gbp", "¥": "jpy"}


def index_in(record: Record) -> str:
    """pandas calls its row numbers `index` too."""
    return record.get("index") if record.has("index") and not record.get("index").isdecimal() else ""


@lru_cache(4096)
def misfit(currency: str, index: str, conventions: Conventions, accepted: Accepted) -> str:
    """Why that currency or index is not the market's, if it is not. Either may be blank."""
    ours = index_of(conventions).currency
    if ours and _SIGNS.get(currency.lower(), key(currency)) not in ("", ours):
        return f"in {quoted(currency)}, and the market is in {ours.upper()}"
    if index and relation(index, conventions) not in accepted:
        rate = "an overnight rate" if conventions.backward_looking else f"a {conventions.period} term rate"
        name = conventions.index or conventions.preset or 'no "index"'
        return f"on {quoted(index)}, and the market is on {rate} ({name})"
    return ""


def misfit_around(table: Table, conventions: Conventions, accepted: Accepted) -> InputError | None:
    """What the headers or the titles name must be the market's. A title may name others beside it."""
    titles = table.titles
    for header in table.headers.values():
        names = [(word.upper(), "") for word in words(header).split() if word in CURRENCIES]
        for currency, index in (*names, *(("", name) for name in mentions(header))):
            if cause := misfit(currency, index, conventions, accepted):
                return InputError(f"{table.name}: the column {quoted(header)} is {cause}")
    currencies = [misfit(said.upper(), "", conventions, accepted) for said in titles.all("currency")]
    indices = [misfit("", said, conventions, accepted) for said in titles.all("index")]
    for topic, causes in (("currency", currencies), ("index", indices)):
        if causes and all(causes) and topic not in table.headers:  # A column is surer than a title.
            return titles.refusal(topic, f"says that its table is {causes[0]}")
    if titles.only("timing") == ("advance" if conventions.backward_looking else "arrears"):
        return titles.refusal("timing", "does not say when the market's rates are set")
    return None


def _of_the_date(table: Table, conventions: Conventions) -> list[Record]:
    date, dates = conventions.today, table.by_date
    if not dates or (date is None and len(dates) == 1):
        return table.records
    if date not in dates:
        first, last = min(dates), max(dates)
        held = f"it is dated {first}" if first == last else f"it has {len(dates)} dates, {first} to {last}"
        problem = f"there is nothing for {date}: {held}" if date else held
        where = "in market.json" if "market.json" in table.settings.where else "with --date"
        raise InputError(f'{table.name}: {problem}; choose the "date" {where}')
    return dates[date]


def _own_rows(table: Table, conventions: Conventions, accepted: Accepted) -> tuple[list[Record], list[str]]:
    """The market's rows, and a line for each cause that leaves others out."""
    if error := misfit_around(table, conventions, accepted):
        return [], [str(error)]
    kept, others = [], Findings()
    for record in _of_the_date(table, conventions):
        if cause := misfit(record.get("currency"), index_in(record), conventions, accepted):
            others.fault(record.place, f"it is {cause}")
        else:
            kept.append(record)
    # Where market.json is silent, several currencies or indices could each be the market's.
    named = set(filter(None, map(as_index, {index_in(record) for record in kept})))
    rivals = {
        "currency": {key(record.get("currency")) for record in kept if not index_of(conventions).currency},
        "index": {index.family for index in named if not index.is_overnight},
        "overnight index": {index.family for index in named if index.is_overnight},
    }
    for what, names in rivals.items():
        if len(names := names - {""}) > 1:
            raise InputError(f"{table.name}: a market has one {what}, and this has {listed(sorted(names))}")
    return kept, others.lines()


def of_the_market(
    tables: Sequence[Table], conventions: Conventions, accepted: Accepted, findings: Findings
) -> list[tuple[Table, list[Record]]]:
    """The rows of each table that has some. Others are named, and a file with no more is refused."""
    chosen = []
    for file in dict.fromkeys(id(table.settings) for table in tables):
        with findings.at():
            own = [table for table in tables if id(table.settings) == file]
            found = [_own_rows(table, conventions, accepted) for table in own]
            lines = [line for _, lines in found for line in lines]
            if lines and not any(kept for kept, _ in found):
                raise InputError("\n".join(lines))
            chosen += [(table, kept) for table, (kept, _) in zip(own, found, strict=True) if kept]
            findings.warnings += [f"skipped {line}" for line in lines]
    for table in tables:
        findings.add(table.findings)
    return chosen


def own_day_count(text: str, conventions: Conventions, legs: Collection[str]) -> str | None:
    """A day count that is said of one of the `legs`, if it is the fixed leg's and not the market's."""
    if not key(text):
        return None
    usual = {"float": conventions.day_count, "fixed": conventions.fixed_day_count}
    given = choice(text, DAY_COUNTS, "day count")
    if conventions.calendar is None and given == "Act/360":
        raise ValueError(f'{given} needs real dates: a "preset" or a "calendar" in market.json')
    if conventions.calendar is None or given in map(usual.get, legs):
        return None
    if "fixed" in legs and (len(legs) == 1 or given.startswith("30")):
        return given
    raise ValueError(f"the day count {given} is not the market's, {' or '.join(usual[leg] for leg in legs)}")

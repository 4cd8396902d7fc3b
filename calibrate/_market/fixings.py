"""Past fixings of the market's index."""

from .._errors import InputError
from . import tenors
from .cells import at, key, listed, quoted, rate
from .conventions import Conventions
from .settings import Settings
from .tables import NoTable, Record, Schema, Sheet, Source, Table, rate_unit, read_table

_SCHEMA = Schema(
    {
        "date": "fixingdate effectivedate observationdate",
        "rate": "fixing value fixingrate sofr estr €str sonia euribor",
        "index": "indexname ratetype",
    },
    {},
    (("date",), ("rate",)),
)


def _parse(sheet: Sheet) -> Table:
    try:
        return _SCHEMA.parse(sheet)
    except NoTable:
        # With no header: `date rate`, or `date index rate` as in an ORE fixings file.
        lines = [(number, cells) for number, cells in sheet.rows if not cells[0].startswith("#")]
        if not lines or not all(len(cells) in (2, 3) and tenors.is_date(cells[0]) for _, cells in lines):
            raise
    return Table(
        sheet,
        [Record(sheet.place(n), {"date": c[0], "index": "".join(c[1:-1]), "rate": c[-1]}) for n, c in lines],
    )


def read_fixings(source: Source, conventions: Conventions) -> dict[tenors.Date, float]:
    """The rate of each date. Blank rates, as on holidays, are left out."""
    table = read_table(source, Settings(day_first=conventions.day_first), _parse, "fixings")
    records, index = table.records, key(conventions.index)
    names = sorted({record.get("index") for record in records} - {""})
    if names and (index or len(names) > 1):
        ours = [name for name in names if key(name) in (index, key(conventions.currency) + index)]
        if len(ours) != 1:
            raise InputError(
                f"{table.sheet.name}: it has fixings of {listed(names)}, and the market's index is "
                f"{quoted(conventions.index)}; name the index as market.json does, or remove that column"
            )
        records = [record for record in records if record.get("index") == ours[0]]
    fixings: dict[tenors.Date, float] = {}
    for record in records:
        if key(record.get("rate")) in ("", "na", "nd"):
            continue
        with at(record.place):
            date = tenors.date(record.get("date"), table.style)
            value = rate(record.get("rate"), table.style, "fixing", rate_unit(table, "rate"))
            if fixings.setdefault(date, value) != value:
                raise ValueError(f"{date} has two fixings, {fixings[date]:g} and {value:g}")
    return fixings

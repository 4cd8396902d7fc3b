"""Past fixings of the market's index."""

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._text import tenors
from ..._text.cells import UNITS, choice, key, listed, quoted, rate
from ..._text.findings import Findings
from ..entries import File, one_file
from ..indices import describe_index, family, is_foreign
from ..settings import require_honoured
from ..tables.schema import Schema, name_and_unit
from ..tables.sheets import Sheet
from ..tables.table import NoTable, Record, Table, read_tables
from ..titles import Titles

_SCHEMA = Schema(
    {
        "date": "fixingdate effectivedate observationdate",
        "rate": "fixing value fixingrate sofr estr €str sonia euribor",
        "index": "indexname ratetype",
        "unit": "units",
    },
    {},
    (("date",), ("rate",)),
    weighty=r"scal\w+|multipl\w+",
    telling=r"bps?|%|percent",
)


def _parse(sheet: Sheet) -> Table:
    try:
        return _SCHEMA.parse(sheet)
    except NoTable:
        # With no header: `date rate`, or `date index rate` as in an ORE fixings file.
        lines = [(number, cells) for number, cells in sheet.rows if not cells[0].startswith("#")]
        if not lines or not all(len(cells) in (2, 3) and tenors.is_date(cells[0]) for _, cells in lines):
            raise
    records = [
        Record(sheet.place(n), {"date": c[0], "index": "".join(c[1:-1]), "rate": c[-1]}) for n, c in lines
    ]
    return Table(sheet, records=records)


def _of_the_index(table: Table, conventions: Conventions) -> list[Record]:
    index, names = key(conventions.index), sorted({record.get("index") for record in table.records} - {""})
    if is_foreign(header := name_and_unit(table.headers.get("rate", ""))[0], conventions):
        raise InputError(
            f"{table.name}: it has fixings of {header}, and the market is on {describe_index(conventions)}"
        )
    if not names or (len(names) == 1 and not index and not is_foreign(names[0], conventions)):
        return table.records
    ours = [name for name in names if key(name) in (index, key(conventions.currency) + index)]
    ours = ours or [name for name in names if family(name) == family(index) == "estr"]
    if len(ours) != 1:
        raise InputError(
            f"{table.name}: it has fixings of {listed(names)}, and the market's index is "
            f"{quoted(conventions.index)}; name the index as market.json does, or remove that column"
        )
    return [record for record in table.records if record.get("index") == ours[0]]


def read_fixings(
    file: File | None, conventions: Conventions, warnings: list[str]
) -> dict[tenors.Date, float]:
    """The rate of each date. Blank rates, as on holidays, are left out."""
    if file is None:
        return {}
    source, settings = one_file(file, "the fixings", conventions)
    (table,) = read_tables(source, settings, "fixings", _parse)
    require_honoured(table, "fixings", "unit")
    titles, findings = Titles(table), Findings(list(table.findings.faults))
    unit = titles.unit("rate", "rate unit" if titles.all("rate unit") else "unit", "unit")
    fixings: dict[tenors.Date, float] = {}
    for record in _of_the_index(table, conventions):
        if key(record.get("rate")) in ("", "na", "nd"):
            continue
        with findings.at(record.place):
            date = tenors.date(record.get("date"), table.style)
            own = choice(record.get("unit"), UNITS, "unit") if record.get("unit") else unit
            value = rate(record.get("rate"), table.style, "fixing", own, "unit")
            if fixings.setdefault(date, value) != value:
                raise ValueError(f"{date} has two fixings, {fixings[date]:g} and {value:g}")
    findings.check()
    warnings += table.findings.warnings
    return fixings

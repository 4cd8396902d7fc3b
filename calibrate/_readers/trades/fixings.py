"""Past fixings of the market's index."""

from ..._market import Conventions
from ..._market.indices import Relation, mentions, relation
from ..._text import UNITS, Date, Findings, key, rate, tenors
from ..selection import of_the_market
from ..tables import File, NoTable, Record, Schema, Sheet, Table, limits, one_file, read_tables
from ..tables import columns as c

_COLUMNS = {
    "date": c.DATE.called("dates fixingdate effectivedate observationdate"),
    "rate": c.RATE.stated_by("unit", *c.RATE_TOPICS).called("fixing value fixingrate pxlast last"),
    "index": c.INDEX.called("ratetype"),
    "period": c.TEXT.called("tenor term indextenor"),
    "currency": c.CURRENCY,
    "unit": c.one_of(UNITS).called("units"),
}
# What the publishers of overnight rates print beside them.
_STATISTICS = """percentile st th target rate from to intra standard deviation revision indicator y footnote
    billions high low publication published time period transactions"""


def _parse(sheet: Sheet, conventions: Conventions) -> Table:
    # A column may be headed by its index. The market's comes first, and any others are labels.
    named = [cell for _, cells in sheet.rows[: limits.TITLE_ROWS] for cell in cells if mentions(cell)]
    names = [name for cell in named if "index" not in (name := c.name_and_unit(cell)[0])]
    names.sort(key=lambda name: relation(name, conventions) != Relation.OWN)
    columns = _COLUMNS | {"rate": _COLUMNS["rate"].called(" ".join(names))}
    try:
        table = Schema(columns, (("date",), ("rate",)), _STATISTICS).parse(sheet)
    except NoTable:
        # With no header: `date rate`, or `date index rate` as in an ORE fixings file.
        lines = [(sheet.place(n), cells) for n, cells in sheet.rows if not cells[0].startswith("#")]
        if not lines or not all(len(cells) in (2, 3) and tenors.is_date(cells[0]) for _, cells in lines):
            raise
        records = [Record(at, {"date": x[0], "index": "".join(x[1:-1]), "rate": x[-1]}) for at, x in lines]
        table = Table(sheet, _COLUMNS, records=records)
    for header in table.unknown.keys() & set(named):
        table.findings.warnings.append(f"{table.unknown.pop(header)}: skipped the column {header!r}")
    for record in table.records:
        record.cells["index"] = f"{record.get('index')} {record.get('period')}".strip()
    table.by_date = {}  # Its dates are those of the fixings, and not of several markets.
    return table


def read_fixings(file: File | None, conventions: Conventions, warnings: list[str]) -> dict[Date, float]:
    """The rate of each date. Blank rates, as on holidays, are left out."""
    if file is None:
        return {}
    source, settings = one_file(file, "the fixings", conventions.day_first)
    tables = read_tables(source, settings, "fixings", lambda sheet: _parse(sheet, conventions))
    findings = Findings()
    fixings: dict[Date, float] = {}
    for table, records in of_the_market(tables, conventions, (Relation.OWN,), findings):
        table.require_honoured("fixings", "unit")
        for record in (record for record in records if key(record.get("rate")) not in ("", "na", "nd")):
            with findings.at(record.place):
                unit = table.value(record, "unit") or table.unit("rate")
                date = table.value(record, "date", required=True)
                value = rate(record.get("rate"), table.style, "fixing", unit, "unit")
                if fixings.setdefault(date, value) != value:
                    raise ValueError(f"{date} has two fixings, {fixings[date]:g} and {value:g}")
    findings.check()
    warnings += findings.warnings
    return fixings

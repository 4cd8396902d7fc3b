"""A file of trades, resolved on a market's dates and curve."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips

from ..._market import Conventions, Portfolio
from ..._market.instruments import INSTRUMENTS, build
from ..._market.legs import Fixings
from ..._market.schedules import schedules
from ..._market.terms import Expired, Terms
from ..._text import Findings, quoted, tenors
from ..selection import misfit_around
from ..strikes import Strike, strike_in
from ..tables import File, Record, Schema, Table, limits, one_file, read_tables
from .columns import SCHEMA
from .fixings import read_fixings
from .kinds import kind_of
from .notionals import Notionals
from .terms import ACCEPTED, terms_of


class _Row(NamedTuple):
    """`terms` are None if the trade has expired."""

    id: str
    record: Record
    instrument: str
    terms: Terms | None
    strikes: list[Strike]
    size: float
    note: str = ""
    trade: Any = None


def _template(terms: Terms, conventions: Conventions, curve_end: float, fixings: Fixings | None) -> Any:
    def of_another_index(date: tenors.Date) -> float | None:
        if date == conventions.today:
            return None
        problem = f"the fixings are of the {conventions.period} index and this trade is not"
        raise ValueError(f"{problem}; give its rate of {date} in a column `fixing`")

    is_single = terms.instrument.endswith("let") and isinstance(terms.end, tenors.Tenor)
    length = terms.end if is_single else terms.period
    length = length or (conventions.float_tenor if terms.instrument.endswith("swap") else None)
    is_other = not conventions.backward_looking and length and str(length) != conventions.period
    trade = build(terms, conventions, of_another_index if fixings and is_other else fixings)
    if (last := trade.span[1]) > curve_end + SAME_TIME:
        what = "its last CMS rate runs to" if terms.cms_tenors else "its last payment is at"
        raise ValueError(f"{what} {last:.6g} years, past the end of the curve, {curve_end:.6g}")
    return trade


@dataclasses.dataclass
class _Reader:
    """The rows of a file, with one unit trade for each set of terms."""

    conventions: Conventions
    curve: jl.Curve
    fixings: Fixings | None
    notional: float | None
    templates: dict[Terms, Any] = dataclasses.field(default_factory=dict)
    places: dict[str, str] = dataclasses.field(default_factory=dict)
    count: int = 0

    def _row(self, table: Table, record: Record, name: str, notionals: Notionals) -> _Row:
        instrument, side = kind_of(table, record)
        terms, texts = terms_of(table, record, instrument, self.conventions), record.get("strike").split(";")
        if len(texts) != (count := INSTRUMENTS[instrument].strikes):
            wanted = "one strike" if count == 1 else "two strikes, the lower first, as in 3%;4.5%"
            raise ValueError(f"it needs {wanted}; got {quoted(record.get('strike'))}")
        strikes, status = [strike_in(table, record, text) for text in texts], table.value(record, "status")
        if "lower" in INSTRUMENTS[instrument].takes and strikes[0].relative:
            raise ValueError("a note's strike is its coupon or its margin, so it must be a number, not ATM")
        size, shares = notionals.of(record, side, self.notional)
        try:
            if (terms := terms._replace(shares=shares)) not in self.templates:
                curve_end = float(np.asarray(self.curve.times)[-1])
                self.templates[terms] = _template(terms, self.conventions, curve_end, self.fixings)
        except Expired as cause:
            return _Row(name, record, instrument, None, strikes, size, f"expired: {cause}")
        if status == "expired":
            raise ValueError(f"its status is {quoted(record.get('status'))}, but it has not ended")
        firsts = [schedules(self.conventions).time(when) for when in (terms.expiry, terms.start) if when]
        if any(each.relative for each in strikes) and min(firsts, default=0.0) < 0:
            raise ValueError("it began in the past, so its strike must be a number, not ATM")
        return _Row(name, record, instrument, terms, strikes, size)

    def rows(self, table: Table, faults: Findings) -> list[_Row]:
        notionals, rows = Notionals(table), []
        for record in table.records:
            self.count += 1
            name = record.get("id") if "id" in table.headers else str(self.count)
            with faults.at(place_of(record)):
                if not name or name in self.places:
                    raise ValueError(f"{self.places[name]} has its id too" if name else "the id is empty")
                self.places[name] = record.place
                rows.append(self._row(table, record, name, notionals))
        return rows

    def trades(self, rows: list[_Row], faults: Findings) -> Iterator[_Row]:
        atm: dict[Any, float]
        atm = dict.fromkeys((r.terms for r in rows if r.terms and any(s.relative for s in r.strikes)), 0.0)
        if atm:
            book = jl.Book([self.templates[terms] for terms in atm])
            atm = dict(zip(atm, host_strips(self.curve, book).forward().tolist(), strict=True))
        for row in rows:
            strikes = (each.resolve(atm.get(row.terms, 0.0)) for each in row.strikes)
            terms = dict(zip(("strike", "upper_strike"), strikes, strict=False), notional=row.size)
            with faults.at(place_of(row.record)):
                trade = row.terms and dataclasses.replace(self.templates[row.terms], **terms)
                yield row._replace(trade=trade)


def place_of(record: Record) -> str:
    return f"{record.place} (trade {quoted(record.get('id'))})" if record.get("id") else record.place


def _check_titles(table: Table, rows: list[_Row], conventions: Conventions) -> None:
    """What the titles say of the trades as a whole must be true of some of them."""
    titles, terms = table.titles, [row.terms for row in rows if row.terms]
    if titles.only("position") == "short" and "side" not in table.headers and all(r.size > 0 for r in rows):
        raise titles.refusal("position", "speaks of short trades, and none is; add a column `side`")
    is_european = all(r.instrument in ("payer", "receiver") for r in rows) and "style" not in table.headers
    if titles.only("exercise") == "bermudan" and is_european:
        raise titles.refusal("exercise", "speaks of Bermudans, and these read as Europeans")
    floating = [conventions.period, conventions.float_tenor, *(x for t in terms for x in (t.period, t.end))]
    fixed = [conventions.fixed_tenor, *(t.fixed_period for t in terms)]
    titles.require_periods(floating, fixed, "add a column `period` or `fixed_period`")


def load_trades(
    file: File, conventions: Conventions, needs_notional: bool = True, schema: Schema = SCHEMA
) -> list[Table]:
    schema = schema._replace(required=schema.required + (("notional",),) * needs_notional, most=limits.TRADES)
    source, settings = one_file(file, "the trades", conventions.day_first)
    tables = read_tables(source, settings, "trades", schema.parse, schema.is_header)
    for table in tables:
        table.require_honoured("trades", "strike_unit strikes notional_unit expiry_unit")
        if error := misfit_around(table, conventions, ACCEPTED):
            raise error
        for record in table.records if (day_count := table.titles.only("day count")) else ():
            record.cells.setdefault("day_count", day_count or "")
    return tables


def resolve_trades(
    tables: Sequence[Table],
    conventions: Conventions,
    curve: jl.Curve,
    fixings: File | None = None,
    notional: float | None = None,
    skip_bad: bool = False,
) -> Portfolio:
    findings, rows = Findings(), []
    history = None if fixings is None else read_fixings(fixings, conventions, findings.warnings).get
    reader = _Reader(conventions, curve, history, notional)
    for table in tables:
        if own := reader.rows(table, findings):
            _check_titles(table, own, conventions)
        findings.add(table.findings)
        rows += own
    found = list(reader.trades(rows, findings))
    # A fault that names its own place is the whole file's, and cannot be skipped.
    if not (skip_bad and found and all(place for place, _ in findings.faults)):
        findings.check()
    labels = dict.fromkeys(name for table in tables for name in table.labels)
    return Portfolio(
        [row.id for row in found],
        [row.trade for row in found],
        [row.record.place for row in found],
        [row.instrument for row in found],
        tuple(dict.fromkeys(findings.warnings)),
        {name: [row.record.extra.get(name, "") for row in found] for name in labels},
        [row.note for row in found],
        tuple(f"{place}: {cause}" for place, cause in findings.faults),
    )


def read_trades(
    path: File,
    conventions: Conventions,
    curve: jl.Curve,
    *,
    fixings: File | None = None,
    notional: float | None = None,
    skip_bad: bool = False,
) -> Portfolio:
    """Read trades from a file or a data frame. Those that have begun take their past rates from `fixings`.

    With a default `notional`, as for a list of hedges, that column is optional. With `skip_bad`, bad rows
    are left out and listed, unless there are no others.
    """
    tables = load_trades(path, conventions, notional is None)
    return resolve_trades(tables, conventions, curve, fixings, notional, skip_bad)

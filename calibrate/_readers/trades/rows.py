"""A file of trades, resolved on a market's dates and curve."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import SAME_TIME, host_strips

from ..._market.conventions import Conventions
from ..._market.instruments import INSTRUMENTS, Expired, Terms, build
from ..._market.legs import Fixings
from ..._market.portfolio import Portfolio
from ..._market.schedules import schedules
from ..._text import tenors
from ..._text.cells import choice, key, quoted
from ..._text.findings import Findings
from .. import limits
from ..entries import File, one_file
from ..indices import check_day_count, other_currency
from ..settings import STRIKE_KINDS, require_honoured, settings_of
from ..strikes import Strike, as_number, strike
from ..tables.schema import Schema
from ..tables.sheets import Sheet
from ..tables.table import Record, Table, read_tables
from ..titles import Titles
from .fixings import read_fixings
from .notionals import Notionals
from .terms import terms_of

_SCHEMA = Schema(
    {
        "id": "tradeid trade tradeno dealid deal ref reference tradereference",
        "instrument": "instrumenttype product producttype tradetype kind",
        "expiry": "expiration expirydate optionexpiry exp",
        "start": "startdate effectivedate effective",
        "tenor": "term swaptenor length",
        "end": "enddate maturity maturitydate terminationdate",
        "strike": "k strikerate fixedrate",
        "notional": "nominal amount principal notionalamount size",
        "side": "direction position buysell longshort",
        "option": "payreceive payerreceiver payrec optiontype",
        "period": "floatperiod floatingperiod indextenor frequency",
        "fixed_period": "swapfixedperiod fixedfrequency",
        "exercises": "exercisedates exerciseschedule calldates",
        "style": "exercisestyle exercisetype",
        "fixing": "lastfixing currentfixing",
        "settlement": "settlementtype settlementmethod",
        "currency": "ccy",
        **dict.fromkeys(("cms_tenor", "spread", "strikes", "call_put", "index", "day_count"), ""),
    },
    {
        "type": "instrument option",
        "name": "id",
        "exercise": "exercises",
        "bs ls buyorsell boughtsold longorshort": "side",
        "pr payorreceive": "option",
        "putcall cp": "call_put",
        "coupon": "strike",
        "firstcall firstcalldate": "expiry",
        "issuedate": "start",
        "notionals": "notional",
        "striketype": "strikes",
        "freq floatfrequency resetfrequency": "period",
        "fixedfreq": "fixed_period",
        "indexname floatingindex floatindex": "index",
        "notionalcurrency notionalccy": "currency",
    },
    (("instrument",), ("tenor", "end"), ("strike",)),
    weighty=r"side|buy|sell|bought|sold|direction|position|sign|long|short|strikes?|offsets?|moneyness|relative|"
    r"spread|margin|gearing|leverage|barrier|knock\w*|digital|amorti\w+|notionals?|nominal|quantity|qty|lots|"
    r"units?|scal\w+|multipl\w+|factor|freq\w*|exercise|dcc|day count|compounding|arrears|"
    r"call price|cap|floor|buyer|seller|active|live|participation|fixed leg",
    telling=r"sell|sold|short|s|written|payer|receiver|pay|receive|rec|bermudan|american|digital|binary|relative|"
    r"offset|bps?|%|percent|thousands|millions|mm|mio|semiannual|quarterly|monthly|"
    r"cancell?ed|terminated|unwound",
)


class _Row(NamedTuple):
    """`terms` are None if the trade has expired."""

    id: str
    record: Record
    instrument: str
    terms: Terms | None
    strikes: list[Strike]
    size: float
    note: str = ""


def _template(terms: Terms, conventions: Conventions, curve_end: float, fixings: Fixings | None) -> Any:
    def of_another_index(date: tenors.Date) -> float | None:
        if date == conventions.today:
            return None
        raise ValueError(
            f"the fixings are of the {conventions.period} index and this trade is not; give its rate of "
            f"{date} in a column `fixing`"
        )

    length = (
        terms.end
        if terms.instrument.endswith("let") and isinstance(terms.end, tenors.Tenor)
        else terms.period
    )
    length = length or (conventions.float_tenor if terms.instrument.endswith("swap") else None)
    is_other = not conventions.backward_looking and length and str(length) != conventions.period
    trade = build(terms, conventions, of_another_index if fixings and is_other else fixings)
    if (last := trade.span[1]) > curve_end + SAME_TIME:
        what = "its last CMS rate runs to" if terms.cms_tenors else "its last payment is at"
        raise ValueError(f"{what} {last:.6g} years, past the end of the curve, {curve_end:.6g}")
    return trade


class _Reader:
    """The rows of a file, with one unit trade for each set of terms."""

    def __init__(
        self, conventions: Conventions, curve: jl.Curve, fixings: Fixings | None, notional: float | None
    ):
        self.conventions, self.curve, self.fixings, self.notional = conventions, curve, fixings, notional
        self.templates: dict[Terms, Any] = {}
        self.places: dict[str, str] = {}
        self.count = 0

    def _strikes(
        self, table: Table, titles: Titles, record: Record, unit: str | None, count: int
    ) -> list[Strike]:
        texts, kind = record.get("strike").split(";"), settings_of(table).strikes
        if len(texts) != count:
            wanted = "one strike" if count == 1 else "two strikes, the lower first, as in 3%;4.5%"
            raise ValueError(f"it needs {wanted}; got {quoted(record.get('strike'))}")
        if key(record.get("strikes")) not in ("", "atm"):
            kind = choice(record.get("strikes"), STRIKE_KINDS, "kind of strike")
        elif kind is None and titles.all("offsets") and any(map(as_number, texts)):
            advice = table.options.advice("strikes", "absolute", "offset")
            raise titles.refusal("offsets", f"speaks of offsets, and the strikes read as rates; {advice}")
        return [strike(text.strip(), table.style, unit, kind) for text in texts]

    def rows(self, table: Table, faults: Findings) -> list[_Row]:
        titles, notionals, rows = Titles(table), Notionals(table, self.conventions), []
        unit = titles.unit(
            "strike", "strike unit" if titles.all("strike unit") else "rate unit", "strike_unit", "unit"
        )
        table.read_as["bare strikes"] = unit or "decimal"
        if time_unit := titles.one("time unit"):
            table.units = {"expiry": time_unit, "tenor": time_unit} | table.units
        curve_end = float(np.asarray(self.curve.times)[-1])
        for record in table.records:
            self.count += 1
            name = record.get("id") if "id" in table.headers else str(self.count)
            with faults.at(_place(record)):
                if not name or name in self.places:
                    raise ValueError(
                        f"its id is also that of {self.places[name]}" if name else "the id is empty"
                    )
                self.places[name] = record.place
                terms = terms_of(table, record, self.conventions)
                strikes = self._strikes(table, titles, record, unit, INSTRUMENTS[terms.instrument].strikes)
                size, shares = notionals.of(record, self.notional)
                try:
                    if (terms := terms._replace(shares=shares)) not in self.templates:
                        self.templates[terms] = _template(terms, self.conventions, curve_end, self.fixings)
                except Expired as cause:
                    rows.append(
                        _Row(name, record, terms.instrument, None, strikes, size, f"expired: {cause}")
                    )
                    continue
                firsts = [
                    schedules(self.conventions).time(when) for when in (terms.expiry, terms.start) if when
                ]
                if any(each.relative for each in strikes) and min(firsts, default=0.0) < 0:
                    raise ValueError("it began in the past, so its strike must be a number, not ATM")
                rows.append(_Row(name, record, terms.instrument, terms, strikes, size))
        return rows

    def trades(self, rows: list[_Row], faults: Findings) -> list[tuple[_Row, Any]]:
        relative = list(
            dict.fromkeys(r.terms for r in rows if r.terms and any(s.relative for s in r.strikes))
        )
        book = relative and jl.Book([self.templates[terms] for terms in relative])
        atm = dict(
            zip(relative, host_strips(self.curve, book).forward().tolist() if book else (), strict=True)
        )
        found: list[tuple[_Row, Any]] = []
        for row in rows:
            if row.terms is None:
                found.append((row, None))
                continue
            strikes = (each.resolve(atm.get(row.terms, 0.0)) for each in row.strikes)
            terms = dict(zip(("strike", "upper_strike"), strikes, strict=False))
            with faults.at(_place(row.record)):
                found.append(
                    (row, dataclasses.replace(self.templates[row.terms], notional=row.size, **terms))
                )
        return found


def _place(record: Record) -> str:
    return f"{record.place} (trade {quoted(record.get('id'))})" if record.get("id") else record.place


def _check_titles(table: Table, rows: list[_Row], conventions: Conventions, warnings: list[str]) -> None:
    """What the titles say of the trades as a whole must be true of some of them."""
    titles, terms = Titles(table), [row.terms for row in rows if row.terms]
    if (
        titles.only("position") == "short"
        and "side" not in table.headers
        and all(row.size > 0 for row in rows)
    ):
        raise titles.refusal(
            "position", "speaks of short trades, and these read as long; add a column `side`"
        )
    is_european = (
        all(row.instrument in ("payer", "receiver") for row in rows) and "style" not in table.headers
    )
    if titles.only("exercise") == "bermudan" and is_european:
        raise titles.refusal(
            "exercise", "speaks of Bermudans, and these read as Europeans; write bermudan_payer"
        )
    usual = {
        "period": {conventions.period, str(conventions.float_tenor)},
        "fixed period": {str(conventions.fixed_tenor)},
    }
    held = {
        "period": usual["period"] | {str(when) for t in terms for when in (t.period, t.end)},
        "fixed period": usual["fixed period"] | {str(t.fixed_period) for t in terms},
    }
    for topic, periods in (*held.items(), ("either period", held["period"] | held["fixed period"])):
        if titles.all(topic) and not set(titles.all(topic)) & periods:
            raise titles.refusal(
                topic, "gives a period that no trade has; add a column `period` or `fixed_period`"
            )
    if day_count := titles.only("day count"):
        try:
            check_day_count(day_count, conventions)
        except ValueError as error:
            raise titles.refusal("day count", f"cannot be honoured: {error}") from None
    if currency := other_currency(" ".join(titles.all("currency")), conventions):
        warnings.append(
            f"{titles.cite('currency')} names {currency}, and the market is in {conventions.currency}"
        )


def load_trades(file: File, conventions: Conventions, needs_notional: bool = True) -> list[Table]:
    source, settings = one_file(file, "the trades", conventions)
    schema = _SCHEMA._replace(
        most=limits.TRADES, required=_SCHEMA.required + (("notional",),) * needs_notional
    )
    blank = Sheet("the trades" if hasattr(source, "columns") else str(source), [], settings)
    tables = read_tables(
        source, settings, "trades", schema.parse, lambda cells, *_: schema.is_header(blank, cells)
    )
    for table in tables:
        require_honoured(table, "trades", "strike_unit strikes notional_unit")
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
            _check_titles(table, own, conventions, findings.warnings)
        findings.add(table.findings)
        rows += own
    found = reader.trades(rows, findings)
    # A fault that names its own place is the whole file's, and cannot be skipped.
    if not (skip_bad and found and all(place for place, _ in findings.faults)):
        findings.check()
    labels = dict.fromkeys(
        name for table in tables for name in table.labels if not key(name).startswith("unnamed")
    )
    return Portfolio(
        [row.id for row, _ in found],
        [trade for _, trade in found],
        [row.record.place for row, _ in found],
        [row.instrument for row, _ in found],
        tuple(dict.fromkeys(findings.warnings)),
        {name: [row.record.extra.get(name, "") for row, _ in found] for name in labels},
        [row.note for row, _ in found],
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

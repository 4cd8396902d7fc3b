"""`jaxlibor check`: how each file was read, with nothing fitted or priced."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Argument

from .._market import Market, Portfolio
from .._readers import MarketFiles
from .._readers.tables import Table
from .._readers.tables.statements import statements
from .._readers.trades.rows import load_trades, resolve_trades
from .._risk.terms import span
from .._text import listed, quoted
from . import options as o
from .terminal import say, warn

_SAMPLES = 5
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def _line(name: str, items: Iterable[object], most: int = 30) -> None:
    if shown := list(items):
        say(f"  {name + ':':<10}{listed(shown, most)}")


def _describe(table: Table, what: str) -> None:
    separator = table.sheet.separator
    form = f", split at {_SEPARATORS.get(separator, repr(separator))}" * bool(separator)
    say(f"\n{table.name}: {what}, as {table.layout}{form}")
    units = {column: f" in {unit}" for column, unit in table.units.items()}
    _line("columns", (f"{quoted(header)} is {c}{units.get(c, '')}" for c, header in table.headers.items()))
    _line("read", (f"{name}: {value}" for name, value in table.read_as.items()))
    _line("settings", (f"{name}: {getattr(table.settings, name)}" for name in sorted(table.settings.own)))
    said = {
        note: {
            topic: what
            for topic, what in statements(note.text)
            if topic != "name" and table.settings.titles != "ignore"
        }
        for note in table.notes
        if note.text
    }
    _line(
        "titles",
        (f"{quoted(note.text)} ({'; '.join(map(': '.join, s.items()))})" for note, s in said.items() if s),
    )
    _line("labels", map(quoted, table.labels))
    _line(
        "ignored",
        [*(f"column {name}" for name in table.unread), *(quoted(n.text) for n, s in said.items() if not s)],
    )


def _counts(names: Iterable[str]) -> None:
    _line("count", (f"{count:,} {name}" for name, count in Counter(names).items()))


def _sample(columns: dict[str, Sequence[Any]]) -> None:
    """The first row, the last, and a few between them."""
    frame = pd.DataFrame(columns)
    rows = (
        frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _SAMPLES).round().astype(int))]
        if len(frame)
        else None
    )
    if rows is not None:
        text = rows.to_string(index=False, na_rep="", float_format="{:,.10g}".format)
        say("\n".join(f"    {line}" for line in text.splitlines()))


def _row(place: str) -> str:
    return place.rpartition(", row ")[2]


def _show_curve(files: MarketFiles, market: Market) -> None:
    source = market.source
    for table in files.curve_tables:
        _describe(table, "a curve")
    _counts(" ".join(label.split()[:-1][:2]) + " points" for label in source.labels)
    _line("curve", [source.interpolation, f"to {float(np.asarray(market.curve.times)[-1]):.4g} years"])
    _sample(
        {
            "input": source.labels,
            "years": source.times.round(4).tolist(),
            "rate %": (100 * source.rates).round(6).tolist(),
            "factor": source.factors.round(8).tolist(),
        }
    )


def _show_quotes(table: Table, market: Market) -> None:
    _describe(table, "quotes")
    own = market.quotes["place"].isin({record.place for record in table.records})
    quotes, rows = market.quotes[own], market.rows[own]
    _counts(quotes["instrument"] + "s " + quotes["status"])
    _sample(
        {
            "row": list(map(_row, quotes["place"])),
            "quote": quotes["label"].tolist(),
            "read as": (rows["quote_type"] + " " + rows["quote"] + " " + rows["shift"]).tolist(),
            "strike %": (100 * quotes["strike"]).round(4).tolist(),
            "forward %": (100 * quotes["forward"]).round(4).tolist(),
            "normal vol bp": (1e4 * quotes["vol"]).round(2).tolist(),
        }
    )


def _show_trades(table: Table, held: Portfolio) -> None:
    _describe(table, "trades")
    places = {record.place for record in table.records}
    own = held.without(i for i, place in enumerate(held.places) if place not in places)
    _counts(
        "expired" if trade is None else name for name, trade in zip(own.instruments, own.trades, strict=True)
    )
    _sample(
        {
            "row": list(map(_row, own.places)),
            "id": own.ids,
            "instrument": own.instruments,
            "starts": [round(trade.span[0], 4) if trade else np.nan for trade in own.trades],
            "ends": [round(span(trade)[1], 4) if trade else np.nan for trade in own.trades],
            "strike %": [round(100 * trade.strike, 6) if trade else np.nan for trade in own.trades],
            "notional": [f"{trade.notional:,.15g}" if trade else "" for trade in own.trades],
        }
    )


def check(
    market: Annotated[Path, Argument(help="A market folder.")],
    quotes: Annotated[
        list[Path] | None, o.text("Use in place of the market's quotes. Repeatable.", "FILE")
    ] = None,
    trades: Annotated[Path | None, o.text("Also read these trades on the market.", "FILE")] = None,
    fixings: Annotated[Path | None, o.text("Past fixings, for trades that have begun.", "FILE")] = None,
    date: Annotated[str | None, o.text("The date to take from a history of quotes.", "DATE")] = None,
    quote_type: Annotated[str | None, o.text("For files that lack it: normal, black, ...", "TYPE")] = None,
    unit: Annotated[str | None, o.text("For files that lack it: bp, % or decimal.", "UNIT")] = None,
    sheet: Annotated[str | None, o.text("The sheet of a workbook.", "NAME")] = None,
) -> None:
    """Show how each file is read, and all that is ignored."""
    files = MarketFiles(market, quotes, type=quote_type, unit=unit, sheet=sheet)
    if date is None and files.conventions.today is None and len(files.dates) > 1:
        date = str(files.dates[-1])
        say(f"This is the last of {len(files.dates):,} dates from {files.dates[0]}; --date picks another.")
    data = files.market(date)
    say(f"{data.name}: {data.conventions.describe()}")
    _show_curve(files, data)
    for table in files.quote_tables:
        _show_quotes(table, data)
    warn(data.warnings)
    if trades is not None:
        tables = load_trades(trades, data.conventions)
        held = resolve_trades(tables, data.conventions, data.curve, fixings)
        for table in tables:
            _show_trades(table, held)
        warn(held.warnings)

"""Trades with their market prices, for a fit to aim at."""

import dataclasses

import jaxlibor as jl

from ..._market import Conventions, Portfolio
from ..._text import Findings, number, quoted
from ..tables import File, Record, Table
from ..tables import columns as c
from .columns import SCHEMA
from .rows import load_trades, place_of, resolve_trades

_COLUMNS = {"price": c.NUMBER.called("marketprice premium"), "weight": c.NUMBER}
_SCHEMA = SCHEMA._replace(columns={**SCHEMA.columns, **_COLUMNS}, required=(*SCHEMA.required, ("price",)))


def _per_unit(table: Table, record: Record, notional: float) -> float:
    """A price in bp or per cent is of the notional. Any other is an amount, with the sign of the position."""
    if not notional:
        raise ValueError("its notional is zero")
    price, unit = number(record.get("price"), table.style, "price", large=True), table.unit("price")
    return price.value(unit) if price.unit or unit else price.value() / notional


def read_targets(
    file: File, conventions: Conventions, curve: jl.Curve
) -> tuple[Portfolio, list[list[float]]]:
    """The trades that have a weight, at a unit notional, and for each its price and that weight."""
    tables, findings, rows = load_trades(file, conventions, False, _SCHEMA), Findings(), []
    held = resolve_trades(tables, conventions, curve, notional=1.0)
    records = ((table, record) for table in tables for record in table.records)
    for (table, record), trade in zip(records, held.trades, strict=True):
        with findings.at(place_of(record)):
            if trade is None:
                raise ValueError("it has expired")
            if (weight := table.value(record, "weight")) is not None and weight < 0:
                raise ValueError(f"the weight {quoted(record.get('weight'))} is negative")
            rows.append([_per_unit(table, record, trade.notional), 1.0 if weight is None else weight])
    findings.check()
    held = dataclasses.replace(held, trades=[dataclasses.replace(t, notional=1.0) for t in held.trades])
    return held.without(k for k, row in enumerate(rows) if not row[1]), [row for row in rows if row[1]]

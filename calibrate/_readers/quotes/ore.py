"""Cap and swaption quotes from an Open Source Risk Engine market file: lines of `date KEY value`."""

import re
from collections.abc import Iterator
from itertools import islice

from ..._errors import InputError
from ..._market.indices import as_index
from ..._text import Findings, key, listed, quoted
from ..._text.tenors import as_tenor, is_date
from ..tables import NoTable, Record, Schema, Sheet, Table

ORE = "an ORE market file"
_KEY = re.compile(r"[A-Z_]+/[A-Z_]+/\S+", re.IGNORECASE)
_TYPES = {"RATE_NVOL": "normal", "RATE_LNVOL": "black", "RATE_SLNVOL": "shifted_black", "PRICE": "premium"}
_SIDES = {"P": "payer", "R": "receiver", "C": "cap", "F": "floor"}
_FLAGS = {**dict.fromkeys(("1", "TRUE", "Y", "YES"), True), **dict.fromkeys(("0", "FALSE", "N", "NO"), False)}
_OVERNIGHT, _UNTAGGED = "1D", "none"


def _offset(text: str) -> str:
    return "ATM" + "+" * (text[:1] not in "+-") + text


def _terms(product: str, tokens: list[str]) -> dict[str, str] | None:
    """The cells that the rest of a key stands for, after its currency and tag."""
    instrument = _SIDES[tokens.pop()] if tokens[-1] in _SIDES else product.lower().removesuffix("floor")
    match product, tokens:
        case "SWAPTION", [expiry, tenor, "ATM"]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": "ATM"}
        case "SWAPTION", [expiry, tenor, "SMILE", offset]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": _offset(offset)}
        case "CAPFLOOR", [tenor, period, atm, relative, strike] if {atm, relative} <= _FLAGS.keys():
            strike = "ATM" if _FLAGS[atm] else _offset(strike) if _FLAGS[relative] else strike.lstrip("+")
            return {"instrument": instrument, "tenor": tenor, "strike": strike, "on": period}
    return None


def _lines(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    return ((n, [cell for cell in cells if cell]) for n, cells in sheet.rows if not cells[0].startswith("#"))


def parse_ore(sheet: Sheet, schema: Schema) -> Table:
    """Every cap and swaption key, with its date, currency and index. Other keys are not quotes of ours."""
    first = islice(_lines(sheet), 200)
    if not any(len(cells) == 3 and _KEY.fullmatch(cells[1]) and is_date(cells[0]) for _, cells in first):
        raise NoTable(f"{sheet.name}: this is not an ORE market file", -1)
    table, others = Table(sheet, schema.columns, ORE), 0
    for number, cells in _lines(sheet):
        cells = cells if len(cells) == 3 else re.split(r"[\s,;]+", " ".join(cells).split("#")[0].strip())
        if not any(cell.upper().startswith(("SWAPTION/", "CAPFLOOR/")) for cell in cells):
            others += 1
        elif len(cells) != 3 or cells[1].count("/") < 3:
            cause = f"{quoted(' '.join(cells))} is not `date KEY value`"
            table.findings.fault(sheet.place(number), cause)
        else:
            table.add(Record(sheet.place(number), _cells(*cells)))
    if not table.records and not table.findings.faults:
        raise InputError(f"{sheet.name}: this ORE market file has no SWAPTION or CAPFLOOR keys")
    table.unread += [f"{others:,} keys of other instruments"] * bool(others)
    sizes = [record for record in table.records if record.get("shift_of")]
    shifts = {_surface(r, r.get("tag"), r.get("shift_of")): r.get("quote") for r in sizes}
    table.records = [record for record in table.records if not record.get("shift_of")]
    for record in table.records:
        _complete(record, table, shifts)
    return table


def _cells(date: str, name: str, value: str) -> dict[str, str]:
    product, kind, currency, *tokens = name.upper().split("/")
    tag = tokens.pop(0) if len(tokens) > 1 and as_tenor(tokens[0]) is None else _UNTAGGED
    common = {"date": date, "currency": currency, "tag": tag, "product": product, "quote": value}
    if kind == "SHIFT":
        return common | {"shift_of": tokens[0]}
    terms = _terms(product, tokens) if kind in _TYPES else None
    # A key that makes no sense is an error only if its currency and date are the market's.
    return common | ({**terms, "quote_type": _TYPES[kind]} if terms else {"unknown": name})


def _surface(record: Record, tag: str, length: str) -> tuple:
    return key(record.get("date")), record.get("currency"), record.get("product"), tag, as_tenor(length)


def _complete(record: Record, table: Table, shifts: dict[tuple, str]) -> None:
    """Give a record its shift and index. A tag or period that the user chose is taken for the market's."""
    cells, settings, tag, on = record.cells, table.settings, record.get("tag"), record.get("on")
    if record.get("quote_type") == "shifted_black":
        keys = [_surface(record, t, size) for t in (tag, _UNTAGGED) for size in (on or cells["tenor"], "1D")]
        cells["shift"] = next(filter(None, map(shifts.get, keys)), "")
    # A cap's key gives the tenor of its index: 1D for an overnight rate, and any other for a term rate.
    index = as_index(tag)
    cells["period"] = (on if on != _OVERNIGHT else "") or str((index and index.period) or "")
    is_chosen = settings.period and as_tenor(on) == as_tenor(settings.period)
    kind = "" if not on else "overnight" if on == _OVERNIGHT else "term rate" if is_chosen else f"term {on}"
    cells["index"] = f"{tag * (tag != _UNTAGGED and not _is_tag(tag, settings.tag))} {kind}".strip()
    if "let" in key(settings.instrument or "") and on:  # Optionlets have the same keys, with an expiry.
        cells.update(instrument=cells["instrument"] + "let", expiry=cells["tenor"], tenor=cells["period"])


def _is_tag(tag: str, wanted: str | None) -> bool:
    return key(tag).replace("ester", "estr") == key(wanted or "").replace("ester", "estr")


def _held(records: list[Record], column: str) -> list[str]:
    return sorted({record.get(column) for record in records})


def _one_surface(table: Table, records: list[Record]) -> list[Record]:
    """Of one product's keys, those of the chosen tag, or else tagged ones before untagged."""
    settings = table.settings
    tags = [settings.tag] if settings.tag else {*_held(records, "tag")} - {_UNTAGGED}
    tagged = [record for record in records if any(_is_tag(record.get("tag"), tag) for tag in tags)]
    records = tagged or [r for r in records if r.get("tag") == _UNTAGGED and as_index(settings.tag or "1D")]
    records = [r for r in records if settings.type in (None, r.get("quote_type"))]
    for setting, column in (("tag", "tag"), ("type", "quote_type")):
        if len(kinds := _held(records, column)) > 1:
            raise InputError(f"{table.name}: one product has {listed(kinds)}; {settings.advice(setting)}")
    period = as_tenor(settings.period or "")
    return [record for record in records if not period or as_tenor(record.get("period")) in (None, period)]


def select_ore(table: Table, records: list[Record], findings: Findings) -> list[Record]:
    """One surface of each product, among the market's keys. ORE may tag swaptions and leave caps untagged."""
    settings, products = table.settings, ["CAPFLOOR", "SWAPTION"]
    if settings.instrument:
        products = products[:1] if key(settings.instrument).startswith(("cap", "floor")) else products[1:]
    for record in (r for r in records if r.get("unknown") and r.get("product") in products):
        findings.fault(record.place, f"the key {quoted(record.get('unknown'))} is not understood")
    records = [record for record in records if not record.get("unknown")]
    surfaces = (_one_surface(table, [r for r in records if r.get("product") == name]) for name in products)
    places = {record.place for surface in surfaces for record in surface}
    kept = [record for record in records if record.place in places]
    if not kept or (settings.tag and not any(_is_tag(record.get("tag"), settings.tag) for record in kept)):
        held = "; ".join(listed(_held(records, column)) for column in ("product", "tag", "quote_type"))
        raise InputError(f'{table.name}: no key has that "instrument", "tag" and "type"; it has {held}')
    if skipped := len(records) - len(kept):
        findings.warn(table.name, f"skipped {skipped} quotes of another surface, type or period")
    return kept

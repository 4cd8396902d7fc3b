"""Cap and swaption quotes from an Open Source Risk Engine market file: lines of `date KEY value`."""

import re
from collections.abc import Iterator
from itertools import islice

from ..._errors import InputError
from ..._market.conventions import Conventions
from ..._text.cells import key, listed, quoted
from ..._text.tenors import as_tenor, is_date
from ..indices import describe_index, family, index_period, is_foreign, is_overnight, market_family
from ..settings import settings_of
from ..tables.sheets import Sheet
from ..tables.table import NoTable, Record, Table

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
    instrument = (
        _SIDES[tokens.pop()] if tokens[-1] in _SIDES else "swaption" if product == "SWAPTION" else "cap"
    )
    match product, tokens:
        case "SWAPTION", [expiry, tenor, "ATM"]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": "ATM"}
        case "SWAPTION", [expiry, tenor, "SMILE", offset]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": _offset(offset)}
        case "CAPFLOOR", [tenor, period, atm, relative, strike] if {atm, relative} <= _FLAGS.keys():
            strike = "ATM" if _FLAGS[atm] else _offset(strike) if _FLAGS[relative] else strike.lstrip("+")
            # An overnight index's tenor is not the length of its caplets.
            length = "" if period == _OVERNIGHT else period
            return {
                "instrument": instrument,
                "tenor": tenor,
                "period": length,
                "strike": strike,
                "on": period,
            }
    return None


def _lines(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    return ((n, [cell for cell in cells if cell]) for n, cells in sheet.rows if not cells[0].startswith("#"))


def parse_ore(sheet: Sheet) -> Table:
    """Every cap and swaption key, with its date, currency and tag. Other keys are not quotes of ours."""
    if not any(
        len(cells) == 3 and _KEY.fullmatch(cells[1]) and is_date(cells[0])
        for _, cells in islice(_lines(sheet), 200)
    ):
        raise NoTable(f"{sheet.name}: this is not an ORE market file", -1)
    table, others = Table(sheet, ORE), 0
    for number, cells in _lines(sheet):
        cells = cells if len(cells) == 3 else re.split(r"[\s,;]+", " ".join(cells).split("#")[0].strip())
        if not any(cell.upper().startswith(("SWAPTION/", "CAPFLOOR/")) for cell in cells):
            others += 1
        elif len(cells) != 3 or cells[1].count("/") < 3:
            cause = f"{quoted(' '.join(cells))} is not `date KEY value`"
            table.findings.faults.append((sheet.place(number), cause))
        else:
            table.add(Record(sheet.place(number), _cells(*cells)))
    if not table.records and not table.findings.faults:
        raise InputError(f"{sheet.name}: this ORE market file has no SWAPTION or CAPFLOOR keys")
    table.unread += [f"{others:,} keys of other instruments"] * bool(others)
    return table


def _cells(date: str, name: str, value: str) -> dict[str, str]:
    product, kind, currency, *tokens = name.upper().split("/")
    tag = tokens.pop(0) if len(tokens) > 1 and as_tenor(tokens[0]) is None else _UNTAGGED
    common = {"date": date, "currency": currency, "tag": tag, "product": product, "quote": value}
    terms = (
        {"shift_of": tokens[0]} if kind == "SHIFT" else _terms(product, tokens) if kind in _TYPES else None
    )
    # A key that makes no sense is an error only if its currency and date are the market's.
    return common | ({**terms, "quote_type": _TYPES.get(kind, "")} if terms else {"unknown": name})


def _held(records: list[Record], column: str) -> list[str]:
    return sorted({record.get(column) for record in records})


def _only(table: Table, records: list[Record], column: str, setting: str, wanted: str | None) -> list[Record]:
    """The records with the wanted value. Without a wish, each instrument must offer only one."""
    if wanted is not None:
        if kept := [r for r in records if key(r.get(column)) == key(wanted)]:
            return kept
        held = listed(_held(records, column))
        raise InputError(f'{table.name}: no quote has the "{setting}" {quoted(wanted)}; they have {held}')
    for product in _held(records, "product"):
        if len(kinds := _held([r for r in records if r.get("product") == product], column)) > 1:
            raise InputError(
                f"{table.name}: the {product} keys come in several kinds ({listed(kinds)}); "
                + table.options.advice(setting)
            )
    return records


def _on_the_index(records: list[Record], conventions: Conventions) -> list[Record]:
    """Of one product's keys, those tagged with the market's index, or else those that name no other."""
    index, ours = key(conventions.index), market_family(conventions)
    records = [
        r
        for r in records
        if not is_foreign(r.get("tag"), conventions)
        and (conventions.backward_looking or r.get("on") != _OVERNIGHT)
    ]
    tags = _held(records, "tag")
    named = [tag for tag in tags if key(tag) in (index, key(conventions.currency) + index)]
    akin = [
        t for t in tags if ours and family(t) == ours and index_period(t) in (None, conventions.caplet_tenor)
    ]
    if named or akin:
        return [r for r in records if r.get("tag") in (named or akin)]
    # Beside caps on the overnight rate, those on a term rate are on another index.
    return [r for r in records if r.get("on") == _OVERNIGHT] or records


def _surfaces(table: Table, records: list[Record], conventions: Conventions) -> list[Record]:
    """One surface of each product. ORE may tag the swaptions of an index and leave its caps untagged."""
    tag = settings_of(table).tag
    products = [[r for r in records if r.get("product") == name] for name in _held(records, "product")]
    if tag is None:
        kept = [record for own in products for record in _on_the_index(own, conventions)]
    else:
        tag = "ESTER" if key(tag) == "estr" and "ESTER" in _held(records, "tag") else tag
        kept = _only(table, records, "tag", "tag", tag)
        for own in products if family(tag) and not is_foreign(tag, conventions) else ():
            if own[0].get("product") not in _held(kept, "product"):
                kept += _on_the_index([r for r in own if r.get("tag") == _UNTAGGED], conventions)
    if not kept:
        indices = sorted({r.get("tag").removeprefix(_UNTAGGED) or "the overnight rate" for r in records})
        raise InputError(
            f"{table.name}: its quotes are on {listed(indices)}, and the market is on "
            f"{describe_index(conventions)}. To fit them even so, {table.options.advice('tag')}"
        )
    places = {record.place for record in _only(table, kept, "tag", "tag", None)}
    return [record for record in records if record.place in places]


def select_ore(
    table: Table, records: list[Record], conventions: Conventions, warnings: list[str]
) -> list[Record]:
    """The market's quotes among those of one date and currency, each with its shift."""
    settings = settings_of(table)
    instrument = key(settings.instrument or "")
    if instrument:
        product = "CAPFLOOR" if instrument.startswith(("cap", "floor")) else "SWAPTION"
        records = _only(table, records, "product", "instrument", product)
    if unknown := [r for r in records if r.get("unknown")]:
        raise InputError(
            "\n".join(f"{r.place}: the key {quoted(r.get('unknown'))} is not understood" for r in unknown)
        )
    shifts = {
        (r.get("product"), r.get("tag"), as_tenor(r.get("shift_of"))): r.get("quote")
        for r in records
        if r.get("shift_of")
    }
    if not (
        offered := [
            record._replace(cells=dict(record.cells)) for record in records if not record.get("shift_of")
        ]
    ):
        return []
    records = _only(table, _surfaces(table, offered, conventions), "quote_type", "type", settings.type)
    if settings.period:
        records = [r for r in records if as_tenor(r.get("period")) in (None, as_tenor(settings.period))]
    if skipped := len(offered) - len(records):
        warnings.append(f"{table.name}: skipped {skipped} quotes of another index, type or period")
    for tag in _held(records, "tag") if settings.tag is None else ():
        if (name := family(tag)) and is_overnight(name) != conventions.backward_looking:
            warnings.append(
                f"{table.name}: it has quotes on {tag}, and the market is on {describe_index(conventions)}"
            )
    for record in records:
        cells, product = record.cells, record.get("product")
        if cells["quote_type"] == "shifted_black":
            length = as_tenor(
                cells["tenor"] if product == "SWAPTION" else cells["period"] or conventions.period
            )
            options = [
                (product, t, size) for t in (cells["tag"], _UNTAGGED) for size in (length, as_tenor("1D"))
            ]
            cells["shift"] = next((shifts[option] for option in options if option in shifts), "")
        if period := index_period(cells["tag"]):
            cells["period"] = record.get("period") or str(period)
        if "let" in instrument:  # ORE has the same keys for optionlets, with the expiry for the maturity.
            cells.update(instrument=cells["instrument"] + "let", expiry=cells["tenor"], tenor=cells["period"])
    return records

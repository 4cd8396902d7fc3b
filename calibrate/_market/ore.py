"""Cap and swaption quotes from an Open Source Risk Engine market file: lines of `date KEY value`."""

import re
from collections.abc import Iterator
from itertools import islice

from .._errors import InputError
from .cells import key, listed, quoted
from .conventions import Conventions
from .tables import NoTable, Record, Sheet, Table
from .tenors import as_tenor, is_date

_KEY = re.compile(r"[A-Z_]+/[A-Z_]+/\S+", re.IGNORECASE)
_TYPES = {"RATE_NVOL": "normal", "RATE_LNVOL": "black", "RATE_SLNVOL": "shifted_black", "PRICE": "premium"}
_SIDES = {"P": "payer", "R": "receiver", "C": "cap", "F": "floor"}


def _offset(text: str) -> str:
    return "ATM" + "+" * (text[:1] not in "+-") + text


def _terms(family: str, tokens: list[str]) -> dict[str, str] | None:
    """The cells that the rest of a key stands for, after its currency and tag."""
    instrument = (
        _SIDES[tokens.pop()] if tokens[-1] in _SIDES else "swaption" if family == "SWAPTION" else "cap"
    )
    match family, tokens:
        case "SWAPTION", [expiry, tenor, "ATM"]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": "ATM"}
        case "SWAPTION", [expiry, tenor, "SMILE", offset]:
            return {"instrument": instrument, "expiry": expiry, "tenor": tenor, "strike": _offset(offset)}
        case "CAPFLOOR", [tenor, period, atm, relative, strike] if {atm, relative} <= {"0", "1"}:
            strike = "ATM" if atm == "1" else _offset(strike) if relative == "1" else strike
            # An overnight index's tenor is not the length of its caplets.
            period = "" if period == "1D" else period
            return {"instrument": instrument, "tenor": tenor, "period": period, "strike": strike}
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
    table = Table(sheet, layout="ore")
    for number, cells in _lines(sheet):
        cells = cells if len(cells) == 3 else re.split(r"[\s,;]+", " ".join(cells).split("#")[0].strip())
        if not any(cell.upper().startswith(("SWAPTION/", "CAPFLOOR/")) for cell in cells):
            continue
        if len(cells) != 3 or cells[1].count("/") < 3:
            raise InputError(f"{sheet.place(number)}: {quoted(' '.join(cells))} is not `date KEY value`")
        family, kind, currency, *tokens = cells[1].upper().split("/")
        tag = tokens.pop(0) if len(tokens) > 1 and as_tenor(tokens[0]) is None else ""
        common = {"date": cells[0], "currency": currency, "tag": tag, "family": family, "quote": cells[2]}
        terms = (
            {"shift_of": tokens[0]} if kind == "SHIFT" else _terms(family, tokens) if kind in _TYPES else None
        )
        # A key that makes no sense is an error only if its currency and date are the market's.
        terms = {**terms, "quote_type": _TYPES.get(kind, "")} if terms else {"unknown": cells[1]}
        table.records.append(Record(sheet.place(number), common | terms))
    if not table.records:
        raise InputError(f"{sheet.name}: this ORE market file has no SWAPTION or CAPFLOOR keys")
    return table


def _only(table: Table, records: list[Record], column: str, setting: str, wanted: str | None) -> list[Record]:
    """The records with the wanted value. Without a wish, each instrument must offer only one."""
    if wanted is not None:
        if kept := [r for r in records if key(r.get(column)) == key(wanted)]:
            return kept
        held = listed(sorted({r.get(column) or "none" for r in records}))
        raise InputError(
            f'{table.sheet.name}: no quote has the "{setting}" {quoted(wanted)}; they have {held}'
        )
    for family in ("SWAPTION", "CAPFLOOR"):
        if (
            len(held_by := sorted({r.get(column) or "none" for r in records if r.get("family") == family}))
            > 1
        ):
            raise InputError(
                f"{table.sheet.name}: the {family} keys come in several kinds ({listed(held_by)}); "
                f'choose one with "{setting}" for this file in market.json'
            )
    return records


def select_ore(
    table: Table, records: list[Record], conventions: Conventions, warnings: list[str]
) -> list[Record]:
    """One surface of each instrument from one date and currency, each quote with its shift."""
    settings = table.sheet.settings
    if settings.instrument:
        family = "CAPFLOOR" if key(settings.instrument).startswith(("cap", "floor")) else "SWAPTION"
        records = _only(table, records, "family", "instrument", family)
    for record in records:
        if record.get("unknown"):
            raise InputError(f"{record.place}: the key {quoted(record.get('unknown'))} is not understood")
    shifts = {
        (r.get("family"), r.get("tag"), as_tenor(r.get("shift_of"))): r.get("quote")
        for r in records
        if r.get("shift_of")
    }
    records = [
        r._replace(cells={**r.cells, "tag": r.get("tag") or "none"}) for r in records if not r.get("shift_of")
    ]
    offered, index = len(records), key(conventions.index)
    ours = {r.get("tag") for r in records if key(r.get("tag")) in (index, key(conventions.currency) + index)}
    if ours and settings.tag is None:
        records = [record for record in records if record.get("tag") in ours]
    records = _only(table, records, "tag", "tag", settings.tag)
    records = _only(table, records, "quote_type", "type", settings.type)
    if settings.period:
        kept = (None, as_tenor(settings.period))
        records = [record for record in records if as_tenor(record.get("period")) in kept]
    if skipped := offered - len(records):
        warnings.append(f"{table.sheet.name}: skipped {skipped} quotes of another type, tag or period")
    for record in records:
        if record.get("quote_type") == "shifted_black":
            family, tag = record.get("family"), record.get("tag").removeprefix("none")
            length = as_tenor(
                record.get("tenor") if family == "SWAPTION" else record.get("period") or conventions.period
            )
            options = [(family, name, size) for name in (tag, "") for size in (length, as_tenor("1D"))]
            record.cells["shift"] = next((shifts[option] for option in options if option in shifts), "")
    return records

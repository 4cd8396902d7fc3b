"""Quotes laid out in two dimensions: cap grids, swaption matrices, smile rows and histories."""

import re
import statistics
from collections.abc import Callable
from itertools import pairwise

from .._errors import InputError
from . import limits, tenors
from .cells import Number, Style, at, clean, key, listed, number, quoted
from .tables import NoTable, Record, Sheet, Table, body, caption, name_and_unit
from .tenors import Tenor, as_pair, as_tenor

# How a grid marks a point that has no quote.
_GAP = re.compile(r"-*|#?n/?a( [a-z/ ]+)?|n\.a\.|nan|null|none")
_EXPIRY = re.compile(r"exp|opt")
_TENOR = re.compile(r"tenor|swap(?!tion)|underlying|tail")


def _is_gap(text: str) -> bool:
    return _GAP.fullmatch(clean(text)) is not None


def _as_number(text: str) -> Number | None:
    try:
        return number(text, Style(), "")
    except ValueError:
        return None


def _is_strike(text: str) -> bool:
    name = name_and_unit(text)[0]
    return name in ("atm", "atmf", "atmvol") or _as_number(re.sub(r"^atmf?", "", clean(text))) is not None


def _is_label(text: str) -> bool:
    return _is_strike(text) or as_tenor(text) is not None


def _find_header(sheet: Sheet) -> tuple[int, int]:
    """The header's index among the rows, and the column that holds the row labels."""
    for index, ((_, cells), (_, below)) in enumerate(pairwise(sheet.rows[: limits.TITLE_ROWS + 1])):
        first = next(i for i, cell in enumerate(below) if cell)
        labels = [cell for cell in cells[first + 1 :] if cell]
        corner = cells[first] if first < len(cells) else ""
        is_data = as_tenor(corner) or as_pair(corner)
        fits = labels and 2 * sum(map(_is_label, labels)) >= len(labels) - 1 and any(map(_is_label, labels))
        if (
            fits
            and not is_data
            and not any(cells[:first])
            and (as_tenor(below[first]) or as_pair(below[first]))
        ):
            return index, first
    raise NoTable(f"{sheet.name}: there is no grid", -1)


def _ask(sheet: Sheet, row: int, doubt: str, setting: str, *answers: str) -> InputError:
    options = " or ".join(f'"{answer}"' for answer in answers)
    return InputError(
        f'{sheet.place(row)}: {doubt}; set "{setting}" to {options} for this file in market.json'
    )


def _strike_labels(table: Table, row: int, labels: dict[int, str], smile: bool) -> dict[int, str]:
    """Each column's strike as a list would give it."""
    settings = table.sheet.settings
    numbers = {i: value for i, text in labels.items() if (value := _as_number(text))}
    signs = {value.value() < 0 for value in numbers.values()}
    in_bp = all(value.unit == "bp" for value in numbers.values()) or (
        all(value.unit is None and value.value() % 1 == 0 for value in numbers.values())
        and any(abs(value.value()) >= 25 for value in numbers.values())
    )
    signed = any(clean(labels[i]).startswith("+") for i in numbers)
    kind = settings.strikes
    if kind is None and numbers:
        if smile and (signed or (in_bp and True in signs)):
            kind = "offset"
        elif smile or in_bp or signed:
            doubt = (
                f"the columns {listed([labels[i] for i in numbers], 4)} could be strikes or offsets from ATM"
            )
            raise _ask(table.sheet, row, doubt, "strikes", "absolute", "offset")
    if in_bp and numbers and settings.strike_unit is None:
        table.units["strike"] = "bp"
    strikes = {
        i: "ATM" if key(text).startswith("atm") and not re.search(r"\d", text) else text
        for i, text in labels.items()
    }
    if kind == "offset":
        strikes |= {i: "ATM" + "+" * (clean(labels[i])[0] not in "+-") + labels[i] for i in numbers}
    return strikes


def _matrix(table: Table, row: int, corner: str, down: list[str], labels: dict[int, str]) -> tuple[str, str]:
    """What runs down and what runs across."""
    order = table.sheet.settings.rows
    expiry, tenor = _EXPIRY.search(corner), _TENOR.search(corner)

    def is_short(texts: list[str]) -> bool:
        return any((value := as_tenor(text)) and value.years < 1 for text in texts)

    looks_turned = is_short(list(labels.values())) and not is_short(down)
    if order is None and expiry and tenor:
        order = "expiry" if expiry.start() < tenor.start() else "tenor"
        if order == "tenor" and not looks_turned:
            order = None
    elif order is None and not looks_turned and (not tenor or is_short(down)):
        order = "expiry"
    if order is None:
        raise _ask(table.sheet, row, "the rows could be expiries or swap tenors", "rows", "expiry", "tenor")
    return ("expiry", "tenor") if order == "expiry" else ("tenor", "expiry")


def _check_atm_column(table: Table, row: int) -> None:
    """Some screens show the ATM strike under that heading, not its volatility."""
    levels: dict[bool, list[float]] = {True: [], False: []}
    for record in table.records:
        if value := _as_number(record.cells["quote"]):
            levels[record.cells["strike"] == "ATM"].append(value.value())
    if all(levels.values()) and statistics.median(levels[True]) < 0.2 * statistics.median(levels[False]):
        raise InputError(
            f"{table.sheet.place(row)}: the ATM column is far below the others, so it seems to hold strikes; "
            'leave it out with "columns": {"ATM": null} for this file in market.json'
        )


def _fill(
    table: Table,
    place: str,
    cells: list[str],
    row: dict[str, str],
    columns: dict[int, tuple[str, dict[str, str]]],
) -> list[str]:
    """Add a record for each value in the row, and return the places that are marked as gaps."""
    gaps = []
    for i, (heading, terms) in columns.items():
        if cells[i] and _is_gap(cells[i]):
            gaps.append(f"{place}, column {heading}")
        elif cells[i]:
            table.records.append(Record(f"{place}, column {heading}", {**row, **terms, "quote": cells[i]}))
    return gaps


def parse_grid(sheet: Sheet) -> Table:
    header, first = _find_header(sheet)
    (row, names), settings = sheet.rows[header], sheet.settings
    table = Table(sheet, caption=f"{caption(sheet, header)} {clean(names[first])}", layout="grid")
    rows = list(body(table, header))
    down = [cells[first] for _, cells in rows]
    dropped = {key(name) for name, column in settings.columns.items() if column is None}
    after = {i: name for i, name in enumerate(names) if i > first and key(name) not in dropped}
    labels = {i: name for i, name in after.items() if _is_label(name)}
    second = (
        first + 1 in after.keys() - labels.keys()
        and bool(re.search(f"{_EXPIRY.pattern}|{_TENOR.pattern}|term|maturity|^$", clean(names[first + 1])))
        and any(as_tenor(cells[first + 1]) for _, cells in rows)
    )
    is_cap = key(settings.instrument or "").startswith(("cap", "floor"))
    smile = (second and not is_cap) or any(map(as_pair, down))
    keys: dict[str, int] = {}

    if not smile and not is_cap and all(map(as_tenor, labels.values())):
        if (
            settings.instrument is None
            and all(map(_as_number, labels.values()))
            and not (
                "swaption" in table.caption
                or (_EXPIRY.search(clean(names[first])) and _TENOR.search(clean(names[first])))
            )
        ):
            if any(
                0 < abs(float(value.digits)) < 0.2 for value in filter(None, map(_as_number, labels.values()))
            ):
                is_cap = True
            else:
                doubt = f"the columns {listed(list(labels.values()), 4)} could be swap tenors or cap strikes"
                raise _ask(sheet, row, doubt, "instrument", "swaption", "cap")
    elif not smile:
        is_cap = True
    if smile or is_cap:
        if wrong := [name for name in labels.values() if not _is_strike(name)]:
            raise InputError(
                f"{sheet.place(row)}: the column {quoted(wrong[0])} is not a strike, as others are"
            )
        terms = {i: {"strike": text} for i, text in _strike_labels(table, row, labels, smile).items()}
    if smile:
        turned = (
            second and _EXPIRY.search(clean(names[first + 1])) and not _EXPIRY.search(clean(names[first]))
        )
        keys = (
            {"expiry": first + bool(turned), "tenor": first + (not turned)} if second else {"expiry": first}
        )
    elif is_cap:
        if settings.instrument is None and re.search(r"caplet|optionlet|swaption", table.caption):
            raise _ask(
                sheet, row, "the title does not suggest flat cap volatilities", "instrument", "cap", "caplet"
            )
        keys = {"expiry" if key(settings.instrument or "").endswith("let") else "tenor": first}
        if second:
            keys["period"] = first + 1
    else:
        vertical, across = _matrix(table, row, clean(names[first]), down, labels)
        keys, terms = {vertical: first}, {i: {across: text, "strike": "ATM"} for i, text in labels.items()}

    instrument = settings.instrument or ("cap" if is_cap and not smile else "swaption")
    columns = {i: (labels[i], terms[i]) for i in labels}
    gaps, above = [], ""
    for place, cells in rows:
        # Merged cells and pivot tables show each expiry only once.
        cells[first] = above = cells[first] or (above if smile and second else "")
        given = {column: cells[i] for column, i in keys.items()}
        if smile and not second:
            if (pair := as_pair(cells[first])) is None:
                raise InputError(f"{place}: {quoted(cells[first])} is not an expiry and tenor such as 5Yx10Y")
            given = {"expiry": str(pair[0]), "tenor": str(pair[1])}
        gaps += _fill(table, place, cells, {"instrument": instrument, **given}, columns)
    unused = [i for i in after if i not in labels and i not in keys.values() and any(c[i] for _, c in rows)]
    if unused:
        table.warnings.append(
            f"{sheet.place(row)}: ignored the column {listed([quoted(names[i]) for i in unused])}, "
            "which names no strike or tenor"
        )
    if gaps:
        table.warnings.append(f"{gaps[0]}: no quote is given ({len(gaps)} such cells in all)")
    if is_cap and "premium" not in (settings.type or ""):
        _check_atm_column(table, row)
    return table


def _maturity(text: str) -> dict[str, str] | None:
    if pair := as_pair(text):
        return {"expiry": str(pair[0]), "tenor": str(pair[1])}
    if (value := as_tenor(text)) is None:
        return None
    # Vendors count the days to the real maturity, so that 5Y shows as 5.0021.
    if _as_number(text) and value.months > 0.8 and abs(value.months - round(value.months)) < 0.25:
        value = Tenor(round(value.months))
    return {"tenor": str(value)}


def parse_history(sheet: Sheet, instrument: Callable[[dict[str, str]], str | None]) -> Table:
    """Dates down, and maturities across in any one of the rows above them."""
    head = sheet.rows[: limits.TITLE_ROWS]
    for header, (_, names) in enumerate(head[:-1]):
        start = next((i for i in range(header + 1, len(head)) if any(map(tenors.is_date, head[i][1][:2]))), 0)
        if not start or any(map(tenors.is_date, names[:2])):
            continue
        first = next(i for i, cell in enumerate(head[start][1]) if tenors.is_date(cell))
        given = {i: name for i, name in enumerate(names) if i > first and name}
        if given and 2 * sum(_maturity(name) is not None for name in given.values()) > len(given):
            break
    else:
        raise NoTable(f"{sheet.name}: there is no history", -1)
    columns = {}
    for i, name in given.items():
        with at(sheet.place(head[header][0])):
            terms = _maturity(name) or {"tenor": str(tenors.tenor(name, "maturity"))}
        columns[i] = name, {**terms, "instrument": instrument(terms) or "", "strike": "ATM"}
    title = caption(sheet, start)
    table = Table(sheet._replace(rows=[head[header], *sheet.rows[start:]]), caption=title, layout="history")
    for place, cells in body(table, 0):
        _fill(table, place, cells, {"date": cells[first]}, columns)
    return table

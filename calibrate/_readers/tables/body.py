"""The rows of data under a header, apart from the comments, totals and stray cells among them."""

import re
from collections.abc import Collection, Iterator

from ..._text import as_number, clean, key, listed, quoted, tenors
from .sheets import Note, Sheet
from .table import Table

Row = tuple[str, list[str]]
Body = list[Row]

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|//")


def _is_footer(cells: list[str]) -> bool:
    first, *rest = filter(None, cells)
    if re.fullmatch(r"(grand|sub)?(totals?|sum)", key(first)):
        return not any(re.search(r"[a-df-z]{3}", clean(cell)) for cell in rest)
    return not rest and " " in first and not tenors.is_date(first) and not tenors.as_tenor(first)


def _miscount(cells: list[str], names: list[str], width: int, separator: str, used: Collection[int]) -> str:
    """Why the cells of a text file's row do not lie under their headers, if they do not."""
    if any(cells[width:]) or (separator == " " and len(cells) < width):
        return f"{len(cells)} cells lie under {width} headers; is a separator missing, or inside a number?"
    # The end of a number that a comma has split can hide in a column of comments.
    tail = r"\d+(\.\d+)? ?\S{0,2}" if len(cells) > len(names) else r"000(\.\d+)?"
    for i in range(1, len(cells)) if separator == "," else ():
        spills = i - 1 in used and (i not in used or re.match(r"0\d\d", cells[i]))
        if spills and re.fullmatch(tail, cells[i]) and re.fullmatch(r"\W{0,2}\d{1,3}", cells[i - 1]):
            number = quoted(f"{cells[i - 1]},{cells[i]}")
            return f"the separator splits {number} into two cells; put that in quotation marks"
    return ""


def _hash_ids(ids: list[str]) -> set[str]:
    """The ids that start with `#`, and yet are no comments: all if all do so, and else those like `#5`."""
    marked = {text for text in ids if re.match(r"#\w", text)}
    others = [text for text in ids if not text.startswith("#")]
    if not others:
        return marked
    return set() if all(map(str.isdigit, others)) else {text for text in marked if text[1:].isdigit()}


def headers_of(sheet: Sheet, header: int) -> list[str]:
    """A name for each column. One with no header of its own goes by its number.

    In a workbook, numbers beside the table make a column too, as does text beside every row.
    """
    names, rows = sheet.rows[header][1], [] if sheet.separator else sheet.rows[header + 1 :]
    width = max(i for i, name in enumerate(names, 1) if name)
    beside = [len(cells) for _, cells in rows if any(map(as_number, cells[width:]))]
    width = max(width, *beside, min((len(cells) for _, cells in rows if any(cells[1:])), default=0))
    names = [*names, *[""] * width][:width]
    return [name if name and name not in names[:i] else f"column {i + 1}" for i, name in enumerate(names)]


def body(table: Table, header: int, used: Collection[int], has_ids: bool = False) -> Iterator[Row]:
    """Each row of data, as wide as the header. Comments, footers and stray cells become notes.

    `used` are the positions that values are taken from. If it `has_ids`, they are in the first column.
    """
    sheet, width = table.sheet, len(headers_of(table.sheet, header))
    names, rows = sheet.rows[header][1], sheet.rows[header + 1 :]
    ids = _hash_ids([cells[0] for _, cells in rows if has_ids and any(cells[1:])])
    end = len(rows)
    while end and _is_footer(rows[end - 1][1]):
        end -= 1
    skipped, strays = [], []
    for i, (number, cells) in enumerate(rows):
        place = sheet.place(number)
        if i >= end or (_COMMENT.match(cells[0]) and not (any(cells[1:]) and cells[0] in ids)):
            skipped.append(number)
            if len(text := list(filter(None, cells))) <= 2:
                table.notes.append(Note(place, " ".join(text)))
        elif cells == names:
            continue
        elif sheet.separator and (cause := _miscount(cells, names, width, sheet.separator, used)):
            table.findings.fault(place, cause)
        else:
            if any(cells[width:]):
                strays.append(Note(place, " ".join(filter(None, cells[width:]))))
            if any(cells[:width]):
                yield place, (cells + [""] * (width - len(cells)))[:width]
    table.notes += strays
    if skipped:
        table.findings.warnings.append(f"{sheet.name}: skipped the comment or total in row {listed(skipped)}")
    if strays:
        more = f", and those of {len(strays) - 1} more rows" * (len(strays) > 1)
        table.findings.warn(strays[0].place, f"{quoted(strays[0].text)}{more}: in no column of the table")

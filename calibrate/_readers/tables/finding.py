"""The tables of a file, once all that lies in and around them is understood."""

from collections.abc import Callable
from itertools import pairwise

from ..._errors import InputError
from ..._text import key, listed, quoted, tenors
from .settings import Settings
from .sheets import Sheet, Source, sheets_of
from .table import NoTable, Table

# Whether a row is a header, given the row below it and the last header above it, if any.
IsHeader = Callable[[Sheet, list[str], list[str], list[str] | None], bool]
# A title such as `Date: ...` or `Type: close` is about the file, and not about each of its rows.
_OF_THE_FILE = ("id", "date", "time", "instrument", "family", "curve", "ticker", "status")


def _is_note(cells: list[str]) -> bool:
    """A title is one cell, or a name and its value."""
    first, *rest = filter(None, cells)
    if not rest:
        return not (tenors.as_tenor(first) and first[-1].isalpha())
    return len(rest) == 1 and not (tenors.as_tenor(first) or tenors.as_pair(first) or tenors.is_date(first))


def _blocks(sheet: Sheet, is_header: IsHeader) -> list[Sheet]:
    """The sheet, cut above the titles of each later header. A header that only repeats is no cut."""
    rows, cuts = sheet.rows, [0]
    last: int | None = None
    for i, ((_, cells), (_, below)) in enumerate(pairwise(rows)):
        if not is_header(sheet, cells, below, None if last is None else rows[last][1]):
            continue
        if last is not None:
            top = i
            while top > last + 1 and _is_note(rows[top - 1][1]):
                top -= 1
            # Notes that a blank row parts from the titles are the footer of the table above.
            top = next((j for j in range(top, i) if rows[j][0] > rows[j - 1][0] + 1), top)
            if top > last + 1 and (top < i or cells != rows[last][1]):
                cuts.append(top)
        last = i
    return [sheet._replace(rows=rows[a:b]) for a, b in pairwise([*cuts, len(rows)])]


def _tables_of(sheet: Sheet, parse: Callable[[Sheet], Table], is_header: IsHeader) -> list[Table]:
    top, *later = _blocks(sheet, is_header)
    first = parse(top)
    try:
        return [first, *(parse(block._replace(title="", inherited=tuple(first.notes))) for block in later)]
    except NoTable as error:
        raise InputError(str(error)) from None


def _require_known_titles(table: Table) -> None:
    """A word for a term of a contract is understood if the table says it too."""
    titles = table.titles
    for said in titles.all("unknown"):
        raise titles.refusal("unknown", f"says {quoted(said)}, which is not understood", said)
    for said in titles.all("terms"):
        cells = {cell for record in table.records for cell in record.cells.values()}
        if not any(key(said) in key(text) for text in (*table.headers.values(), *cells)):
            raise titles.refusal("terms", f"says {quoted(said)}, and no row does", said)
    for said in titles.all("name"):
        named = [name for name, column in table.columns.items() if said in (key(name), *column.names)]
        if named and {*table.headers, *_OF_THE_FILE}.isdisjoint([said, *named]):
            raise titles.refusal("name", f"gives what a column `{named[0]}` would; add that column", said)


def _require_known_columns(tables: list[Table]) -> None:
    if unknown := {header: place for table in reversed(tables) for header, place in table.unknown.items()}:
        some, they = ("columns {} are", "they change") if len(unknown) > 1 else ("column {} is", "it changes")
        headers, known = some.format(", ".join(map(quoted, unknown))), ", ".join(tables[0].columns)
        entry = tables[0].settings.entry(dict.fromkeys(unknown))
        problem = f"the {headers} not understood, being none of {known}"
        raise InputError(f"{min(unknown.values())}: {problem}. If {they} no value, say so {entry}")


def _require_shown(source: Source, sheets: list[Sheet], settings: Settings) -> None:
    hidden = [f"the sheet {quoted(s.title)}" for s in sheets if s.is_hidden and settings.sheet is None]
    hidden += [f"row {listed(s.hidden_rows)} of {quoted(s.title)}" for s in sheets if s.hidden_rows]
    if hidden and settings.hidden is None:
        advice = settings.advice("hidden", "read", "skip")
        raise InputError(f"{source}: it hides {' and '.join(hidden)}; {advice}")


def read_tables(
    source: Source,
    settings: Settings,
    name: str,
    parse: Callable[[Sheet], Table],
    is_header: IsHeader = lambda *_: False,
    together: Callable[[list[list[Table]]], bool] = lambda sheets: False,
) -> list[Table]:
    """The tables that `parse` finds under the first separator that shows one, or on the only such sheet.

    Several sheets are taken only if they belong `together`. `name` is what the tables hold, in the plural.
    """
    found: list[tuple[Sheet, list[Table] | InputError]] = []
    nearest, others = NoTable(f"{name}: there is no table", -2), []
    for sheet in sheets_of(source, settings, name):
        try:
            found.append((sheet, _tables_of(sheet, parse, is_header)))
        except NoTable as error:
            nearest = max(nearest, error, key=lambda miss: miss.score)
            others += [quoted(sheet.title)] * bool(sheet.title and sheet.rows)
        except InputError as error:
            found.append((sheet, error))
        if found and sheet.separator:
            break
    _require_shown(source, [sheet for sheet, _ in found], settings)
    shown = [tables for sheet, tables in found if not sheet.is_hidden]
    if len(shown) > 1 and not together([tables for tables in shown if isinstance(tables, list)]):
        titles = listed([quoted(sheet.title) for sheet, _ in found])
        raise InputError(f"{source}: several sheets hold {name} ({titles}); {settings.advice('sheet')}")
    tables = []
    for own in [own for _, own in found] or [InputError(str(nearest))]:
        if isinstance(own, InputError):
            raise own
        tables += [table for table in own if table.records or table.findings.faults]
    if not tables:
        raise InputError(f"{found[0][0].name}: there is a header, but no {name}")
    _require_known_columns(tables)
    for table in tables:
        _require_known_titles(table)
    if others:
        tables[0].findings.warnings.append(f"{source}: ignored the sheet {listed(others)}: it has no {name}")
    return tables

"""Tables as one xlsx workbook."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

_MOST_COLUMNS, _WIDTH = 16_384, 16


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, with filters. Text is stored as text, so that none of it runs as a formula."""
    book = Workbook(write_only=True)
    plain, bold = (Font("Calibri", 11, bold=is_bold) for is_bold in (False, True))
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        if table.shape[1] > _MOST_COLUMNS:
            table = table.set_index(table.columns[0]).T.reset_index()

        def cell(value: Any, font: Font = plain, sheet: Any = sheet) -> Any:
            if not isinstance(value, str):
                return None if pd.isna(value) else value
            text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            text.data_type, text.font = "s", font
            return text

        sheet.freeze_panes, sheet.sheet_format.defaultColWidth = "B2", _WIDTH
        sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
        sheet.append([cell(str(column), bold) for column in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append(list(map(cell, row)))
    book.save(content := io.BytesIO())
    return content.getvalue()

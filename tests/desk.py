"""Small market folders, written as a desk would write them."""

import csv
import io
import json

import numpy as np
import openpyxl
import pytest

from calibrate._errors import InputError
from calibrate._readers import read_market

HEADER = "instrument,expiry,tenor,strike,quote_type,quote,shift"
PLAIN = {
    "date": "2024-03-19",
    "currency": "EUR",
    "period": "3M",
    "swap_fixed_period": "1Y",
    "backward_looking": False,
}


def flat_curve(rate=0.03, last=40):
    return "time,discount\n" + "".join(f"{t},{np.exp(-rate * t):.15f}\n" for t in (0, 1, 2, 5, 10, 20, last))


def quotes(*rows):
    return "\n".join([HEADER, *rows]) + "\n"


def workbook(merged=(), from_1904=False, hidden=(), **sheets):
    """Each sheet is a list of rows. A cell is a value, or a value and its number format.

    `hidden` has the titles of sheets, and the numbers of rows.
    """
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows, 1):
            for j, value in enumerate(row, 1):
                value, shown = value if isinstance(value, tuple) else (value, None)
                cell = sheet.cell(i, j, value)
                if shown:
                    cell.number_format = shown
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for i in (i for i in hidden if isinstance(i, int)):
            sheet.row_dimensions[i].hidden = True
        for cells in merged:
            sheet.merge_cells(cells)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def delimited(rows, separator=",", newline="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(rows)
    return text.getvalue()


def write(folder, text=None, curve=None, files=None, **settings):
    """A market folder. A setting of None is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    settings = {name: value for name, value in (PLAIN | settings).items() if value is not None}
    contents = {"market.json": json.dumps(settings), "curve.csv": curve or flat_curve(), "quotes.csv": text}
    for name, content in (contents | (files or {})).items():
        if content is not None:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def read(folder, *args, **kwargs):
    return read_market(write(folder, *args, **kwargs))


def refusal(folder, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        read(folder, *args, **kwargs)
    return str(caught.value)


def content(market):
    """What a fit depends on."""
    return market.quotes.drop(columns="place").to_dict("list"), market.trades, market.source.inputs


def listing(market):
    return dict(zip(market.quotes.label, market.rows.quote.astype(float), strict=True))

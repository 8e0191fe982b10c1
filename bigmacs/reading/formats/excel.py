"""Read Excel workbooks, .xls and .xlsx. A formula gives the value that was last saved with it."""

import dataclasses
import io
from collections.abc import Iterable, Iterator, Sequence

from bigmacs.errors import InputError
from bigmacs.reading.formats import limits
from bigmacs.reading.formats.archives.lipd_workbook import holds_measurements, read_template
from bigmacs.reading.formats.cells import Cell
from bigmacs.reading.formats.sheet import RawRow, Sheet, TableFinder
from sagpr.extension import ignoring_warnings

# A sheet's name, whether it is hidden, and its rows.
Worksheet = tuple[str, bool, list[RawRow]]


def as_cell(value: object) -> Cell:
    """A spreadsheet value as a float or as text. Dates and booleans become text, so they are never measurements."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 or value != value else str(value)
    return "" if value is None else str(value).strip()


def read_workbook(data: bytes, source: str, find: TableFinder, *, zipped: bool) -> list[Sheet]:
    try:
        # openpyxl warns of styles and extensions that it drops, which do not touch the values.
        with ignoring_warnings(module="openpyxl|xlrd"):
            pages = [page for page in (_xlsx if zipped else _xls)(data, source) if page[2]]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its parser meets first.
        raise InputError(f"{source} cannot be opened as a workbook ({error}). Save it again, or as CSV.") from None
    if any(map(holds_measurements, named := [(name, rows) for name, _, rows in pages])):
        return read_template(named, source)
    return [
        dataclasses.replace(sheet, name=name, on_request=hidden)
        for name, hidden, rows in pages
        for sheet in find(rows, source if len(pages) == 1 else f"{source}, sheet {name}")
    ]


def _rows(values: Iterable[Sequence[object]], source: str) -> list[RawRow]:
    rows, count = [], 0
    for number, row in enumerate(values, 1):
        count += len(row)
        limits.require_at_most(count, limits.MAX_CELLS, "cells", source)
        cells = [as_cell(value) for value in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(RawRow(number, cells))
            limits.require_table_size(len(rows), len(cells), source)
    return rows


def _xlsx(data: bytes, source: str) -> Iterator[Worksheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for page in book.worksheets:
        # Some programs write a wrong extent, which would cut the table short.
        page.reset_dimensions()
        yield page.title, page.sheet_state != "visible", _rows(page.iter_rows(values_only=True), source)


def _xls(data: bytes, source: str) -> Iterator[Worksheet]:
    import xlrd

    # xlrd gives these as plain numbers.
    words = {xlrd.XL_CELL_DATE: "a date", xlrd.XL_CELL_ERROR: "#error"}

    def value(cell: xlrd.sheet.Cell) -> object:
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else words.get(cell.ctype, cell.value)

    for page in xlrd.open_workbook(file_contents=data, logfile=io.StringIO()).sheets():
        yield page.name, bool(page.visibility), _rows(([*map(value, row)] for row in page.get_rows()), source)

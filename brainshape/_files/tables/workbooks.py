"""Excel workbooks, turned into the text that the table readers take."""

from __future__ import annotations

import csv
import datetime
import io
import re
import zipfile
from contextlib import closing
from typing import Any

from ..._core.errors import InputError, on_failure
from ..disk.paths import PathLike, input_file
from ..library_warnings import ignoring_warnings_of
from ..limits import check_cells, check_rows, check_text_bytes

_EXCEL_ROWS = 1 << 20


def read_sheets(path: PathLike) -> dict[str, str]:
    """Each visible sheet as CSV, with a line for each row. Formulas give the values that were saved with them."""
    import openpyxl

    cause = "it is not an Excel workbook, or is damaged or protected by a password"
    refusal = InputError(path, cause, "Save it again as .xlsx or CSV")
    with input_file(path).open("rb") as file, ignoring_warnings_of("openpyxl"), on_failure(refusal):
        with zipfile.ZipFile(file) as archive:
            check_text_bytes(path, sum(part.file_size for part in archive.infolist()))
            for part in archive.infolist():
                if "worksheets/" in part.filename:
                    with archive.open(part) as sheet:  # with a size, since the archive may understate it
                        check_rows(path, sheet.read(part.file_size).count(b"</row>") - 1)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _sheet_as_csv(path, sheet) for sheet in visible}


def _sheet_as_csv(path: PathLike, sheet: Any) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    sheet.reset_dimensions()  # programs other than Excel often state them wrongly
    for n, row in enumerate(sheet.iter_rows()):
        if n >= _EXCEL_ROWS:
            raise ValueError("a row lies beyond the end of a sheet")
        check_cells(path, cells := cells + len(row))
        writer.writerow(map(_cell_text, row))
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    """A cell's value as text on one line, as Excel would show it: 7.0 as 7, and a date without its midnight."""
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"  # 7, formatted to show as 007
    return "" if value is None else " ".join(str(value).splitlines())

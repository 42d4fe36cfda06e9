"""Write a table as a new xlsx workbook. A value that a cell cannot hold exactly becomes text."""

import io
import math
import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pyarrow as pa

from qimpute.errors import QimputeError, require
from qimpute.files.arrow import python_rows
from qimpute.files.formats.sheets.sheet_xml import EXCEL_COLUMNS, EXCEL_ROWS

_CELL_LENGTH = 32_767
# Before this day, programs disagree on what a date's number means.
_FIRST_DAY = date(1900, 3, 1)


def _is_exact(value: Any) -> bool:
    """Whether a cell can hold this as a number, a date or a time."""
    if isinstance(value, datetime | time) and (value.tzinfo or value.microsecond % 1000):
        return False
    if isinstance(value, date):
        return value.toordinal() >= _FIRST_DAY.toordinal()
    if isinstance(value, Decimal):
        return Decimal(repr(float(value))) == value
    if isinstance(value, int):
        return abs(value) < 10**15
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, time | timedelta)


def write_workbook(path: Path, tables: Iterable[pa.Table]) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")

    def stored_as(text: str, data_type: str) -> Any:
        written = openpyxl.cell.WriteOnlyCell(sheet, text)
        written.data_type = data_type
        return written

    def cell(value: Any) -> Any:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return None
        if _is_exact(value):
            # openpyxl would round a number to 16 digits, where some need 17.
            return stored_as(repr(float(value)), "n") if type(value) in (float, Decimal) else value
        text = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", str(value))
        if len(text) > _CELL_LENGTH or re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", text):
            raise QimputeError(f"A workbook cannot hold {text[:40]!r}. Write CSV or Parquet.")
        return stored_as(text, "s")  # or openpyxl takes "=1+1" for a formula

    n_rows = 1
    try:
        for index, table in enumerate(tables):
            n_rows += table.num_rows
            if n_rows > EXCEL_ROWS or table.num_columns > EXCEL_COLUMNS:
                raise QimputeError("The table is too large for a sheet. Write CSV or Parquet.")
            if index == 0:
                sheet.append([cell(name) for name in table.column_names])
            for row in python_rows(table):
                sheet.append([cell(value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(saved := io.BytesIO())
    _copy_keeping_returns(saved, path)


def _copy_keeping_returns(saved: io.BytesIO, path: Path) -> None:
    """Escape the carriage returns that openpyxl leaves bare, as XML reads those as line feeds."""
    with ZipFile(saved) as old, ZipFile(path, "w", ZIP_DEFLATED) as new:
        for part in old.infolist():
            has_cells = "worksheets/" in part.filename or "sharedStrings" in part.filename
            with old.open(part) as content, new.open(part, "w") as copy:
                while chunk := content.read(2**20):
                    copy.write(chunk.replace(b"\r", b"&#13;") if has_cells else chunk)

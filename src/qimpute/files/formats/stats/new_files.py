"""Write a table as a new SPSS or Stata file. A column that would not come back becomes text."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError, require
from qimpute.files.arrow import flags
from qimpute.files.formats.delimited import as_text
from qimpute.files.formats.stats import dates
from qimpute.files.formats.stats.sources import call

# Stata's missing values start here.
_LARGEST = 2.0**1023


def _as_numbers(column: pa.Array) -> pa.Array | None:
    """The column as the one type of number that both formats have, if that changes no value."""
    if pa.types.is_decimal(column.type):
        exact = column.type.precision <= 15
        return column.cast(pa.string()).cast(pa.float64()) if exact else None
    if not (pa.types.is_primitive(column.type) and not pa.types.is_temporal(column.type)):
        return None
    numbers = column.cast(pa.float64(), safe=False)
    limit = _LARGEST if pa.types.is_floating(column.type) else 2.0**53
    return None if flags(pc.greater_equal(pc.abs(numbers), limit)).any() else numbers


def _as_dates(
    column: pa.Array, calendar: dates.Calendar, displays: dict[str, str]
) -> tuple[pa.Array, str] | None:
    """Dates or times as numbers with a display format, if they come back as they are."""
    kinds = [kind for kind in displays if getattr(pa.types, f"is_{kind}")(column.type)]
    if not kinds or getattr(column.type, "tz", None):
        return None
    display = displays[kinds[0]]
    clock = dates.Clock.of(calendar, display, np.empty(0))
    assert clock is not None
    try:
        known = column.drop_null().cast(clock.type)
    except pa.ArrowInvalid:  # finer than a microsecond
        return None
    numbers = np.full(len(column), np.nan)
    numbers[flags(column.is_valid())] = clock.numbers(known)
    return (pa.array(numbers), display) if clock.read(numbers)[0].drop_null() == known else None


def _frame(
    tables: Iterable[pa.Table], calendar: dates.Calendar, displays: dict[str, str]
) -> tuple[Any, dict[str, str]]:
    """One pandas frame of numbers and text, and the display formats of its dates."""
    require("pandas", "stats")
    table = pa.concat_tables(tables)
    columns, formats = {}, {}
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        if not re.fullmatch(r"[^\W\d][\w.]*", name):
            raise QimputeError(
                f"SPSS and Stata cannot name a column {name!r}. Write CSV or Parquet."
            )
        column = chunks.combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if found := _as_dates(column, calendar, displays):
            columns[name], formats[name] = found
        elif (numbers := _as_numbers(column)) is not None:
            columns[name] = numbers
        else:
            columns[name] = as_text(column)
            if flags(pc.match_substring(columns[name], "\0")).any():
                raise QimputeError(
                    f"Column {name!r} holds a null character, which ends a text in SPSS and "
                    "Stata. Write CSV or Parquet."
                )
    return pa.table(columns).to_pandas(), formats


def write_spss(path: Path, tables: Iterable[pa.Table]) -> None:
    displays = {"date": "DATE11", "timestamp": "DATETIME20", "time": "TIME8"}
    frame, formats = _frame(tables, dates.SPSS, displays)
    call("write_sav", frame, path, row_compress=True, variable_format=formats)


def write_stata(path: Path, tables: Iterable[pa.Table]) -> None:
    displays = {"date": "%td", "timestamp": "%tc", "time": "%tcHH:MM:SS"}
    frame, formats = _frame(tables, dates.STATA, displays)
    call("write_dta", frame, path, version=14, variable_format=formats)

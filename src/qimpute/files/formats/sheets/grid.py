"""Find the table among the cells of any sheet, and read xls, xlsb and ods workbooks."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from types import ModuleType
from typing import Any
from zipfile import ZipFile

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError, listed, require
from qimpute.files.formats.layout import HEAD_ROWS, TAIL_ROWS, count_footer, find_layout
from qimpute.files.formats.sheets.sheet_xml import Place, check_extent
from qimpute.files.options import MAX_UNPACKED_BYTES, ReadOptions
from qimpute.files.packing import ZIP_MAGIC
from qimpute.files.source import Batch, Source


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e18 else repr(value)
    if isinstance(value, timedelta):
        return cell_text(value / timedelta(days=1))
    return str(value)


def check_unpacked_size(archive: ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES >> 30
        raise QimputeError(f"It unpacks to over {limit} GB. Save the sheet as CSV.")


@contextmanager
def calamine() -> Iterator[ModuleType]:
    """The library that reads the cells, with its failures explained."""
    library = require("python_calamine", "excel")
    try:
        yield library
    except library.PasswordError as error:
        raise QimputeError("The workbook has a password. Save it without one.") from error
    except BaseException as error:
        # A panic in its Rust code arrives as a class that cannot be imported.
        if isinstance(error, library.CalamineError) or type(error).__name__ == "PanicException":
            raise QimputeError(f"It is damaged, or is not a workbook ({error}).") from error
        raise


class SheetSource(Source):
    stray_hint = "--missing makes such a value a gap, unless it is a formula or a merged cell."

    def _check_sheet(self, wanted: str | None, names: list[str]) -> None:
        if wanted is not None and wanted not in names:
            raise QimputeError(f"There is no sheet {wanted!r}. It has {listed(names)}.")
        if len(names) > 1:
            self.lost_if_converted.append("other sheets")

    def _largest(self, sizes: Mapping[str, int]) -> str:
        """The name of the largest sheet, given the sizes of the visible ones."""
        if not sizes:
            raise QimputeError("It has no visible sheet. Name one with --sheet.")
        largest = max(sizes, key=sizes.__getitem__)
        if sum(map(bool, sizes.values())) > 1:
            self.note(f"Read the largest sheet, {largest!r} (--sheet picks another).")
        return largest

    def _find_table(
        self, values: list[list[Any]], locked: Iterable[tuple[Place, Place]], options: ReadOptions
    ) -> None:
        """Set the names and the batch from a rectangle of values. `locked` ranges never change."""

        def texts(rows: list[list[Any]]) -> list[list[str]]:
            return [[cell_text(value).strip() for value in row[self._margin :]] for row in rows]

        def start_of(row: list[Any]) -> int | None:
            return next((j for j, value in enumerate(row) if cell_text(value).strip()), None)

        starts = list(map(start_of, values))
        self._margin = min((start for start in starts if start is not None), default=0)
        layout = find_layout(texts(values[: HEAD_ROWS + (options.skip or 0)]), options, self)
        self._header = layout.header
        self.set_names(layout.names or [""] * (len(values[0]) - self._margin))

        rows = [i for i in range(layout.first, len(values)) if starts[i] is not None]
        stop = rows[-1] + 1 if rows else 0
        tail = texts(values[max(layout.first, stop - TAIL_ROWS) : stop])
        if footer := count_footer(tail, len(self.names)):
            rows = [i for i in rows if i < stop - footer]
            self.note_footer(stop - footer + 1)

        is_locked = np.zeros((len(values), len(values[0])), bool)
        for (top, left), (bottom, right) in locked:
            is_locked[top : bottom + 1, left : right + 1] = True
        cells: list[pa.Array] = []
        self._batch = Batch(cells, np.array(rows, np.int64) + 1)
        for position, j in enumerate(range(self._margin, len(values[0]))):
            column = [values[i][j] for i in rows]
            cells.append(pa.array(map(cell_text, column), pa.string()))
            self._batch.locked[position] = is_locked[rows, j]
            words = [value for value in column if isinstance(value, str)]
            with_digits = sum(any(map(str.isdigit, word)) for word in words)
            if len(column) - len(words) >= max(with_digits, 1):
                self.native.add(position)


class ReadOnlySheetSource(SheetSource):
    """xls, xlsb and ods. A formula is read as its last result."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        with path.open("rb") as file:
            if file.read(4) == ZIP_MAGIC:
                with ZipFile(path) as archive:
                    check_unpacked_size(archive)
        with calamine() as library, path.open("rb") as file:
            book = library.CalamineWorkbook.from_filelike(file)
            self._check_sheet(options.sheet, book.sheet_names)
            shown = library.SheetVisibleEnum.Visible, library.SheetTypeEnum.WorkSheet
            names = (it.name for it in book.sheets_metadata if (it.visible, it.typ) == shown)
            sheets = map(book.get_sheet_by_name, names)
            title = options.sheet or self._largest({it.name: it.height * it.width for it in sheets})
            sheet = book.get_sheet_by_name(title)
            bottom, right = sheet.end or (0, 0)
            check_extent(bottom + 1, right + 1)
            values = sheet.to_python(skip_empty_area=False)
            merged = getattr(sheet, "merged_cell_ranges", None) or ()
        self.lost_if_converted += ["formulas", "styles"]
        self._find_table(values, merged, options)

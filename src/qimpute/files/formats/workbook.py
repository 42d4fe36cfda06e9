"""Excel workbooks: the table on one sheet, with everything else left as it is."""

import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError, require
from qimpute.files.formats import sheet_xml
from qimpute.files.formats.layout import HEAD_ROWS, TAIL_ROWS, count_footer, find_layout
from qimpute.files.options import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES, ReadOptions
from qimpute.files.source import Batch, Editor, Source
from qimpute.messages import listed

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CELL_LENGTH = 1_048_576, 16_384, 32_767
_DAMAGE = (KeyError, RuntimeError, UnicodeError, ElementTree.ParseError)
_WORKBOOK, _STYLES = "xl/workbook.xml", "xl/styles.xml"


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e18 else f"{value:.15g}"
    if isinstance(value, timedelta):
        return _text(value / timedelta(days=1))
    return str(value)


class WorkbookSource(Source):
    stray_hint = "--missing makes such a value a gap, unless it is a formula or a merged cell."

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        calamine = require("python_calamine", "excel")
        try:
            with ZipFile(path) as archive, path.open("rb") as file:
                if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise QimputeError(
                        f"It unpacks to over {MAX_UNPACKED_BYTES >> 30} GB. Save the sheet as CSV."
                    )
                if damaged := archive.testzip():
                    raise QimputeError(f"It is damaged, in its part {damaged}.")
                title = self._open_sheet(archive, options.sheet)
                sheet = calamine.CalamineWorkbook.from_filelike(file).get_sheet_by_name(title)
                values = sheet.to_python(skip_empty_area=False)
        except (*_DAMAGE, calamine.CalamineError) as error:
            raise QimputeError(f"It is damaged, or is not an xlsx workbook ({error}).") from error
        self._find_table(values, options)

    def _open_sheet(self, archive: ZipFile, wanted: str | None) -> str:
        workbook = ElementTree.fromstring(archive.read(_WORKBOOK))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        parts, hidden = {}, set()
        for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            parts[sheet.attrib["name"]] = posixpath.join("xl", targets[link]).lstrip("/")
            if sheet.get("state", "visible") != "visible":
                hidden.add(sheet.attrib["name"])
        if wanted is None:
            sizes = {
                n: sheet_xml.count_values(archive.read(parts[n])) for n in parts if n not in hidden
            }
            if not sizes:
                raise QimputeError("It has no visible sheet. Name one with --sheet.")
            wanted = max(sizes, key=sizes.__getitem__)
            if sum(map(bool, sizes.values())) > 1:
                self.note(f"Read the largest sheet, {wanted!r} (--sheet picks another).")
        elif wanted not in parts:
            raise QimputeError(f"There is no sheet {wanted!r}. It has {listed(list(parts))}.")

        self._part = parts[wanted]
        self._xml = archive.read(self._part).decode()
        settings = workbook.find("{*}workbookPr")
        from_1904 = settings is not None and settings.get("date1904") in ("1", "true")
        self._epoch = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)
        self._number_formats: dict[int, str | None] = {}
        if _STYLES in archive.namelist():
            styles = ElementTree.fromstring(archive.read(_STYLES)).iterfind("{*}cellXfs/{*}xf")
            self._number_formats = dict(enumerate(style.get("numFmtId") for style in styles))
        self._scan()
        return wanted

    def _scan(self) -> None:
        """Find what the cells' values do not show: styles, formulas and errors."""
        self._styles: dict[sheet_xml.Place, int] = {}
        self._formulas: list[sheet_xml.Place] = []
        self._errors: dict[sheet_xml.Place, str] = {}
        self._height = self._width = 0
        for cell in sheet_xml.scan(self._xml):
            if cell.style:
                self._styles[cell.place] = cell.style
            if cell.is_formula:
                self._formulas.append(cell.place)
            if cell.error:
                self._errors[cell.place] = cell.error
            if cell.has_content:
                self._height = max(self._height, cell.place[0] + 1)
                self._width = max(self._width, cell.place[1] + 1)
        if self._height * self._width > MAX_SHEET_CELLS:
            corner = sheet_xml.reference((self._height - 1, self._width - 1))
            raise QimputeError(
                f"The sheet reaches to {corner}, past the limit of {MAX_SHEET_CELLS:,} cells. "
                "Clear the cells outside the table, or save it as CSV."
            )

    def _find_table(self, values: list[list[Any]], options: ReadOptions) -> None:
        values = [row + [""] * (self._width - len(row)) for row in values[: self._height]]
        values += [[""] * self._width for _ in range(self._height - len(values))]
        for (i, j), error in self._errors.items():
            values[i][j] = error
        texts = [[_text(value).strip() for value in row] for row in values]
        margin = min((next(j for j, c in enumerate(r) if c) for r in texts if any(r)), default=0)
        trimmed = [row[margin:] for row in texts]
        layout = find_layout(trimmed[: HEAD_ROWS + (options.skip or 0)], options, self.note)
        self._header, self._margin = layout.header, margin
        self.set_names([""] * len(trimmed[0]) if layout.header is None else trimmed[layout.header])

        rows = [i for i in range(layout.first, len(texts)) if any(texts[i])]
        stop = rows[-1] + 1 if rows else 0
        tail = trimmed[max(layout.first, stop - TAIL_ROWS) : stop]
        if footer := count_footer(tail, len(self.names)):
            rows = [i for i in rows if i < stop - footer]
            self.note(f"From row {stop - footer + 1} on, rows are kept as totals or notes.")

        locked = np.zeros((self._height, len(texts[0])), bool)
        for place in self._formulas:
            locked[place] = True
        for (top, left), (bottom, right) in sheet_xml.merged_ranges(self._xml):
            locked[top : bottom + 1, left : right + 1] = True
        self._batch = Batch([], np.array(rows, np.int64) + 1)
        self._usual_styles = []
        for j in range(margin, len(texts[0])):
            self._batch.cells.append(pa.array([texts[i][j] for i in rows], pa.string()))
            self._batch.locked[j - margin] = locked[rows, j]
            stored = [i for i in rows if not isinstance(values[i][j], str)]
            worded = [i for i in rows if isinstance(values[i][j], str) and texts[i][j]]
            if len(stored) >= sum(any(map(str.isdigit, texts[i][j])) for i in worded) and stored:
                self.native.add(j - margin)
            styles = Counter(self._styles.get((i, j), 0) for i in stored or worded)
            self._usual_styles.append(max(styles, key=styles.__getitem__, default=0))

    def batches(self) -> Iterator[Batch]:
        yield self._batch

    def rewrite(self, path: Path, editor: Editor, mark_names: Sequence[str]) -> None:
        edit, rows = editor(self._batch), self._batch.row_numbers - 1
        changes: dict[int, dict[int, tuple[str | float | bool, int]]] = defaultdict(dict)
        for position, fill in edit.fills.items():
            j, usual = self._margin + position, self._usual_styles[position]
            values = (fill.values if position in self.native else fill.cells).to_pylist()
            for i, value in zip(rows[fill.rows].tolist(), values, strict=True):
                # The cell keeps its look, unless that would show a date or share as a number.
                own = self._styles.get((i, j))
                fits = self._number_formats.get(own or 0) == self._number_formats.get(usual)
                stored = self._stored(value) if position in self.native else value
                changes[i][j] = (stored, own if own and fits else usual)
        if self._width + len(mark_names) > _EXCEL_COLUMNS:
            raise QimputeError("The sheet has no room for the marks. Leave out --mark.")
        for j, (name, mark) in enumerate(zip(mark_names, edit.marks, strict=True), self._width):
            if self._header is not None:
                style = self._styles.get((self._header, self._width - 1), 0)
                changes[self._header][j] = (name, style)
            for i, filled in zip(rows.tolist(), mark.tolist(), strict=True):
                changes[i][j] = (int(filled), 0)

        with ZipFile(self._path) as old, ZipFile(path, "w", ZIP_DEFLATED) as new:
            for part in old.infolist():
                content = old.read(part)
                if changes and part.filename == self._part:
                    content = sheet_xml.patched(self._xml, changes).encode()
                elif changes and part.filename == _WORKBOOK:
                    content = sheet_xml.recalculating(content.decode()).encode()
                new.writestr(part, content)

    def _stored(self, value: Any) -> str | float | bool:
        """A fill as Excel stores it, in a column that is not text."""
        if isinstance(value, str):
            if value in ("TRUE", "FALSE"):
                return value == "TRUE"
            try:
                number = float(value)
            except ValueError:
                return value
            return number if math.isfinite(number) and _text(number) == value else value
        if isinstance(value, time):
            value = datetime.combine(self._epoch, value)
        elif isinstance(value, date) and not isinstance(value, datetime):
            value = datetime.combine(value, time())
        if isinstance(value, datetime):
            return (value.replace(tzinfo=None) - self._epoch) / timedelta(days=1)
        return value


def write_workbook(path: Path, tables: Iterable[pa.Table]) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        zoned = isinstance(value, datetime) and value.tzinfo is not None
        inexact = isinstance(value, int) and abs(value) >= 10**15
        if not (zoned or inexact) and (
            value is None or isinstance(value, int | float | Decimal | date | time | timedelta)
        ):
            return value
        text = str(value)
        if len(text) > _EXCEL_CELL_LENGTH or openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(text):
            raise QimputeError(f"A workbook cannot hold {text[:40]!r}. Write CSV or Parquet.")
        written = openpyxl.cell.WriteOnlyCell(sheet, text)
        written.data_type = "s"  # or openpyxl takes "=1+1" for a formula
        return written

    n_rows = 1
    try:
        for index, table in enumerate(tables):
            n_rows += table.num_rows
            if n_rows > _EXCEL_ROWS or table.num_columns > _EXCEL_COLUMNS:
                raise QimputeError("The table is too large for a sheet. Write CSV or Parquet.")
            if index == 0:
                sheet.append([cell(name) for name in table.column_names])
            for row in zip(*(column.to_pylist() for column in table.columns), strict=True):
                sheet.append([cell(value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(path)

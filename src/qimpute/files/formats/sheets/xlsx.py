"""Excel workbooks: the table on one sheet, with everything else left as it is."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

from qimpute.errors import QimputeError
from qimpute.files.formats.sheets import sheet_xml
from qimpute.files.formats.sheets.grid import (
    SheetSource,
    calamine,
    cell_text,
    check_extent,
    check_unpacked_size,
)
from qimpute.files.formats.sheets.package import Package
from qimpute.files.options import MAX_SHEET_CELLS, ReadOptions
from qimpute.files.source import Editor

_DAMAGE = (KeyError, RuntimeError, UnicodeError, ElementTree.ParseError)


class WorkbookSource(SheetSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        try:
            with calamine() as library, ZipFile(path) as archive:
                check_unpacked_size(archive)
                package = Package(archive)
                title = self._choose_sheet(package, options.sheet)
                if damaged := archive.testzip():
                    raise QimputeError(f"It is damaged, in its part {damaged}.")
                self._open_sheet(archive, package, title)
                book = library.CalamineWorkbook.from_filelike(package.plain_copy(self._part))
                values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        except _DAMAGE as error:
            raise QimputeError(f"It is damaged, or is not an xlsx workbook ({error}).") from error
        del values[self._height :]
        values += [[] for _ in range(self._height - len(values))]
        for row in values:
            row[self._width :] = [""] * (self._width - len(row))
        for (i, j), code in self._errors.items():
            values[i][j] = code
        formulas = [(place, place) for place in self._formulas]
        self._find_table(values, [*formulas, *sheet_xml.merged_ranges(self._xml)], options)
        self._usual_styles = [
            self._usual_style(values, j) for j in range(self._margin, self._width)
        ]
        self.lost_if_converted += ["formulas"] * bool(formulas) + ["styles"] * bool(self._styles)

    def _choose_sheet(self, package: Package, wanted: str | None) -> str:
        self._check_sheet(wanted, list(package.sheet_parts))
        sizes = {
            name: package.count_values(part, MAX_SHEET_CELLS)
            for name, part in package.sheet_parts.items()
            if name == wanted or (wanted is None and name not in package.hidden)
        }
        title = self._largest(sizes)
        if sizes[title] > MAX_SHEET_CELLS:
            raise QimputeError(
                f"The sheet {title!r} is past the limit of {MAX_SHEET_CELLS:,} cells. "
                "Save it as CSV."
            )
        return title

    def _open_sheet(self, archive: ZipFile, package: Package, title: str) -> None:
        self._part, self._workbook_part = package.sheet_parts[title], package.workbook_part
        self._xml = archive.read(self._part).decode()
        settings = package.workbook.find("{*}workbookPr")
        from_1904 = settings is not None and settings.get("date1904") in ("1", "true")
        self._epoch = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)
        self._number_formats: dict[int, str | None] = {}
        if package.styles_part:
            styles = ElementTree.fromstring(archive.read(package.styles_part))
            formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
            self._number_formats = dict(enumerate(formats))
        self._scan()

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
                check_extent(self._height, self._width)

    def _usual_style(self, values: list[list[Any]], j: int) -> int:
        rows = [i for i in (self._batch.row_numbers - 1).tolist() if values[i][j] != ""]
        stored = [i for i in rows if not isinstance(values[i][j], str)]
        styles = Counter(self._styles.get((i, j), 0) for i in stored or rows)
        return max(styles, key=styles.__getitem__, default=0)

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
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
        if self._width + len(new_names) > sheet_xml.EXCEL_COLUMNS:
            raise QimputeError(
                "The sheet has no room for more columns. Leave out --mark and --intervals."
            )
        if self._header is not None:
            style = self._styles.get((self._header, self._width - 1), 0)
            for j, name in enumerate(new_names, self._width):
                changes[self._header][j] = (name, style)
        for j, mark in enumerate(edit.marks, self._width):
            for i, filled in zip(rows.tolist(), mark.tolist(), strict=True):
                changes[i][j] = (int(filled), 0)
        for j, added in enumerate(edit.details, self._width + len(edit.marks)):
            if (patch := added.patch) is not None:
                is_native = added.like is None or added.like in self.native
                style = 0 if added.like is None else self._usual_styles[added.like]
                values = (patch.values if is_native else patch.cells).to_pylist()
                for i, value in zip(rows[patch.rows].tolist(), values, strict=True):
                    changes[i][j] = (self._stored(value) if is_native else value, style)

        with ZipFile(self._path) as old, ZipFile(path, "w", ZIP_DEFLATED) as new:
            for part in old.infolist():
                content = old.read(part)
                if changes and part.filename == self._part:
                    content = sheet_xml.patched(self._xml, changes).encode()
                elif changes and part.filename == self._workbook_part:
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
            return number if math.isfinite(number) and cell_text(number) == value else value
        if isinstance(value, time):
            value = datetime.combine(self._epoch, value)
        elif isinstance(value, date) and not isinstance(value, datetime):
            value = datetime.combine(value, time())
        if isinstance(value, datetime):
            return (value.replace(tzinfo=None) - self._epoch) / timedelta(days=1)
        return value

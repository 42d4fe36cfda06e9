"""Excel workbooks: the table on one sheet, with everything else left as it is."""

import io
import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr
from zipfile import ZIP_DEFLATED, ZipFile

from qimpute.errors import QimputeError
from qimpute.files.formats.sheets import sheet_xml
from qimpute.files.formats.sheets.grid import SheetSource, calamine, cell_text, check_unpacked_size
from qimpute.files.options import MAX_SHEET_CELLS, ReadOptions
from qimpute.files.source import Editor, Patch

_DAMAGE = (KeyError, RuntimeError, UnicodeError, ElementTree.ParseError)
_LINKS = "http://schemas.openxmlformats.org/package/2006/relationships"
_LINK_TYPES = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class Package:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        by_type = dict(self._links("").values())
        self.workbook_part = by_type.get("officeDocument") or self._names["xl/workbook.xml"]
        self.workbook = ElementTree.fromstring(archive.read(self.workbook_part))
        if not self.workbook.tag.endswith("workbook"):
            raise QimputeError("It is an Office document but no workbook. Save the table as CSV.")
        links = self._links(self.workbook_part)
        by_type = dict(links.values())
        self.styles_part = by_type.get("styles") or self._names.get("xl/styles.xml")
        self._strings_part = by_type.get("sharedStrings") or self._names.get("xl/sharedstrings.xml")
        self.sheet_parts: dict[str, str] = {}
        self.hidden: set[str] = set()
        self._sheet_links = []
        for sheet in self.workbook.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            self._sheet_links.append(link)
            if link in links:
                self.sheet_parts[sheet.attrib["name"]] = links[link][1]
            if sheet.get("state", "visible") != "visible":
                self.hidden.add(sheet.attrib["name"])

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The type and the target of each of a part's links that leads somewhere, by its id."""
        folder, name = posixpath.split(part.replace("\\", "/"))
        listing = self._names.get(posixpath.join(folder, "_rels", f"{name}.rels").lower())
        links = {}
        for link in ElementTree.fromstring(self._archive.read(listing)) if listing else ():
            target = posixpath.join("/", folder, link.get("Target", "").replace("\\", "/"))
            target = posixpath.normpath(target).lstrip("/").lower()
            if found := self._names.get(target) or self._names.get(unquote(target)):
                links[link.get("Id", "")] = (link.get("Type", "").rpartition("/")[2], found)
        return links

    def count_values(self, part: str, limit: int) -> int:
        """About how many cells of a sheet hold something. Counting stops past the limit."""
        n_tags = 0
        with self._archive.open(part) as sheet:
            while n_tags <= 2 * limit and (chunk := sheet.read(2**22)):
                n_tags += chunk.count(b"v>") + chunk.count(b"is>")
        return n_tags // 2

    def plain_copy(self, sheet_part: str) -> io.BytesIO:
        """A workbook with the usual names, in which every sheet is this one.

        The library that reads cells goes by names, and is stricter about zip than Excel is.
        """
        parts = {
            "workbook.xml": self.workbook_part,
            "worksheets/sheet.xml": sheet_part,
            "styles.xml": self.styles_part,
            "sharedStrings.xml": self._strings_part,
        }
        sheets = [(link, "worksheet", "worksheets/sheet.xml") for link in self._sheet_links]
        with ZipFile(content := io.BytesIO(), "w") as copy:
            copy.writestr("_rels/.rels", _listing([("book", "officeDocument", "xl/workbook.xml")]))
            copy.writestr("xl/_rels/workbook.xml.rels", _listing(sheets))
            for name, part in parts.items():
                if part is not None:
                    copy.writestr(f"xl/{name}", self._archive.read(part))
        content.seek(0)
        return content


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
                markup = sheet_xml.scan(self._xml)
                book = library.CalamineWorkbook.from_filelike(package.plain_copy(self._part))
                values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        except _DAMAGE as error:
            raise QimputeError(f"It is damaged, or is not an xlsx workbook ({error}).") from error
        self._styles, self._width = markup.styles, markup.width
        del values[markup.height :]
        values += [[] for _ in range(markup.height - len(values))]
        for row in values:
            row[self._width :] = [""] * (self._width - len(row))
        for (i, j), code in markup.errors.items():
            values[i][j] = code
        formulas = [(place, place) for place in markup.formulas]
        self._find_table(values, [*formulas, *sheet_xml.merged_ranges(self._xml)], options)
        columns = range(self._margin, self._width)
        self._usual_styles = [self._usual_style(values, j) for j in columns]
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
            for i, value in self._stored_cells(fill, is_native=position in self.native):
                # The cell keeps its look, unless that would show a date or share as a number.
                own = self._styles.get((i, j))
                fits = self._number_formats.get(own or 0) == self._number_formats.get(usual)
                changes[i][j] = (value, own if own and fits else usual)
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
            if added.patch is not None:
                is_native = added.like is None or added.like in self.native
                style = 0 if added.like is None else self._usual_styles[added.like]
                for i, value in self._stored_cells(added.patch, is_native=is_native):
                    changes[i][j] = (value, style)

        with ZipFile(self._path) as old, ZipFile(path, "w", ZIP_DEFLATED) as new:
            for part in old.infolist():
                content = old.read(part)
                if changes and part.filename == self._part:
                    content = sheet_xml.patched(self._xml, changes).encode()
                elif changes and part.filename == self._workbook_part:
                    content = sheet_xml.recalculating(content.decode()).encode()
                new.writestr(part, content)

    def _stored_cells(self, patch: Patch, *, is_native: bool) -> Iterator[tuple[int, Any]]:
        """The sheet's row and the value to store, for each cell of a patch."""
        cells = map(self._stored, patch.values.to_pylist()) if is_native else patch.cells.tolist()
        return zip((self._batch.row_numbers[patch.rows] - 1).tolist(), cells, strict=True)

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


def _listing(links: list[tuple[str, str, str]]) -> str:
    entries = "".join(
        f'<Relationship Id={quoteattr(key)} Type="{_LINK_TYPES}/{type_}" Target="{target}"/>'
        for key, type_, target in links
    )
    return f'<Relationships xmlns="{_LINKS}">{entries}</Relationships>'

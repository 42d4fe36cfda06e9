"""Where the parts of an xlsx workbook are, which its links say and their names need not."""

import io
import posixpath
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr
from zipfile import ZipFile

from qimpute.errors import QimputeError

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
        self.styles_part, self._strings_part = (
            by_type.get(type_) or self._names.get(f"xl/{type_.lower()}.xml")
            for type_ in ("styles", "sharedStrings")
        )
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


def _listing(links: list[tuple[str, str, str]]) -> str:
    entries = "".join(
        f'<Relationship Id={quoteattr(key)} Type="{_LINK_TYPES}/{type_}" Target="{target}"/>'
        for key, type_, target in links
    )
    return f'<Relationships xmlns="{_LINKS}">{entries}</Relationships>'

"""Scan a worksheet's XML, and edit its cells in place.

Loading and saving a workbook with a library drops charts, pivot tables and the results of
formulas, so we change the filled cells and copy every other byte.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

from qimpute.errors import QimputeError
from qimpute.files.options import MAX_SHEET_CELLS

Place = tuple[int, int]  # row and column, from zero
EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384

_ROW = re.compile(
    r"<(?P<ns>(?:\w+:)?)row\b(?P<attrs>[^>]*?)(?:/>|>(?P<body>.*?)</(?P=ns)row>)", re.S
)
_CELL = re.compile(r"<(?P<ns>(?:\w+:)?)c\b(?P<attrs>[^>]*?)(?:/>|>(?P<body>.*?)</(?P=ns)c>)", re.S)
_REFERENCE = re.compile(r"""\br=["']([A-Z]*)(\d+)""")
_STYLE = re.compile(r"""\bs=["'](\d+)""")
_FORMULA = re.compile(r"<(?:\w+:)?f\b")
_ERROR = re.compile(r"""\bt=["']e["'].*<(?:\w+:)?v>([^<]*)""", re.S)
_MERGED = re.compile(r"""mergeCell ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")


@dataclass
class Markup:
    """What the values of a sheet do not show, and how far its content reaches."""

    styles: dict[Place, int] = field(default_factory=dict)
    errors: dict[Place, str] = field(default_factory=dict)
    formulas: list[Place] = field(default_factory=list)
    height: int = 0
    width: int = 0


def column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def reference(place: Place) -> str:
    letters, number = "", place[1] + 1
    while number:
        number, digit = divmod(number - 1, 26)
        letters = chr(ord("A") + digit) + letters
    return f"{letters}{place[0] + 1}"


def _rows(xml: str) -> Iterator[tuple[int, re.Match[str]]]:
    number = -1
    for row in _ROW.finditer(xml):
        given = _REFERENCE.search(row["attrs"])
        number = int(given[2]) - 1 if given else number + 1
        yield number, row


def _cells(row: re.Match[str]) -> Iterator[tuple[int, re.Match[str]]]:
    number = -1
    for cell in _CELL.finditer(row["body"] or ""):
        given = _REFERENCE.search(cell["attrs"])
        number = column_number(given[1]) if given else number + 1
        yield number, cell


def scan(xml: str) -> Markup:
    found = Markup()
    for i, row in _rows(xml):
        for j, cell in _cells(row):
            if (style := _STYLE.search(cell["attrs"])) and int(style[1]):
                found.styles[i, j] = int(style[1])
            if (error := _ERROR.search(cell[0])) and error[1]:
                found.errors[i, j] = error[1]
            if cell["body"]:
                if _FORMULA.search(cell["body"]):
                    found.formulas.append((i, j))
                found.height, found.width = max(found.height, i + 1), max(found.width, j + 1)
                check_extent(found.height, found.width)
    return found


def merged_ranges(xml: str) -> Iterator[tuple[Place, Place]]:
    for left, top, right, bottom in _MERGED.findall(xml):
        yield (int(top) - 1, column_number(left)), (int(bottom) - 1, column_number(right))


def _cell_xml(ns: str, place: Place, value: str | float | bool, style: int) -> str:
    start = f'<{ns}c r="{reference(place)}" s="{style}"'
    if isinstance(value, bool):
        return f'{start} t="b"><{ns}v>{value:d}</{ns}v></{ns}c>'
    if not isinstance(value, str):
        return f"{start}><{ns}v>{value!r}</{ns}v></{ns}c>"
    # An inline string is text even when it starts with "=".
    special = r"[\x00-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)"
    text = re.sub(special, lambda c: f"_x{ord(c[0]):04X}_", escape(value))
    return f'{start} t="inlineStr"><{ns}is><{ns}t>{text}</{ns}t></{ns}is></{ns}c>'


def patched(xml: str, changes: Mapping[int, Mapping[int, tuple[str | float | bool, int]]]) -> str:
    """The sheet with `changes[row][column] = (value, style)`, in rows that it already has."""
    pieces, done = [], 0
    for i, row in _rows(xml):
        if i not in changes:
            continue
        ns = row["ns"]
        cells = {}
        for j, cell in _cells(row):
            cells[j] = cell[0]
            # A cell with no reference would shift when one is put before it.
            if not _REFERENCE.search(cell["attrs"]):
                cells[j] = cell[0].replace(f"<{ns}c", f'<{ns}c r="{reference((i, j))}"', 1)
        cells |= {j: _cell_xml(ns, (i, j), *change) for j, change in changes[i].items()}
        attrs = re.sub(r"""\sspans=["'][^"']*["']""", "", row["attrs"])
        body = "".join(cells[j] for j in sorted(cells))
        pieces += [xml[done : row.start()], f"<{ns}row{attrs}>{body}</{ns}row>"]
        done = row.end()
    last_column = max((j for row_changes in changes.values() for j in row_changes), default=0)
    return _widened("".join([*pieces, xml[done:]]), last_column)


def _widened(xml: str, column: int) -> str:
    """Extend the sheet's stated size to `column`, since some readers stop at that size."""

    def widen(size: re.Match[str]) -> str:
        return size[1] + reference((int(size[3]) - 1, max(column, column_number(size[2]))))

    return re.sub(r"""(dimension ref=["']\w+:)([A-Z]+)(\d+)""", widen, xml, count=1)


def recalculating(workbook_xml: str) -> str:
    """Ask the spreadsheet to work out its formulas again, since their inputs have changed."""
    xml = re.sub(r"""\sfullCalcOnLoad=["']\w*["']""", "", workbook_xml)
    xml, found = re.subn(r"<(\w+:)?calcPr\b", r'\g<0> fullCalcOnLoad="1"', xml, count=1)
    before = list(re.finditer(r"</((?:\w+:)?)(?:sheets|externalReferences|definedNames)>", xml))
    if found or not before:
        return xml
    last = before[-1]
    return f'{xml[: last.end()]}<{last[1]}calcPr fullCalcOnLoad="1"/>{xml[last.end() :]}'


def check_extent(height: int, width: int) -> None:
    if height * width > MAX_SHEET_CELLS:
        raise QimputeError(
            f"The sheet reaches to {reference((height - 1, width - 1))}, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells. Clear the cells outside the table, or save it as CSV."
        )

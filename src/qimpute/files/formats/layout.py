"""Find the table among the rows of a text file or sheet: below a title, above a total."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from qimpute.errors import QimputeError
from qimpute.files.options import USUAL_MARKERS, ReadOptions
from qimpute.files.spelling.dates import match_date
from qimpute.files.spelling.numbers import match_number

HEAD_ROWS = 200
TAIL_ROWS = 20
_MAX_TITLE_ROWS = 30
_COLUMNS_EXAMINED = 60
_ENDINGS = ("```", "\x1a")  # a code fence, and the end-of-file mark of DOS
_TOTAL = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計)( ?:)?", re.IGNORECASE
)

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    header: int | None  # the row that names the columns
    first: int  # the first row that may hold data


def _is_value(cell: str) -> bool:
    number = match_number(cell, ".") or match_number(cell, ",")
    return bool(number or match_date(cell))


def _filled(row: Row) -> int:
    return sum(map(bool, row))


class _Head:
    """The first rows of a file, and which columns hold numbers or dates."""

    def __init__(self, rows: Sequence[Row], markers: frozenset[str]) -> None:
        self.markers = markers
        self.rows = rows
        self.used = [i for i, row in enumerate(rows) if any(row)]
        counts = sorted(_filled(rows[i]) for i in self.used)
        self.width = counts[len(counts) * 3 // 4]
        body = [rows[i] for i in self.used if self.is_wide(i)][1:][-50:]
        self.numeric = []
        for j in range(min(max(map(len, rows)), _COLUMNS_EXAMINED)):
            cells = [row[j] for row in body if j < len(row) and row[j] not in markers]
            if cells and 2 * sum(map(_is_value, cells)) >= len(cells):
                self.numeric.append(j)

    def is_wide(self, i: int) -> bool:
        row = self.rows[i]
        if row[0].startswith("#") and " " in row[0] and _filled(row) != self.width:
            return False
        # A header may leave its first cell empty; a title fills only that one.
        return 2 * _filled(row) + (not row[0]) > self.width

    def over_numbers(self, i: int) -> tuple[list[str], list[str]]:
        """The words and the values that a row has in the numeric columns."""
        row = self.rows[i]
        cells = [row[j] for j in self.numeric if j < len(row) and row[j] not in self.markers]
        return [c for c in cells if not _is_value(c)], [c for c in cells if _is_value(c)]

    def is_wordy(self, i: int) -> bool:
        words, values = self.over_numbers(i)
        return not values and 2 * len(words) > len(self.numeric)

    def is_units(self, i: int) -> bool:
        words, values = self.over_numbers(i)
        if values or not words:
            return False
        return len(words) == _filled(self.rows[i]) or (len(words) > 1 and self.is_wordy(i))

    def after(self, i: int) -> int | None:
        return next((k for k in self.used if k > i), None)

    def top(self) -> int:
        """The first row of the table."""
        wide = [i for i in self.used if self.is_wide(i)] or self.used
        top = wide[0]
        for rank, i in enumerate(wide[1:_MAX_TITLE_ROWS], 1):
            row, above = self.rows[i], [self.rows[k] for k in wide[:rank]]
            names = len(set(row) - self.markers)
            if names < self.width or not self.is_wordy(i):
                continue
            # Export details above a blank row, or group names above the column names.
            details = not any(self.rows[i - 1]) and all(_filled(r) <= 2 for r in above)
            if details or all(len(set(r) - {""}) < names - (not r[0]) for r in above):
                top = i
        return top

    def is_header(self, i: int) -> bool:
        row, below = self.rows[i], [self.rows[k] for k in self.used if k > i]
        words, values = self.over_numbers(i)
        if len(words) > len(values) or not below:
            return True
        recurs = []  # for each column of repeated labels, whether this row's cell is one of them
        for j, cell in enumerate(row[:_COLUMNS_EXAMINED]):
            labels = [other[j] for other in below if j < len(other) and other[j]]
            if j not in self.numeric and cell and 2 * len(set(labels)) <= len(labels) > 0:
                recurs.append(cell in labels)
        if recurs and 2 * sum(recurs) > len(recurs):
            return False
        if not values or words or _count_up(values):
            return True
        return bool(recurs) and len(set(values)) == len(values)


def _count_up(cells: list[str]) -> bool:
    """Whether cells name columns by number or year: 0, 1, 2 or 2010, 2015, 2020."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) <= 4 for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    if numbers[0] >= 1800 and numbers[-1] <= 2100:
        return all(a < b for a, b in pairwise(numbers))
    return len(cells) > 2 and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers))


def find_layout(rows: Sequence[Row], options: ReadOptions, note: Callable[[str], None]) -> Layout:
    """`rows` are the first rows, with trimmed cells."""
    skip = options.skip or 0
    rows = [[""] if i < skip else row for i, row in enumerate(rows)]
    if not any(map(any, rows)):
        raise QimputeError(
            f"It has nothing below the {skip} rows that --skip passes over."
            if skip
            else "It is empty."
        )
    head = _Head(rows, USUAL_MARKERS | {m.rpartition("=")[2] for m in options.missing})
    top = head.top() if options.skip is None else head.used[0]
    has_header = head.is_header(top) if options.header is None else options.header
    if not has_header and options.skip is None:
        # With no header to go by, a sparse first row is data unless it is a lone text.
        top = next(i for i in head.used if i == top or (len(rows[i]) > 1 and any(rows[i][1:])))
    if top > head.used[0]:
        note(f"The table starts at row {top + 1}; what is above it is kept (--skip settles it).")
    if not has_header:
        if options.header is None:
            note(f"Row {top + 1} is read as data, not as column names (--header settles it).")
        return Layout(None, top)
    if options.header is None and head.over_numbers(top)[1]:
        note(f"Row {top + 1} is read as column names (--no-header reads it as data).")

    below = head.after(top)
    if below is not None and head.is_units(below):
        note(f"Row {below + 1} is read as units or subheadings, not as data.")
        return Layout(top, below + 1)
    return Layout(top, top + 1)


def count_footer(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are totals or notes. `rows` end the file and follow the header."""
    footer = 0
    for i in reversed(range(1, len(rows))):
        row = rows[i]
        if not any(row):
            continue
        word = next(filter(None, row))
        if _TOTAL.fullmatch(word) and not any(word in other for other in rows[:i]):
            footer = len(rows) - i
        elif width == 1 or _filled(row) > 1 or _is_value(word):
            break
        elif not any(rows[i - 1]) or (len(row) == 1 and width > 2) or word.startswith(_ENDINGS):
            footer = len(rows) - i
    return footer

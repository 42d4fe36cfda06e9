"""Find the table among the rows of a text file or sheet: below a title, above a total."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from qimpute.errors import QimputeError
from qimpute.files.options import USUAL_MARKERS, ReadOptions, may_mark_a_gap
from qimpute.files.source import Source
from qimpute.files.spelling.dates import match_date
from qimpute.files.spelling.numbers import match_number

HEAD_ROWS = 200
_MAX_TITLE_ROWS = 30
_MAX_SUBHEADINGS = 4
_COLUMNS_EXAMINED = 60
# A column's labels are all known once this many cells show few that occur only once.
_CELLS_TO_KNOW_LABELS, _SINGLE_SHARE = 8, 0.1

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    header: int | None  # the row that names the columns
    first: int  # the first row that may hold data
    names: list[str]  # empty without a header


def is_value(cell: str) -> bool:
    number = match_number(cell, ".") or match_number(cell, ",")
    return bool(number or match_date(cell))


def n_filled(row: Row) -> int:
    return sum(map(bool, row))


class _Head:
    """The first rows of a file, and which columns hold numbers or dates."""

    def __init__(self, rows: Sequence[Row], markers: frozenset[str]) -> None:
        self.markers = markers
        self.rows = rows
        self.used = [i for i, row in enumerate(rows) if any(row)]
        counts = sorted(n_filled(rows[i]) for i in self.used)
        self.width = counts[len(counts) * 3 // 4]
        body = [rows[i] for i in self.used if self.is_wide(i)][1:][-50:]
        self.numeric = []
        for j in range(min(max(map(len, rows)), _COLUMNS_EXAMINED)):
            cells = [row[j] for row in body if j < len(row) and not self.is_gap(row[j])]
            if cells and 2 * sum(map(is_value, cells)) >= len(cells):
                self.numeric.append(j)

    def is_wide(self, i: int) -> bool:
        row = self.rows[i]
        if row[0].startswith("#") and " " in row[0] and n_filled(row) != self.width:
            return False
        # A header may leave its first cell empty; a title fills only that one.
        return 2 * n_filled(row) + (not row[0]) > self.width

    def over_numbers(self, i: int) -> tuple[list[str], list[str]]:
        """The words and the values that a row has in the numeric columns."""
        row = self.rows[i]
        cells = [row[j] for j in self.numeric if j < len(row) and not self.is_gap(row[j])]
        return [c for c in cells if not is_value(c)], [c for c in cells if is_value(c)]

    def is_wordy(self, i: int) -> bool:
        words, values = self.over_numbers(i)
        return not values and 2 * len(words) > len(self.numeric)

    def is_subheading(self, i: int) -> bool:
        """Whether a row's cells are unlike their columns: units, questions or codes for names."""
        row, below = self.rows[i], [self.rows[k] for k in self.used if k > i]
        words, values = self.over_numbers(i)
        if values or not below:
            return False
        strange, usual, lacks_a_number = [], 0, False
        for j, cell in enumerate(row[:_COLUMNS_EXAMINED]):
            column = Counter(r[j] for r in below if j < len(r) and not self.is_gap(r[j]))
            singles = sum(count == 1 for count in column.values())
            all_known = column.total() >= max(_CELLS_TO_KNOW_LABELS, singles / _SINGLE_SHARE)
            if self.is_gap(cell):
                lacks_a_number |= j in self.numeric and column.total() == len(below)
            elif cell in column:
                usual += len(column) > 1  # a tick box is headed by its one label
            elif j in self.numeric or all_known:
                strange.append(cell)
        if len(strange) <= 2 * usual:
            return False
        if words:
            return len(words) == n_filled(row) or len(strange) > 1
        # Rare labels in a first row are no proof by themselves.
        is_repeated = len(set(strange)) < len(strange)
        return len(strange) + lacks_a_number + is_repeated > 2

    def is_gap(self, cell: str) -> bool:
        return cell in self.markers or may_mark_a_gap(cell)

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
            if not any(self.over_numbers(k)[1] for k in self.used if k > i):
                continue  # a note below the table
            # Export details above a blank row, or group names above the column names.
            details = not any(self.rows[i - 1]) and all(n_filled(r) <= 2 for r in above)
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


def find_layout(rows: Sequence[Row], options: ReadOptions, source: Source) -> Layout:
    """`rows` are the first rows, with trimmed cells."""
    skip, note = options.skip or 0, source.note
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
    if top > head.used[0] or skip:
        source.lost_if_converted.append("the rows above the table")
    if not has_header:
        if options.header is None:
            text = f"Row {top + 1} is read as data, not as column names (--header settles it)."
            note(text, needs_attention=True)
        return Layout(None, top, [])
    if options.header is None and head.over_numbers(top)[1]:
        note(f"Row {top + 1} is read as column names (--no-header reads it as data).")

    headings = [top]
    while (
        len(headings) <= _MAX_SUBHEADINGS
        and (below := head.after(headings[-1])) is not None
        and head.is_subheading(below)
    ):
        headings.append(below)
    if len(headings) > 1:
        first, last = headings[1] + 1, headings[-1] + 1
        which = f"Row {first} is" if first == last else f"Rows {first} to {last} are"
        note(f"{which} read as units or subheadings, not as data.")
        source.lost_if_converted.append("subheadings")
    # A column with no name takes one from its subheading, or from the group names above it.
    others = [rows[i] for i in headings[1:]]
    others += [rows[top - 1]] if top and n_filled(rows[top - 1]) > 1 else []
    names = [
        name or next((row[j] for row in others if j < len(row) and row[j]), "")
        for j, name in enumerate(rows[top])
    ]
    return Layout(top, headings[-1] + 1, names)

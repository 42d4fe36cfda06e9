"""Find the table among the rows of a text file or sheet: its header, and any title or footer."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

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

TAIL_ROWS = 60
_ENDINGS = ("```", "\x1a")  # a code fence, and the end-of-file mark of DOS
_TOTALS = "(sub)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|totalt|итого|всего|合计|合計"
_STATISTICS = (
    r"averages?|avg|means?|median|minimum|maximum|variance"
    r"|st(d|andard)?\.? ?(dev(iation)?|err(or)?)"
    r"|mittelwert|durchschnitt|moyenne|promedio|média|gemiddelde|среднее|平均"
)
_BEFORE = "((grand|overall|weighted|column) )?"
_TOTAL = re.compile(rf"{_BEFORE}({_TOTALS})( ?:)?", re.IGNORECASE)
_SUMMARY = re.compile(
    rf"{_BEFORE}({_TOTALS}|{_STATISTICS})\.?( ?\(.*\))?(?P<more> .{{1,30}})?( ?:)?", re.IGNORECASE
)
# These are also names and codes, so they count only beside another statistic or below a space.
_SHORT = re.compile(r"(min|max|n|count|sd|se|sem|std|var|cv|range|mode|media)[.:]?", re.IGNORECASE)
_NOTE_START = re.compile(r"[^\W\d][\w .]{0,30}:(\s|$)|[*†‡#©]|\(?\w\)\s|\[\w\]\s")


class Layout(NamedTuple):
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
        row, below = self.rows[i], self.below(i)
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

    def below(self, i: int) -> list[Row]:
        return [self.rows[k] for k in self.used if k > i]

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
        row, below = self.rows[i], self.below(i)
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
    """Find the header and the first row of data. `rows` are the first rows, with trimmed cells."""
    skip, note = options.skip or 0, source.note
    rows = [[""] if i < skip else row for i, row in enumerate(rows)]
    if not any(map(any, rows)):
        if skip:
            raise QimputeError(f"It has nothing below the {skip} rows that --skip passes over.")
        raise QimputeError("It is empty.")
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


def _first_cell(row: Row) -> tuple[int, str]:
    return next((j, cell) for j, cell in enumerate(row) if cell)


def _is_summary(row: Row, above: list[str], *, short_names: bool = False) -> bool:
    """Whether a row is a total or a statistic. Its first cell must not be among those `above`."""
    j, word = _first_cell(row)
    if word in above:
        return False
    if _TOTAL.fullmatch(word):
        return True
    if not all(may_mark_a_gap(cell) or is_value(cell) for cell in row[j + 1 :]):
        return False
    if found := _SUMMARY.fullmatch(word):
        # "Total sales" is likelier a row's name if others start alike, or if it has every cell.
        start = word.split()[0] + " "
        return not found["more"] or not (all(row) or any(c.startswith(start) for c in above))
    return short_names and bool(_SHORT.fullmatch(word))


def _is_note(row: Row, above: list[str], width: int, *, has_values: bool) -> bool:
    """Whether a row's first cell is unlike those above it, and stands more or less alone."""
    word = _first_cell(row)[1]
    if word.startswith(_ENDINGS):
        return True
    if above and _NOTE_START.match(word) and not any(map(_NOTE_START.match, above)):
        # With values, it is data unless it stands nearly alone. Commas may cut a note into cells.
        is_nearly_alone = n_filled(row) <= 2 and (width > 2 or word.endswith(":") or not all(row))
        return is_nearly_alone or (has_values and not any(map(is_value, row)))
    if n_filled(row) > 1 or may_mark_a_gap(word):
        return False
    if len(row) == 1 and width > 2:  # not even the separators are there
        return True
    if above and 10 * sum(map(is_value, above)) > 9 * len(above):
        return True
    return bool(above) and len(word.split()) > max(len(cell.split()) for cell in above) + 1


def count_footer(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are totals or notes. `rows` end the file and follow the header."""
    used = [i for i, row in enumerate(rows) if any(row)]
    # Rows that are surely data show what a column's cells are like.
    full = [i for i in used if n_filled(rows[i]) > 1]
    has_values = any(is_value(cell) for i in full[:10] for cell in rows[i][:20])
    footer, below_is_statistic = 0, False
    for i in reversed([i for i in used if i > 0]):
        row, after_space = rows[i], not any(rows[i - 1])
        j, word = _first_cell(row)
        above = [rows[k][j] for k in full if k < i and j < len(rows[k]) and rows[k][j]]
        # The rows just above may be notes or totals themselves.
        data_above = [c for c in above[:-2] or above if not _SUMMARY.fullmatch(c)]
        is_wordy = not any(map(is_value, row))
        if _is_summary(row, above, short_names=after_space or below_is_statistic):
            footer, below_is_statistic = len(rows) - i, not _TOTAL.fullmatch(word)
        elif _is_summary(row, above, short_names=True):
            below_is_statistic = True  # it counts if the row above is one too
        elif width == 1 or is_value(word) or re.fullmatch(r"[-\d.,\s]+\d", word):
            break
        elif _is_note(row, data_above, width, has_values=has_values):
            footer = len(rows) - i
        elif not is_wordy or n_filled(row) > (2 if has_values and width > 3 else 1):
            break
        elif after_space:
            footer = len(rows) - i
    return footer

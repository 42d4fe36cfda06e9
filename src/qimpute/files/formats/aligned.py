"""Find how a text file's columns are parted, and read those that are lined up with spaces."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.formats.delimited import DelimitedSource
from qimpute.files.formats.encoding import Encoding, TextSource, mended, split_lines
from qimpute.files.formats.layout import HEAD_ROWS, TAIL_ROWS, count_footer, find_layout
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Editor, Source

MAX_ALIGNED_BYTES = 2**27  # every cell's place is held in memory
_RULE = re.compile(r"[-=+|:\s]*([-=]{3})[-=+|:\s]*|#\s.*|```\w*")  # or a comment
_WIDE_SPACE = re.compile(r"\S {2,}\S")
_PHRASE = re.compile(r"\S+(?: \S+)*")
_Span = tuple[int, int]
_SEPARATORS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark


def open_text(path: Path, options: ReadOptions) -> Source:
    """Open text as delimited, or as aligned if no separator fits and that gives more columns."""
    encoding = Encoding.of(path, options.encoding)
    start, skip = mended(next(encoding.read(path), b"")[: 2**20]), options.skip or 0
    separator = options.separator or find_separator(start, skip)
    widths = row_widths(start, separator, skip)
    if options.separator in (None, " ") and widths and (len(set(widths)) > 1 or widths[0] == 1):
        lines = split_lines(start)[: skip + HEAD_ROWS]
        found = max(map(len, _cut(lines, skip).values()), default=0)
        if found > (1 if separator == " " else sorted(widths)[len(widths) // 2]):
            return AlignedSource(path, options, encoding)
    return DelimitedSource(path, options, encoding, separator)


def _fields(lines: list[str]) -> list[_Span]:
    """The stretches of a line between the places that are blank in every line."""
    length = max(map(len, lines))
    used = np.zeros((2, length + 1), bool)  # by the first line, and by the others
    for i, line in enumerate(lines):
        codes = np.frombuffer(line.encode("utf-32-le", "surrogatepass"), np.uint32)
        used[min(i, 1), : len(line)] |= codes != ord(" ")
    edges = np.flatnonzero(np.diff(used.any(axis=0), prepend=False)).reshape(-1, 2).tolist()
    fields = [(edges[0][0], edges[0][1])]
    for start, end in edges[1:]:
        # One space parts two columns only if each has a heading and cells. Row names have none.
        sides = used[int(len(fields) == 1) :, slice(*fields[-1])], used[:, start:end]
        if start - fields[-1][1] > 1 or all(side.any(axis=1).all() for side in sides):
            fields.append((start, end))
        else:
            fields[-1] = (fields[-1][0], end)
    return fields


def _cut(lines: list[str], skip: int) -> dict[int, list[_Span]]:
    """The places of the cells in each line of the table; nothing if there is no such table."""
    texts = {i: line.rstrip() for i, line in enumerate(lines) if i >= skip}
    texts = {i: text for i, text in texts.items() if text and not _RULE.fullmatch(text)}
    spaced = [i for i, text in texts.items() if _WIDE_SPACE.search(text)]
    if len(spaced) < 2 or 2 * len(spaced) < len(texts) or any("\t" in texts[i] for i in spaced):
        return {}
    ends = spaced + _fitting(texts, spaced)
    if found := _spans(texts, [i for i in texts if min(ends) <= i <= max(ends)]):
        return found
    # Titles or notes with wide spaces of their own: go by the unbroken run round the middle.
    middle = spaced[len(spaced) // 3 : -(len(spaced) // 3) or None]
    others = texts.keys() - {*_fitting(texts, middle), *middle}
    start = max((i for i in others if i < middle[0]), default=-1)
    stop = min((i for i in others if i > middle[-1]), default=len(lines))
    table = [i for i in texts if start < i < stop]
    return _spans(texts, table) if len(texts) - len(table) <= min(TAIL_ROWS, len(table) / 2) else {}


def _fitting(texts: dict[int, str], models: list[int]) -> list[int]:
    """The lines that keep to the columns of `models`. A title runs across two, or ends in one."""
    gutters = [(a[1], b[0]) for a, b in pairwise(_fields([texts[i] for i in models]))]
    if not gutters:
        return []

    def fits(text: str) -> bool:
        return len(text) > gutters[0][0] and all(" " in text.ljust(b)[a:b] for a, b in gutters)

    return [i for i, text in texts.items() if fits(text)]


def _spans(texts: dict[int, str], table: list[int]) -> dict[int, list[_Span]]:
    fields = _fields([texts[i] for i in table])
    phrases = {i: [found.span() for found in _PHRASE.finditer(texts[i])] for i in table}
    counts = {len(spans) for spans in phrases.values()}
    if len(counts) == 1 and (
        min(counts) > len(fields)
        or (min(counts) == len(fields) and not all(_lie_within(phrases[i], fields) for i in table))
        or not all(texts[table[0]][start:end].strip() for start, end in fields[1:])
    ):
        return phrases  # not lined up, but always two spaces or more apart
    return dict.fromkeys(table, fields) if len(fields) >= max(counts) else {}


def _lie_within(cells: list[_Span], fields: list[_Span]) -> bool:
    return all(a <= start and end <= b for (start, end), (a, b) in zip(cells, fields, strict=True))


class AlignedSource(TextSource):
    separator = " "

    def __init__(self, path: Path, options: ReadOptions, encoding: Encoding) -> None:
        super().__init__(path, encoding)
        content = bytearray()
        for chunk in encoding.read(path):
            content += chunk
            if len(content) > MAX_ALIGNED_BYTES:
                raise QimputeError(
                    f"It is text aligned with spaces, of over {MAX_ALIGNED_BYTES >> 20} MB, which "
                    "is the limit. Save it as CSV."
                )
        self._lines = split_lines(content.decode("utf-8", "surrogateescape"))
        self._spans = _cut(self._lines, options.skip or 0)
        width = max(map(len, self._spans.values()), default=0)
        if width < 2:
            raise QimputeError(
                "Its first lines are aligned with spaces, but later ones are not. Save it as CSV."
            )
        rows = [self._cells(i) if i in self._spans else [""] for i in range(len(self._lines))]
        first, last = min(self._spans), max(self._spans) + 1
        layout = find_layout(rows[: first + HEAD_ROWS], options, self)
        self._header = layout.header
        self.set_names(layout.names or [""] * width)
        last -= count_footer(rows[max(layout.first, last - TAIL_ROWS) : last], width)
        if any(line.strip() and not _RULE.fullmatch(line.strip()) for line in self._lines[last:]):
            self.note_footer(last + 1)
        self.note(f"Read as {width} columns aligned with spaces (--separator settles it).")
        numbers = [i for i in self._spans if layout.first <= i < last]
        cells = [pa.array([rows[i][j] for i in numbers], pa.string()) for j in range(width)]
        self._batch = Batch(cells, np.array(numbers, np.int64) + 1)

    def _cells(self, i: int) -> list[str]:
        cells = (self._lines[i][start:end].strip() for start, end in self._spans[i])
        return [c if c.isascii() else mended(c.encode("utf-8", "surrogateescape")) for c in cells]

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        edit, lines, spans = editor(self._batch), list(self._lines), self._spans
        numbers = (self._batch.row_numbers - 1).tolist()
        changes: dict[int, dict[int, str]] = defaultdict(dict)
        for j, fill in edit.fills.items():
            # Cells are flush right if more of them touch that edge.
            edges = [lines[i].rstrip().ljust(b)[a:b] for i in numbers for a, b in [spans[i][j]]]
            right = sum(e[-1] != " " for e in edges) > sum(e[0] != " " for e in edges)
            for row, cell in zip(fill.rows.tolist(), fill.cells.to_pylist(), strict=True):
                start, end = spans[numbers[row]][j]
                changes[numbers[row]][j] = (cell.rjust if right else cell.ljust)(end - start)
        added = {} if self._header is None else {self._header: list(new_names)}
        new = [[str(int(flag)) for flag in mark] for mark in edit.marks]
        new += [it.texts(len(numbers), "NA").to_pylist() for it in edit.details]
        widths = [max(map(len, [name, *cells])) for name, cells in zip(new_names, new, strict=True)]
        for row, i in enumerate(numbers if new_names else ()):
            added[i] = [cells[row] for cells in new]
        for i in {*changes, *added}:
            text = lines[i].rstrip("\r\n")
            ending, length = lines[i][len(text) :], len(text)
            text = text.ljust(spans[i][-1][1])
            for j in sorted(changes[i], reverse=True):
                text = text[: spans[i][j][0]] + changes[i][j] + text[spans[i][j][1] :]
            if new_names:
                cells = zip(added[i], widths, strict=True)
                text = text[: max(len(text.rstrip()), spans[i][-1][1])]
                text += "".join(f"  {cell:>{width}}" for cell, width in cells)
            lines[i] = text[: max(length, len(text.rstrip()))] + ending
        self._write_text(path, lines)


def row_widths(text: str, separator: str, skip: int) -> list[int]:
    """How many cells each of the first rows has."""
    if separator == " ":
        text = re.sub(r"(?m)[ \t]+(?=\r|$)", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    widths = []
    with suppress(csv.Error):  # a cell longer than the csv module takes; the rows before it will do
        for row in islice(reader, skip, skip + HEAD_ROWS):
            if any(map(str.strip, row)):
                widths.append(len(row))
    return widths


def find_separator(text: str, skip: int) -> str:
    """The separator that gives the most rows the same number of cells."""
    if declared := re.match(r'"?sep=([\t -~])"?\s*?[\r\n]', text):
        return declared[1]
    lines = [line.strip() for line in text.splitlines()[skip:][:HEAD_ROWS] if line.strip()]
    with_commas = [line for line in lines if re.search(r"[,;|\t]", line)]
    are_decimals = all(re.fullmatch(r"-?[\d.]+,\d+", line) for line in with_commas)
    if with_commas and are_decimals and lines[0] not in with_commas:
        return ";"  # one column, with decimal commas
    scores = {}
    for separator in _SEPARATORS:
        widths = row_widths(text, separator, skip)
        split = [width for width in widths if width > 1]
        if split and (2 * len(split) >= len(widths) or widths[0] > 1 or min(widths[-3:]) > 1):
            scores[separator] = len(split) + Counter(split).most_common(1)[0][1]
    best = max(scores, key=scores.__getitem__, default=None)
    return " " if best in (None, "\t") and _is_spaced(lines, best) else best or ","


def _is_spaced(lines: list[str], rival: str | None) -> bool:
    """Whether runs of spaces and tabs part the cells, of which some are numbers."""
    widths = row_widths("\n".join(lines), " ", 0)
    if len(widths) < 2 or len(set(widths[1:])) > 1 or widths[1] - widths[0] not in (0, 1):
        return False
    if rival is None:
        return widths[0] > 1 and any(re.search(r"(^| )-?[\d.]+( |$)", line) for line in lines[1:])
    # Between tabs, a space is part of a cell unless it stands between two numbers or is doubled.
    apart = re.compile(r"(^|\s)-?[\d.]+ +-?[\d.]+(\s|$)|\S {2,}\S")
    tabbed = row_widths("\n".join(lines), rival, 0)
    return widths[0] > max(tabbed) and 2 * sum(map(bool, map(apart.search, lines))) > len(lines)

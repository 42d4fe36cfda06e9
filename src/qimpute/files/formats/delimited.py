"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError
from qimpute.files.formats.encoding import Encoding, mended
from qimpute.files.formats.layout import HEAD_ROWS, TAIL_ROWS, count_footer, find_layout
from qimpute.files.formats.tokens import Block, blocks, quoted
from qimpute.files.options import MAX_COLUMNS, ReadOptions
from qimpute.files.source import Batch, Edit, Editor, Source

_SEPARATORS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark


class DelimitedSource(Source):
    row_word = "line"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        self._encoding = Encoding.of(path, options.encoding)
        if self._encoding.note:
            self.note(self._encoding.note)
        start = mended(next(self._encoding.read(path), b"")[: 2**20])
        self.separator = options.separator or _find_separator(start, options.skip or 0)

        rows: list[list[str]] = []
        wanted = HEAD_ROWS + (options.skip or 0)
        for block in self._blocks():
            if block.widths.max() > MAX_COLUMNS:
                self.set_names([""] * block.widths.max())
            rows += block.rows(0, wanted - len(rows))
            if len(rows) >= wanted or sum(map(len, rows)) > 200_000:
                break
        if rows and re.fullmatch("sep=.?", rows[0][0]):
            rows[0] = [""]
        self._layout = find_layout(rows, options, self.note)
        self.set_names(self._header(rows))

    def _header(self, rows: list[list[str]]) -> list[str]:
        body = [row for row in rows[self._layout.first :] if any(row)]
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else 0
        if self._layout.header is None:
            return [""] * max(usual, len(body[0]))
        header = rows[self._layout.header]
        if (
            {len(row) for row in body} == {len(header) + 1}
            and len({row[0] for row in body}) == len(body) > 1
            and any(row[-1] for row in body)
        ):  # as R's write.table leaves it
            self.note("The header is one cell short; the first column is read as row names.")
            return ["", *header]
        return header

    def _blocks(self) -> Iterator[Block]:
        return blocks(self._encoding.read(self._path), self.separator)

    def _data_rows(self, block: Block) -> np.ndarray:
        width, n_rows = len(self.names), len(block.widths)
        first = min(n_rows, max(0, self._layout.first - block.first_row))
        n_filled = np.add.reduceat(block.filled, block.first_cells, dtype=np.int64)
        used = first + np.flatnonzero(n_filled[first:])
        stop = used[-1] + 1 if len(used) else first
        if not block.is_last:
            stop = n_rows
        elif footer := count_footer(block.rows(max(first, stop - TAIL_ROWS), stop), width):
            stop -= footer
            self.note(f"From line {block.lines[stop]} on, rows are kept as totals or notes.")
        if width == 1:  # a blank line is the only way to leave a lone cell empty
            rows = np.arange(first, stop)
        else:
            rows = used[used < stop]
            blank = first + np.flatnonzero(n_filled[first:stop] == 0)
            if np.any(block.widths[blank] > 1):
                self.note("Rows in which every cell is empty are kept as they are.")

        for row in rows[block.widths[rows] > width]:
            cells = block.first_cells[row] + np.arange(width, block.widths[row])
            if block.filled[cells].any():
                raise QimputeError(
                    f"Line {block.lines[row]} has {block.widths[row]} cells, but the table has "
                    f"{width} columns. Put quotes round a cell that holds {self.separator!r}, or "
                    "settle the layout with --separator or --skip."
                )
        short = rows[block.widths[rows] < width]
        if len(short) and not any("fewer cells" in note for note in self.notes):
            self.note(
                f"Some rows, first at line {block.lines[short[0]]}, have fewer cells than the "
                "header; their last cells are read as gaps."
            )
        return rows

    def _batch(self, block: Block, rows: np.ndarray) -> Batch:
        first, widths = block.first_cells[rows], block.widths[rows]
        cells = [
            block.cells.take(pa.array(first + j, mask=widths <= j)).fill_null("")
            for j in range(len(self.names))
        ]
        return Batch(cells, block.lines[rows])

    def batches(self) -> Iterator[Batch]:
        return (self._batch(block, self._data_rows(block)) for block in self._blocks())

    def rewrite(self, path: Path, editor: Editor, mark_names: Sequence[str]) -> None:
        def edited(block: Block) -> bytes:
            rows = self._data_rows(block)
            changes = list(self._changes(block, rows, editor(self._batch(block, rows))))
            changes += self._new_names(block, mark_names)
            if not changes:
                return block.text
            starts, ends, texts = zip(*changes, strict=True)
            return block.spliced(
                np.concatenate(starts), np.concatenate(ends), pa.concat_arrays(texts)
            )

        self._encoding.write(path, map(edited, self._blocks()))

    def _changes(
        self, block: Block, rows: np.ndarray, edit: Edit
    ) -> Iterator[tuple[np.ndarray, np.ndarray, pa.Array]]:
        """The spans of the block to replace, and their new text, from left to right."""
        first, widths = block.first_cells[rows], block.widths[rows]
        row_ends = block.ends[first + np.minimum(widths, len(self.names)) - 1]
        needed = np.full(len(rows), len(self.names) if edit.marks else 0)
        for j in sorted(edit.fills):
            needed[edit.fills[j].rows] = np.maximum(needed[edit.fills[j].rows], j + 1)

        for j in range(len(self.names)):
            if len(short := np.flatnonzero((widths <= j) & (needed > j))):
                yield row_ends[short], row_ends[short], pa.repeat(self.separator, len(short))
            if (fill := edit.fills.get(j)) is None:
                continue
            observed = np.delete(first + j, np.union1d(fill.rows, np.flatnonzero(widths <= j)))
            always = 2 * block.quoted[observed].sum() > len(observed)
            present = widths[fill.rows] > j
            cells = np.where(present, first[fill.rows] + j, 0)
            starts = _after_spaces(block, block.starts[cells], block.ends[cells])
            yield (
                np.where(present, starts, row_ends[fill.rows]),
                np.where(present, block.ends[cells], row_ends[fill.rows]),
                quoted(fill.cells, self.separator, always),
            )
        for mark in edit.marks:
            yield row_ends, row_ends, pc.if_else(mark, f"{self.separator}1", f"{self.separator}0")

    def _new_names(
        self, block: Block, names: Sequence[str]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, pa.Array]]:
        row = -1 if self._layout.header is None else self._layout.header - block.first_row
        if names and 0 <= row < len(block.widths):
            last = block.first_cells[row] + block.widths[row] - 1
            cells = quoted(pa.array(names), self.separator, block.quoted[last]).to_pylist()
            end = block.ends[[last]]
            yield end, end, pa.array([self.separator.join(["", *cells])])


def _after_spaces(block: Block, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Where cells start once their padding is passed, so that a fill keeps it."""
    codes = np.frombuffer(block.text, np.uint8)
    starts, moving = starts.copy(), np.flatnonzero(starts < ends)
    while len(moving := moving[codes[starts[moving]] == ord(" ")]):
        starts[moving] += 1
        moving = moving[starts[moving] < ends[moving]]
    return starts


def _widths(text: str, separator: str, skip: int) -> list[int]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    widths = []
    try:
        for row in islice(reader, skip, skip + HEAD_ROWS):
            if any(map(str.strip, row)):
                widths.append(len(row))
    except csv.Error:  # a cell longer than the csv module takes; the rows before it will do
        pass
    return widths


def _find_separator(text: str, skip: int) -> str:
    """The separator that gives the most rows the same number of cells."""
    if declared := re.match(r'"?sep=([\t -~])"?\s*?[\r\n]', text):
        return declared[1]
    lines = [line.strip() for line in text.splitlines()[skip:][:HEAD_ROWS] if line.strip()]
    with_commas = [line for line in lines if re.search(r"[,;|\t]", line)]
    if (
        with_commas
        and lines[0] not in with_commas
        and all(re.fullmatch(r"-?[\d.]+,\d+", line) for line in with_commas)
    ):
        return ";"  # one column, with decimal commas
    scores = {}
    for separator in _SEPARATORS:
        widths = _widths(text, separator, skip)
        split = [width for width in widths if width > 1]
        if split and (2 * len(split) >= len(widths) or widths[0] > 1 or min(widths[-3:]) > 1):
            scores[separator] = len(split) + Counter(split).most_common(1)[0][1]
    if scores:
        return max(scores, key=scores.__getitem__)
    widths = _widths("\n".join(lines), " ", 0)
    spaced = len(widths) > 1 and len(set(widths[1:])) == 1 and widths[1] - widths[0] in (0, 1)
    numbers = any(re.search(r"(^| )-?[\d.]+( |$)", line) for line in lines[1:])
    return " " if spaced and widths[0] > 1 and numbers else ","


def write_delimited(path: Path, tables: Iterable[pa.Table], separator: str, gap: str = "") -> None:
    """Write a new file in UTF-8."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(tables):
            if index == 0:
                names = quoted(pa.array(table.column_names, pa.string()), separator)
                file.write(separator.join(names.to_pylist()) + "\n")
            cells = [quoted(as_text(column), separator).fill_null(gap) for column in table.columns]
            lines = pc.binary_join_element_wise(*cells, separator)
            file.writelines(f"{line}\n" for line in lines.to_pylist())


def as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        column = pc.if_else(column.is_null(nan_is_null=True), None, column)
    try:
        if pa.types.is_timestamp(column.type):
            return pc.replace_substring_regex(column.cast(pa.string()), r"\.0+(Z|[-+]|$)", r"\1")
        if not pa.types.is_duration(column.type):
            return column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        pass
    return pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())

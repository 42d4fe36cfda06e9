"""CSV, TSV and their relatives: read and edited a block at a time, or written as new files."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError
from qimpute.files.arrow import python_values
from qimpute.files.formats.encoding import Encoding, TextSource
from qimpute.files.formats.layout import HEAD_ROWS, TAIL_ROWS, count_footer, find_layout
from qimpute.files.formats.tokens import Block, blocks, quoted
from qimpute.files.options import MAX_COLUMNS, ReadOptions
from qimpute.files.source import Batch, Edit, Editor
from qimpute.runtime.parallel import one_ahead

# Each column of a batch has a fixed cost, so a batch gets a row for every few columns.
_COLUMNS_PER_ROW, _MAX_BATCH_BYTES = 4, 2**26
# Spans of a block's text to replace: their starts, their ends and their new texts.
_Change = tuple[np.ndarray, np.ndarray, pa.Array]


class _Columns(Sequence[pa.Array]):
    """The columns of cells that are held row after row. Only those asked for are taken out."""

    def __init__(self, grid: pa.Array, width: int) -> None:
        self._grid, self._width = grid, width

    def __len__(self) -> int:
        return self._width

    def __getitem__(self, position: Any) -> Any:
        first = range(self._width)[position]
        return self._grid.take(np.arange(first, len(self._grid), self._width))


class DelimitedSource(TextSource):
    def __init__(
        self, path: Path, options: ReadOptions, encoding: Encoding, separator: str
    ) -> None:
        super().__init__(path, encoding)
        self.separator = separator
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
        self._layout = find_layout(rows, options, self)
        self.set_names(self._header(rows))

    def _header(self, rows: list[list[str]]) -> list[str]:
        body = [row for row in rows[self._layout.first :] if any(row)]
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else 0
        if self._layout.header is None:
            return [""] * max(usual, len(body[0]))
        header = self._layout.names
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
            self.note_footer(block.lines[stop])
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
                "header; their last cells are read as gaps.",
                needs_attention=True,
            )
        return rows

    def _grid(self, block: Block, rows: np.ndarray) -> pa.Array:
        """The cells of some rows, row after row, with short rows filled up."""
        width = len(self.names)
        are_adjacent = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        if are_adjacent and (block.widths[rows] == width).all():
            return block.cells.slice(block.first_cells[rows[0]], len(rows) * width)
        columns = np.arange(width)
        places = block.first_cells[rows, None] + columns
        absent = columns >= block.widths[rows, None]
        return block.cells.take(pa.array(places.ravel(), mask=absent.ravel())).fill_null("")

    def batches(self) -> Iterator[Batch]:
        grids, lines = [], []
        for block in one_ahead(self._blocks()):
            rows = self._data_rows(block)
            grids.append(self._grid(block, rows))
            lines.append(block.lines[rows])
            is_long = _COLUMNS_PER_ROW * sum(map(len, lines)) >= len(self.names)
            if block.is_last or is_long or sum(g.nbytes for g in grids) > _MAX_BATCH_BYTES:
                grid = grids[0] if len(grids) == 1 else pa.concat_arrays(grids)
                batch = Batch(_Columns(grid, len(self.names)), np.concatenate(lines))
                grids, lines = [], []
                yield batch

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        def edited(block: Block) -> bytes:
            rows = self._data_rows(block)
            batch = Batch(_Columns(self._grid(block, rows), len(self.names)), block.lines[rows])
            changes = list(self._changes(block, rows, editor(batch)))
            changes += self._new_names(block, new_names)
            if not changes:
                return block.text
            starts, ends, texts = zip(*changes, strict=True)
            edges = np.concatenate(starts), np.concatenate(ends)
            return block.spliced(*edges, pa.concat_arrays(texts))

        self._encoding.write(path, map(edited, one_ahead(self._blocks())))

    def _changes(self, block: Block, rows: np.ndarray, edit: Edit) -> Iterator[_Change]:
        """The spans of the block to replace, and their new text, from left to right."""
        first, widths = block.first_cells[rows], block.widths[rows]
        row_ends = block.ends[first + np.minimum(widths, len(self.names)) - 1]
        needed = np.full(len(rows), len(self.names) if edit.marks or edit.details else 0)
        for j in sorted(edit.fills):
            needed[edit.fills[j].rows] = np.maximum(needed[edit.fills[j].rows], j + 1)

        shortest = widths.min(initial=len(self.names))
        for j in sorted({*edit.fills, *range(shortest, len(self.names))}):
            if len(short := np.flatnonzero((widths <= j) & (needed > j))):
                yield row_ends[short], row_ends[short], pa.repeat(self.separator, len(short))
            if (fill := edit.fills.get(j)) is None:
                continue
            is_observed = widths > j
            is_observed[fill.rows] = False
            always = 2 * block.quoted[first[is_observed] + j].sum() > is_observed.sum()
            present = widths[fill.rows] > j
            cells = np.where(present, first[fill.rows] + j, 0)
            starts = _after_spaces(block, block.starts[cells], block.ends[cells])
            starts, ends = np.where(present, [starts, block.ends[cells]], row_ends[fill.rows])
            yield starts, ends, quoted(fill.cells, self.separator, always)
        for mark in edit.marks:
            yield row_ends, row_ends, pc.if_else(mark, f"{self.separator}1", f"{self.separator}0")
        for added in edit.details:
            # Between spaces, an empty cell would not show.
            texts = added.texts(len(rows), "NA" if self.separator == " " else "")
            cells = quoted(texts, self.separator)
            yield row_ends, row_ends, pc.binary_join_element_wise("", cells, self.separator)

    def _new_names(self, block: Block, names: Sequence[str]) -> Iterator[_Change]:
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
    while len(moving := moving[np.isin(codes[starts[moving]], list(b" \t"))]):
        starts[moving] += 1
        moving = moving[starts[moving] < ends[moving]]
    return starts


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
    if not pa.types.is_duration(column.type):
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            text = column.cast(pa.string())
            if not pa.types.is_temporal(column.type):
                return text
            # Past the year 32767, Arrow writes "<value out of range>".
            if not pc.any(pc.starts_with(text, "<")).as_py():
                return pc.replace_substring_regex(text, r"\.0+(Z|[-+]|$)", r"\1")
    return pa.array([None if v is None else str(v) for v in python_values(column)], pa.string())

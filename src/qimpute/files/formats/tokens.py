"""Cut delimited text into cells without losing a byte, and splice new cells in.

CSV libraries give a cell's value but not its place, which is what writing a file back
unchanged needs.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError
from qimpute.files.arrow import bytes_of, flags, map_distinct, replaced
from qimpute.files.formats.encoding import mended
from qimpute.files.options import MAX_ROW_BYTES
from qimpute.runtime.kernels import kernel

_QUOTE, _SPACE, _TAB, _CR, _LF = b'" \t\r\n'

_join_spans = kernel("join_spans")


@dataclass
class Block:
    """Whole rows of UTF-8 text. Cell k is `text[starts[k]:ends[k]]`, with its quotes."""

    text: bytes
    starts: np.ndarray
    ends: np.ndarray
    first_cells: np.ndarray  # per row
    widths: np.ndarray
    lines: np.ndarray  # the line on which each row starts
    first_row: int
    is_last: bool

    def __post_init__(self) -> None:
        raw = _spans(self.text, self.starts, self.ends)
        try:
            # A cast checks each cell's UTF-8, which ASCII text does not need.
            self.cells = raw.view(pa.string()) if self.text.isascii() else raw.cast(pa.string())
        except pa.ArrowInvalid:
            self.cells = map_distinct(raw, mended, pa.string())
        self.quoted = np.zeros(len(raw), bool)
        if _QUOTE in self.text:
            bare = pc.ascii_trim(self.cells, " \t")
            self.quoted = flags(pc.and_(pc.starts_with(bare, '"'), pc.ends_with(bare, '"')))
            inner = pc.utf8_slice_codeunits(bare.filter(self.quoted), 1, -1)
            inner = pc.replace_substring(inner, '""', '"')
            self.cells = replaced(self.cells, np.flatnonzero(self.quoted), inner)
        self.filled = _not_blank(self.cells)

    def rows(self, start: int, stop: int) -> list[list[str]]:
        """Some rows as lists of trimmed cells."""
        spans = zip(self.first_cells[start:stop], self.widths[start:stop], strict=True)
        return [[c.strip() for c in self.cells[i : i + n].to_pylist()] for i, n in spans]

    def spliced(self, starts: np.ndarray, ends: np.ndarray, new: pa.Array) -> bytes:
        """The text with spans replaced. Spans at the same place keep their order."""
        order = np.argsort(starts, kind="stable")
        edges = np.column_stack([starts[order], ends[order]]).ravel()
        old = _pieces(self.text, np.concatenate([[0], edges, [len(self.text)]]))
        picks = np.arange(len(old))
        picks[1::2] = len(old) + order
        joined = pa.concat_arrays([old, new.cast(pa.binary())]).take(picks)
        return joined.buffers()[2][: joined.total_values_length].to_pybytes()


def _not_blank(cells: pa.Array) -> np.ndarray:
    text, offsets = bytes_of(cells)
    filled = offsets[1:] > offsets[:-1]
    if filled.any():
        # Only a cell that starts with a control, a space or a byte beyond ASCII may be blank.
        is_unsure = text.view(np.int8).take(offsets[:-1], mode="clip") <= _SPACE
        if len(unsure := np.flatnonzero(is_unsure & filled)):
            filled[unsure] = flags(pc.not_equal(pc.utf8_trim_whitespace(cells.take(unsure)), ""))
    return filled


def _spans(text: bytes, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
    """The spans, which do not overlap, as an array of bytes."""
    offsets, joined = np.empty(len(starts) + 1, np.int32), np.empty(len(text), np.uint8)
    _join_spans(
        text=np.frombuffer(text, np.uint8),
        length=len(text),
        starts=starts,
        ends=ends,
        n_spans=len(starts),
        offsets=offsets,
        joined=joined,
    )
    return _pieces(joined, offsets)


def _pieces(text: bytes | np.ndarray, edges: np.ndarray) -> pa.Array:
    buffers = [None, pa.py_buffer(edges.astype(np.int32, copy=False)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.binary(), len(edges) - 1, buffers)


def blocks(chunks: Iterable[bytes], separator: str) -> Iterator[Block]:
    """Regroup chunks of text into blocks of whole rows."""
    chunks = iter(chunks)
    text, ahead = next(chunks, b""), next(chunks, None)
    line, row = 1, 0
    while True:
        following = next(chunks, None)
        if following is None:  # two chunks at once, so that a footer is not split from the rest
            text += ahead or b""
        block = _cut(text, ord(separator), line, row, is_last=following is None)
        if block is not None:
            yield block
            line += _count_lines(block.text)
            row += len(block.widths)
            text = text[len(block.text) :]
        if following is None:
            return
        if len(text) > MAX_ROW_BYTES:
            raise _too_long(line)
        text, ahead = text + (ahead or b""), following


def _too_long(line: int) -> QimputeError:
    return QimputeError(
        f"The row at line {line} is longer than the limit of {MAX_ROW_BYTES >> 20} MB. "
        "Look there for a quote that is never closed."
    )


def _count_lines(text: bytes) -> int:
    lone_returns = text.count(b"\r") - text.count(b"\r\n") if _CR in text else 0
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == _LF)) + lone_returns


def _cut(text: bytes, separator: int, line: int, row: int, is_last: bool) -> Block | None:
    if not text:
        return None
    codes = np.frombuffer(text, np.uint8)
    line_end, has_returns = codes == _LF, _CR in text
    if has_returns:
        line_end[1:] &= codes[:-1] != _CR
        line_end |= codes == _CR
    cell_end = codes == separator
    if separator == _SPACE:  # a run of spaces and tabs is one separator; indentation is none
        cell_end |= codes == _TAB
        cell_end[0] = False
        cell_end[1:] &= ~np.isin(codes[:-1], [_SPACE, _TAB, _CR, _LF])
    ends = np.flatnonzero(line_end | cell_end)
    if _QUOTE in text:
        quotes = _quote_edges(text, codes, separator)
        if len(quotes) % 2 and is_last:
            raise QimputeError(
                f"The quote that opens on line {line + _count_lines(text[: quotes[-1]])} is never "
                "closed. Close it, or remove it."
            )
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]

    ends_row = line_end[ends]
    nexts = ends + 1
    if has_returns:
        nexts += (codes[ends] == _CR) & (codes.take(nexts, mode="clip") == _LF)
    if not is_last:
        complete = np.flatnonzero(ends_row & (nexts < len(codes)))
        if not len(complete):
            return None
        ends, ends_row, nexts = (part[: complete[-1] + 1] for part in (ends, ends_row, nexts))
        text = text[: nexts[-1]]
    elif not (len(ends) and ends_row[-1] and nexts[-1] == len(codes)):
        ends, nexts = np.append(ends, len(codes)), np.append(nexts, len(codes))
        ends_row = np.append(ends_row, True)

    starts = np.concatenate([[0], nexts[:-1]])
    stops = np.flatnonzero(ends_row) + 1
    widths = np.diff(stops, prepend=0)
    lines = line + np.searchsorted(np.flatnonzero(line_end), starts[stops - widths])
    if len(long := np.flatnonzero(ends[stops - 1] - starts[stops - widths] > MAX_ROW_BYTES)):
        raise _too_long(lines[long[0]])
    return Block(text, starts, ends, stops - widths, widths, lines, row, is_last)


def _quote_edges(text: bytes, codes: np.ndarray, separator: int) -> np.ndarray:
    """The places at which quoting starts and stops, alternately."""
    quotes = np.flatnonzero(codes == _QUOTE)
    opening = quotes[::2]
    separators = [_SPACE, _TAB] if separator == _SPACE else [separator]
    if np.isin(codes[opening[opening > 0] - 1], [*separators, _QUOTE, _CR, _LF]).all():
        return quotes
    # A quote opens only at the start of a cell: the one in 5" disk is an ordinary character.
    boundary = re.escape(bytes(separators))
    edges = []
    for cell in re.finditer(rb'(?<![^%b\r\n]) *+"(?:[^"]++|"")*+(")?' % boundary, text):
        edges += [text.index(b'"', cell.start()), *([cell.end() - 1] if cell[1] else [])]
    return np.array(edges, np.int64)


def quoted(cells: pa.Array, separator: str, always: bool = False) -> pa.Array:
    """Cells as CSV writes them: in quotes if they need it."""
    every_byte = cells.buffers()[2] if isinstance(cells, pa.StringArray) else None
    if every_byte is not None and not always:
        text = every_byte.to_pybytes()
        if not any(special in text for special in f'"\r\n{separator}'.encode()):
            return cells
    wrapped = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    needed = pc.match_substring_regex(cells, rf'["\r\n\x{ord(separator):02x}]')
    return wrapped if always else pc.if_else(needed, wrapped, cells)

"""A bounded summary of all the text in one column, from which its type and spelling follow."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.files.arrow import bytes_of

MAX_SHAPES = 2_000
MAX_SPELLINGS = 20_000
MAX_EXAMINED_BYTES = 500  # a longer cell is text, and is read as it is
FEW_VALUES = 16

_TWO_FIELDS = r"^(?P<first>\d\d?)[-/.:](?P<second>\d\d?)(?:[-/.:]|$)"
_LETTER = re.compile(r"[^\W\d_]")
_DATE_OR_TIME = re.compile(r"\d\d?([-/.]\d\d?[-/.]\d|:\d\d)")


@dataclass(slots=True)
class Shape:
    """The cells that differ only in their digits, such as 12.50 and 99.95."""

    pattern: str  # 99.99
    example: str
    count: int = 0


class Survey:
    def __init__(self) -> None:
        self.count = 0
        self.shapes: dict[str, Shape] = {}
        self.spellings: Counter[str] = Counter()  # left empty if no cell holds a letter
        self.first_values: set[str] = set()  # all of them, if there are only a few
        self.leading_fields: set[tuple[int, int]] = set()  # (31, 12) for 31/12/2024

    def add(self, cells: pa.Array) -> None:
        """Take in trimmed cells that are not gaps."""
        self.count += len(cells)
        if (are_long := pc.binary_length(cells).to_numpy() > MAX_EXAMINED_BYTES).any():
            cells = cells.filter(~are_long)
        if not len(cells):
            return
        if len(self.first_values) <= FEW_VALUES:
            self.first_values.update(cells.unique()[: FEW_VALUES + 1].to_pylist())
        shapes = self._add_shapes(cells)
        if len(self.spellings) < MAX_SPELLINGS and any(map(_LETTER.search, shapes)):
            self.spellings.update(_commonest(cells, MAX_SPELLINGS))
        if any(_DATE_OR_TIME.match(shape) for shape in shapes):
            fields = pc.extract_regex(cells, _TWO_FIELDS).drop_null().flatten()
            first, second = (field.cast(pa.int64()).to_numpy() for field in fields)
            self.leading_fields.update(divmod(int(n), 100) for n in np.unique(100 * first + second))

    def forget(self, texts: Collection[str]) -> None:
        """Take out cells without digits, which have turned out to be gaps."""
        for text in texts:
            self.count -= self.shapes.pop(text).count
            self.spellings.pop(text, None)
        if len(self.first_values) <= FEW_VALUES:  # or else there are more than it holds
            self.first_values.difference_update(texts)

    def _add_shapes(self, cells: pa.Array) -> list[str]:
        coded = _shapes(cells).dictionary_encode()
        codes = coded.indices.to_numpy()
        counts = np.bincount(codes)
        # Codes count up in order of appearance, so each new maximum is a shape's first cell.
        firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(counts)))
        kept = np.argsort(-counts, kind="stable")[:MAX_SHAPES]
        patterns: list[str] = coded.dictionary.take(kept).to_pylist()
        for pattern, code in zip(patterns, kept.tolist(), strict=True):
            if pattern not in self.shapes:
                self.shapes[pattern] = Shape(pattern, cells[firsts[code]].as_py())
            self.shapes[pattern].count += int(counts[code])
        ranked = sorted(self.shapes.items(), key=lambda item: (-item[1].count, item[0]))
        self.shapes = dict(ranked[:MAX_SHAPES])
        return patterns


def _commonest(cells: pa.Array, limit: int) -> dict[str, int]:
    counted = cells.value_counts()
    if len(counted) > limit:
        counted = counted.take(pc.array_sort_indices(counted.field(1), "descending")[:limit])
    return dict(zip(counted.field(0).to_pylist(), counted.field(1).to_pylist(), strict=True))


def _shapes(cells: pa.Array) -> pa.Array:
    """Turn every digit into 9, except a zero that starts a run of digits."""
    text, offsets = bytes_of(cells)
    digit = (text >= ord("0")) & (text <= ord("9"))
    after_digit = np.concatenate([[False], digit])
    after_digit[offsets] = False
    hidden = digit & (after_digit[:-1] | (text != ord("0")))
    shaped = np.where(hidden, np.uint8(ord("9")), text)
    return pa.StringArray.from_buffers(len(cells), pa.py_buffer(offsets), pa.py_buffer(shaped))

"""What every file format offers: its cells in batches, and a copy of itself with some replaced."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.notes import Note
from qimpute.files.options import MAX_COLUMNS, USUAL_MARKERS


@dataclass
class Batch:
    """Some rows of a file. `cells` holds one array per column: text, unless the file is typed."""

    cells: Sequence[pa.Array]
    row_numbers: np.ndarray  # as an editor or spreadsheet shows them
    # Per column, cells that may look like gaps but must stay: formulas, user-missing codes.
    locked: dict[int, np.ndarray] = field(default_factory=dict)


@dataclass
class Patch:
    """New content for some cells of one column, as the file spells it and as values."""

    rows: np.ndarray
    cells: pa.Array
    values: pa.Array


@dataclass
class Added:
    """A new column's cells in one batch; those outside `patch` are empty."""

    patch: Patch | None
    # The column whose sort of values it holds; None for plain numbers.
    like: int | None

    def texts(self, n_rows: int, empty: str) -> pa.Array:
        blank = pa.repeat(empty, n_rows)
        return blank if self.patch is None else replaced(blank, self.patch.rows, self.patch.cells)

    def array(self, n_rows: int, like: pa.Array | None, *, spelled: bool) -> pa.Array:
        """Its cells if `spelled`, or else its values. `like` is the filled column, for its type."""
        kind = like.type if like is not None else pa.string() if spelled else pa.float64()
        nulls, patch = pa.nulls(n_rows, kind), self.patch
        if patch is None:
            return nulls
        return replaced(nulls, patch.rows, (patch.cells if spelled else patch.values).cast(kind))


@dataclass
class Edit:
    """The changes to one batch: fills by column position, and new columns.

    Those are one flag array per mark, and then the `details`.
    """

    fills: dict[int, Patch]
    marks: list[np.ndarray]
    details: list[Added] = field(default_factory=list)


Editor = Callable[[Batch], Edit]


class Source(ABC):
    """An open file of one format."""

    typed = False  # whether the format itself gives each column a type
    row_word = "row"
    stray_hint = "--missing makes such a value a gap."
    separator = ""
    suffix = ""  # of the file's name, or of the name that it has in an archive
    markers = USUAL_MARKERS  # what stands for a gap in its text
    has_exact_labels = False  # whether it declares its labels, so that a and A are two
    names: list[str]

    def __init__(self) -> None:
        self.notes: list[Note] = []
        self.kinds: dict[str, str] = {}  # what the file itself says about its columns
        self.unnamed: set[int] = set()
        self.native: set[int] = set()  # columns of stored numbers, dates or booleans, not text
        self.rare_keys: set[int] = set()  # columns that most records do not mention
        # What is lost on conversion, on writing the same format, and on both.
        self.lost_if_converted: list[str] = []
        self.lost_if_rewritten: list[str] = []
        self.never_kept: list[str] = []

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """The data rows, from the start each time. There is at least one batch."""

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        """Write this file to `path`, edited, with `new_names` as new last columns.

        A format that is only read names another output in the registry instead.
        """
        raise NotImplementedError

    def note(self, text: str, *, column: str | None = None, needs_attention: bool = False) -> None:
        """A note on the whole file is made once, however many passes come upon its cause."""
        if column is not None or text not in self.notes:
            self.notes.append(Note(text, column=column, needs_attention=needs_attention))

    def note_footer(self, row_number: int) -> None:
        self.note(f"From {self.row_word} {row_number} on, rows are kept as totals or notes.")
        self.lost_if_converted.append("totals and notes")

    def set_names(self, header: Sequence[str]) -> None:
        """Name the columns after the header's cells, each name once."""
        if len(header) > MAX_COLUMNS:
            raise QimputeError(f"It has {len(header):,} columns; the limit is {MAX_COLUMNS:,}.")
        if not self.typed:
            header = [unicodedata.normalize("NFC", name.strip()) for name in header]
        self.unnamed = {i for i, name in enumerate(header) if not name}
        self.names = unique_names(name or f"column_{i + 1}" for i, name in enumerate(header))
        for given, name in zip(header, self.names, strict=True):
            if given and given != name:
                text = f"The name {given!r} is repeated; that column goes by {name!r} here."
                self.note(text, column=name)


def unique_names(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name: x, x.1, x.2."""
    wanted = list(names)
    taken = set(wanted)
    repeats: dict[str, int] = {}
    for position, name in enumerate(wanted):
        if name not in repeats:
            repeats[name] = 0
            continue
        while wanted[position] in taken:
            repeats[name] += 1
            wanted[position] = f"{name}.{repeats[name]}"
        taken.add(wanted[position])
    return wanted


def replaced(cells: pa.Array, rows: np.ndarray, new: pa.Array) -> pa.Array:
    """`cells` with `new` at the ascending `rows`. Unlike Arrow's own kernels, for any type."""
    if not len(rows):
        return cells
    if len(rows) == len(cells):  # an empty column's type may be a guess, which a fill overrules
        return new
    order = np.arange(len(cells))
    order[rows] = len(cells) + np.arange(len(rows))
    return pa.concat_arrays([cells, new.cast(cells.type)]).take(order)


def flags(condition: pa.Array) -> np.ndarray:
    """An Arrow condition as NumPy booleans, with null as false."""
    known = condition.fill_null(False) if condition.null_count else condition
    return known.to_numpy(zero_copy_only=False)


def bytes_of(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A text array's bytes, and where each cell starts in them, followed by the last one's end."""
    _, offset_buffer, text_buffer = cells.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[cells.offset :][: len(cells) + 1]
    return np.frombuffer(text_buffer or b"", np.uint8)[: offsets[-1]], offsets


def may_have_space(cells: pa.Array) -> bool:
    """False if a text array has no space, no control character and nothing beyond ASCII."""
    text, offsets = bytes_of(cells)
    return bool(text[offsets[0] :].view(np.int8).min(initial=127) <= ord(" "))


def python_values(column: pa.Array) -> list[Any]:
    """A column as Python objects, or as text where those would not hold its values."""
    if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
        try:
            column = column.cast(pa.timestamp("us", column.type.tz))
        except pa.ArrowInvalid:
            return column.cast(pa.string()).to_pylist()
    try:
        return column.to_pylist()
    except OverflowError:  # outside the years 1 to 9999
        if not (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
            raise QimputeError("A date or a duration is out of range. Write Parquet.") from None
        zone = "Z" if getattr(column.type, "tz", None) else ""
        times = map(str, column.to_numpy(zero_copy_only=False))
        return [None if text == "NaT" else text.replace("T", " ") + zone for text in times]


def map_distinct(cells: pa.Array, convert: Callable[[Any], Any], type_: pa.DataType) -> pa.Array:
    """Apply a Python function once per distinct cell."""
    coded = cells.dictionary_encode()
    converted = [convert(cell) for cell in coded.dictionary.to_pylist()]
    return pa.array(converted, type_).take(coded.indices)

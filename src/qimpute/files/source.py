"""What every file format offers: its cells in batches, and a copy of itself with some replaced."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.arrow import replaced
from qimpute.files.options import MAX_COLUMNS, USUAL_MARKERS, Note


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
    """The changes to one batch: fills by column position, then new columns of flags and details."""

    fills: dict[int, Patch]
    marks: list[np.ndarray]
    details: list[Added]

    def filled_cells(self) -> Iterator[tuple[int, int, str]]:
        """Yield the row, the column and the text of each fill."""
        for j, fill in self.fills.items():
            yield from zip(fill.rows.tolist(), repeat(j), fill.cells.to_pylist())


Editor = Callable[[Batch], Edit]


class Source:
    """An open file of one format. It either sets `_batch` to all rows, or overrides `batches`."""

    typed = False  # whether the format itself gives each column a type
    row_word = "row"
    stray_hint = "--missing makes such a value a gap."
    separator = ""
    suffix = ""  # of the file's name, or of the name that it has in an archive
    markers = USUAL_MARKERS  # what stands for a gap in its text
    has_exact_labels = False  # whether it declares its labels, so that a and A are two
    names: list[str]
    _batch: Batch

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

    def batches(self) -> Iterator[Batch]:
        """Yield the data rows, from the start each time. There is at least one batch."""
        yield self._batch

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        """Write this file to `path`, edited, with `new_names` as new last columns.

        A format that is only read names another output in the registry instead.
        """
        raise NotImplementedError

    def note(self, text: str, *, column: str | None = None, needs_attention: bool = False) -> None:
        """Add a note. One on the whole file is added once, however many passes find its cause."""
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

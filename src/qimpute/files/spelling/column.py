"""One column of a file: which cells are gaps, what the others mean, how a fill is written."""

import math
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.files.arrow import flags, map_distinct, may_have_space, python_values
from qimpute.files.spelling.dates import DateStyle
from qimpute.files.spelling.labels import LabelStyle
from qimpute.files.spelling.numbers import NumberStyle

Style = NumberStyle | DateStyle | LabelStyle
_STRAYS_KEPT = 5


@dataclass
class Reading:
    """Some cells of a column. `values` is null at a gap and at a cell that cannot be used."""

    cells: pa.Array
    values: pa.Array
    gaps: np.ndarray
    untrimmed: pa.Array | None = None

    @property
    def unusable(self) -> np.ndarray:
        return flags(self.values.is_null()) & ~self.gaps


class FileColumn:
    """A column that the file has already typed. Null and NaN are gaps, and so are `markers`."""

    style: Style | None = None
    # Whether a fill is written with all its digits, even more than the other cells have.
    keeps_digits = False

    def __init__(self, name: str, position: int, markers: Collection[str]) -> None:
        self.name = name
        self.position = position
        self.markers = sorted(markers)
        self.n_gaps = 0
        self.n_unusable = 0
        self.strays: list[tuple[int, str]] = []
        self.markers_seen: Counter[str] = Counter()

    def read(self, cells: pa.Array, locked: np.ndarray | None = None) -> Reading:
        gaps = flags(cells.is_null(nan_is_null=True))
        if locked is not None:
            gaps = gaps & ~locked
        # Arrow would take the marker 0 for false.
        for marker in () if pa.types.is_boolean(cells.type) else self.markers:
            # A marker that this type cannot hold is meant for other columns.
            with suppress(pa.ArrowException):
                plain = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
                gaps = gaps | flags(pc.equal(plain, pa.scalar(marker).cast(plain.type)))
        hidden = gaps if locked is None else gaps | locked
        if hidden.sum() == cells.null_count:
            return Reading(cells, cells, gaps)
        return Reading(cells, cells.take(pa.array(np.arange(len(cells)), mask=hidden)), gaps)

    def gaps(self, cells: pa.Array) -> np.ndarray:
        """Which cells look like gaps, locked or not."""
        return self.read(cells).gaps

    def verbatim(self, reading: Reading) -> pa.Array:
        """The cells as a new file should hold them."""
        return reading.cells

    def spell(self, values: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Fills as cells of the file, and the values that those cells stand for."""
        return values, values

    def tally(self, reading: Reading, row_numbers: np.ndarray) -> None:
        """Count what the summary reports. Called once for each batch."""
        if not reading.values.null_count:
            return
        self.n_gaps += int(reading.gaps.sum())
        unusable = np.flatnonzero(reading.unusable)
        self.n_unusable += len(unusable)
        for row in unusable[: _STRAYS_KEPT - len(self.strays)]:
            [cell] = python_values(reading.cells[row : row + 1])
            self.strays.append((int(row_numbers[row]), "" if cell is None else str(cell)))
        if self.markers and reading.gaps.sum() > reading.cells.null_count:
            for entry in reading.cells.filter(reading.gaps).drop_null().value_counts().to_pylist():
                self.markers_seen[str(entry["values"])] += entry["counts"]


class TextColumn(FileColumn):
    """A column of text, whose `style` is settled once the whole file has been surveyed."""

    style: Style

    def __init__(self, name: str, position: int, markers: Collection[str]) -> None:
        super().__init__(name, position, markers)
        self.low, self.high = math.inf, -math.inf
        self.bounds: tuple[float | None, float | None] = (None, None)
        # Whether a space follows every separator, and so is layout and not content.
        self.is_padded = False
        self.add_markers(())

    def add_markers(self, markers: Collection[str]) -> None:
        self.markers = sorted({*self.markers, *markers})
        self._gap_texts = _spellings(tuple(self.markers))

    def trimmed(self, cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
        """The cells without surrounding space, and which of them look like gaps."""
        if may_have_space(cells):
            cells = pc.utf8_trim_whitespace(cells)
        return cells, flags(pc.is_in(cells, value_set=self._gap_texts))

    def read(self, cells: pa.Array, locked: np.ndarray | None = None) -> Reading:
        bare, gaps = self.trimmed(cells)
        values = self.style.read(pc.if_else(gaps, None, bare) if gaps.any() else bare)
        return Reading(bare, values, gaps if locked is None else gaps & ~locked, cells)

    def gaps(self, cells: pa.Array) -> np.ndarray:
        return self.trimmed(cells)[1]

    def verbatim(self, reading: Reading) -> pa.Array:
        keeps_spaces = isinstance(self.style, LabelStyle) and not self.is_padded
        return reading.untrimmed if keeps_spaces else reading.cells

    def spell(self, values: pa.Array) -> tuple[pa.Array, pa.Array]:
        style = self.style
        if isinstance(style, LabelStyle):
            cells = style.spell_all(values.cast(pa.string()))
        elif isinstance(style, DateStyle):
            cells = map_distinct(values, style.spell, pa.string())
        elif self.keeps_digits:
            cells = map_distinct(values, lambda it: style.spell(it, low=it, high=it), pa.string())
        else:
            low = self.low if self.bounds[0] is None else self.bounds[0]
            high = self.high if self.bounds[1] is None else self.bounds[1]
            cells = style.spell_all(values, low, high)
        return cells, style.read(cells)

    def tally(self, reading: Reading, row_numbers: np.ndarray) -> None:
        super().tally(reading, row_numbers)
        if isinstance(self.style, LabelStyle) and self.is_padded:
            self.is_padded = (flags(pc.starts_with(reading.untrimmed, " ")) | reading.gaps).all()
        if isinstance(self.style, NumberStyle):
            values = reading.values.drop_null() if reading.values.null_count else reading.values
            numbers = values.to_numpy()
            if len(finite := numbers[np.isfinite(numbers)]):
                self.low = min(self.low, finite.min().item())
                self.high = max(self.high, finite.max().item())


@lru_cache(maxsize=64)  # most columns have the same markers
def _spellings(markers: tuple[str, ...]) -> pa.Array:
    return pa.array([text for m in markers for text in _number_spellings(m)], pa.string())


def _number_spellings(marker: str) -> list[str]:
    """The ways to write a marker: -999 also stands for -999.0 and -999,00."""
    whole, point, fraction = marker.replace(",", ".").partition(".")
    if not whole.removeprefix("-").isdecimal() or (point and not fraction.isdecimal()):
        return [marker]
    fraction = fraction.rstrip("0")
    # With three zeros, 99,000 could be a number in the thousands.
    padded = [fraction.ljust(n, "0") for n in range(1, 9) if n != 3 or whole.startswith("-")]
    spellings = [f"{whole}{mark}{digits}" for mark in ".," for digits in padded]
    return [marker, *spellings, *([] if fraction else [whole])]

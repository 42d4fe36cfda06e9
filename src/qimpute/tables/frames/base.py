"""What the imputer needs from a table.

Columns go by position, because pandas allows repeated and non-text names.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Indices
from qimpute.errors import QimputeError
from qimpute.files.options import MAX_COLUMNS
from qimpute.tables.cells import Cells
from qimpute.tables.labels import Label, LabelIndex, loose_key
from qimpute.tables.new_cells import NewCells, cannot_hold
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL
from qimpute.tables.times import nanoseconds


class Frame(ABC):
    table: Any
    names: list[Any]
    has_names = True
    markers: Mapping[int, list[Label]] = {}

    def __len__(self) -> int:
        return len(self.table)

    def with_markers(self, markers: Mapping[int, list[Label]]) -> Self:
        """The same table, in which these values count as gaps."""
        frame = copy.copy(self)
        frame.markers = markers
        return frame

    def cells(self, position: int) -> Cells:
        cells, markers = self._stored_cells(position), self.markers.get(position)
        return cells.hiding(marked(cells, markers)) if markers else cells

    @abstractmethod
    def _stored_cells(self, position: int) -> Cells: ...

    def gaps(self, position: int) -> Bits:
        return self.cells(position).gaps

    def take(self, rows: Indices) -> Any:
        """A copy of these rows, as a table."""
        return getattr(self.table, "iloc", self.table)[rows] if self.names else self.table

    def for_pandas(self) -> Any:
        """The table as a pandas frame, unless it is an array, which has no dtypes to lose."""
        return self.table

    def all_cells(self) -> list[Cells]:
        if len(self.names) > MAX_COLUMNS:
            raise QimputeError(
                f"The table has {len(self.names):,} columns; the limit is {MAX_COLUMNS:,}. Split "
                "it, or transpose it if its rows are the variables."
            )
        return [self.cells(position) for position in range(len(self.names))]

    def filled(self, fills: Mapping[int, NewCells]) -> Any:
        """A new table of the same kind with these cells replaced."""
        columns = {}
        for position, fill in fills.items():
            try:
                columns[position] = self._filled_column(position, fill)
            except CONVERSION_ERRORS as error:
                raise cannot_hold(self.names[position], error) from error
        return self._with_columns(columns)

    @abstractmethod
    def _filled_column(self, position: int, fill: NewCells) -> Any: ...

    @abstractmethod
    def _with_columns(self, columns: Mapping[int, Any]) -> Any: ...

    @abstractmethod
    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> Any:
        """A table of the same kind and index: the columns `keep`, then those of `block`."""


def marked(cells: Cells, markers: Sequence[Label]) -> Bits:
    """The cells that hold one of the markers. One that the column's type cannot hold is skipped."""
    if cells.family == "label":
        index = LabelIndex(list(markers))
        # A marker of 0 or 1 is not meant for False and True.
        truths = [marker for marker in markers if type(marker) is bool]
        hits = [it in truths if type(it) is bool else index.code(it) >= 0 for it in cells.levels]
        return np.array([*hits, False])[np.where(cells.gaps, -1, cells.ticks)]
    found = np.zeros(len(cells.gaps), dtype=bool)
    for marker in markers if cells.family != "other" else ():
        with suppress(*CONVERSION_ERRORS), np.errstate(over="ignore"):
            if cells.family in TEMPORAL:
                count, rest = divmod(nanoseconds(marker, cells.family), cells.unit)
                found |= (cells.ticks == count) & (rest == 0)
            else:
                number = loose_key(marker)  # It leaves an infinity as text.
                found |= cells.ticks == (float(number) if isinstance(number, str) else number)
    return found

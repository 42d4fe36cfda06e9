"""How a table's rows are tied to each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qimpute.arrays import Indices
from qimpute.tables.cells import Cells

# A row sees at most this many rows of its group on either side, so that a sorted table of any
# length can be filled in parts. Part of the model file's format.
WINDOW = 2500


@dataclass(frozen=True, kw_only=True)
class RowStructure:
    """Columns are given by position."""

    # The columns that together identify a group; none if the whole table is one.
    group: tuple[int, ...] = ()
    time: int | None = None
    past_only: bool = False
    # The usual distance between neighbouring times.
    time_step: float = 0.0
    # The columns that have one value per group.
    constants: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.group) or self.time is not None


def group_codes(ids: Sequence[Cells], n_rows: int) -> Indices:
    """A number per group. A row with a gap in its id is a group of its own."""
    codes, lacks_id = np.zeros(n_rows, dtype=np.intp), np.zeros(n_rows, dtype=bool)
    for cells in ids:
        own = (
            cells.ticks
            if cells.family == "label"
            else np.unique(cells.ticks, return_inverse=True)[1]
        )
        own = np.where(cells.gaps, 0, own).astype(np.intp)
        codes, lacks_id = codes * (own.max(initial=0) + 1) + own, lacks_id | cells.gaps
        if len(ids) > 2:  # Renumbering keeps the product from overflowing.
            codes = np.unique(codes, return_inverse=True)[1]
    return np.where(lacks_id, -1 - np.arange(n_rows), codes)

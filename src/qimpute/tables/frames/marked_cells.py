"""Finding the cells whose value stands for a gap."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from qimpute.arrays import Bits
from qimpute.tables.cells import Cells
from qimpute.tables.labels import Label, LabelIndex, loose_key
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL
from qimpute.tables.times import nanoseconds


def marked(cells: Cells, markers: Sequence[Label]) -> Bits:
    """The cells that hold one of the markers. One that the column's type cannot hold is skipped."""
    if cells.family == "label":
        index = LabelIndex(list(markers))
        # A marker of 0 or 1 is not meant for False and True.
        hits = [
            index.code(level) >= 0
            and (type(level) is not bool or any(it is level for it in markers))
            for level in cells.levels
        ]
        return np.array([*hits, False])[np.where(cells.gaps, -1, cells.ticks)]
    found = np.zeros(len(cells.gaps), dtype=bool)
    for marker in markers if cells.family != "other" else ():
        with suppress(*CONVERSION_ERRORS), np.errstate(over="ignore"):
            if cells.family in TEMPORAL:
                count, rest = divmod(nanoseconds(marker, cells.family), cells.unit)
                found |= (cells.ticks == count) & (rest == 0)
            elif not isinstance(number := loose_key(marker), str):
                found |= cells.ticks == number
            else:
                found |= cells.ticks == float(number)  # An infinity.
    return found

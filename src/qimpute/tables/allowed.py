"""The values that each of some rows may take in one column."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices


class Allowed(NamedTuple):
    """For a number an interval per row, and for a label a matrix of rows by labels."""

    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    labels: Bits | None = None

    def take(self, rows: Indices) -> "Allowed":
        return Allowed._make(it[rows] if isinstance(it, np.ndarray) else it for it in self)


ANYTHING = Allowed()

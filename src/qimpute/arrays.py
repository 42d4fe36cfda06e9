"""The NumPy array types that the whole package uses, and two functions of columns with gaps."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
# Positions of rows, or of other things in a list.
Indices: TypeAlias = NDArray[np.intp]
# Labels' codes, bins or registers.
Codes: TypeAlias = NDArray[np.int32]
# Records of small whole numbers, one per row, as the compiled kernels take them.
IntMatrix: TypeAlias = NDArray[np.int32]


def complete_rows(lines: Sequence[Floats] | Floats) -> Bits:
    """The rows in which none of these columns is NaN."""
    return ~np.logical_or.reduce(np.isnan(lines))


def centred_ranks(values: Floats) -> Floats:
    """Return ranks from -1 to 1 with mean 0, and 0 at a gap. Labels rank by their codes."""
    ranks, known = np.zeros(len(values)), ~np.isnan(values)
    _, places, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    ranks[known] = (2 * counts.cumsum() - counts)[places] / len(places) - 1
    return ranks

"""The NumPy array types that the whole package uses."""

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

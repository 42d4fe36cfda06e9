"""Two of NumPy's look-ups, several times as fast in the forms that hot loops need."""

import numpy as np

from qimpute.arrays import Codes, Floats, Indices, IntMatrix
from qimpute.runtime.kernels import kernel

_pick_cells, _count_below = kernel("pick_cells"), kernel("count_below")


def picked_cells(matrix: IntMatrix, rows: Indices, lines: Indices | None = None) -> IntMatrix:
    """`matrix[lines][:, rows]`, by default of all lines. No index may be negative."""
    picked = np.empty((len(matrix if lines is None else lines), len(rows)), dtype=np.int32)
    _pick_cells(
        matrix=matrix,
        n_lines=len(matrix),
        length=matrix.shape[1],
        lines=lines,
        n_picked=len(picked),
        rows=rows,
        n_rows=len(rows),
        picked=picked,
    )
    return picked


def n_below(ascending: Floats, values: Floats, *, or_equal: bool = False) -> Codes:
    """As `np.searchsorted`: how many of the ascending numbers lie below each value. -1 for NaN."""
    counts = np.empty(values.shape, dtype=np.int32)
    _count_below(
        ascending=ascending,
        length=len(ascending),
        values=values,
        n_values=values.size,
        or_equal=or_equal,
        counts=counts,
    )
    return counts

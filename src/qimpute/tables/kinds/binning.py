"""Finding the bins of many numbers at once."""

import numpy as np

from qimpute.arrays import Codes, Floats
from qimpute.runtime.jit import kernel

# For fewer values, NumPy is done before a compiled loop is loaded.
_MANY = 5000


def bins_of(values: Floats, edges: Floats) -> Codes:
    """How many of the ascending edges lie below each value; -1 for NaN."""
    if len(values) < _MANY:
        return np.where(np.isnan(values), -1, np.searchsorted(edges, values)).astype(np.int32)
    bins = np.empty(len(values), dtype=np.int32)
    _count_edges_below(np.array(values, dtype=float), np.array(edges, dtype=float), bins)
    return bins


@kernel
def _count_edges_below(values: Floats, edges: Floats, bins: Codes) -> None:
    """Counting has no branch to guess wrongly, so for a few dozen edges it beats a search."""
    for row in range(len(values)):
        value, count = values[row], 0
        for edge in range(len(edges)):
            count += edges[edge] < value
        bins[row] = -1 if np.isnan(value) else count

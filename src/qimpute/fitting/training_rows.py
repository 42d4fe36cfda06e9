"""The rows that circuits are fitted on."""

from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Indices
from qimpute.planning.plan import Plan
from qimpute.sampling.rows import SampleSize, sample_among
from qimpute.tables.cells import Cells

# More rows hardly lower the error (docs/benchmarks.md), and cost time and memory. A cell here is
# a feature: a number, or one level of a label.
TRAINING_SIZE = SampleSize(rows=100_000, cells=4_000_000, rows_when_wide=5000)
# A column that the sample leaves with fewer observed cells than this brings rows of its own.
_MIN_OBSERVED = 1000


def training_rows(plan: Plan, cells: Sequence[Cells], seed: int) -> Indices:
    """Every row, or a uniform sample that bounds time, memory and the size of the model."""
    n_rows = len(cells[0].gaps) if cells else 0
    size = TRAINING_SIZE.for_width(plan.n_features)
    if n_rows <= size:
        return np.arange(n_rows)
    chosen = np.zeros(n_rows, dtype=bool)
    chosen[sample_among(np.arange(n_rows), size, seed)] = True
    for at in plan.columns:
        known = ~cells[at].gaps & np.isfinite(cells[at].ticks)
        if np.count_nonzero(known & chosen) < _MIN_OBSERVED:
            chosen[sample_among(np.flatnonzero(known), _MIN_OBSERVED, seed)] = True
    return np.flatnonzero(chosen)

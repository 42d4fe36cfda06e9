"""The samples of a table in which its columns are compared with one another."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.planning.plan import MAX_COMPARED
from qimpute.sampling.rows import SampleSize, sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column

# The sample in which columns are compared with one another.
_COMPARED = SampleSize(rows=20_000, cells=2_000_000, rows_when_wide=2000)


def sampled_parts(
    columns: Mapping[int, Column], cells: Sequence[Cells], targets: Collection[int]
) -> Iterator[dict[int, Floats]]:
    """The values of each run of neighbouring columns that has one to fill."""
    for start in range(0, len(columns), MAX_COMPARED):
        part = sorted(columns)[start : start + MAX_COMPARED]
        if len(part) > 1 and not set(part).isdisjoint(targets):
            size = _COMPARED.for_width(len(part))
            rows = sample_among(np.arange(len(cells[0].gaps)), size, seed=0)
            yield {at: columns[at].values(cells[at].take(rows)) for at in part}

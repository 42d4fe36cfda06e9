"""The one rule by which rows are sampled: each has a ticket, and the lowest tickets are taken."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.options import Options


class SampleSize(NamedTuple):
    """At most `rows` rows and `cells` cells, but `rows_when_wide` however wide the table is."""

    rows: int
    cells: int
    rows_when_wide: int

    def for_width(self, width: int) -> int:
        return min(max(self.cells // max(width, 1), self.rows_when_wide), self.rows)


def tickets(positions: NDArray[np.integer], seed: int) -> NDArray[np.uint64]:
    """A hash (SplitMix64) of position and seed, so it does not matter how a table is cut up."""
    offset = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    state = positions.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + offset
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def sample_among(rows: Indices, size: int, seed: int) -> Indices:
    """A uniform sample of the rows, in ascending order; all of them if they are few enough."""
    if len(rows) <= size:
        return rows
    return np.sort(rows[np.argpartition(tickets(rows, seed), size)[:size]])


def stretch_for(options: Options) -> int:
    """How many neighbouring rows a sample keeps together: whole groups, or several cycles."""
    return 5000 if options.time is not None else 1000 if options.group is not None else 1

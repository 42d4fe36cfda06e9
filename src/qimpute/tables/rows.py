"""How a table's rows are tied to each other by group and time, and their order by those.

A *place* is a row's position in that order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column

# A row sees at most this many rows of its group on either side, so that a sorted table of any
# length can be filled in parts. Part of the model file's format.
WINDOW = 2500


@dataclass(frozen=True, kw_only=True)
class RowStructure:
    """Which columns, by position, give the rows their groups and times."""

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
        is_coded = cells.family == "label"
        own = cells.ticks if is_coded else np.unique(cells.ticks, return_inverse=True)[1]
        own = np.where(cells.gaps, 0, own).astype(np.intp)
        codes, lacks_id = codes * (own.max(initial=0) + 1) + own, lacks_id | cells.gaps
        if len(ids) > 2:  # Renumbering keeps the product from overflowing.
            codes = np.unique(codes, return_inverse=True)[1]
    return np.where(lacks_id, -1 - np.arange(n_rows), codes)


class Arrangement:
    """The rows sorted by group and time. Ties keep their order; rows without a time come last.

    Attributes:
        order, places: The row at each place, and the place of each row.
        starts, stops: Per place, where its group starts and stops.
        timed_stops: Where the group's rows that have a time stop.
    """

    def __init__(self, structure: RowStructure, codes: Indices, times: Floats | None) -> None:
        self.structure, n_rows = structure, len(codes)
        self.order = np.arange(n_rows) if times is None else np.argsort(times, kind="stable")
        if structure.group:
            self.order = self.order[np.argsort(codes[self.order], kind="stable")]
        self.places = np.empty(n_rows, dtype=np.intp)
        self.places[self.order] = np.arange(n_rows)
        self.times = np.zeros(n_rows) if times is None else times[self.order]
        is_first = np.diff(codes[self.order], prepend=codes[self.order[:1]] - 1) != 0
        self.firsts = np.flatnonzero(is_first)
        self.groups = np.cumsum(is_first) - 1
        self.sizes = np.diff(self.firsts, append=n_rows)
        self.starts = self.firsts[self.groups]
        self.stops = self.starts + self.sizes[self.groups]
        n_timed = np.bincount(self.groups, ~np.isnan(self.times), len(self.firsts)).astype(np.intp)
        self.timed_stops = self.starts + n_timed[self.groups]
        self._shifted: dict[float, Indices] = {}

    @classmethod
    def of(
        cls,
        structure: RowStructure,
        columns: Mapping[int, Column],
        cells: Mapping[int, Cells] | Sequence[Cells],
    ) -> Self:
        at, ids = structure.time, [cells[position] for position in structure.group]
        times = None if at is None else columns[at].values(cells[at])
        n_rows = len(ids[0].gaps) if times is None else len(times)
        return cls(structure, group_codes(ids, n_rows), times)

    def window(self, places: Indices) -> tuple[Indices, Indices]:
        """The start and the stop of the range of places that each place may look at."""
        low = np.maximum(self.starts[places], places - WINDOW)
        if self.structure.past_only:
            return np.where(places < self.timed_stops[places], low, places), places + 1
        return low, np.minimum(self.stops[places], places + WINDOW + 1)

    def shifted(self, offset: float) -> Indices:
        """Per place, the first in its window that is this much later, within half a step; or -1."""
        if offset not in self._shifted:
            every = np.arange(len(self.order))
            (low, high), reach = self.window(every), self.structure.time_step / 2
            stop = high = np.minimum(high, self.timed_stops)
            earliest = self.times + offset - reach
            while (is_open := low < high).any():
                middle = np.minimum((low + high) // 2, len(every) - 1)
                is_early = is_open & (self.times[middle] < earliest)
                low = np.where(is_early, middle + 1, low)
                high = np.where(is_early | ~is_open, high, middle)
            is_near = self.times[np.minimum(low, len(every) - 1)] <= earliest + 2 * reach
            self._shifted[offset] = np.where((low < stop) & is_near, low, -1)
        return self._shifted[offset]

    def copied(self, values: Floats) -> Floats:
        """A column's values, with each gap given the group's last before it, or else its next."""
        known, gaps = np.flatnonzero(~np.isnan(values[self.order])), self.places[np.isnan(values)]
        if not len(known):
            return values
        after, (low, high) = np.searchsorted(known, gaps), self.window(gaps)
        earlier, later = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
        source = np.where((low <= earlier) & (earlier < gaps), earlier, later)
        is_seen, values = (low <= source) & (source < high), values.copy()
        values[self.order[gaps[is_seen]]] = values[self.order[source[is_seen]]]
        return values

    def runs(self, is_gap: Bits) -> tuple[Indices, Indices]:
        """The first place and the length of each run of gaps. `is_gap` is by row."""
        own = is_gap[self.order]
        every = np.arange(len(own))
        starts = np.flatnonzero(own & ((every == self.starts) | ~np.roll(own, 1)))
        ends = np.flatnonzero(own & ((every == self.stops - 1) | ~np.roll(own, -1)))
        return starts, ends + 1 - starts


# Pickles of format 3 name modules within this one, which only a package may have.
__path__: list[str] = []

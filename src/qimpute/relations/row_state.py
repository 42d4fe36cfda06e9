"""What is known of some rows while their gaps are settled, and what a relation does with that."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.tables.kinds.column import Column

# Limits that miss each other by this share of their size do so by rounding alone.
_ROUNDING = 1e-9


class RowState:
    """Some rows' cells and their limits, by column position. Limits count dates in days.

    Attributes:
        values: NaN where a cell is not known yet.
        pending: The unknown cells that can get a value. The others are as good as absent.
        low, high: The limits of each cell; equal where it is known.
        answered: Per follow-up, the rows that show that its question was asked.
    """

    def __init__(
        self,
        columns: Mapping[int, Column],
        values: Mapping[int, Floats],
        absent: Mapping[int, Bits],
    ) -> None:
        self.columns = columns
        self.values = {at: own.copy() for at, own in values.items()}
        self.pending = {at: np.zeros(len(own), dtype=bool) for at, own in values.items()}
        self.low: dict[int, Floats] = {}
        self.high: dict[int, Floats] = {}
        # The columns that have changed since a relation last looked.
        self.changed = set(values)
        self.answered: dict[int, Bits] = {}
        self._pinned: dict[int, Floats] = {}
        n_rows = max(map(len, values.values()), default=0)
        self._cramped, self._relaxed = np.zeros((2, n_rows), bool)
        for at, own in values.items():
            unknown = np.isnan(own)
            if columns[at].is_quantity:
                quantities = columns[at].quantities(own)
                self.low[at] = np.where(unknown, -np.inf, quantities)
                self.high[at] = np.where(unknown, np.inf, quantities)
            self.open(at, unknown & ~absent[at] if at in absent else unknown)

    def open(self, at: int, cells: Bits) -> None:
        """Make these unknown cells pending, with the column's usual range as their limits."""
        self.pending[at] |= cells
        self.changed.add(at)
        if at in self.low:
            self.low[at][cells], self.high[at][cells] = self.columns[at].usual_range

    def rows_pending(self, members: Sequence[int]) -> Indices:
        return np.flatnonzero(np.logical_or.reduce([self.pending[at] for at in members]))

    def last_unknown(self, at: int, members: Sequence[int]) -> Bits:
        """The rows in which this is pending, and the other members are known."""
        others = [~np.isnan(self.values[other]) for other in members if other != at]
        return np.logical_and.reduce([self.pending[at], *others])

    def settle(self, at: int, rows: Indices, values: Floats) -> None:
        if len(rows):
            self.values[at][rows], self.pending[at][rows] = values, False
            self.changed.add(at)
            if at in self.low:
                self.low[at][rows] = self.high[at][rows] = self.columns[at].quantities(values)

    def narrow(self, at: int, rows: Indices, low: Floats, high: Floats) -> None:
        """Tighten the limits. Where the new miss the old, keep the old and leave it to `relax`."""
        before = self.low[at][rows], self.high[at][rows]
        after = [np.minimum(np.maximum(end, low), high) for end in before]
        if (moved := (after[0] != before[0]) | (after[1] != before[1])).any():
            room = _ROUNDING * (np.abs(after[0]) + np.abs(after[1]))
            misses = (low > before[1] + room) | (high < before[0] - room)
            self._cramped[rows[misses]] = True
            if (moved := moved & ~misses).any():
                self.low[at][rows[moved]] = after[0][moved]
                self.high[at][rows[moved]] = after[1][moved]
                self.changed.add(at)

    def relax(self) -> None:
        """Widen the limits of the rows whose relations cannot hold within the usual ranges."""
        rows = self._cramped & ~self._relaxed
        if rows.any():
            self._relaxed |= rows
            for at in self.low:
                cells = rows & self.pending[at]
                self.low[at][cells], self.high[at][cells] = self.columns[at].widest_range
            self.changed.update(self.low)

    def pin(self, at: int, rows: Indices, low: Floats, high: Floats) -> None:
        """Mark these cells for `deduce_pinned`: an equality leaves them only its tolerance."""
        if len(rows):
            if at not in self._pinned:
                self._pinned[at] = np.full((2, len(self.values[at])), [[-np.inf], [np.inf]])
            self._pinned[at][:, rows] = np.clip(self._pinned[at][:, rows], low, high)

    def deduce_pinned(self) -> None:
        for at, ends in self._pinned.items():
            rows = np.flatnonzero(np.isfinite(ends[0]) & self.pending[at])
            self.settle(at, rows, self.columns[at].deduced(*ends[:, rows]))
        self._pinned.clear()


class Relation(ABC):
    """Something that holds between some cells of every row."""

    members: tuple[int, ...]
    # Whether all but one of its cells give the last.
    is_equality: bool = False

    @abstractmethod
    def restrict(self, state: RowState) -> None:
        """Narrow the limits of pending cells, and pin or settle those that it determines."""

    @abstractmethod
    def broken(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Bits:
        """The rows that have all its cells, and in which it does not hold."""

    @abstractmethod
    def in_words(self, columns: Mapping[int, Column]) -> str: ...

    def allowed(self, state: RowState, at: int, rows: Indices, options: Floats) -> Bits | None:
        """For a column with few values: rows by `options`, those that it may take."""
        return None

    def repaired(self, state: RowState, at: int, rows: Indices, values: Floats) -> Floats:
        """For a number: the nearest values with which it holds, where limits cannot say that."""
        return values

    def determined(self, unknown: Mapping[int, Bits], drawn: Mapping[int, Bits]) -> dict[int, Bits]:
        """The cells that would be deduced from this pattern of gaps, whatever the values.

        `drawn` marks the cells that deduction from the observed ones alone has left open.
        """
        if not self.is_equality:
            return {}
        is_single = np.sum([unknown[at] for at in self.members], axis=0) == 1
        return {at: is_single & unknown[at] for at in self.members}

"""Settling the gaps of related columns so that every relation holds. docs/export.md has the steps.

Whatever the relations determine is deduced. Then the first column that still has gaps takes the
values that its circuits give, within what the relations leave it, and so on.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.relations.expressions import value_of
from qimpute.relations.linear import EXACT
from qimpute.relations.row_state import RowState
from qimpute.relations.system import Relations
from qimpute.tables.allowed import Allowed
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# Limits pass along a chain of relations by one link a round; few rows have more gaps in a chain.
MAX_ROUNDS = 32
# Rows times options that are weighed at once, which bounds memory.
_OPTIONS_PER_BATCH = 2_000_000


# Gives a value for each of some rows of a column: a best guess, or a draw. A label must be an
# allowed one. A number outside its limits is moved to the nearer one afterwards.
Reader: TypeAlias = Callable[[int, Indices, Allowed], Floats]


class Settling:
    """Settles some rows' gaps. `absent` marks those that stay, which no relation may count on."""

    def __init__(
        self,
        relations: Relations,
        columns: Mapping[int, Column],
        values: Mapping[int, Floats],
        absent: Mapping[int, Bits] | None = None,
    ) -> None:
        self.relations, self.columns = relations, columns
        own, absent = {at: values[at] for at in relations.order}, dict(absent or {})
        # A follow-up is absent until its condition is known to hold.
        self._waiting = {
            at: np.isnan(own[at]) & ~absent.get(at, np.False_) for at in relations.follow_ups
        }
        absent |= {at: np.isnan(own[at]) for at in self._waiting}
        self.state = RowState(columns, own, absent)
        self.values, answered = self.state.values, self.state.answered
        answered.update({at: ~np.isnan(own[at]) for at in relations.follow_ups})
        for at, condition in reversed(relations.follow_ups.items()):
            for parent in answered.keys() & set(condition.members):
                answered[parent] |= answered[at]
        self._deduce()

    def _deduce(self) -> None:
        state = self.state
        for _ in range(MAX_ROUNDS):
            self._open_follow_ups()
            if not (changed := state.changed):
                break
            state.changed = set()
            for relation in self.relations.every:
                members = relation.members
                if not (changed.isdisjoint(members) and state.changed.isdisjoint(members)):
                    relation.restrict(state)
            state.deduce_pinned()
            state.relax()

    def _open_follow_ups(self) -> None:
        for at, condition in self.relations.follow_ups.items():
            holds = np.abs(value_of(condition.tree, self.columns, self.values)) > 0
            if (applies := self._waiting[at] & holds).any():
                self._waiting[at] &= ~applies
                self.state.open(at, applies)

    def settle(self, wanted: Mapping[int, Bits], reader: Reader, order: Sequence[int] = ()) -> None:
        """Give the `wanted` gaps values, column by column. By default in the relations' order."""
        for at in order or [at for at in self.relations.order if at in wanted]:
            rows, options = np.flatnonzero(self.state.pending[at] & wanted[at]), self._options(at)
            if not len(rows):
                continue
            size = len(rows) if options is None else self._batch_size()
            parts = (rows[start : start + size] for start in range(0, len(rows), size))
            values = np.concatenate([self._read(at, part, reader) for part in parts])
            self.state.settle(at, rows, values)
            self._deduce()

    def _batch_size(self) -> int:
        most = max(len(it) for it in map(self._options, self.relations.order) if it is not None)
        return max(_OPTIONS_PER_BATCH // most, 1)

    def _options(self, at: int) -> Floats | None:
        column = self.columns[at]
        if isinstance(column, LabelColumn):
            return np.arange(len(column.levels), dtype=float)
        return self.relations.looked_up_values.get(at)

    def allowed(self, at: int, rows: Indices) -> Bits:
        """Mark each row's possible options. A relation that would leave a row none is skipped."""
        state, options = self.state, self._options(at)
        assert options is not None
        masks = [item.allowed(state, at, rows, options) for item in self.relations.of_column[at]]
        if self.columns[at].is_quantity and (state.low[at][rows] > -np.inf).any():
            quantities = self.columns[at].quantities(options)
            room = EXACT * np.abs(quantities)
            is_above = quantities + room >= state.low[at][rows, None]
            masks.insert(0, is_above & (quantities - room <= state.high[at][rows, None]))
        allowed = np.ones((len(rows), len(options)), dtype=bool)
        for mask in (mask for mask in masks if mask is not None):
            allowed &= mask | ~(allowed & mask).any(axis=1, keepdims=True)
        return allowed

    def _read(self, at: int, rows: Indices, reader: Reader) -> Floats:
        column, state = self.columns[at], self.state
        if not isinstance(column, NumberColumn):
            return reader(at, rows, Allowed(labels=self.allowed(at, rows)))
        low, high = (end[at][rows] * column.quantity_unit for end in (state.low, state.high))
        values = reader(at, rows, Allowed(low, high))
        values = values.clip(float(column.floor), float(column.ceiling))
        if (options := self._options(at)) is not None:
            distances = np.where(self.allowed(at, rows), np.abs(options - values[:, None]), np.inf)
            return column.within_bounds(options[distances.argmin(axis=1)])
        values = column.settled(values, low, high)
        for relation in self.relations.of_column[at]:
            values = relation.repaired(state, at, rows, values)
        return column.within_bounds(values)


def with_deductions(
    relations: Relations, columns: Mapping[int, Column], values: Mapping[int, Floats]
) -> dict[int, Floats]:
    """The values, and those of the gaps that the relations determine."""
    return {**values, **(Settling(relations, columns, values).values if relations else {})}

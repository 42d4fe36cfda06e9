"""A column whose value tells that of others, as a code tells a name."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.relations.parsing import written_name
from qimpute.relations.row_state import Relation, RowState
from qimpute.tables.kinds.column import Column


@dataclass(frozen=True, eq=False)
class Lookup(Relation):
    """Where the first member is `keys[k]`, the others are `entries[:, k]`; NaN if never seen."""

    members: tuple[int, ...]
    # In ascending order.
    keys: Floats
    entries: Floats

    def _looked_up(self, source: Floats) -> Floats:
        places = np.searchsorted(self.keys, source).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == source, self.entries[:, places], np.nan)

    def completed(self, values: Mapping[int, Floats]) -> "Lookup":
        """Return the lookup with the keys and entries of all rows, not just of a sample."""
        source = values[self.members[0]]
        keys = np.unique(source[~np.isnan(source)])
        entries = np.full((len(self.entries), len(keys)), np.nan)
        for line, at in zip(entries, self.members[1:], strict=True):
            both = ~np.isnan(source) & ~np.isnan(values[at])
            line[np.searchsorted(keys, source[both])] = values[at][both]
        return Lookup(self.members, keys, entries)

    def restrict(self, state: RowState) -> None:
        rows = state.rows_pending(self.members[1:])
        found = self._looked_up(state.values[self.members[0]][rows])
        for at, entries in zip(self.members[1:], found, strict=True):
            told = state.pending[at][rows] & ~np.isnan(entries)
            state.settle(at, rows[told], entries[told])

    def allowed(self, state: RowState, at: int, rows: Indices, options: Floats) -> Bits | None:
        fitting = np.ones((len(rows), len(self.keys)), dtype=bool)
        for other, entries in zip(self.members[1:], self.entries, strict=True):
            known = state.values[other][rows, None]
            fitting &= (known == entries) | np.isnan(known)
        allowed = np.zeros((len(rows), len(options)), dtype=bool)
        own = np.vstack([self.keys, self.entries])[self.members.index(at)]
        places = np.searchsorted(options, own)
        for place in np.unique(places[~np.isnan(own)]).tolist():
            allowed[:, place] = fitting[:, places == place].any(axis=1)
        return allowed

    def broken(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Bits:
        found = self._looked_up(values[self.members[0]])
        return np.logical_or.reduce(np.abs(found - [values[at] for at in self.members[1:]]) > 0)

    def determined(self, unknown: Mapping[int, Bits], drawn: Mapping[int, Bits]) -> dict[int, Bits]:
        # An observed key that had an entry has been used already.
        has_key = drawn[self.members[0]] & ~unknown[self.members[0]]
        return {at: has_key & unknown[at] for at in self.members[1:]}

    def in_words(self, columns: Mapping[int, Column]) -> str:
        source, *told = (written_name(columns[at].name) for at in self.members)
        return f"{source} determines {', '.join(told)}"
